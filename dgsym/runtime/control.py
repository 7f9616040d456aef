"""The size of each step, and the checks on it, for one trajectory or for an ensemble's lanes."""

import math
from typing import Any

from dgsym.runtime.compilation import EPS, TINY, Real, Vector, inlined
from dgsym.runtime.model import LOOPED, ORDER, ROTATES, N, energy, field, gradient, vector
from dgsym.runtime.packs import maximum, where

# Failed quick steps add to the strain, which decays. Past the limit, Newton takes over.
STRAIN_LIMIT, STRAIN_DECAY = 2.5, 0.96
_AIM = min(0.25, 0.7 ** (ORDER + 1))  # the error, over the tolerance, that steps are sized for
_WIDEST_GAIN = (ORDER + 1) * math.log(5.0)
_STEEPEST_TREND = (ORDER + 1) * math.log(1.5)


@inlined
def fixed_step(t: float, anchor: float, taken: int, h: float, stop: float) -> tuple[float, float]:
    """The size and the end of the next step. Times are multiples of h, so they do not drift."""
    end = anchor + (taken + 1) * h
    slack = min(4.0 * EPS * max(abs(anchor), abs(stop)), 1e-3 * abs(h))
    if abs(stop - end) <= slack:
        return h, stop
    return (stop - t, stop) if (stop > end) != (h > 0.0) else (h, end)


@inlined
def adaptive_step(t: Real, size: Real, stop: float) -> tuple[Real, Real]:
    """The signed size and the end of the next step, which must not leave a sliver before `stop`."""
    left = abs(stop - t)
    size = where(left < 2.0 * size, 0.5 * left, size) + where(left <= size, math.inf, 0.0)
    end = where(left <= size, stop, t + where(stop > t, size, -size))
    return end - t, end


@inlined
def error_weights(y: Vector, z: Vector, run: Any, weights: Vector) -> Any:
    """Returns whether the tolerance is above rounding."""
    possible = y[0] == y[0]
    for i in range(N):
        size = maximum(abs(y[i]), abs(z[i]))
        tolerance = run.atol[i] + run.rtol * size
        weights[i] = 1.0 / (tolerance + TINY)
        possible = possible & ~(tolerance < 0.5 * EPS * size)
    return possible


@inlined
def next_size(
    h: Real, planned: Real, error: Real, last: Real, foreseen: Real, limit: float
) -> tuple[Real, Real, Real]:
    """A PI controller on the squared `error`. Returns the next size, `last` and `foreseen`.

    Both are logarithms of an error over the aim: the last step's, and what its trend-free model
    gave for this one. An error above that is taken to keep growing, as Gustafsson proposed.
    """
    accepted = error <= 1.0
    level = 0.5 * math.log(where(error < 1e30, error + 1e-30, 1e30)) - math.log(_AIM)
    trend = -maximum(foreseen - level, -_STEEPEST_TREND)
    gain = where(accepted, -maximum(0.85 * level - 0.2 * last, level + trend), -level)
    gain = -maximum(-maximum(gain, -_WIDEST_GAIN), -_WIDEST_GAIN)
    change = math.exp(gain * (1.0 / (ORDER + 1)))
    if LOOPED:  # an unchanged step can keep its factorisation
        kept = (0.95 < change) & (change < 1.25)
        change, gain = where(kept, 1.0, change), where(kept, 0.0, gain)
    size = abs(h) * change
    size = where(change >= 1.0, maximum(size, planned), size)  # h may have been cut to reach a stop
    informative = (abs(h) > 0.99 * planned) & (level > -4.0 - ORDER)
    foreseen = where(accepted, where(informative, level, math.inf), foreseen) + gain
    return -maximum(-size, -limit), where(accepted, maximum(level, -4.0), last), foreseen


@inlined
def strained(strain: Real, foreseen: Real) -> Real:
    """The strain once a quick step has failed. For fixed steps, `foreseen` stays infinite.

    In an oscillator, a failure near the size that accuracy allows is little sign of stiffness, and
    Newton's method takes seconds to compile.
    """
    stiff = (foreseen == math.inf) | (strain > STRAIN_LIMIT - 0.5)
    return strain + where(stiff, 1.0, 0.25 if ROTATES else 1.0)


@inlined
def first_size(t: Real, y: Vector, p: Any, run: Any, span: float) -> Real:
    """From the first two derivatives, as in Hairer, Norsett and Wanner, Solving ODEs I, II.4."""
    rate, ahead, z = vector(N, y[0]), vector(N, y[0]), vector(N, y[0])
    weights = vector(N, y[0])
    field(t, y, p, rate)
    size = speed = bend = 0.0 * y[0]
    for i in range(N):
        tolerance = run.atol[i] + run.rtol * abs(y[i])
        weights[i] = where(tolerance > 0.0, 1.0 / tolerance, 0.0)
        size, speed = size + abs(y[i]) * weights[i], speed + abs(rate[i]) * weights[i]
    size = maximum(size, 1.0)
    probe = span * -maximum(-0.01 * size / (speed * abs(span)), -1e-3)
    for i in range(N):
        z[i] = y[i] + probe * rate[i]
    field(t + probe, z, p, ahead)
    for i in range(N):
        bend += abs((ahead[i] - rate[i]) / probe) * weights[i]
    frequency = speed / size + math.sqrt(bend / size) + 1.0 / abs(span)
    guess = math.exp(-math.log(size) / (ORDER + 1)) / frequency
    return -maximum(-where(guess > 0.0, guess, abs(probe)), -run.max_step)


@inlined
def in_domain(t: Real, y: Vector, p: Any) -> Any:
    rate = vector(N, y[0])
    field(t, y, p, rate)
    inside = abs(energy(y, p)) < math.inf
    for i in range(N):
        inside = inside & (abs(rate[i]) < math.inf)
    return inside


@inlined
def is_rise(loss: Real, gross: Real, z: Vector, p: Any) -> Any:
    """Whether a negative loss is beyond the rounding of V, and of its own terms."""
    rates = vector(N, z[0])
    gradient(z, p, rates)
    rounding = abs(energy(z, p)) + gross
    for i in range(N):
        rounding += abs(z[i] * rates[i])
    return -loss > 8.0 * EPS * rounding + TINY


@inlined
def compensated(total: Real, carry: Real, term: Real) -> tuple[Real, Real]:
    """total + term and the new carry: Kahan's summation."""
    term = term + carry
    result = total + term
    return result, (total - result) + term
