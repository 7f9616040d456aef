"""Steps that are sized by their estimated error."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Test, fills
from dgsym.runtime.control.contract import StepSize, reject_step
from dgsym.runtime.control.logarithms import rough_exp, rough_log
from dgsym.runtime.control.progress import start_progress, watch_progress
from dgsym.runtime.control.tolerances import (
    Tolerances,
    error_weights,
    find_floors,
    note_rejected_moves,
    start_tolerances,
)
from dgsym.runtime.simd.packs import every, maximum, minimum, where
from dgsym.runtime.solve.contract import Solver, local_error
from dgsym.runtime.stepping.boundaries import UNSEEN, Boundary
from dgsym.runtime.stepping.status import STEP_TOO_SMALL, TOLERANCE_TOO_TIGHT, stop

# As logarithms, per order: steps are this share of the longest that would pass; change at most
# so much; and are taken to be heading for no more than this.
_MARGIN, _WIDEST_GAIN, _STEEPEST_TREND = math.log(0.7), math.log(5.0), math.log(1.5)
_LOWEST_AIM, _HIGHEST_AIM = math.log(0.02), math.log(0.25)  # for the error over the tolerance


@inlined
def _first_size(run: Run) -> Real:
    """From the first two derivatives, as in Hairer, Norsett and Wanner, Solving ODEs I, II.4."""
    t, y, tolerances = run.t, run.y, Tolerances(run)
    span = run.stops[run.stop_count - 1] - t
    reach = where(span > 0.0, 1.0, -1.0) * maximum(abs(t), 1.0) if run.endless else span
    run, rate, ahead, z, weights = scratch(run, run.n, t, 4)
    run.field(t, y, rate)
    size = speed = bend = 0.0 * t
    for i in range(run.n):
        tolerance = tolerances.atol[i] + run.rtol * (abs(y[i]) + tolerances.negligible[i])
        weights[i] = where(tolerance > UNSEEN * Boundary(run).lifted, 1.0 / tolerance, 0.0)
        size, speed = size + abs(y[i]) * weights[i], speed + abs(rate[i]) * weights[i]
    size = maximum(size, 1.0)
    probe = reach * minimum(0.01 * size / (speed * abs(reach)), 1e-3)
    for i in range(run.n):
        z[i] = y[i] + probe * rate[i]
    run.field(t + probe, z, ahead)
    for i in range(run.n):
        bend += abs((ahead[i] - rate[i]) / probe) * weights[i]
    frequency = speed / size + math.sqrt(bend / size) + 1.0 / abs(reach)
    guess = math.exp(-math.log(size) / (run.order + 1)) / frequency
    informed = (guess > 0.0) & (speed + bend > 0.0)  # a state at zero tells nothing of its pace
    return maximum(where(informed, guess, abs(probe)), 1e3 * EPS * abs(t))


@inlined
def start_adaptive(run: Run) -> None:
    control = StepSize(run)
    control.size = where(control.size == 0.0, _first_size(run), control.size)
    control.foreseen_error = math.inf
    start_tolerances(run)
    start_progress(run)


@inlined
def plan_adaptive(run: Run, active: Test) -> None:
    """No sliver is left before a stop."""
    control = StepSize(run)
    t, goal = run.t, run.stops[run.next_stop]
    limit = where(control.longest > 0.0, minimum(control.longest, run.max_step), run.max_step)
    limit = where(run.steps < control.ceiling_end, minimum(control.ceiling, limit), limit)
    size = control.size = minimum(control.size, limit)
    left = abs(goal - t)
    arrives = (left <= size) | (left <= 8.0 * EPS * abs(t))
    stop(run, active & ~arrives & ~(size > 4.0 * EPS * abs(t) + TINY), STEP_TOO_SMALL)
    size = minimum(size, 0.5 * left)
    run.end = where(arrives, goal, t + where(goal > t, size, -size))
    run.h = where(active, run.end - t, 0.0)
    find_floors(run)


@inlined
def _resize(run: Run, error: Real, judged: Test) -> None:
    """A PI controller, on logarithms of the error over the aim.

    An error above what the last step foresaw is taken to keep growing, as Gustafsson proposed.
    """
    control = StepSize(run)
    order, accepted, h = run.order + 1.0, error <= 1.0, abs(run.h)
    aim = max(_LOWEST_AIM, min(_HIGHEST_AIM, order * _MARGIN))
    level = rough_log(where(error < 1e15, error + 1e-15, 1e15)) - aim
    trend = minimum(level - control.foreseen_error, order * _STEEPEST_TREND)
    gain = where(accepted, -maximum(0.85 * level - 0.2 * control.last_error, level + trend), -level)
    gain = minimum(maximum(gain, -order * _WIDEST_GAIN), order * _WIDEST_GAIN)
    change = rough_exp(gain * (1.0 / order))
    if run.large:  # an unchanged step can keep its factorisation
        kept = (Solver(run).by_newton != 0.0) & (0.95 < change) & (change < 1.25)
        change, gain = where(kept, 1.0, change), where(kept, 0.0, gain)
    # A step that was cut to reach some time says little about the size that was planned.
    size = where(change >= 1.0, maximum(h * change, control.size), h * change)
    informative = (h > 0.99 * control.size) & (level > -3.0 - order)
    foreseen = where(accepted, where(informative, level, math.inf), control.foreseen_error) + gain
    control.size = where(judged, size, control.size)
    control.foreseen_error = where(judged, foreseen, control.foreseen_error)
    control.last_error = where(judged & accepted, maximum(level, -4.0), control.last_error)


@inlined
def judge_adaptive(run: Run, solved: Test) -> Test:
    tried, accepted = run.h != 0.0, solved
    # A step that is cut short at an event has passed the error test at its full size.
    if not every(~solved) and every(run.locating == 0.0):
        run, weights = scratch(run, run.n, run.t, 1)
        possible = error_weights(run, weights)
        stop(run, solved & ~possible, TOLERANCE_TOO_TIGHT)
        error = local_error(run, weights)
        accepted = solved & possible & (error <= 1.0)
        watch_progress(run, accepted, weights)
        _resize(run, error, solved)
        if Tolerances(run).own_atol:
            note_rejected_moves(run, accepted, solved & ~accepted)
    reject_step(run, tried & ~solved, 0.5 * abs(run.h))
    run.rejections += where(solved & ~accepted, 1.0, 0.0)
    return accepted


ADAPTIVE = fills(start_control=start_adaptive, plan=plan_adaptive, judge=judge_adaptive)
