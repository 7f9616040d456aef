"""Compiled functions that take arrays."""

from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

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
    keeps_digits,
    quick_step,
    scratch_runs,
    step_gradient,
    vector,
)
from dgsym.runtime.newton import MOST_CONTINUATIONS, careful_step
from dgsym.runtime.run import CANCELLATION, FINISHED, NO_SOLUTION, PARAMETER_SLOTS, WRONG_LENGTH

_PARAMETER_COUNT = len(PARAMS)


@intrinsic
def _require_arrays(context: Any, y: Any, p: Any, z: Any) -> Any:
    """Refuses at compile time a z that would truncate the step, and lists."""
    readable = all(isinstance(x, types.Array | types.BaseTuple) for x in (y, p))
    if not (readable and isinstance(z, types.Array) and z.dtype == types.float64):
        raise numba.TypingError(
            "step_kernel needs numpy arrays, and z must be float64. Use np.array(..., dtype=float)."
        )
    return types.none(y, p, z), lambda context, *_: context.get_dummy_value()


@jit
def step_kernel(t: float, y: Vector, h: float, p: Vector, z: Vector) -> int:
    """One step from y at time t, for use in your own `@njit` loops.

    `p` holds the parameters in the order of PARAMS. Writes z, which may be y, and returns 0. Else
    z is left alone: 1 means no solution, 5 an array of the wrong length, 7 that L grad V cancels.
    """
    _require_arrays(y, p, z)
    if len(y) != N or len(z) != N or len(p) != _PARAMETER_COUNT:
        return WRONG_LENGTH
    start, params, x = vector(N, 0.0), vector(PARAMETER_SLOTS, 0.0), vector(UNKNOWNS, 0.0)
    for i in range(N):
        start[i] = y[i]
    for k in range(_PARAMETER_COUNT):
        params[k] = p[k]
    model, time, size = constants(params, TABLES), numba.float64(t), numba.float64(h)
    if not keeps_digits(start, model):
        return CANCELLATION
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
