"""Steps that are sized by their estimated error."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow
from dgsym.runtime.contracts import (
    EPS,
    NO_PROGRESS,
    STEP_TOO_SMALL,
    TINY,
    TOLERANCE_TOO_TIGHT,
    Real,
    Run,
    Test,
    Vector,
)
from dgsym.runtime.control.tolerances import error_weights, find_floors, note_glimpses
from dgsym.runtime.simd.packs import every, maximum, minimum, where
from dgsym.runtime.stepping.boundaries import UNSEEN
from dgsym.runtime.stepping.status import stop

# As logarithms, per order: steps are this share of the longest that would pass; change at most
# so much; and are taken to be heading for no more than this.
_MARGIN, _WIDEST_GAIN, _STEEPEST_TREND = math.log(0.7), math.log(5.0), math.log(1.5)
_LOWEST_AIM, _HIGHEST_AIM = math.log(0.02), math.log(0.25)  # for the error over the tolerance
# See `_watch_progress`. The lengths are attempts times states.
_FIRST_WINDOW, _LONGEST_WINDOW, _MOST_PATIENCE = 2e4, 3e5, 2e7
_CRAWL_TOLERANCES, _CRAWL_SHARE = 30.0, 1e-4
_WATCHED_SHARE = 0.25  # of a window, at its end: watching costs a twentieth of a short step


@inlined
def _first_size(run: Run) -> Real:
    """From the first two derivatives, as in Hairer, Norsett and Wanner, Solving ODEs I, II.4."""
    t, y = run.t, run.y
    span = run.stops[run.stop_count - 1] - t
    reach = where(span > 0.0, 1.0, -1.0) * maximum(abs(t), 1.0) if run.endless else span
    run, rate, ahead, z, weights = borrow(run, run.n, t, 4)
    run.field(t, y, rate)
    size = speed = bend = 0.0 * t
    for i in range(run.n):
        tolerance = run.atol[i] + run.rtol * (abs(y[i]) + run.negligible[i])
        weights[i] = where(tolerance > UNSEEN * run.lifted, 1.0 / tolerance, 0.0)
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
    run.size = where(run.size == 0.0, _first_size(run), run.size)
    run.window_length = run.window_end = max(_FIRST_WINDOW / run.n, 1000.0)
    run.window_t = run.t


@inlined
def plan_adaptive(run: Run, active: Test) -> None:
    """No sliver is left before a stop."""
    t, goal = run.t, run.stops[run.stop]
    run.size = minimum(run.size, where(run.longest > 0.0, run.longest, math.inf))
    limit = where(run.steps < run.ceiling_end, minimum(run.ceiling, run.max_step), run.max_step)
    size = run.size = minimum(run.size, limit)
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
    order, accepted, h = run.order + 1.0, error <= 1.0, abs(run.h)
    aim = max(_LOWEST_AIM, min(_HIGHEST_AIM, order * _MARGIN))
    level = math.log(where(error < 1e15, error + 1e-15, 1e15)) - aim
    trend = minimum(level - run.foreseen_error, order * _STEEPEST_TREND)
    gain = where(accepted, -maximum(0.85 * level - 0.2 * run.last_error, level + trend), -level)
    gain = minimum(maximum(gain, -order * _WIDEST_GAIN), order * _WIDEST_GAIN)
    change = math.exp(gain * (1.0 / order))
    if run.large:  # an unchanged step can keep its factorisation
        kept = (run.by_newton != 0.0) & (0.95 < change) & (change < 1.25)
        change, gain = where(kept, 1.0, change), where(kept, 0.0, gain)
    # A step that was cut to reach some time says little about the size that was planned.
    size = where(change >= 1.0, maximum(h * change, run.size), h * change)
    informative = (h > 0.99 * run.size) & (level > -3.0 - order)
    foreseen = where(accepted, where(informative, level, math.inf), run.foreseen_error) + gain
    run.size = where(judged, size, run.size)
    run.foreseen_error = where(judged, foreseen, run.foreseen_error)
    run.last_error = where(judged & accepted, maximum(level, -4.0), run.last_error)


@inlined
def _watch_progress(run: Run, accepted: Test, weights: Vector) -> None:
    """Stops a run that crawls, as it does at a jump in f that the state cannot cross.

    Over a window of attempts, the steps have moved the state by hardly more than its tolerance,
    they are not getting longer, and at their pace the end is out of reach.
    """
    attempts, length = run.steps + run.rejections, run.window_length
    watched = attempts > run.window_end - _WATCHED_SHARE * length
    if every(~watched):
        return
    travel = stride = 0.0 * run.h
    for i in range(run.n):
        size = abs(run.move[i])
        travel = maximum(travel, size * weights[i])
        stride = maximum(stride, size / (maximum(run.peak[i], abs(run.y[i])) + TINY))
    # A step that the user or an input keeps short counts as a good one.
    held = (abs(run.h) < 0.4 * run.size) | (run.size > 0.4 * run.max_step) | (run.longest > 0.0)
    travel, stride = (
        where(held, 2.0 * _CRAWL_TOLERANCES, travel),
        minimum(stride, 2.0 * _CRAWL_SHARE),
    )
    run.travel += where(accepted & watched, travel / _WATCHED_SHARE, 0.0)
    run.stride += where(accepted & watched, stride / _WATCHED_SHARE, 0.0)
    over = attempts >= run.window_end
    if every(~over):
        return
    pace, left = abs(run.t - run.window_t) / length, abs(run.stops[run.stop_count - 1] - run.t)
    crawls = (run.travel < _CRAWL_TOLERANCES * length) & (run.stride < _CRAWL_SHARE * length)
    hopeless = (pace <= 1.2 * run.window_pace) & (left > pace * max(_MOST_PATIENCE / run.n, 1e5))
    stop(run, over & crawls & hopeless, NO_PROGRESS)
    longer = where(length * run.n < _LONGEST_WINDOW, 2.0 * length, length)
    run.window_length = where(over, longer, length)
    run.window_end += where(over, longer, 0.0)
    run.window_t = where(over, run.t, run.window_t)
    run.window_pace = where(over, pace, run.window_pace)
    run.travel, run.stride = where(over, 0.0, run.travel), where(over, 0.0, run.stride)


@inlined
def judge_adaptive(run: Run, solved: Test) -> Test:
    tried, accepted = run.h != 0.0, solved
    if not every(~solved) and every(run.hunted == 0.0):  # short of an event, it passed at full size
        run, weights = borrow(run, run.n, run.t, 1)
        possible = error_weights(run, weights)
        stop(run, solved & ~possible, TOLERANCE_TOO_TIGHT)
        error = run.quick_error(weights) if every(run.by_newton == 0.0) else 0.0 * run.h
        error += run.careful_error(weights) if not every(run.by_newton == 0.0) else 0.0 * run.h
        accepted = solved & possible & (error <= 1.0)
        _watch_progress(run, accepted, weights)
        _resize(run, error, solved)
        if run.own_atol:
            note_glimpses(run, accepted, solved & ~accepted)
    run.size = where(tried & ~solved, 0.5 * abs(run.h), run.size)
    run.rejections += where(tried & ~accepted, 1.0, 0.0)
    return accepted


ADAPTIVE = {"start_control": start_adaptive, "plan": plan_adaptive, "judge": judge_adaptive}
