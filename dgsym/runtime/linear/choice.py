"""Iteration or factors, for a matrix whose factors are dear. Work is counted, and never timed.

Factors pay where they serve enough solves. That is not known beforehand, so they are tried once
iterating has cost as much more as they would, and later each time that they have not paid.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector, fills
from dgsym.runtime.linear.chebyshev import (
    HIGHEST_DEGREE,
    apply_polynomial,
    degree_for,
    find_segment,
)
from dgsym.runtime.linear.contract import Choice, NewtonMatrix
from dgsym.runtime.linear.fill import find_fill
from dgsym.runtime.linear.sparse_lu import factor_sparse, solve_block
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.vectors import copy_to

# What a solve leaves of an error. Newton's matrix is itself no closer than this to the true one.
_INEXACT_REDUCTION, _EXACT_REDUCTION = 0.04, 0.003
_INEXACT_SOLVES, _EXACT_SOLVES = 4.0, 8.0  # in a step, as a rule
_FIRST_PATIENCE = 2.0  # in factorisations. It doubles, so trials that fail stay a small share.
_SLOW = 0.25  # of the residual's square: past this, eigenvalues lie well off the segment
_MOST_DOUBLINGS = 3


@inlined
def refresh_cost(run: Run) -> float:
    """Of a new Newton's matrix, in iterations."""
    newton = NewtonMatrix(run)
    return 1.0 if newton.iterates and not Choice(run).factored else newton.factor_cost


@inlined
def _saving(run: Run) -> float:
    """What factors would save in each solve."""
    choice = Choice(run)
    return choice.degree * choice.sweep_work - choice.solve_work


@inlined
def _use_factors(run: Run, shift: Real) -> int:
    choice = Choice(run)
    if not choice.filled:
        find_fill(run)
    choice.filled, choice.factored, choice.excess_work = True, True, 0.0
    return factor_sparse(run, shift)


@inlined
def _factors_pay(run: Run, shift: Real, solves: float) -> bool:
    choice = Choice(run)
    if choice.forgone > 0:
        choice.forgone -= 1
        return True
    if choice.degree > HIGHEST_DEGREE or solves * _saving(run) >= choice.factor_work:
        return True
    if not choice.factored:
        # Over a change of the step size, factors would not have lasted either.
        if abs(run.h - choice.counted_h) > 0.02 * abs(run.h):
            choice.excess_work = 0.0
        return choice.excess_work > (_FIRST_PATIENCE + choice.patience) * choice.factor_work
    paid = choice.excess_work >= choice.factor_work and _saving(run) > 0.0
    choice.patience += 0.0 if paid else _FIRST_PATIENCE + choice.patience
    choice.excess_work = 0.0
    return paid


@inlined
def choose_solver(run: Run, shift: Real) -> int:
    """An iteration cannot count negative pivots. It fails on the modes that would give them."""
    choice = Choice(run)
    find_segment(run, shift)
    inexact = Solver(run).to_rounding == 0.0
    reduction = _INEXACT_REDUCTION if inexact else _EXACT_REDUCTION
    choice.degree = degree_for(run, viewed(choice.shift, shift)[0], reduction)
    solves = (_INEXACT_SOLVES if inexact else _EXACT_SOLVES) * (run.n / NewtonMatrix(run).block)
    pays = choice.factor_work and _factors_pay(run, shift, solves)
    choice.counted_h, choice.factored = run.h, False
    return _use_factors(run, shift) if pays else 0


@inlined
def _iterate(run: Run, b: Vector) -> bool:
    choice = Choice(run)
    run, x = scratch(run, NewtonMatrix(run).block, b[0], 1)
    for _ in range(_MOST_DOUBLINGS + 1):
        if choice.degree > HIGHEST_DEGREE:
            break
        left = apply_polynomial(run, b, choice.degree, x)
        if left <= _SLOW:
            copy_to(b, x, NewtonMatrix(run).block)
            return True
        if not left < 1.0:
            break
        choice.degree = 2 * choice.degree + choice.waves
    return False


@inlined
def _gives_up_iterating(run: Run) -> bool:
    """After a failure. An adaptive step can be shortened instead, until that has cost as much."""
    choice = Choice(run)
    choice.wasted_work += 2.0 * _EXACT_SOLVES * choice.degree * choice.sweep_work
    adaptive = run.fixed_h == 0.0 and run.rtol > 0.0
    if not choice.factor_work or (adaptive and choice.wasted_work < choice.factor_work):
        return False
    choice.wasted_work, choice.forgone = 0.0, choice.failures
    choice.failures = 2 * choice.failures + 1
    return True


@inlined
def _solve_block_as_chosen(run: Run, b: Vector) -> None:
    choice = Choice(run)
    choice.excess_work += max(_saving(run), 0.0)
    if not choice.factored:
        if _iterate(run, b):
            if 0.0 < (_FIRST_PATIENCE + choice.patience) * choice.factor_work < choice.excess_work:
                NewtonMatrix(run).factored_h = 0.0  # so that the next step chooses again
            return
        if run.interrupted or not _gives_up_iterating(run):
            for i in range(NewtonMatrix(run).block):
                b[i] = math.nan
            return
        NewtonMatrix(run).negative_pivots = _use_factors(run, viewed(choice.shift, b[0])[0])
    solve_block(run, b)


@inlined
def solve_as_chosen(run: Run, b: Vector) -> None:
    for first in range(0, run.n, NewtonMatrix(run).block):
        _solve_block_as_chosen(run, shifted(b, first))


ITERATIVE = fills(factor=choose_solver, back_substitute=solve_as_chosen)
