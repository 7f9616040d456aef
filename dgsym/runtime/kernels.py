"""Compiled functions that take arrays."""

from typing import Any

import numba

from dgsym.runtime.compilation import Vector, entry_point, jit
from dgsym.runtime.model import (
    HAS_QUICK_STEP,
    PARAMS,
    TABLES,
    UNKNOWNS,
    N,
    constants,
    energy,
    field,
    quick_step,
    scratch_runs,
    step_gradient,
    vector,
)
from dgsym.runtime.newton import MOST_CONTINUATIONS, careful_step
from dgsym.runtime.run import FINISHED, NO_SOLUTION, PARAMETER_SLOTS

_PARAMETER_COUNT = len(PARAMS)
_WRONG_LENGTH = 5


@jit
def step_kernel(t: float, y: Vector, h: float, p: Vector, z: Vector) -> int:
    """One step from y at time t, for use in your own `@njit` loops.

    `p` holds the parameters in the order of PARAMS. Writes z, which may be y, and returns 0. If
    the step has no solution it returns 1, or 5 for an array of the wrong length; z is left alone.
    """
    if len(y) != N or len(z) != N or len(p) != _PARAMETER_COUNT:
        return _WRONG_LENGTH
    start, params, x = vector(N, 0.0), vector(PARAMETER_SLOTS, 0.0), vector(UNKNOWNS, 0.0)
    for i in range(N):
        start[i] = y[i]
    for k in range(_PARAMETER_COUNT):
        params[k] = p[k]
    model, time, size = constants(params, TABLES), numba.float64(t), numba.float64(h)
    if not (HAS_QUICK_STEP and quick_step(time, start, size, model, x)[0]):
        runs = scratch_runs()
        solved = careful_step(time, start, size, model, x, runs[0], MOST_CONTINUATIONS)
        if not solved or runs[0].iterations == 0:  # reading `runs` keeps it alive until here
            return NO_SOLUTION
    for i in range(N):
        z[i] = start[i] + x[i]
    return FINISHED


@entry_point
def evaluate_field(t: float, y: Vector, params: Vector, tables: Any, out: Vector) -> None:
    field(t, y, constants(params, tables), out)


@entry_point
def evaluate_energy(states: Any, params: Vector, tables: Any, out: Vector) -> None:
    p = constants(params, tables)
    for k in range(len(out)):
        out[k] = energy(states[k], p)


@entry_point
def evaluate_gradient(
    y: Vector, z: Vector, d: Vector, params: Vector, tables: Any, out: Vector
) -> None:
    step_gradient(y, z, d, constants(params, tables), out)
