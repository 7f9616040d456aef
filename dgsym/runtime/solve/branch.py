"""Newton's method with continuation in h, to stay on the root that starts at y."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector
from dgsym.runtime.linear.contract import NewtonMatrix, can_keep_factors, forget_factors
from dgsym.runtime.solve.cancellation import MOST_DRIFT, drifts
from dgsym.runtime.solve.contract import Method, Solver
from dgsym.runtime.solve.newton import (
    add_step_noise,
    is_rounding_residual,
    newton_to_rounding,
    step_scales,
    unknown_sums,
)
from dgsym.runtime.stepping.balance import Balance, rounding_of_V
from dgsym.runtime.vectors import clear

_MOST_ROUNDINGS = 4.0  # of V, by which an ill-conditioned step may move it
_MOST_RESTARTS = 6  # of Anderson acceleration, each with a new Jacobian
MOST_CONTINUATIONS = 400  # enough to shrink an increment to nothing and regain it, several times


@inlined
def _swings(run: Run) -> bool:
    """Whether an oscillation swings out and back as the step grows from 0 to h.

    The branch may leave the well on the way, so it must be followed through the swing.
    """
    solver = Solver(run)
    moves = False
    for m in range(solver.unknowns):
        moves |= solver.x[m] != 0.0
    return moves and NewtonMatrix(run).stiffness > (4.0 if solver.width == 1 else 2.0)


@inlined
def _is_predicted(run: Run, base: Vector, trend: Vector, increment: float, slack: float) -> bool:
    """Whether x is close to its prediction, as a root of the same branch must be."""
    run, scale, noise = scratch(run, run.n, increment, 2)
    clear(noise, run.n)
    add_step_noise(run, run.t, run.y, run.h, noise)  # near rest, a whole move may be rounding
    # Tiny states ahead of a front grow too fast for any prediction.
    floor = 0.01 * run.large * step_scales(run, scale)
    allowed = missed = 0.0
    for i in range(run.n):
        start, ahead = unknown_sums(run, base, i)[0], increment * unknown_sums(run, trend, i)[0]
        allowed += (slack * abs(ahead) + 0.01 * abs(start)) / (scale[i] + floor)
        off = abs(unknown_sums(run, Solver(run).x, i)[0] - start - ahead) - 64.0 * EPS * noise[i]
        missed += (0.0 if off < 0.0 else off) / (scale[i] + floor)
    return missed <= allowed + 1e-9


@inlined
def _conserves(run: Run) -> bool:
    """Whether V is kept, if it must be. An ill-conditioned root may be too inexact for that."""
    if Method(run).damped or not run.conservative or run.forced or run.timed:
        return True
    run, move, z = scratch(run, run.n, run.t, 2)
    for i in range(run.n):
        move[i] = unknown_sums(run, Solver(run).x, i)[0]
        z[i] = run.y[i] + move[i]
    rounding = max(rounding_of_V(run, run.t, run.y), rounding_of_V(run, run.t, z))
    if Solver(run).projects:  # it then has V's change without cancellation
        return abs(run.energy_change(run.t, run.y, move)) <= _MOST_ROUNDINGS * rounding
    return abs(run.energy(run.t, z) - run.energy(run.t, run.y)) <= _MOST_ROUNDINGS * rounding


@inlined
def _follow_branch(run: Run, tries: int) -> bool:
    """Solves the step for ever larger fractions of h, each from the last, in so many tries."""
    solver, newton = Solver(run), NewtonMatrix(run)
    run, base, trend = scratch(run, solver.unknowns, run.h, 2)
    for m in range(solver.unknowns):
        base[m] = trend[m] = 0.0
    x, reached, increment, flips = solver.x, 0.0, 1.0, 0.0
    accelerated, reuse = False, can_keep_factors(run)
    for _ in range(tries + reuse):
        goal = min(1.0, reached + increment)
        for m in range(solver.unknowns):
            x[m] = base[m] + (goal - reached) * trend[m]
        # It must be short at a kink, or where a pivot passes zero but the determinant does not.
        short = 64.0 * increment <= reached or increment < 1e-12
        strict = not (short or solver.one_root or accelerated)
        solved = newton_to_rounding(run, goal * run.h, reuse, strict, accelerated)
        if not (solved or accelerated) and reached and solver.width > 1:
            accelerated = True  # for the rest of the way, since the step only gets longer
            continue
        if solved and not solver.one_root:
            negative = newton.negative_pivots
            solved = negative == flips or (short and negative % 2.0 == 0.0)
            solved &= not (run.rotates and tries > 1 and not (reached or short) and _swings(run))
            solved &= not reached or _is_predicted(run, base, trend, goal - reached, 0.1)
        if solved and goal == 1.0:
            return not (accelerated or (reached > 0.0 and solver.projects)) or _conserves(run)
        if solved:
            for m in range(solver.unknowns):
                base[m], trend[m] = x[m], (x[m] - base[m]) / (goal - reached)
            reached, increment, flips = goal, 2.0 * increment, newton.negative_pivots
        elif not reuse:
            increment = 0.25 * (goal - reached)
            if increment < 1e-6 * reached + 1e-18:  # a fold
                break
        reuse = False
    return False


@inlined
def _join_flow(run: Run) -> bool:
    """Looks for a root near the predictor of `descent.py`."""
    solver = Solver(run)
    run, predicted, nothing = scratch(run, solver.unknowns, run.h, 2)
    if not Solver(run).predict_by_descent(predicted):
        return False
    for m in range(solver.unknowns):
        solver.x[m], nothing[m] = predicted[m], 0.0
    for _ in range(_MOST_RESTARTS):
        if newton_to_rounding(run, run.h, False, False, True):
            return _is_predicted(run, nothing, predicted, 1.0, 0.3)  # the method has its own error
    return False


@inlined
def _stays(run: Run) -> bool:
    """Whether no move at all is a root too. Where f is rounding, so is the change of V."""
    solver = Solver(run)
    run, r = scratch(run, solver.unknowns, run.h, 1)
    for m in range(solver.unknowns):
        solver.x[m] = run.move[m // solver.width] = 0.0
    Solver(run).residual(run.t, run.y, run.h, solver.x, r)
    return is_rounding_residual(run, run.h, r)


@inlined
def newton_step(run: Run, tries: int) -> bool:
    solver = Solver(run)
    solver.to_rounding, solver.has_balance = 1.0, 0.0
    solved = _follow_branch(run, tries)
    if not (solved or run.rotates):
        solved = _join_flow(run)
    for i in range(run.n):
        run.move[i] = unknown_sums(run, solver.x, i)[0]
    solved = solved and (Method(run).corrected or not drifts(run, MOST_DRIFT))
    doubtful = run.may_rise and Balance(run).watched != 0.0  # a rise may be the flow's own
    if solved and Method(run).corrected and not (doubtful or run.forced or run.has_mass_matrix):
        solved = not Solver(run).raises_V(_MOST_ROUNDINGS) or _stays(run)
    solver.known_t, solver.known_h = run.t, run.h if solved else 0.0
    if not solved:
        forget_factors(run)
    return solved
