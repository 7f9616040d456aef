"""The part of V that is a function of long sums, such as a mean field, by the chain rule.

Inner functions loop over the terms of the sums. Outer ones take the sums for their states.
"""

from typing import Any

import numpy as np

from dgsym.runtime.compilation import Vector, compiled
from dgsym.runtime.looped import accumulate, inner, moved
from dgsym.runtime.model import (
    CHAIN_FACTORS,
    LONG_CENTRE,
    LONG_CORRECTED,
    LONG_RULE,
    LONG_WALKS,
    SUMS,
    N,
    add_chained_rates,
    add_inner_gradient,
    add_inner_gradient_size,
    add_inner_rates,
    add_inner_sizes,
    add_inner_slopes,
    add_inner_terms,
    add_outer_gradient,
    add_outer_gradient_size,
    add_outer_rates,
    outer_energy,
    outer_slope,
)


@compiled
def _sums(y: Vector, p: Any) -> Vector:
    start = p[1].sum_start
    terms, sums = np.zeros(start[SUMS]), np.zeros(SUMS)
    add_inner_terms(y, p, terms)
    for k in range(SUMS):
        total = carry = 0.0
        for e in range(start[k], start[k + 1]):
            total, carry = accumulate(total, carry, terms[e])
        sums[k] = total + carry
    return sums


@compiled
def long_energy(y: Vector, p: Any) -> float:
    return outer_energy(_sums(y, p), p)


@compiled
def add_long_gradient(y: Vector, share: float, p: Any, out: Vector) -> None:
    weights = np.zeros(SUMS)
    add_outer_gradient(_sums(y, p), p, weights)
    for k in range(SUMS):
        weights[k] *= share
    add_inner_gradient(y, p, weights, out)


@compiled
def add_long_gradient_size(y: Vector, p: Any, out: Vector) -> None:
    sizes, weights = np.zeros(SUMS), np.zeros(SUMS)
    add_inner_sizes(y, p, sizes)
    add_outer_gradient_size(_sums(y, p), p, sizes, weights)
    add_inner_gradient_size(y, p, weights, out)


@compiled
def add_long_rates(y: Vector, z: Vector, p: Any, out: Vector) -> None:
    """From the Hessian at one point of the step, which is exact if V is quadratic."""
    middle, factors = np.zeros(N), np.zeros(CHAIN_FACTORS)
    for i in range(N):
        middle[i] = y[i] + LONG_CENTRE * (z[i] - y[i])
    sums = _sums(middle, p)
    add_outer_gradient(sums, p, factors)
    add_outer_rates(sums, p, factors)
    add_inner_rates(middle, p, factors)
    add_chained_rates(middle, p, factors, out)


@compiled
def running_sums(y: Vector, p: Any) -> Any:
    """The sums, what rounding took from them, and room for their slopes and those slopes' rates."""
    return _sums(y, p), np.zeros(SUMS), np.zeros(2 * SUMS)


@compiled
def long_slope(i: int, y: Vector, d: float, p: Any, running: Any) -> tuple[float, float]:
    """The divided difference as state i moves by d, and its derivative in d."""
    sums, _, slopes = running
    for e in range(p[1].holder_start[i], p[1].holder_start[i + 1]):
        slopes[p[1].holder[e]] = slopes[p[1].holder[e] + SUMS] = 0.0
    add_inner_slopes(i, y, d, p, slopes)
    return outer_slope(i, sums, d, p, slopes)


@compiled
def move_sums(i: int, y: Vector, d: float, p: Any, running: Any) -> float:
    """Brings the sums up to date for a move of state i, and returns its divided difference."""
    (sums, carries, slopes), (slope, _) = running, long_slope(i, y, d, p, running)
    for e in range(p[1].holder_start[i], p[1].holder_start[i + 1]):
        k = p[1].holder[e]
        sums[k], carries[k] = accumulate(sums[k], 0.0, slopes[k] * d + carries[k])
        slopes[k] = slopes[k + SUMS] = 0.0
    return slope


@compiled
def _add_walk(y: Vector, d: Vector, backwards: int, share: float, p: Any, out: Vector) -> None:
    """The Itoh-Abe gradient."""
    current, running = np.copy(y), running_sums(y, p)
    for place in range(N):
        i = p[1].move_order[N - 1 - place if backwards else place]
        out[i] += share * move_sums(i, current, d[i], p, running)
        current[i] += d[i]


@compiled
def long_change(y: Vector, d: Vector, p: Any) -> float:
    g = np.zeros(N)
    _add_walk(y, d, np.int64(0), 1.0, p, g)
    return inner(g, d)


@compiled
def add_long_step_gradient(y: Vector, d: Vector, p: Any, out: Vector) -> float:
    """Returns what the gradient lacks of the change."""
    if LONG_WALKS:
        for backwards in range(LONG_WALKS):
            _add_walk(y, d, backwards, 1.0 / LONG_WALKS, p, out)
        return 0.0
    g = np.zeros(N)
    for node in range(len(LONG_RULE)):
        add_long_gradient(moved(y, LONG_RULE[node, 0], d), LONG_RULE[node, 1], p, g)
    for i in range(N):
        out[i] += g[i]
    return long_change(y, d, p) - inner(g, d) if LONG_CORRECTED else 0.0
