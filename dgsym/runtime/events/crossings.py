"""Finds the first zero of the events along the path of a step that has been solved.

The path has only half the order of the steps. So it only says where real steps should look.
"""

import math

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.events.contract import (
    NOISE,
    REBOUND,
    SIDE,
    TRIAL_SIDE,
    EventFunctions,
    EventState,
)
from dgsym.runtime.events.sides import JUMP, first_switch, is_wanted, note_side, record_of
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.stepping.sampling import (
    LAST,
    PLACES,
    SHORTEST_INTERVAL,
    at_centre,
    is_resolved,
    next_shortest,
    sample_path,
    sample_places,
    unresolved_part,
)
from dgsym.runtime.stepping.status import shortest_step

GRAZING = -2

_INVERSE_GAPS = tuple((1.0 / np.diff(PLACES)).tolist())
_GRAZE = 0.02  # of an event's largest value in a step. The path errs by less, even in the longest.
_FLAT = 0.35  # the ratio of the two outer slopes, if the turn is 3% of the interval beyond its end
# Of an interval, for the slope: rounding and curvature then both leave ten digits or so.
_OFFSET_SHARE = 1e-5


@inlined
def _sample(run: Run, low: float, high: float, values: Vector) -> None:
    run, path = scratch(run, run.n, sample_places(), 1)
    times = sample_path(run, low, high, path)
    EventFunctions(run).event_values(times, path, viewed(values, sample_places()))


@inlined
def _value_and_slope(run: Run, k: int, place: float, reach: float) -> tuple[float, float]:
    run, values = scratch(run, run.events, sample_places(), 1)
    samples, offset = viewed(shifted(values, k), 0.0), _OFFSET_SHARE * reach
    _sample(run, place - offset, place + offset, viewed(values, 0.0))
    return at_centre(samples), (samples[LAST] - samples[0]) / (2 * offset)


@inlined
def _zero(run: Run, k: int, low: float, high: float, samples: Vector, side: float) -> float:
    """Newton's method, kept between the two samples that enclose the zero."""
    j, reach = 1, high - low
    while j < LAST and samples[j] * side > 0.0:
        j += 1
    low, high = low + reach * PLACES[j - 1], low + reach * PLACES[j]
    place = low + (high - low) * max(0.0, samples[j - 1] / (samples[j - 1] - samples[j]))
    for _ in range(60):  # enough to bisect to rounding
        place = place if low <= place <= high else 0.5 * (low + high)
        value, slope = _value_and_slope(run, k, place, reach)
        low, high = (place, high) if value * side > 0.0 else (low, place)
        update = value / slope if value else 0.0
        place -= update
        if abs(update) < 1e-6 * reach or high - low <= EPS:  # what is left is its square
            break
    return min(max(place, low), high)


@inlined
def _nearest_turn(samples: Vector, side: float) -> float:
    """How near zero the event turns, by parabolas; on the interval, or just beyond an end.

    One that has no side yet is leaving its zero, and no shorter step would tell more of that.
    """
    nearest, before = math.inf, (samples[1] - samples[0]) * _INVERSE_GAPS[0]
    for j in range(1, LAST):
        after = (samples[j + 1] - samples[j]) * _INVERSE_GAPS[j]
        if before * after < 0.0:
            bend = (after - before) / (PLACES[j + 1] - PLACES[j - 1])
            slope = before + bend / _INVERSE_GAPS[j - 1]
            nearest = min(nearest, abs(samples[j] - 0.25 * slope * (slope / bend)))
        elif j == 1 and side and abs(before) < _FLAT * abs(after):
            nearest = abs(samples[0])
        elif j == LAST - 1 and abs(after) < _FLAT * abs(before):
            nearest = min(nearest, abs(samples[LAST]))
        before = after
    return nearest


@inlined
def _tolerance(run: Run, k: int) -> float:
    """What the states' tolerances amount to in event k."""
    run, point = scratch(run, run.n, 0.0, 1)
    run, here, there = scratch(run, run.events, 0.0, 2)
    for i in range(run.n):
        point[i] = run.y[i] + Tolerances(run).floor[i]
    EventFunctions(run).event_values(run.t, run.y, here)
    EventFunctions(run).event_values(run.t, point, there)
    return abs(there[k] - here[k]) + (1e3 + run.rtol / EPS) * record_of(run, k)[NOISE]


@inlined
def _grazes(run: Run, values: Vector) -> bool:
    """Whether an event turns so near zero that this step's path cannot tell if it crosses."""
    for k in range(first_switch(run)):
        samples = shifted(values, k * REGISTER)
        nearest, swing = _nearest_turn(samples, record_of(run, k)[SIDE]), 0.0
        for j in range(REGISTER):
            swing = max(swing, abs(samples[j]))
        # Samples that do not resolve the event, as beside a pole, show no turn.
        if nearest < _GRAZE * swing and swing > max(unresolved_part(samples), _tolerance(run, k)):
            return True
    return False


