"""Stops an adaptive run that crawls, as it does at a jump in f that the state cannot cross.

Over a period of many attempts, the steps have moved the state by hardly more than its tolerance,
no state has decayed by half, the steps are not getting longer, and at their pace the end is out of
reach.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import TINY, Part, Real, Run, Test, Vector
from dgsym.runtime.control.contract import StepSize
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.simd.packs import every, maximum, minimum, where
from dgsym.runtime.stepping.status import NO_PROGRESS, stop
from dgsym.runtime.vectors import copy_to

_FIRST_PERIOD, _LONGEST_PERIOD, _MOST_PATIENCE = 2e4, 3e5, 2e7  # in attempts times states
_CRAWL_TOLERANCES, _CRAWL_SHARE = 30.0, 1e-4
_WATCHED_SHARE = 0.25  # of a period, at its end: watching costs a twentieth of a short step


class Progress(Part):
    period: Real  # in attempts
    period_end: Real
    period_t: Real  # the time at its start
    period_y: Vector  # and the state
    last_pace: Real  # time per attempt, in the period before
    travel: Real  # the sum of the moves, in tolerances
    relative_travel: Real  # and over the states' sizes


@inlined
def start_progress(run: Run) -> None:
    own = Progress(run)
    own.period = own.period_end = max(_FIRST_PERIOD / run.n, 1000.0)
    own.period_t = run.t
    copy_to(own.period_y, run.y, run.n)


@inlined
def watch_progress(run: Run, accepted: Test, weights: Vector) -> None:
    own, control = Progress(run), StepSize(run)
    attempts, period = run.steps + run.rejections, own.period
    watched = attempts > own.period_end - _WATCHED_SHARE * period
    if every(~watched):
        return
    travel = relative = 0.0 * run.h
    for i in range(run.n):
        move = abs(run.move[i])
        travel = maximum(travel, move * weights[i])
        relative = maximum(relative, move / (Tolerances(run).peak[i] + TINY))
    # A step that the user or an input keeps short counts as a good one.
    held = (abs(run.h) < 0.4 * control.size) | (control.size > 0.4 * run.max_step)
    travel = where(held, 2.0 * _CRAWL_TOLERANCES, travel)
    weight = where(accepted & watched, 1.0 / _WATCHED_SHARE, 0.0)
    own.travel += where(weight > 0.0, weight * travel, 0.0)
    own.relative_travel += where(weight > 0.0, weight * minimum(relative, 2.0 * _CRAWL_SHARE), 0.0)
    over = attempts >= own.period_end
    if every(~over):
        return
    pace, left = abs(run.t - own.period_t) / period, abs(run.stops[run.stop_count - 1] - run.t)
    crawls = own.travel < _CRAWL_TOLERANCES * period
    crawls = crawls & (own.relative_travel < _CRAWL_SHARE * period)
    # A decay to zero keeps its step size until the state is small beside its peak, and then ends.
    for i in range(run.n):
        size, fall = abs(run.y[i]), abs(own.period_y[i]) - abs(run.y[i])
        crawls = crawls & ~((fall > size) & (fall * weights[i] > _CRAWL_TOLERANCES))
        own.period_y[i] = where(over, run.y[i], own.period_y[i])
    hopeless = (pace <= 1.2 * own.last_pace) & (left > pace * max(_MOST_PATIENCE / run.n, 1e5))
    stop(run, over & crawls & hopeless, NO_PROGRESS)
    longer = where(period * run.n < _LONGEST_PERIOD, 2.0 * period, period)
    own.period = where(over, longer, period)
    own.period_end += where(over, longer, 0.0)
    own.period_t = where(over, run.t, own.period_t)
    own.last_pace = where(over, pace, own.last_pace)
    own.travel = where(over, 0.0, own.travel)
    own.relative_travel = where(over, 0.0, own.relative_travel)
