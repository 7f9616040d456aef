"""Newton's matrix and the error estimate, for a scheme of order 1 or 2."""

from typing import Any

import numpy as np

from dgsym.runtime.compilation import Real, Vector, inlined
from dgsym.runtime.model import ORDER, N, back_substitute, damp_stiff, factor, field, vector

FACTORS, FACTOR_TYPE = 1, np.float64


@inlined
def factor_step(run: Any, p: Any, h: float) -> int:
    return factor(run, p, 0, h)


@inlined
def solve_step(run: Any, p: Any, r: Vector) -> None:
    back_substitute(run, p, 0, r)


@inlined
def step_error(
    t: Real, y: Vector, z: Vector, h: Real, p: Any, x: Vector, weights: Vector, solver: Any
) -> Real:
    """The squared norm of the step's defect in Simpson's rule, with its stiff part damped."""
    start, end, middle, error = vector(N, y[0]), vector(N, y[0]), vector(N, y[0]), vector(N, y[0])
    field(t, y, p, start)
    field(t + h, z, p, end)
    for i in range(N):
        middle[i] = y[i] + 0.5 * x[i] + 0.125 * h * (start[i] - end[i])
    field(t + 0.5 * h, middle, p, error)
    for i in range(N):
        error[i] = x[i] - h * (1.0 / 6.0) * (start[i] + 4.0 * error[i] + end[i])
    if solver is None:
        damp_stiff(t, y, h, p, error)
    elif ORDER == 2:  # Itoh-Abe's triangular matrix would damp the error of slow modes too
        solve_step(solver, p, error)
        solve_step(solver, p, error)
    total = 0.0 * y[0]
    for i in range(N):
        total += (error[i] * weights[i]) * (error[i] * weights[i])
    return total * (1.0 / N)
