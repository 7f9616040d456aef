"""Iteration or factors, for a matrix whose factors are dear. Work is counted, and never timed.

Factors pay where they serve enough solves. That is not known beforehand, so they are tried once
iterating has cost as much more as they would, and later each time that they have not paid.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, viewed
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.linear.chebyshev import (
    HIGHEST_DEGREE,
    apply_polynomial,
    degree_for,
    find_segment,
)
from dgsym.runtime.linear.fill import find_fill
from dgsym.runtime.linear.sparse_lu import factor_sparse, solve_sparse

# What a solve leaves of an error. Newton's matrix is itself no closer than this to the true one.
_ROUGH_REDUCTION, _FINE_REDUCTION = 0.04, 0.003
_ROUGH_SOLVES, _FINE_SOLVES = 4.0, 8.0  # in a step, as a rule
_FIRST_PATIENCE = 2.0  # in factorisations. It doubles, so trials that fail stay a small share.
_SLOW = 0.25  # of the residual's square: past this, eigenvalues lie well off the segment
_MOST_DOUBLINGS = 3


@inlined
def refresh_cost(run: Run) -> float:
    """Of a new Newton's matrix, in iterations."""
    return 1.0 if run.iterates and not run.factored else run.factor_cost


@inlined
def _saving(run: Run) -> float:
    """What factors would save in each solve."""
    return run.degree * run.sweep_work - run.solve_work


@inlined
def _use_factors(run: Run, shift: Real) -> int:
    if not run.filled:
        find_fill(run)
    run.filled, run.factored, run.excess_work = True, True, 0.0
    return factor_sparse(run, shift)


@inlined
def _factors_pay(run: Run, shift: Real, solves: float) -> bool:
    if run.forgone > 0:
        run.forgone -= 1
        return True
    if run.degree > HIGHEST_DEGREE or solves * _saving(run) >= run.factor_work:
        return True
    if not run.factored:
        if abs(run.h - run.counted_h) > 0.02 * abs(run.h):  # factors would not have lasted either
            run.excess_work = 0.0
        return run.excess_work > (_FIRST_PATIENCE + run.patience) * run.factor_work
    paid = run.excess_work >= run.factor_work and _saving(run) > 0.0
    run.patience += 0.0 if paid else _FIRST_PATIENCE + run.patience
    run.excess_work = 0.0
    return paid


@inlined
def choose_solver(run: Run, shift: Real) -> int:
    """An iteration cannot count negative pivots. It fails on the modes that would give them."""
    find_segment(run, shift)
    rough = run.to_rounding == 0.0
    reduction = _ROUGH_REDUCTION if rough else _FINE_REDUCTION
    run.degree = degree_for(run, viewed(run.shift, shift)[0], reduction)
    pays = run.factor_work and _factors_pay(run, shift, _ROUGH_SOLVES if rough else _FINE_SOLVES)
    run.counted_h, run.factored = run.h, False
    return _use_factors(run, shift) if pays else 0


@inlined
def _iterate(run: Run, b: Vector) -> bool:
    run, x = borrow(run, run.n, b[0], 1)
    for _ in range(_MOST_DOUBLINGS + 1):
        left = apply_polynomial(run, b, run.degree, x) if run.degree <= HIGHEST_DEGREE else math.nan
        if left <= _SLOW:
            for i in range(run.n):
                b[i] = x[i]
            return True
        if not left < 1.0:
            break
        run.degree = 2 * run.degree + run.waves
    return False


@inlined
def _gives_up_iterating(run: Run) -> bool:
    """After a failure. An adaptive step can be shortened instead, until that has cost as much."""
    run.wasted_work += 2.0 * _FINE_SOLVES * run.degree * run.sweep_work
    adaptive = run.fixed_h == 0.0 and run.rtol > 0.0
    if not run.factor_work or (adaptive and run.wasted_work < run.factor_work):
        return False
    run.wasted_work, run.forgone, run.failures = 0.0, run.failures, 2 * run.failures + 1
    return True


@inlined
def solve_as_chosen(run: Run, b: Vector) -> None:
    run.excess_work += max(_saving(run), 0.0)
    if not run.factored:
        if _iterate(run, b):
            if 0.0 < (_FIRST_PATIENCE + run.patience) * run.factor_work < run.excess_work:
                run.factored_h = 0.0  # so that the next step chooses again
            return
        if run.interrupted or not _gives_up_iterating(run):
            for i in range(run.n):
                b[i] = math.nan
            return
        run.negative_pivots = _use_factors(run, viewed(run.shift, b[0])[0])
    solve_sparse(run, b)


ITERATIVE = {"factor": choose_solver, "back_substitute": solve_as_chosen}
