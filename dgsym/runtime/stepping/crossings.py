"""Finds the first zero of the events along the path of a step that has been solved.

On a stretch of the path, eight samples give each event's polynomial in Bernstein's form, whose
coefficients bound its values and their differences its slope. A stretch is halved until each event
either stays clear of zero or is monotone, so two zeros within one step are both seen.
"""

import math

import numpy as np
from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.contracts import EPS, Real, Run, Vector
from dgsym.runtime.simd.packs import REGISTER, Pack, ir, register_type
from dgsym.runtime.stepping.switches import time_inside

# An event's record: the sign that it had at the end of the last step, and so far along this one
# (zero while it sits on a zero); its rounding; whether it is due; and its past occurrences.
SIDE, TRIAL_SIDE, NOISE, DUE, COUNT, LAST_TIME, LAST_GAP, LONGEST_GAP = range(8)
WATCH_WORDS = 8

_LAST = REGISTER - 1
_PLACES = tuple(0.5 - 0.5 * math.cos(math.pi * j / _LAST) for j in range(REGISTER))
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
def _is_plain(samples: Vector, side: float, noise: float) -> bool:
    """Whether the ends of the stretch tell all that happens on it."""
    unresolved = 8.0 * (abs(_weighted(_TAIL[0], samples)) + abs(_weighted(_TAIL[1], samples)))
    nearest, least, most, last = side * samples[0], math.inf, -math.inf, 0.0
    for j in range(1, REGISTER):
        change = _weighted(_TO_BERNSTEIN[j], samples)
        nearest = min(nearest, side * (samples[0] + change))
        least, most, last = min(least, change - last), max(most, change - last), change
    margin = unresolved - 200.0 * noise  # the basis magnifies rounding about so much
    return nearest > unresolved or least >= margin or most <= -margin or margin != margin


@inlined
def value_and_slope(run: Run, k: int, place: float, reach: float) -> tuple[float, float]:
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
        value, slope = value_and_slope(run, k, place, reach)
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
def first_crossing(run: Run) -> tuple[int, float]:
    """Which event comes first and how far along the step, or -1. Leaves the trial sides there."""
    run, columns = borrow(run, run.events, _places(), 1)
    values, watch, low, stride = viewed(columns, 0.0), run.watch, 0.0, 1.0
    for k in range(run.events):
        watch[k * WATCH_WORDS + TRIAL_SIDE] = watch[k * WATCH_WORDS + SIDE]
    while low < 1.0:
        high, plain, event, first = min(1.0, low + stride), True, -1, math.inf
        _sample(run, low, high, values)
        for k in range(run.events):
            own, samples = shifted(watch, k * WATCH_WORDS), shifted(values, k * REGISTER)
            plain &= _is_plain(samples, own[TRIAL_SIDE], own[NOISE] + EPS * abs(samples[_LAST]))
        if not plain and stride > _SHORTEST_STRETCH:
            stride = 0.5 * (high - low)
            continue
        for k in range(run.events):
            side, samples = watch[k * WATCH_WORDS + TRIAL_SIDE], shifted(values, k * REGISTER)
            if is_wanted(run, k, side) and samples[_LAST] * side <= 0.0:
                place = _zero(run, k, low, high, samples, side)
                event, first = (k, place) if place < first else (event, first)
        if event >= 0:
            return event, first
        for k in range(run.events):
            note_side(shifted(watch, k * WATCH_WORDS), values[k * REGISTER + _LAST])
        low, stride = high, 2.0 * stride
    return -1, 1.0


@inlined
def note_side(own: Vector, value: float) -> None:
    """An event that sits on a zero takes a side only once it is clear of rounding."""
    if abs(value) > own[NOISE] or (own[TRIAL_SIDE] != 0.0 and value == value):
        own[TRIAL_SIDE] = 1.0 if value > 0.0 else -1.0 if value < 0.0 else 0.0
