"""Newton's matrix I - shift J, and its solver. A pack holds complex numbers, in pairs of lanes."""

from typing import Any

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Constant, Indices, Part, Real, Run, Vector, computed


def _factor_entries(c: Any) -> int:
    return c.lu_entries or len(c.lu_column)


class NewtonMatrix(Part):
    """Rows past n define further unknowns, such as the changes of long sums.

    With fewer rows than n, it is the matrix of the states alone, and serves each of their
    sensitivities in turn.
    """

    rows: Constant[int]
    block: Constant[int] = computed(lambda c: min(c.rows, c.n))  # the unknowns of one solve
    jacobian_start: Indices
    jacobian_column: Indices
    lu_start: Indices  # see `lu_pattern`
    lu_column: Indices
    lu_order: Indices  # the row of each rank
    lu_rank: Indices
    factor_cost: Constant[float]  # in iterations
    iterates: Constant[bool]  # factors are dear: see choice.py. Their pattern is then not stored.

    factored_h: Real  # the step that the factors are for, or zero
    negative_pivots: Real
    stiffness: Real  # the largest squared pivot
    jacobian_entries: Vector = computed(lambda c: len(c.jacobian_column), for_newton=True)
    pivots: Vector = computed(lambda c: c.rows * c.width, for_newton=True)
    factors: Vector = computed(lambda c: _factor_entries(c) * c.width, for_newton=True)

    def factor(self, shift: Real) -> int: ...  # returns the number of negative pivots
    def back_substitute(self, b: Vector) -> None: ...


class Choice(Part):
    """Between factors and Chebyshev iteration, where factors are dear."""

    lu_entries: Constant[int]  # zero if they are too many to hold
    lu_parent: Indices
    link_start: Indices
    link_column: Indices
    factor_work: Constant[float]  # these three in one unit
    solve_work: Constant[float]
    sweep_work: Constant[float]

    fastest_rate: float
    waves: bool
    degree: int
    filled: bool  # the factors' pattern has been found
    factored: bool
    excess_work: float  # of iterating, over solving with factors
    counted_h: float
    patience: float
    wasted_work: float  # in iterations that failed
    failures: int
    forgone: int  # choices to come, in which iteration is not considered
    shift: Vector = computed(lambda c: c.iterates * c.width, for_newton=True)
    units: Vector = computed(lambda c: c.iterates * c.rows, for_newton=True)
    pattern: Vector = computed(lambda c: c.iterates * (c.lu_entries // 2 + c.rows + 1), True)


@inlined
def note_factors(run: Run, h: float, negative_pivots: int) -> None:
    NewtonMatrix(run).factored_h, NewtonMatrix(run).negative_pivots = h, negative_pivots


@inlined
def can_keep_factors(run: Run) -> bool:
    """Whether they are dear, and were made for about this step size."""
    return run.large and abs(NewtonMatrix(run).factored_h - run.h) <= 0.02 * abs(run.h)


@inlined
def forget_factors(run: Run) -> None:
    NewtonMatrix(run).factored_h = 0.0


@inlined
def forget_pattern(run: Run) -> None:
    """For a copy of a run, which lacks the vectors of Newton's method."""
    Choice(run).filled = Choice(run).factored = False
    forget_factors(run)
