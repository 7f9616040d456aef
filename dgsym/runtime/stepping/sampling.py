"""Finds the zeros of a function along the path of a step, an interval at a time.

Eight samples give the function's polynomial in Bernstein's form, whose coefficients bound its
values and their differences its slope. An interval is halved until the function either stays clear
of zero or is monotone, so two zeros within one step are both seen.
"""

import math

import numpy as np
from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, Real, Run, Vector
from dgsym.runtime.simd.packs import REGISTER, Pack, ir, register_type
from dgsym.runtime.solve.contract import Method
from dgsym.runtime.stepping.switches import time_inside

LAST = REGISTER - 1
PLACES = tuple(0.5 - 0.5 * math.cos(math.pi * j / LAST) for j in range(REGISTER))
_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(LAST, j) * x**j * (1 - x) ** (LAST - j) for j in range(REGISTER)] for x in PLACES]
).round(12)  # so that the code's name does not depend on the library that inverts
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * np.array(PLACES) - 1, LAST))
_TAIL = _TO_CHEBYSHEV[-2:].round(12)
_AT_CENTRE = (np.polynomial.chebyshev.chebvander(0.0, LAST)[0] @ _TO_CHEBYSHEV).round(12)
SHORTEST_INTERVAL = 1e-13  # of the step
# Of a function's change over an interval. A sharp turn this near to an end passes for monotone.
_HIDDEN_TURN = 1e-5


@intrinsic
def sample_places(context: Real) -> Real:
    pack = Pack(REGISTER, 1)
    return pack(), lambda *_: ir.ArrayType(register_type(pack), 1)([register_type(pack)([*PLACES])])


@inlined
def sample_path(run: Run, low: float, high: float, path: Vector) -> Real:
    """Writes the states at the samples of this interval, and returns their times."""
    places = low + (high - low) * sample_places()
    Method(run).path_at(places, path)
    inside = 0.0 <= low and high <= 1.0
    return time_inside(run, run.t, run.h, places) if inside else run.t + run.h * places


@inlined
def _weighted(weights: Real, samples: Vector) -> float:
    """Of the differences from the first sample, so that the weights need not be exact."""
    result = 0.0
    for j in range(1, REGISTER):
        result += weights[j] * (samples[j] - samples[0])
    return result


@inlined
def at_centre(samples: Vector) -> float:
    return samples[0] + _weighted(_AT_CENTRE, samples)


@inlined
def unresolved_part(samples: Vector) -> float:
    """How far the function may be from its polynomial, by the last two Chebyshev coefficients."""
    return 8.0 * (abs(_weighted(_TAIL[0], samples)) + abs(_weighted(_TAIL[1], samples)))


@inlined
def is_resolved(samples: Vector, side: float, noise: float) -> bool:
    """Whether the ends of the interval tell all that happens to a function coming from `side`."""
    first, last = samples[0], samples[LAST]
    unresolved = unresolved_part(samples)
    nearest, least, most, before = side * first, math.inf, -math.inf, 0.0
    for j in range(1, REGISTER):
        change = _weighted(_TO_BERNSTEIN[j], samples)
        nearest = min(nearest, side * (first + change))
        least, most, before = min(least, change - before), max(most, change - before), change
    margin = unresolved - 200.0 * (noise + EPS * abs(last))  # the basis magnifies rounding so much
    if not abs(margin) < math.inf:  # a zero may lie before the edge of the function's domain
        return not (abs(first) < math.inf or abs(last) < math.inf)
    ends_hold = margin <= min(abs(first), abs(last)) + _HIDDEN_TURN * abs(last - first)
    return nearest > unresolved or (ends_hold and (least >= margin or most <= -margin))


@inlined
def next_shortest(shortest: float, resolved: bool) -> float:
    """It doubles while no interval is resolved, so that a search through mere noise ends."""
    return max(0.5 * shortest, SHORTEST_INTERVAL) if resolved else 2.0 * shortest
