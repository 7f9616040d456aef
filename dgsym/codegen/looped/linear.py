"""How a large system solves with Newton's matrix, and the counts of work that choose the way."""

from __future__ import annotations

from dgsym.codegen import pattern
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.family import Family
from dgsym.codegen.pattern import Elimination, Pattern, jacobian_constants, newton_constants
from dgsym.graph.walk import size

# Work is counted in entries of J times a vector. A multiplication by factors is complex.
_PER_PRODUCT, _PER_ENTRY, _PER_ROW = 2.0, 2.5, 5.0
# A step's solves, and the least degree that they need, in a step that is hardly stiff.
_SOLVES, _DEGREE = 4, 4


def factor_cost(factors: Elimination, families: list[Family]) -> float:
    """In Newton iterations. Whatever the fill, assembling and factoring take about four."""
    residual = sum(family.count * (2 + size([family.template])) for family in families)
    return round(4.0 + factors.work / (residual + factors.entries), 1)


def linear_layout(jacobian: Pattern, factors: Elimination, families: list[Family]) -> Layout:
    """Factors alone, if iteration could never be quicker, as on a chain."""
    constants = {"factor_cost": factor_cost(factors, families)}
    sweep = len(jacobian) + _PER_ROW * jacobian.n
    solve = _PER_ENTRY * factors.entries
    factor = _PER_PRODUCT * factors.work + 2.0 * solve
    if factors.triangular or factor + _SOLVES * solve <= _SOLVES * _DEGREE * sweep:
        return Layout(constants | newton_constants(jacobian, factors.pattern()))
    constants |= jacobian_constants(jacobian) | {"iterates": True, "sweep_work": sweep}
    if factors.entries <= pattern.MOST_FACTOR_ENTRIES:
        constants |= factors.outline() | {"solve_work": solve, "factor_work": factor}
    return Layout(constants, parts=["ITERATIVE"])
