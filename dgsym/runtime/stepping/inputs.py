"""Inputs as piecewise polynomials of time.

`signals` starts with three numbers for each input: where its data are, its pieces, and their
terms. The data are the breaks, then each piece's coefficients from the constant one up.
`held` has each input's present piece, which serves nearly every call.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Numbers, Option, Part, Real, Run, Vector, computed, fills
from dgsym.runtime.simd.packs import every, lanes_in
from dgsym.runtime.stepping.status import cut_step

PIECE_START, PIECE_END, _ORIGIN, _NUMBER, PIECE_VALUE = range(5)
_HELD_TERMS = 4  # a cubic
PIECE_LENGTH = PIECE_VALUE + _HELD_TERMS


class Inputs(Part):
    signals: Option[Numbers]
    landings: Option[Numbers]  # their knots, in the order in which the run meets them
    landing: int  # the next one
    held: Vector = computed(lambda c: PIECE_LENGTH * c.inputs)

    def land_on_knot(self) -> None: ...


@inlined
def _piece_at(breaks: Real, pieces: int, near: int, t: float) -> int:
    """The first and the last piece reach on for ever."""
    low, high = 0, pieces
    if near + 2 < pieces and breaks[near] <= t < breaks[near + 2]:
        low, high = near, near + 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if breaks[middle] <= t else (low, middle)
    return low


@compiled
def _look_up(signals: Real, k: int, held: Real, t: float) -> float:
    """Input k at this time, whose piece becomes the present one."""
    pieces, terms = int(signals[3 * k + 1]), int(signals[3 * k + 2])
    breaks = shifted(signals, int(signals[3 * k]))
    j = _piece_at(breaks, pieces, int(held[_NUMBER]), t)
    coefficients, value = shifted(breaks, pieces + 1 + j * terms), 0.0
    held[PIECE_START] = breaks[j] if j else -math.inf
    held[PIECE_END] = breaks[j + 1] if j + 1 < pieces else math.inf
    held[_ORIGIN], held[_NUMBER] = breaks[j], j
    for power in range(terms - 1, -1, -1):
        value = value * (t - breaks[j]) + coefficients[power]
        if power < _HELD_TERMS:
            held[PIECE_VALUE + power] = coefficients[power]
    if terms > _HELD_TERMS:
        held[PIECE_END] = -math.inf
    return value


@inlined
def signal(run: Run, k: int, t: Real) -> Real:
    """Input k at time t."""
    held = shifted(Inputs(run).held, k * PIECE_LENGTH)
    if every(~((t < held[PIECE_START]) | (t >= held[PIECE_END]))):
        x, c = t - held[_ORIGIN], shifted(held, PIECE_VALUE)
        return c[0] + x * (c[1] + x * (c[2] + x * c[3]))
    run, values = scratch(run, 1, t, 1)
    values[0], each = t, viewed(values, 0.0)
    for j in range(lanes_in(t)):
        each[j] = _look_up(Inputs(run).signals, k, held, each[j])
    return values[0]


@inlined
def signal_rate(run: Run, k: int, t: float) -> float:
    """The derivative of input k at time t."""
    inputs = Inputs(run)
    pieces, terms = int(inputs.signals[3 * k + 1]), int(inputs.signals[3 * k + 2])
    breaks = shifted(inputs.signals, int(inputs.signals[3 * k]))
    j, rate = _piece_at(breaks, pieces, 0, t), 0.0
    for power in range(terms - 1, 0, -1):
        rate = rate * (t - breaks[j]) + power * breaks[pieces + 1 + j * terms + power]
    return rate


@inlined
def land_on_knot(run: Run) -> None:
    """`landings` ends with an infinite time."""
    inputs = Inputs(run)
    blur = 4.0 * EPS * abs(run.t)
    while (inputs.landings[inputs.landing] - run.t) * math.copysign(1.0, run.h) <= blur:
        inputs.landing += 1
    if not ends_on_knot(run):
        cut_step(run, inputs.landings[inputs.landing])


@inlined
def ends_on_knot(run: Run) -> bool:
    return abs(run.end - Inputs(run).landings[Inputs(run).landing]) <= 4.0 * EPS * abs(run.end)


KNOTS = fills(land_on_knot)
