"""LU factors of I - shift J, in an order that was fixed at generation.

All shifts of a collocation method are factored side by side, in the lanes of a pack. Elimination
keeps to the diagonal. Its pivots are pure numbers, 1 at h = 0 and the same in any units, so their
signs and sizes tell whether a step has stayed on its branch.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, viewed
from dgsym.runtime.contracts import TINY, Real, Run, Vector
from dgsym.runtime.linear.fill import lu_pattern
from dgsym.runtime.simd.packs import every, lanes_in, where
from dgsym.runtime.simd.pairs import imaginary_part, product, real_part, unit

# The order is fixed, so a vanishing pivot is nudged to this. Newton's method makes up for it.
_SMALL_PIVOT = 1e-8


@inlined
def _inverted(pivot: Real) -> tuple[Real, Real]:
    """The inverse, and the square with the sign of a real pivot."""
    re, im, one = real_part(pivot), imaginary_part(pivot), unit(pivot)
    sound = re * re + im * im > _SMALL_PIVOT**2
    re, im = where(sound, re, _SMALL_PIVOT), where(sound, im, 0.0)
    square = re * re + im * im
    inverse = where(one == 1.0, re, -im) / square
    return inverse, where((im == 0.0) & (re < 0.0), -square, square)


@inlined
def factor_sparse(run: Run, shift: Real) -> int:
    """Returns the number of negative pivots."""
    start, diagonal, column = lu_pattern(run)
    J, lu, pivots = run.jacobian_entries, viewed(run.factors, shift), viewed(run.pivots, shift)
    run, row = borrow(run, run.rows, shift, 1)
    for place in range(run.rows):
        if run.interrupted:
            break
        i = run.lu_order[place]
        scale = -shift if i < run.n else -unit(shift)
        for e in range(start[i], start[i + 1]):
            row[column[e]] = 0.0
        for e in range(run.jacobian_start[i], run.jacobian_start[i + 1]):
            # J only steers, so an infinite entry (the curvature of x^1.5 at 0) counts as zero.
            row[run.jacobian_column[e]] = scale * (J[e] if abs(J[e]) < math.inf else 0.0)
        row[i] += unit(shift)
        for e in range(start[i], diagonal[i]):
            j = column[e]
            multiple = lu[e] = product(row[j], lu[diagonal[j]])
            if every(abs(multiple) < TINY):  # fill decays into slow subnormals
                lu[e] = 0.0
                continue
            for above in range(diagonal[j] + 1, start[j + 1]):
                row[column[above]] -= product(multiple, lu[above])
        for e in range(diagonal[i] + 1, start[i + 1]):
            lu[e] = row[column[e]]
        lu[diagonal[i]], pivots[i] = _inverted(row[i])
    flips, run.stiffness = 0, 0.0
    for m in range(0, run.rows * lanes_in(shift), min(2, lanes_in(shift))):
        flips += run.pivots[m] < 0.0
        run.stiffness = max(run.stiffness, run.pivots[m])
    return flips


@inlined
def solve_sparse(run: Run, right: Vector) -> None:
    (start, diagonal, column), order = lu_pattern(run), run.lu_order
    lu = viewed(run.factors, right[0])
    run, b = borrow(run, run.rows, right[0], 1)
    for place in range(run.rows):
        i = order[place]
        value = right[i] if i < run.n else 0.0
        for e in range(start[i], diagonal[i]):
            value -= product(lu[e], b[column[e]])
        b[i] = value
    for place in range(run.rows - 1, -1, -1):
        i = order[place]
        value = b[i]
        for e in range(start[i + 1] - 1, diagonal[i], -1):  # the latest unknown last
            value -= product(lu[e], b[column[e]])
        b[i] = product(lu[diagonal[i]], value)
        if i < run.n:
            right[i] = b[i]


SPARSE_LU = {"factor": factor_sparse, "back_substitute": solve_sparse}
