"""Finds the first zero of the events along the path of a step that has been solved.

On a stretch of the path, eight samples give each event's polynomial in Bernstein's form, whose
coefficients bound its values and their differences its slope. A stretch is halved until each event
either stays clear of zero or is monotone, so two zeros within one step are both seen.

The path has only half the order of the steps. So it only says where real steps should look.
"""

import math

import numpy as np
from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.compiler.internals import ir
from dgsym.runtime.contracts import EPS, Real, Run, Vector
from dgsym.runtime.simd.packs import REGISTER, Pack, register_type
from dgsym.runtime.stepping.switches import time_inside

# An event's record: the sign that it had at the end of the last step, and so far along this one
# (zero while it sits on a zero); its rounding; the side that it came from, if it is due, and if its
# reset has turned it back; the time of a zero that is yet to be tried; and its past occurrences.
SIDE, TRIAL_SIDE, NOISE, DUE, REBOUND, FORESEEN = range(6)
COUNT, LAST_TIME, LAST_GAP, LONGEST_GAP, WATCH_WORDS = range(6, 11)
GRAZING = -2

_LAST = REGISTER - 1
_PLACES = tuple(0.5 - 0.5 * math.cos(math.pi * j / _LAST) for j in range(REGISTER))
_INVERSE_GAPS = tuple((1.0 / np.diff(_PLACES)).tolist())
_TO_BERNSTEIN = np.linalg.inv(
    [
        [math.comb(_LAST, j) * x**j * (1 - x) ** (_LAST - j) for j in range(REGISTER)]
        for x in _PLACES
    ]
).round(12)  # so that the code's name does not depend on the library that inverts
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * np.array(_PLACES) - 1, _LAST))
_TAIL = _TO_CHEBYSHEV[-2:].round(12)
_AT_CENTRE = (np.polynomial.chebyshev.chebvander(0.0, _LAST)[0] @ _TO_CHEBYSHEV).round(12)
_SHORTEST_STRETCH = 1e-13  # of the step
_GRAZE = 0.02  # of an event's largest value in a step. The path errs by less, even in the longest.
_FLAT = 0.35  # the ratio of the two outer slopes, if the turn is 3% of the stretch beyond its end
_NUDGE = 1e-5  # of a stretch, for the slope: rounding and curvature then both cost ten digits or so


@intrinsic
def _places(context: Real) -> Real:
    pack = Pack(REGISTER, 1)
    return pack(), lambda *_: ir.ArrayType(register_type(pack), 1)(
        [register_type(pack)([*_PLACES])]
    )


@inlined
def _sample(run: Run, low: float, high: float, values: Vector) -> None:
    places = low + (high - low) * _places()
    run, path = borrow(run, run.n, places, 1)
    run.path_at(places, path)
    inside = 0.0 <= low and high <= 1.0
    times = time_inside(run, run.t, run.h, places) if inside else run.t + run.h * places
    run.event_values(times, path, viewed(values, places))


@inlined
def _weighted(weights: Real, samples: Vector) -> float:
    """Of the differences from the first sample, so that the weights need not be exact."""
    result = 0.0
    for j in range(1, REGISTER):
        result += weights[j] * (samples[j] - samples[0])
    return result


@inlined
def _is_plain(samples: Vector, own: Vector) -> bool:
    """Whether the ends of the stretch tell all that happens on it."""
    side, noise = own[TRIAL_SIDE], own[NOISE] + EPS * abs(samples[_LAST])
    unresolved = 8.0 * (abs(_weighted(_TAIL[0], samples)) + abs(_weighted(_TAIL[1], samples)))
    nearest, least, most, last = side * samples[0], math.inf, -math.inf, 0.0
    for j in range(1, REGISTER):
        change = _weighted(_TO_BERNSTEIN[j], samples)
        nearest = min(nearest, side * (samples[0] + change))
        least, most, last = min(least, change - last), max(most, change - last), change
    margin = unresolved - 200.0 * noise  # the basis magnifies rounding about so much
    if margin != margin:  # a zero may lie before the edge of the event's domain
        return not (abs(samples[0]) < math.inf or abs(samples[_LAST]) < math.inf)
    return nearest > unresolved or least >= margin or most <= -margin


@inlined
def _value_and_slope(run: Run, k: int, place: float, reach: float) -> tuple[float, float]:
    run, values = borrow(run, run.events, _places(), 1)
    samples, nudge = viewed(shifted(values, k), 0.0), _NUDGE * reach
    _sample(run, place - nudge, place + nudge, viewed(values, 0.0))
    return samples[0] + _weighted(_AT_CENTRE, samples), (samples[_LAST] - samples[0]) / (2 * nudge)


@inlined
def _zero(run: Run, k: int, low: float, high: float, samples: Vector, side: float) -> float:
    """Newton's method, kept between the two samples that enclose the zero."""
    j, reach = 1, high - low
    while j < _LAST and samples[j] * side > 0.0:
        j += 1
    low, high = low + reach * _PLACES[j - 1], low + reach * _PLACES[j]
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
def is_wanted(run: Run, k: int, side: float) -> bool:
    """Whether a crossing from this side is an event. As in SciPy, rising is along the run."""
    return side != 0.0 and run.directions[k] * side <= 0.0


