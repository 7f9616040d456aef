"""LU factors of I - shift J on a pattern and in an order that were fixed at generation.

Rows keep their own numbers. Row i is entries start[i] to start[i + 1], in elimination order.
Rows past N define further unknowns, the changes of long sums. They are not scaled by the shift.
"""

import math
from typing import Any

import numpy as np

from dgsym.runtime.compilation import TINY, Vector, compiled
from dgsym.runtime.model import FACTOR_COST, ROWS, N, vector
from dgsym.runtime.pivots import SMALL_PIVOT, invert_pivot, size_of

UNIT = np.uint32(1)  # keeps an index unsigned, which spares numba's test for negative ones


@compiled
def factor_cost(p: Any) -> float:
    return FACTOR_COST


@compiled
def factor(run: Any, p: Any, k: int, shift: Any) -> int:
    """Returns the number of negative pivots."""
    start, diagonal, column = p[1].lu_start, p[1].lu_diagonal, p[1].lu_column
    lu, J, row, flips = run.factors[k], run.jacobian, vector(ROWS, shift), 0
    for i in p[1].lu_order:
        scale = -shift if i < N else -1.0
        for e in range(start[i], start[i + 1]):
            row[column[e]] = scale * J[e] if math.isfinite(J[e]) else 0.0
        row[i] += 1.0
        for e in range(start[i], diagonal[i]):
            j = column[e]
            multiple = row[j] * lu[diagonal[j]]
            if size_of(multiple) < TINY:  # fill decays into slow subnormals
                lu[e] = 0.0
                continue
            lu[e] = multiple
            for above in range(diagonal[j] + UNIT, start[j + UNIT]):
                row[column[above]] -= multiple * lu[above]
        for e in range(diagonal[i], start[i + 1]):
            lu[e] = row[column[e]]
        # The order is fixed, so a vanishing pivot is nudged. Newton's method makes up for it.
        pivot = row[i] if size_of(row[i]) > SMALL_PIVOT else SMALL_PIVOT
        lu[diagonal[i]], square, negative = invert_pivot(pivot)
        if i < N:
            run.pivots[k, i] = square
        flips += negative
    return flips


@compiled
def back_substitute(run: Any, p: Any, k: int, right: Vector) -> None:
    b = right
    if ROWS > N:
        b = np.zeros(ROWS, right.dtype)
        for i in range(N):
            b[i] = right[i]
    start, diagonal, column = p[1].lu_start, p[1].lu_diagonal, p[1].lu_column
    lu, order = run.factors[k], p[1].lu_order
    for i in order:
        value = b[i]
        for e in range(start[i], diagonal[i]):
            value -= lu[e] * b[column[e]]
        b[i] = value
    for place in range(ROWS - 1, -1, -1):
        i = order[place]
        value = b[i]
        for e in range(diagonal[i] + UNIT, start[i + UNIT]):
            value -= lu[e] * b[column[e]]
        b[i] = value * lu[diagonal[i]]
    if ROWS > N:
        for i in range(N):
            right[i] = b[i]
