"""A derivation in sympy, in the user's own symbols: the symbolic attributes of a `Method`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from dgsym.errors import SYMBOLIC_LOCK, deep_recursion
from dgsym.graph.nodes import ZERO, Kind, Node
from dgsym.graph.sympy_derivatives import jacobian_entries
from dgsym.graph.to_sympy import symbolic, tidy
from dgsym.graph.walk import written_size
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.stage_equations import stage_residual, stage_unknowns
from dgsym.system.mechanics.solved import constrained_rates
from dgsym.system.record import Entries, Symbols, System, unused_stem

# sympy's algebra is slow, so only this many entries of a matrix, none long, are tidied.
_MOST_TIDIED = 64
_LONGEST_TIDIED = 1500
_LARGEST_DENSE = 64
_LONGEST_MAP = 1_000_000
_MOST_SOLVED, _LONGEST_SOLVED = 16, 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Formulas:
    """The base of `Method`. Each formula is computed when it is first read."""

    _derivation: Derivation

    if not TYPE_CHECKING:  # or type checkers would accept every attribute

        def __getattribute__(self, name: str) -> Any:
            with SYMBOLIC_LOCK:
                return object.__getattribute__(self, name)

    @property
    def _system(self) -> System:
        return self._derivation.scheme.system

    @property
    def _symbols(self) -> Symbols:
        return self._system.symbols

    @property
    def states(self) -> tuple[sp.Expr, ...]:
        """The state variables, in order."""
        return self._symbols.states

    @property
    def params(self) -> dict[sp.Expr, float | None]:
        """Each parameter with its default, or None."""
        return {param: self._system.defaults.get(param) for param in self._symbols.params}

    @property
    def time(self) -> sp.Symbol | None:
        """The symbol for time, if one was given."""
        return self._symbols.time

    @property
    def coordinate_order(self) -> tuple[sp.Expr, ...]:
        """The states in the order in which Itoh-Abe moves them."""
        ranks = self._derivation.scheme.ranks
        return tuple(self.states[i] for i in sorted(range(len(ranks)), key=ranks.__getitem__))

    @cached_property
    def y(self) -> sp.Matrix:
        """The state before a step."""
        return sp.ImmutableMatrix(self.states)

    @cached_property
    def z(self) -> sp.Matrix:
        """The state after a step."""
        return sp.ImmutableMatrix(self._symbols.z)

    @property
    def h(self) -> sp.Symbol:
        """The step size."""
        return self._symbols.h

    @cached_property
    def f(self) -> sp.Matrix | None:
        """The whole right-hand side. None if it comes from a solve too large to write out."""
        typed = self._system.typed.f
        if self._system.constraints or (self._system.inverse and typed is None):
            rates = constrained_rates(self._system) if self._system.n <= _MOST_SOLVED else []
            return self._column(rates) if 0 < written_size(rates) <= _LONGEST_SOLVED else None
        return self._column(self._system.f) if typed is None else sp.ImmutableMatrix(typed)

    @property
    def V(self) -> sp.Expr:
        """The Lyapunov function or energy."""
        return self._system.typed.V

    @cached_property
    def L(self) -> sp.Matrix:
        """The matrix of f = L grad V + forcing; sparse if large, and with inverses unevaluated."""
        if inverse := self._system.inverse:
            left, middle = (self._matrix(factor) for factor in self._system.factors[:2])
            right = [sp.Transpose(sp.Inverse(left))] if inverse.scale is None else []
            return sp.MatMul(sp.Inverse(left), middle, *right)
        typed = self._system.typed.L
        return self._matrix(self._system.L) if typed is None else _square(typed, self._system.n)

    @cached_property
    def forcing(self) -> sp.Matrix | None:
        """The forcing, or None."""
        typed = self._system.typed.forcing
        return None if typed is None else sp.ImmutableMatrix(typed)

    @property
    def constraints(self) -> tuple[sp.Expr, ...]:
        """The constraints as they were given."""
        return self._system.typed.constraints

    @cached_property
    def L_tilde(self) -> sp.Matrix:
        """The matrix that a step uses. From order 4 it is L, taken at each stage."""
        scheme = self._derivation.scheme
        if scheme.family or scheme.L_tilde is self._system.L:
            return self.L
        return self._matrix(scheme.L_tilde)

    @cached_property
    def discrete_gradient(self) -> sp.Matrix:
        """g(y, z), with g.(z - y) = V(z) - V(y) and g(y, y) = grad V. From order 4, the AVF one."""
        return self._column(self._derivation.scheme.discrete_gradient)

    @cached_property
    def unknowns(self) -> sp.Matrix:
        """What a step solves for: z, or from order 4 the modes k of the path, with z = y + k_0."""
        if not self._derivation.scheme.family:
            return self.z
        n, stages = self._system.n, self._derivation.collocation.stages
        suffixes = [f"_{j}_{i + 1}" for j in range(stages) for i in range(n)]
        stem = unused_stem(["k", "K"], self._symbols.taken, suffixes)
        return sp.ImmutableMatrix([sp.Symbol(stem + suffix, real=True) for suffix in suffixes])

    @cached_property
    def residual(self) -> sp.Matrix | None:
        """z - y - h (L_tilde g + forcing), or its counterpart in the `unknowns`.

        None with an inverse or constraints, as each stage then holds a linear solve; and for a step
        made of substeps, each of which has its own.
        """
        scheme = self._derivation.scheme
        if self._system.has_mass_matrix or not scheme.options.coupled:
            return None
        if scheme.family:
            collocation = self._derivation.collocation
            nodes = (k for mode in stage_unknowns(collocation) for k in mode)
            symbols = {node: symbol for symbol, node in self._symbols.step_nodes.items()}
            written = symbolic(symbols | dict(zip(nodes, self.unknowns, strict=True)))
            return sp.ImmutableMatrix([written(entry) for entry in stage_residual(collocation)])
        rates = [[push] for push in self._tidied(scheme.forcing)]
        timed = self._system.V.has(Kind.TIME)
        gradient = self._column(scheme.step_gradient) if timed else self.discrete_gradient
        # Not `L_tilde`, which may be L as it was typed, with a removable 0/0.
        for (i, j), entry in self._matrix(scheme.L_tilde).todok().items():
            rates[i].append(entry * gradient[j])
        rows = zip(self.z, self.y, (sp.Add(*terms) for terms in rates), strict=True)
        return sp.ImmutableMatrix([z - y + _minus(self.h, rate) for z, y, rate in rows])

    @cached_property
    @deep_recursion()
    def jacobian(self) -> sp.Matrix | None:
        """The derivative of `residual` in the `unknowns`."""
        if self.residual is None:
            return None
        entries = jacobian_entries(list(self.residual), list(self.unknowns))
        if not self._derivation.scheme.family and len(entries) <= _MOST_TIDIED:
            entries = {place: tidy(entry) for place, entry in entries.items()}
        return _square(entries, len(self.unknowns))

    @cached_property
    def error_constant(self) -> sp.Matrix:
        """C_GD, in y(t + h) - z = C_GD h^2 + O(h^3). Zero from order 2."""
        if self._derivation.accuracy.order > 1:
            return self._column([ZERO] * self._system.n)
        return self._column(self._derivation.accuracy.error_constant())

    @cached_property
    def explicit_map(self) -> sp.Matrix | None:
        """z in closed form. None if a step iterates, or the formula is too large to write out."""
        derivation = self._derivation
        nodes = derivation.explicit_map(_LONGEST_MAP) if derivation.plan.explicit else None
        return self._column(nodes) if nodes else None

    @cached_property
    def condition(self) -> sp.Basic | None:
        """Under this condition V cannot rise: `true` if always, None if undecided."""
        conditions = self._derivation.guarantee.conditions
        if conditions is None:
            return None
        return sp.And(*(sp.Ge(entry, 0, evaluate=False) for entry in self._tidied(conditions)))

    def _tidied(self, nodes: Iterable[Node]) -> list[sp.Expr]:
        nodes, written = list(nodes), self._symbols.expression
        few = len(nodes) <= _MOST_TIDIED
        return [
            tidy(written(node)) if few and written_size([node]) < _LONGEST_TIDIED else written(node)
            for node in nodes
        ]

    def _column(self, nodes: Iterable[Node]) -> sp.Matrix:
        return sp.ImmutableMatrix(self._tidied(nodes))

    def _matrix(self, entries: Entries) -> sp.Matrix:
        tidied = zip(entries, self._tidied(entries.values()), strict=True)
        return _square(dict(tidied), self._system.n)


def _minus(h: sp.Symbol, rate: sp.Expr) -> sp.Expr:
    """-h rate, without a double minus."""
    return h * -rate if rate.could_extract_minus_sign() else -h * rate


def _square(entries: Mapping[tuple[int, int], sp.Expr], n: int) -> sp.Matrix:
    if n > _LARGEST_DENSE:
        return sp.ImmutableSparseMatrix(n, n, dict(entries))
    return sp.ImmutableDenseMatrix(n, n, lambda i, j: entries.get((i, j), sp.S.Zero))
