"""Simplified Newton and the error estimate, for collocation.

In the eigenbasis of the method, Newton's matrix falls into one complex N x N system for each pair
of stages.
"""

import math
from typing import Any

import numpy as np

from dgsym.runtime.compilation import TINY, Real, Vector, inlined
from dgsym.runtime.model import (
    EIGENVALUES,
    FROM_EIGEN,
    SMOOTH,
    STAGES,
    TO_EIGEN,
    UNKNOWNS,
    N,
    back_substitute,
    factor,
    field,
    vector,
)
from dgsym.runtime.packs import maximum

FACTORS, FACTOR_TYPE = (STAGES + 1) // 2, np.complex128

_AT_END = tuple(math.sqrt(2 * j + 1) for j in range(STAGES))
_AT_START = tuple((-1) ** j * value for j, value in enumerate(_AT_END))
_DECAY_SAFETY = 10.0


@inlined
def factor_step(run: Any, p: Any, h: float) -> int:
    flips = 0
    for k in range(FACTORS):
        flips += factor(run, p, k, h * EIGENVALUES[k])
    return flips


@inlined
def solve_step(run: Any, p: Any, r: Vector) -> None:
    w, result = vector(N, 0j), vector(UNKNOWNS, 0.0)
    for m in range(UNKNOWNS):
        result[m] = 0.0
    for k in range(FACTORS):
        for i in range(N):
            real = imag = 0.0
            for j in range(STAGES):
                real += TO_EIGEN[k, j].real * r[j * N + i]
                imag += TO_EIGEN[k, j].imag * r[j * N + i]
            w[i] = complex(real, imag)
        back_substitute(run, p, k, w)
        for j in range(STAGES):
            for i in range(N):
                result[j * N + i] += (FROM_EIGEN[j, k] * w[i]).real
    for m in range(UNKNOWNS):
        r[m] = result[m]


@inlined
def _damp_defect(defect: Vector, weights: Vector, p: Any, solver: Any) -> float:
    """Damps the stiff part of `defect`, and returns that part's squared norm.

    With F = (I - h mu J)^-1, (I - F)^s F is about (h mu J)^s for slow modes, which is how a defect
    turns into local error, and F for stiff ones, which gives their distance from equilibrium.
    """
    part, damped = vector(N, 0j), vector(N, 0j)
    for i in range(N):
        part[i] = defect[i]
    back_substitute(solver, p, 0, part)
    for i in range(N):
        defect[i] = math.sqrt(part[i].real ** 2 + part[i].imag ** 2)
    for _ in range(STAGES):
        for i in range(N):
            damped[i] = part[i]
        back_substitute(solver, p, 0, damped)
        for i in range(N):
            part[i] -= damped[i]
    total = 0.0
    for i in range(N):
        total += (part[i].real * weights[i]) ** 2 + (part[i].imag * weights[i]) ** 2
    return total


@inlined
def step_error(
    t: Real, y: Vector, z: Vector, h: Real, p: Any, x: Vector, weights: Vector, solver: Any
) -> Real:
    """The squared norm of the local error, from the defect u' - h f(u) at the ends of the step.

    The defect is the size of the first mode left out, of order s + 1. Along a smooth path the error
    is smaller by s more orders, and the decay of the last modes says how much that is.
    """
    start, end = vector(N, y[0]), vector(N, y[0])
    field(t, y, p, start)
    field(t + h, z, p, end)
    for i in range(N):
        start[i] *= h
        end[i] *= h
        for j in range(STAGES):
            start[i] -= _AT_START[j] * x[j * N + i]
            end[i] -= _AT_END[j] * x[j * N + i]
    stiff = 0.0
    if solver is not None:
        stiff = _damp_defect(start, weights, p, solver) + _damp_defect(end, weights, p, solver)
    defect = modes = 0.0 * y[0]
    for i in range(N):
        a, b = start[i] * weights[i], end[i] * weights[i]
        defect += a * a + b * b
        a, b = x[(STAGES - 2) * N + i] * weights[i], x[(STAGES - 1) * N + i] * weights[i]
        modes += a * a + b * b
    defect *= 0.5 / (2 * STAGES + 1)
    decay, gain = math.sqrt(defect / (modes + TINY)), _DECAY_SAFETY**2 + 0.0 * defect
    for _ in range(STAGES if SMOOTH else 0):
        gain *= decay
    return (-maximum(-gain, -1.0) * defect + 0.5 / (2 * STAGES + 1) * stiff) * (1.0 / N)
