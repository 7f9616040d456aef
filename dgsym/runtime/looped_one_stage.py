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
    vector,
)

_MOST_SCALAR_ITERATIONS = 12
_LEAST_PIVOT = 0.05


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
    add_flow(matrix_point(t, y, h, p), y, h, p, vector(N, 1.0), rate)
    add_forcing(t + 0.5 * h, y, y, p, push)
    if not ONE_ROOT:
        field_size(t, y, p, noise)
    running, most = running_sums(y, p), 0
    for i in p[1].move_order:
        d = first = update = 0.0
        floor = 4.0 * EPS * abs(h) * noise[i] + TINY if noise[i] < np.inf else TINY
        for iteration in range(1, _MOST_SCALAR_ITERATIONS + 1):
            g, curvature = move_gradient(i, current, d, p)
            more, bend = long_slope(i, current, d, p, running)
            r = d - h * (rate[i] * (g + more) + push[i])
            if r == 0.0:
                break
            pivot = 1.0 - h * rate[i] * (curvature + bend)
            last, update, first = update, r / pivot, first or pivot
            d -= update
            if ONE_ROOT and abs(d) < np.inf:
                break
            # A pivot that is small, or that changes much, warns of another root.
            if not (0.5 * first <= pivot <= 2.0 * first and _LEAST_PIVOT < first < np.inf):
                return False, most
            most, rounding = max(most, iteration), EPS * (abs(d) + abs(y[i]))
            # The error left is below the last update times the rate of convergence.
            if (
                abs(update * (update / last)) <= rounding / 32.0
                or abs(r) <= floor + pivot * rounding
            ):
                break
        else:
            return False, most
        move_sums(i, current, d, p, running)
        x[i], current[i] = d, y[i] + d
    return True, most
