"""Derivatives of sympy expressions that share parts, in time proportional to the distinct parts.

sympy's own `diff` walks a shared part once for each time that it occurs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.graph.real_derivative import real_derivative
from dgsym.graph.to_sympy import LONGEST_EVALUATED, Lengths, check_length, piecewise

Partials = dict[int, sp.Expr]

_MOST_PRODUCTS = 30_000  # a few seconds of sympy
_PRODUCTS_PER_PART = 4  # so that a large sparse system, whose work is in proportion, is not refused


def jacobian_entries(
    rows: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
) -> dict[tuple[int, int], sp.Expr]:
    """The nonzero derivatives, with every symbol taken as real."""
    partials = ChainRule({u: {j: sp.S.One} for j, u in enumerate(unknowns)})
    entries = {(i, j): entry for i, row in enumerate(rows) for j, entry in partials(row).items()}
    for entry in entries.values():
        check_length(partials.length(entry))
    return entries


class ChainRule:
    """Gives an expression's nonzero derivatives, from those of some variables."""

    def __init__(self, known: dict[sp.Basic, Partials]):
        self._known = known
        self.length, self._products = Lengths(), 0

    def __call__(self, expr: sp.Basic) -> Partials:
        if expr not in self._known:
            self._known[expr] = {j: entry for j, entry in self.rule(expr).items() if entry != 0}
        return self._known[expr]

    def rule(self, expr: sp.Basic) -> Partials:
        if isinstance(expr, sp.Piecewise):
            branches = [(self(value), test) for value, test in expr.args]
            long = self.length(expr) > LONGEST_EVALUATED
            directions = set().union(*(rates for rates, _ in branches))
            return {
                j: piecewise([(rates.get(j, sp.S.Zero), test) for rates, test in branches], long)
                for j in directions
            }
        parts = defaultdict(list)
        for argument, outer in self.partials(expr):
            self._spend(len(self(argument)))
            for j, inner in self(argument).items():
                parts[j].append(outer * inner)
        return {j: sp.Add(*terms) for j, terms in parts.items()}

    def partials(self, expr: sp.Basic) -> list[tuple[sp.Basic, sp.Expr]]:
        """Each argument that varies, with the derivative in it."""
        args = expr.args
        if args and isinstance(args[0], sp.Lambda):  # of a divided difference
            held = sorted(args[0].free_symbols, key=str)
            return self._by_stand_ins(expr, [*args[1:], *held])
        moving = [k for k, arg in enumerate(args) if self(arg)]
        if expr.is_Add:
            return [(args[k], sp.S.One) for k in moving]
        if expr.is_Mul:
            return [(args[k], sp.Mul(*args[:k], *args[k + 1 :])) for k in moving]
        if expr.is_Pow and moving == [0]:
            return [(args[0], args[1] * args[0] ** (args[1] - 1))]
        if isinstance(expr, sp.Max):
            others = (sp.Max(*args[:k], *args[k + 1 :], evaluate=False) for k in moving)
            leads = ((args[k], args[k] - rest) for k, rest in zip(moving, others, strict=True))
            return [(u, sp.Heaviside(lead, evaluate=False)) for u, lead in leads]
        return self._by_stand_ins(expr, list(args)) if moving else []

    def _by_stand_ins(self, expr: sp.Basic, args: list[sp.Basic]) -> list[tuple[sp.Basic, sp.Expr]]:
        stand_ins = {arg: sp.Dummy(real=True) for arg in args if self(arg)}
        outline, back = expr.xreplace(stand_ins), {u: arg for arg, u in stand_ins.items()}
        return [(arg, real_derivative(outline, u).xreplace(back)) for arg, u in stand_ins.items()]

    def _spend(self, count: int) -> None:
        self._products += count
        if self._products > _MOST_PRODUCTS + _PRODUCTS_PER_PART * len(self._known):
            raise DerivationError(
                "The Jacobian is too large to write out in sympy. The stepper does not need it; "
                "for a part of it, differentiate an entry of method.residual."
            )
