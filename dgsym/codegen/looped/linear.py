"""How a large system solves with Newton's matrix, and the counts of work that choose the way."""

from __future__ import annotations

from dgsym.codegen import pattern
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.family import Family
from dgsym.codegen.pattern import Elimination, Pattern, jacobian_constants, newton_constants
from dgsym.graph.walk import size

# Work is counted in entries of J times a vector. These are measured: a multiplication in factoring,
# an entry of factors in a solve (which lies far off in memory), and the rest of a row's sweep.
_PER_PRODUCT, _PER_ENTRY, _PER_ROW = 1.5, 5.0, 5.0
# Multiplications per entry of J, up to which factoring costs no more than a step's fewest sweeps.
CHEAP_FACTORS = 20


def factor_cost(factors: Elimination, families: list[Family]) -> float:
    """In Newton iterations. Whatever the fill, assembling and factoring take about four."""
    residual = sum(family.count * (2 + size([family.template])) for family in families)
    return round(4.0 + factors.work / (residual + factors.entries), 1)


def linear_layout(jacobian: Pattern, factors: Elimination | None, families: list[Family]) -> Layout:
    """Factors alone, if iteration could never be quicker, as on a chain."""
    if factors is None:
        return Layout(jacobian_constants(jacobian))
    constants = {"factor_cost": factor_cost(factors, families)}
    sweep = len(jacobian) + _PER_ROW * jacobian.n
    solve = _PER_ENTRY * factors.entries
    factor = _PER_PRODUCT * factors.work + solve
    if factors.work <= CHEAP_FACTORS * len(jacobian):
        return Layout(constants | newton_constants(jacobian, factors.pattern()))
    constants |= jacobian_constants(jacobian) | {"iterates": True, "sweep_work": sweep}
    if factors.entries <= pattern.MOST_FACTOR_ENTRIES:
        constants |= factors.outline() | {"solve_work": solve, "factor_work": factor}
    return Layout(constants, parts=["ITERATIVE"])
