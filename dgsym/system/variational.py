"""The variational equations S' = f_y S + f_p, as further states on which V does not depend.

With n states, the derivative of state i by variable j is state (1 + j) n + i. It is carried times
a scale, which is one more parameter: see `runtime/front/sensitivities.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import Tangents, chain_rule
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ZERO, Kind, Node, all_of, compare, var, where
from dgsym.graph.walk import Fold
from dgsym.system.record import TYPED_TO_ROUNDING, Constraint, Entries, Symbols, System
from dgsym.system.rewrite.overflow import without_overflow
from dgsym.system.rewrite.removable import without_removable_singularities


@dataclass(frozen=True, eq=False)
class Variational(System):
    """`primal` with its sensitivities. Their rows of L are zero, and their rates are a forcing.

    Where f comes from a linear system M x = b, they come from M dx + dM x = db instead, which
    extends it to a block triangular one.
    """

    primal: System = field(kw_only=True)
    # The function that gives a node's derivative by each of the variables.
    varied: Fold[Tangents] = field(kw_only=True)

    @property
    def variations(self) -> int:
        return self.n - self.primal.n

    @property
    def _offsets(self) -> range:
        """Where each variable's sensitivities start."""
        return range(self.primal.n, self.n, self.primal.n)

    def _derivatives(self, nodes: Sequence[Node]) -> list[Node]:
        tangents = [*map(self.varied, nodes)]
        return [each.get(j, ZERO) for j in range(len(self._offsets)) for each in tangents]

    @cached_property
    def unforced_f(self) -> list[Node]:
        return self.primal.unforced_f + [ZERO] * self.variations

    @cached_property
    def factors(self) -> tuple[Entries, Entries, Entries]:
        left, middle, right = map(self._extended, self.primal.factors)
        return left, middle, right

    def _extended(self, matrix: Entries) -> Entries:
        whole = dict(matrix)
        for j, first in enumerate(self._offsets):
            for (row, column), entry in matrix.items():
                whole[first + row, first + column] = entry
                if (rate := self.varied(entry).get(j, ZERO)) is not ZERO:
                    whole[first + row, column] = rate
        return whole

    @property
    def left_pivots(self) -> Sequence[int]:
        return [first + j for first in (0, *self._offsets) for j in self.primal.left_pivots]

    @property
    def right_pivots(self) -> Sequence[int]:
        return [first + j for first in (0, *self._offsets) for j in self.primal.right_pivots]

    @cached_property
    def loads(self) -> list[Node]:
        return self.primal.loads + self._derivatives(self.primal.loads)

    @cached_property
    def varied_gradient(self) -> list[Node]:
        return self._derivatives(self.primal.gradient)

    def force_place(self, k: int, i: int) -> tuple[int, int]:
        """The derivative of C^T nu is dC^T nu + C^T dnu, and all of it acts on sensitivities."""
        n, (copy, original) = self.primal.n, divmod(k, len(self.primal.constraints))
        return (original, copy * n + i) if i < n else (k, i)


def variational(system: System, variables: Sequence[sp.Expr]) -> Variational:
    n, k, symbols = system.n, len(variables), system.symbols
    seeds = {
        y: {j: var(Kind.STATE, (1 + j) * n + i) for j in range(k)} for i, y in enumerate(system.y)
    }
    for j, node in enumerate(map(symbols.nodes.__getitem__, variables)):
        if node.has(Kind.PARAMETER):
            seeds[node] = {j: var(Kind.PARAMETER, len(symbols.params) + j)}
    varied, forcing = Fold(_varied_rule, seeds), dict(system.forcing)
    for i, rate in enumerate(() if system.implicit else _rates(system)):
        forcing |= {(1 + j) * n + i: v for j, v in varied(rate).items() if v is not ZERO}
    parts = {part.name: getattr(system, part.name) for part in fields(System)}
    parts |= {
        "symbols": _symbols(symbols, variables),
        "forcing": dict(sorted(forcing.items())),
        "constraints": _constraints(system, varied, k),
    }
    return Variational(**parts, primal=system, varied=varied)


def _rates(system: System) -> list[Node]:
    """f as it was typed: the derivative of L grad V cancels where V has a logarithm near zero."""
    if not system.typed.f or system.tolerance > TYPED_TO_ROUNDING:
        return system.f
    typed = enumerate(map(Converter(system.symbols.nodes), system.typed.f))
    regular = without_removable_singularities({(i, 0): rate for i, rate in typed})
    safe = without_overflow(replace(system, V=ZERO, L=regular, forcing={}, custom_L_tilde=None))
    return [*safe.L.values()]


def _varied_rule(node: Node, tangents: list[Tangents]) -> Tangents:
    """A power whose base is zero and does not move stays zero, though its slope is infinite.

    So it is with a Hill function of an empty species, and with the speed of a body at rest.
    """
    rates = chain_rule(node, tangents)
    if node.op != "call" or node.data not in (fn.sqrt, fn.power):
        return rates

    def stands_at_zero(j: int) -> Node:
        parts = node.args[0], tangents[0].get(j, ZERO)
        return all_of(compare(fn.nearness(part), "==", ZERO) for part in parts)

    return {j: where(stands_at_zero(j), ZERO, rate) for j, rate in rates.items()}


def _symbols(symbols: Symbols, variables: Sequence[sp.Expr]) -> Symbols:
    names = symbols.names
    labels = (f"d{names[y]}_d{names[v]}" for v in variables for y in symbols.states)
    states = {sp.Dummy(): label for label in labels}
    scales = {sp.Dummy(): f"scale_{names[v]}" for v in variables}
    return replace(
        symbols,
        states=(*symbols.states, *states),
        params=(*symbols.params, *scales),
        names=names | states | scales,
    )


def _constraints(system: System, varied: Fold[Tangents], k: int) -> tuple[Constraint, ...]:
    """The sensitivities keep the derivative of each constraint at zero."""
    found, count = [*system.constraints], len(system.constraints)
    for j in range(k):
        for c in system.constraints:
            rates = {i: varied(entry).get(j, ZERO) for i, entry in c.gradient.items()}
            gradient = {i: rate for i, rate in rates.items() if rate is not ZERO}
            gradient |= {(1 + j) * system.n + i: entry for i, entry in c.gradient.items()}
            pivot = (1 + j) * count + c.pivot
            found.append(replace(c, value=varied(c.value)[j], gradient=gradient, pivot=pivot))
    return tuple(found)
