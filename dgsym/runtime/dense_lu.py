"""LU factors of I - shift J for a small system."""

import math
from typing import Any

from dgsym.runtime.compilation import Vector, compiled, inlined
from dgsym.runtime.model import N
from dgsym.runtime.pivots import SMALL_PIVOT, invert_pivot, size_of


@inlined
def factor_cost(p: Any) -> float:
    return 0.0


@compiled
def factor(run: Any, p: Any, k: int, shift: Any) -> int:
    """Returns the number of negative pivots and row swaps."""
    lu, flips = run.factors[k], 0
    for entry in range(N * N):
        lu[entry] = -shift * run.jacobian[entry] if math.isfinite(run.jacobian[entry]) else 0.0
    for i in range(N):
        lu[i * N + i] += 1.0
    for i in range(N):
        best = i
        if size_of(lu[i * N + i]) < SMALL_PIVOT:
            for row in range(i + 1, N):
                best = row if size_of(lu[row * N + i]) > size_of(lu[best * N + i]) else best
            for j in range(i, N):
                lu[i * N + j], lu[best * N + j] = lu[best * N + j], lu[i * N + j]
        run.swaps[k, i] = best
        lu[i * N + i], run.pivots[k, i], negative = invert_pivot(lu[i * N + i])
        flips += negative + (best != i)
        for row in range(i + 1, N):
            multiple = lu[row * N + i] = lu[row * N + i] * lu[i * N + i]
            for j in range(i + 1, N):
                lu[row * N + j] -= multiple * lu[i * N + j]
    return flips


@inlined
def back_substitute(run: Any, p: Any, k: int, b: Vector) -> None:
    lu = run.factors[k]
    for i in range(N):
        if run.swaps[k, i] != i:
            b[i], b[run.swaps[k, i]] = b[run.swaps[k, i]], b[i]
        for row in range(i + 1, N):
            b[row] -= lu[row * N + i] * b[i]
    for i in range(N - 1, -1, -1):
        for j in range(i + 1, N):
            b[i] -= lu[i * N + j] * b[j]
        b[i] *= lu[i * N + i]