@inlined
def _suspect(run: Run, k: int, low: float, high: float, samples: Vector) -> tuple[float, float]:
    """On a resolved interval: where a step should end first, or inf; and where the zero may be.

    The two differ if no real step has yet shown the event on the side that it comes from.
    """
    own = record_of(run, k)
    side, last = own[TRIAL_SIDE], samples[LAST]
    if side == own[SIDE] and side * samples[0] < -JUMP * own[NOISE]:  # as after an impulse
        if is_wanted(run, k, side):
            return low, low
        side = own[TRIAL_SIDE] = -side
    if is_wanted(run, k, side) and last * side <= 0.0:
        place = _zero(run, k, low, high, samples, side)
        return place if side == own[SIDE] else low, place
    if side == 0.0 and last * own[REBOUND] < -own[NOISE]:
        return 0.5 * (low + high), high
    return math.inf, math.inf


@inlined
def _first_jump(run: Run, low: float, high: float, values: Vector) -> tuple[int, float]:
    """The switching function that is the first to reach zero on this interval, or -1; and where."""
    switch, first = -1, math.inf
    for k in range(first_switch(run), run.events):
        samples, own = shifted(values, k * REGISTER), record_of(run, k)
        side = own[TRIAL_SIDE]
        last = side * samples[LAST]
        arrives = last <= 0.0 or last <= own[NOISE] < side * samples[0]
        if arrives and side != 0.0 and side == own[SIDE]:
            place = high if last > 0.0 else _zero(run, k, low, high, samples, side)
            switch, first = (k, place) if place < first else (switch, first)
    return switch, first


@inlined
def first_crossing(run: Run) -> tuple[int, float, float]:
    """The first event, -1 or GRAZING; and its `_suspect` places. Leaves the trial sides there.

    Events are smooth only up to the first zero of their switching functions, so the search ends a
    little before it.
    """
    run, columns = scratch(run, run.events, sample_places(), 1)
    values, low = viewed(columns, 0.0), max(0.0, (EventState(run).past_jump - run.t) / run.h)
    switch, jump, limit, stride, shortest = -1, 1.0, 1.0, 1.0, SHORTEST_INTERVAL
    may_graze = run.fixed_h == 0.0 and abs(run.h) > 1e3 * EPS * abs(run.t)
    for k in range(run.events):
        record_of(run, k)[TRIAL_SIDE] = record_of(run, k)[SIDE]
    while low < limit:
        high, resolved, event, first, zero = min(limit, low + stride), True, -1, math.inf, math.inf
        _sample(run, low, high, values)
        if EventFunctions(run).event_switches:
            k, place = _first_jump(run, low, high, values)
            if k >= 0:
                margin = max(_OFFSET_SHARE * (high - low), shortest_step(run) / abs(run.h))
                switch, jump, limit = k, place, place - margin
                continue
        if may_graze and _grazes(run, values):
            return GRAZING, 1.0, 1.0
        for k in range(run.events):
            own = record_of(run, k)
            resolved &= is_resolved(shifted(values, k * REGISTER), own[TRIAL_SIDE], own[NOISE])
        may_graze = False
        if not resolved and high - low > shortest:
            stride = 0.5 * (high - low)
            continue
        for k in range(run.events):
            place, its_zero = _suspect(run, k, low, high, shifted(values, k * REGISTER))
            event, first, zero = (k, place, its_zero) if place < first else (event, first, zero)
        if event >= 0:
            return event, first, zero
        for k in range(run.events):
            note_side(record_of(run, k), values[k * REGISTER + LAST])
        low, stride, shortest = high, 2.0 * stride, next_shortest(shortest, resolved)
    return switch, jump, jump


@inlined
def rates_at_end(run: Run, rates: Vector) -> None:
    """Of all events, along the path; zero where there is none."""
    run, columns = scratch(run, run.events, sample_places(), 1)
    values = viewed(columns, 0.0)
    _sample(run, 1.0 - _OFFSET_SHARE, 1.0 + _OFFSET_SHARE, values)
    for k in range(run.events):
        samples = shifted(values, k * REGISTER)
        # On so short an interval a slope shows alike near both ends, and a jump or a pole does not.
        early, late = samples[2] - samples[0], samples[LAST] - samples[LAST - 2]
        whole = samples[LAST] - samples[0]
        even = early * whole > 0.0 and late * whole > 0.0
        rates[k] = whole / (2.0 * _OFFSET_SHARE * run.h) if even else 0.0
