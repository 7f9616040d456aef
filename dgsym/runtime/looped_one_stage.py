"""The step of a large system, at order 1 or 2."""

from typing import Any

import numpy as np

from dgsym.runtime.compilation import EPS, TINY, Vector, compiled
from dgsym.runtime.looped import assemble_jacobian, field_size, matrix_point, moved, step_gradient
from dgsym.runtime.model import (
    ONE_ROOT,
    N,
    add_flow,
    add_forcing,
    long_slope,
    move_gradient,
    move_sums,
    running_sums,
)

_MOST_SCALAR_ITERATIONS = 12


@compiled
def step_forces(
    t: float, y: Vector, h: float, p: Any, x: Vector, g: Vector, flow: Vector, push: Vector
) -> None:
    z = moved(y, 1.0, x)
    step_gradient(y, z, x, p, g)
    add_flow(matrix_point(t, y, h, p), z, h, p, g, flow)
    add_forcing(t + 0.5 * h, y, z, p, push)


@compiled
def jacobian(t: float, y: Vector, h: float, p: Any, x: Vector, out: Vector) -> None:
    z, g = moved(y, 1.0, x), np.empty(N)
    step_gradient(y, z, x, p, g)
    assemble_jacobian(t + 0.5 * h, y, matrix_point(t, y, h, p), z, x, h, p, g, out)


@compiled
def quick_step(t: float, y: Vector, h: float, p: Any, x: Vector) -> tuple[bool, int]:
    """Itoh-Abe with a diagonal L: one scalar equation per state, in the order of the moves."""
    rate, push, noise, current = np.zeros(N), np.zeros(N), np.zeros(N), np.copy(y)
    add_flow(matrix_point(t, y, h, p), y, h, p, np.ones(N), rate)
    add_forcing(t + 0.5 * h, y, y, p, push)
    if not ONE_ROOT:
        field_size(t, y, p, noise)
    running, most = running_sums(y, p), 0
    for i in p[1].move_order:
        d = first = 0.0
        for iteration in range(_MOST_SCALAR_ITERATIONS + 1):
            g, curvature = move_gradient(i, current, d, p)
            more, bend = long_slope(i, current, d, p, running)
            g, curvature = g + more, curvature + bend
            r, pivot = d - h * (rate[i] * g + push[i]), 1.0 - h * rate[i] * curvature
            d, first = d - r / pivot, first or pivot
            if ONE_ROOT and abs(d) < np.inf:
                break
            if (
                not 0.0 < 0.5 * first <= pivot <= 2.0 * first
                or iteration == _MOST_SCALAR_ITERATIONS
            ):
                return False, most
            most = max(most, iteration + 1)
            if abs(r) <= 4.0 * EPS * (abs(h) * noise[i] + pivot * abs(d) + abs(y[i])) + TINY:
                break
        move_sums(i, current, d, p, running)
        x[i], current[i] = d, y[i] + d
    return True, most
