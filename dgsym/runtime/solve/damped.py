"""An adaptive step of the damped family, solved to the tolerance by simplified Newton iteration.

Its promise is an inequality, so it is enough to check it afterwards. Only a step that raised V goes
on to rounding and to the correction.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Run, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.linear.choice import refresh_cost
from dgsym.runtime.linear.contract import (
    NewtonMatrix,
    can_keep_factors,
    forget_factors,
    note_factors,
)
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import maximum
from dgsym.runtime.solve.cancellation import AIMED_DRIFT, MOST_DRIFT, drifts, slow_mode_error
from dgsym.runtime.solve.contract import Method, Solver, Tableau, keep_balance
from dgsym.runtime.solve.convergence import TO_TOLERANCE, has_converged, is_too_slow, stall_level
from dgsym.runtime.solve.stages import predict_increments
from dgsym.runtime.stepping.balance import rounding_of_V
from dgsym.runtime.stepping.status import NEEDS_SOLVER, stop
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import end_of_step

_MOST_NEWTON_STEPS = 10  # a shorter step is then cheaper
_MOST_POLISHES = 5  # mostly, V rose only by what the iteration left over, or by its rounding
_LEFT_OVER = 0.003  # of the tolerance: well below the error that steps are sized for
_DEAR_LEFT_OVER = 0.03  # where solves are dear. On grids it saves a quarter of them.
_FAILURES_OF_A_RISE = 1.0  # keeps the run in linked code for some fifty steps, as more may follow


@inlined
def _apply_update(run: Run, K: Vector, update: Vector, part: float) -> float:
    """Also writes the move. Returns the update's size, in units of this part of the tolerance."""
    rtol, worst, check = run.rtol, 0.0, 0.0
    for i in range(run.n):
        new, change = K[i] - update[i], total(abs(update[i]))
        state, move = abs(run.y[i]), total(abs(new))
        tolerance = Tolerances(run).floor[i] + rtol * (state + move)
        allowed = part * tolerance + stall_level(state, move, state)
        K[i], run.move[i] = new, total(new)
        worst, check = maximum(worst, change / allowed), check + change
    return worst + 0.0 * check  # NaN if any part is


@inlined
def _newton_to_tolerance(run: Run, K: Vector) -> tuple[bool, float]:
    """Returns whether it converged, and at what rate."""
    run, update = scratch(run, run.n, Tableau(run).nodes, 1)
    # A loose tolerance leaves a larger part, by the square root, as in Hairer's RADAU5.
    least = _DEAR_LEFT_OVER if NewtonMatrix(run).iterates else _LEFT_OVER
    last, part = 0.0, min(max(math.sqrt(run.rtol), least), _DEAR_LEFT_OVER)
    doubt = max(slow_mode_error(run), 1.0)  # a slow mode's update may be too small by this factor
    for iteration in range(_MOST_NEWTON_STEPS):
        run.iterations += 1.0
        Solver(run).residual(run.t, run.y, run.h, Solver(run).x, viewed(update, 0.0))
        Solver(run).solve_step(viewed(update, 0.0))
        change = _apply_update(run, K, update, part / doubt)
        if has_converged(change, last if doubt == 1.0 else 0.0, TO_TOLERANCE):
            return True, change / last if iteration else 0.0
        # Sensitivities leave zero one after another, each with an update of its whole size.
        from_zero = run.variations > 0 and change * part * run.rtol > 0.1 * doubt
        if not change < math.inf or (iteration > 1 and is_too_slow(change, last) and not from_zero):
            break
        last = change
    return False, 1.0


@inlined
def raises_V(run: Run, roundings: float) -> bool:
    if run.h < 0.0 and not run.conservative:  # backwards, L itself raises V
        return False
    if run.forced or run.timed:
        keep_balance(run, Method(run).balance(run.t, run.y, run.h, Solver(run).x))
        gain = -Solver(run).step_dissipation
    else:
        gain = run.sampled_change(run.t, run.y, run.move)
    if gain <= 0.0 or gain <= roundings * rounding_of_V(run, run.t, run.y):
        return False
    run, z = scratch(run, run.n, run.t, 1)  # at a minimum, only the other end has a slope
    end_of_step(run, z)
    return not gain <= roundings * rounding_of_V(run, run.t, z)


@inlined
def _refresh_factors(run: Run) -> None:
    """At the start, where the error estimate takes the defect that it filters.

    Where solves are dear, at the middle of the predicted path, from which they converge faster.
    """
    newton = NewtonMatrix(run)
    if newton.iterates:
        Solver(run).jacobian(run.t, run.y, run.h, Solver(run).x, newton.jacobian_entries)
    else:
        run.linearise(time_inside(run, run.t, run.h, 0.0), run.y, newton.jacobian_entries)
    note_factors(run, run.h, Solver(run).factor_step(run.h))


@inlined
def inexact_step(run: Run) -> bool:
    solver = Solver(run)
    K = viewed(solver.x, Tableau(run).nodes)
    predict_increments(run, K)
    solver.to_rounding = 0.0
    kept = can_keep_factors(run)
    if not (kept and solver.convergence < min(0.3, 0.01 * refresh_cost(run))):
        _refresh_factors(run)
    for polish in range(_MOST_POLISHES):
        solved, rate = _newton_to_tolerance(run, K)
        solver.convergence = solver.convergence if polish else rate
        # So long a step would damp a mode that grows. Where L rotates, pivots also flip in pairs.
        negative = NewtonMatrix(run).negative_pivots
        flips = negative % 2.0 if run.rotates else negative
        for i in range(run.n if flips else 0):
            solved &= run.move[i] == 0.0
        solver.known_t, solver.known_h = run.t, run.h if solved else 0.0
        if solved and polish + 1 < _MOST_POLISHES and drifts(run, AIMED_DRIFT):
            continue
        solved = solved and not drifts(run, MOST_DRIFT)
        if not solved:
            forget_factors(run)
        if not (solved and raises_V(run, 1.0)):
            solver.to_rounding = not solved
            return solved
    solver.failure_count = _FAILURES_OF_A_RISE
    stop(run, not run.has_newton, NEEDS_SOLVER)
    return Solver(run).newton_step(1)