@inlined
def _nearest_turn(samples: Vector) -> float:
    """How near zero the event turns, by parabolas; on the stretch, or just beyond an end."""
    nearest, before = math.inf, (samples[1] - samples[0]) * _INVERSE_GAPS[0]
    for j in range(1, _LAST):
        after = (samples[j + 1] - samples[j]) * _INVERSE_GAPS[j]
        if before * after < 0.0:
            bend = (after - before) / (_PLACES[j + 1] - _PLACES[j - 1])
            slope = before + bend / _INVERSE_GAPS[j - 1]
            nearest = min(nearest, abs(samples[j] - 0.25 * slope * (slope / bend)))
        elif j == 1 and abs(before) < _FLAT * abs(after):
            nearest = min(nearest, abs(samples[0]))
        elif j == _LAST - 1 and abs(after) < _FLAT * abs(before):
            nearest = min(nearest, abs(samples[_LAST]))
        before = after
    return nearest


@inlined
def _tolerance(run: Run, k: int) -> float:
    """What the states' tolerances amount to in event k."""
    run, point = borrow(run, run.n, 0.0, 1)
    run, here, there = borrow(run, run.events, 0.0, 2)
    for i in range(run.n):
        point[i] = run.y[i] + run.floor[i]
    run.event_values(run.t, run.y, here)
    run.event_values(run.t, point, there)
    return abs(there[k] - here[k]) + (1e3 + run.rtol / EPS) * run.watch[k * WATCH_WORDS + NOISE]


@inlined
def _grazes(run: Run, values: Vector) -> bool:
    """Whether an event turns so near zero that this step's path cannot tell if it crosses."""
    for k in range(run.events):
        samples = shifted(values, k * REGISTER)
        nearest, swing = _nearest_turn(samples), 0.0
        for j in range(REGISTER):
            swing = max(swing, abs(samples[j]))
        if nearest < _GRAZE * swing and swing > _tolerance(run, k):
            return True
    return False


@inlined
def _suspect(run: Run, k: int, low: float, high: float, samples: Vector) -> tuple[float, float]:
    """On a plain stretch: where a real step should end first, or inf; and where the zero may be.

    The two differ if no real step has yet shown the event on the side that it comes from.
    """
    own = shifted(run.watch, k * WATCH_WORDS)
    side, last = own[TRIAL_SIDE], samples[_LAST]
    if is_wanted(run, k, side) and last * side <= 0.0:
        place = _zero(run, k, low, high, samples, side)
        return place if side == own[SIDE] else low, place
    if side == 0.0 and last * own[REBOUND] < -own[NOISE]:
        return 0.5 * (low + high), high
    return math.inf, math.inf


@inlined
def first_crossing(run: Run) -> tuple[int, float, float]:
    """The first event, -1 or GRAZING; and its `_suspect` places. Leaves the trial sides there."""
    run, columns = borrow(run, run.events, _places(), 1)
    values, watch, low, stride = viewed(columns, 0.0), run.watch, 0.0, 1.0
    may_shorten = run.fixed_h == 0.0 and abs(run.h) > 1e3 * EPS * abs(run.t)
    for k in range(run.events):
        watch[k * WATCH_WORDS + TRIAL_SIDE] = watch[k * WATCH_WORDS + SIDE]
    while low < 1.0:
        high, plain, event, first, zero = min(1.0, low + stride), True, -1, math.inf, math.inf
        _sample(run, low, high, values)
        if high - low == 1.0 and may_shorten and _grazes(run, values):
            return GRAZING, 1.0, 1.0
        for k in range(run.events):
            plain &= _is_plain(shifted(values, k * REGISTER), shifted(watch, k * WATCH_WORDS))
        if not plain and stride > _SHORTEST_STRETCH:
            stride = 0.5 * (high - low)
            continue
        for k in range(run.events):
            place, its_zero = _suspect(run, k, low, high, shifted(values, k * REGISTER))
            event, first, zero = (k, place, its_zero) if place < first else (event, first, zero)
        if event >= 0:
            return event, first, zero
        for k in range(run.events):
            note_side(shifted(watch, k * WATCH_WORDS), values[k * REGISTER + _LAST])
        low, stride = high, 2.0 * stride
    return -1, 1.0, 1.0


@inlined
def rates_at_end(run: Run, rates: Vector) -> None:
    """Of all events, along the path; zero where there is none."""
    run, columns = borrow(run, run.events, _places(), 1)
    values = viewed(columns, 0.0)
    _sample(run, 1.0 - _NUDGE, 1.0 + _NUDGE, values)
    for k in range(run.events):
        samples = shifted(values, k * REGISTER)
        # A slope shows near both ends of so short a stretch, and a jump does not.
        early, late = samples[2] - samples[0], samples[_LAST] - samples[_LAST - 2]
        rate = (samples[_LAST] - samples[0]) / (2.0 * _NUDGE * run.h)
        rates[k] = rate if abs(rate) < math.inf and early * late > 0.0 else 0.0


@inlined
def note_side(own: Vector, value: float) -> None:
    """Within rounding of zero an event keeps its side, or its lack of one. NaN has none."""
    if not abs(value) <= own[NOISE]:
        own[TRIAL_SIDE] = 1.0 if value > 0.0 else -1.0 if value < 0.0 else 0.0
    if value != value:
        own[REBOUND] = 0.0
