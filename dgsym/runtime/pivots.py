"""What the dense and the sparse factorisation share.

Both keep to the diagonal where they can. Its pivots are pure numbers, 1 at h = 0 and the same in
any units, so their signs and sizes tell whether a step has stayed on its branch. An infinite
entry of J (the curvature of x^1.5 at 0) counts as zero: J only steers the iteration.
"""

from typing import Any

from dgsym.runtime.compilation import inlined

SMALL_PIVOT = 1e-8


@inlined
def invert_pivot(pivot: Any) -> tuple[Any, float, int]:
    """The inverse of a real or complex pivot, its signed square, and 1 if it is negative."""
    square = pivot.real * pivot.real + pivot.imag * pivot.imag
    negative = pivot.imag == 0.0 and pivot.real < 0.0
    return pivot.conjugate() * (1.0 / square), -square if negative else square, int(negative)


@inlined
def size_of(entry: Any) -> float:
    return abs(entry.real) + abs(entry.imag)
