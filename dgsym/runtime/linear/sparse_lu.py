"""LU factors of I - shift J, in an order that was fixed at generation.

All shifts of a collocation method are factored side by side, in the lanes of a pack. Elimination
keeps to the diagonal. Its pivots are pure numbers, 1 at h = 0 and the same in any units, so their
signs and sizes tell whether a step has stayed on its branch.
"""

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import TINY, Real, Run, Vector, fills
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.linear.fill import lu_pattern
from dgsym.runtime.simd.packs import every, lanes_in, where
from dgsym.runtime.simd.pairs import imaginary_part, product, real_part, unit
from dgsym.runtime.vectors import finite_or_zero

# The order is fixed, so a vanishing pivot is raised to this. Newton's method makes up for it.
_SMALL_PIVOT = 1e-8
_SHORTEST_BLOCK = 8  # columns; shorter rows gain less than the search for a block costs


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
def _four_are_alike(run: Run, e: int, end: int) -> bool:
    """Whether the pivot rows of this entry and the next three form a long block: a supernode."""
    _, diagonal, column = lu_pattern(run)
    length = np.intp(diagonal[column[e] + 1]) - np.intp(diagonal[column[e]])
    if length < _SHORTEST_BLOCK or e + 4 > end:
        return False
    last = column[e + 3]
    # Where the pattern is symmetric, each row then has the columns of the one before, but one.
    alike = np.intp(diagonal[last + 1]) - np.intp(diagonal[last]) == length - 3
    for k in range(3):
        j = column[e + k]
        alike &= column[diagonal[j] + 1] == column[e + k + 1]
        alike &= np.intp(diagonal[j + 1]) - np.intp(diagonal[j]) == length - k
    return alike


@inlined
def _subtract_four(run: Run, e: int, row: Vector, lu: Vector) -> None:
    """As one at a time would, but past the block's corner `row` is read and written only once."""
    _, diagonal, column = lu_pattern(run)
    for k in range(4):
        pivot = diagonal[column[e + k]]
        multiple = product(row[column[e + k]], lu[pivot])
        lu[e + k] = where(abs(multiple) < TINY, 0.0, multiple)
        for above in range(1, 4 - k):
            row[column[e + k + above]] -= product(lu[e + k], lu[pivot + above])
    a, b = shifted(lu, diagonal[column[e]] + 4), shifted(lu, diagonal[column[e + 1]] + 3)
    c, first = shifted(lu, diagonal[column[e + 2]] + 2), diagonal[column[e + 3]] + 1
    d, at = shifted(lu, first), shifted(column, first)
    p, q, r, s = lu[e], lu[e + 1], lu[e + 2], lu[e + 3]
    for m in range(np.intp(diagonal[column[e + 3] + 1]) - np.intp(first)):
        row[at[m]] -= (product(p, a[m]) + product(q, b[m])) + (product(r, c[m]) + product(s, d[m]))


@inlined
def _eliminate(run: Run, i: int, row: Vector, lu: Vector) -> None:
    """Clears row i before its diagonal, and keeps the multiples of earlier rows that it took."""
    start, diagonal, column = lu_pattern(run)
    e, end = np.intp(start[i]), np.intp(start[i + 1])
    while e < end:
        if NewtonMatrix(run).iterates and _four_are_alike(run, e, end):
            _subtract_four(run, e, row, lu)
            e += 4
            continue
        j = column[e]
        multiple = lu[e] = product(row[j], lu[diagonal[j]])
        if every(abs(multiple) < TINY):  # fill decays into slow subnormals
            lu[e] = 0.0
        else:
            for above in range(diagonal[j] + 1, diagonal[j + 1]):
                row[column[above]] -= product(multiple, lu[above])
        e += 1


@inlined
def factor_sparse(run: Run, shift: Real) -> int:
    """Returns the number of negative pivots."""
    newton = NewtonMatrix(run)
    start, diagonal, column = lu_pattern(run)
    J = newton.jacobian_entries
    lu, pivots = viewed(newton.factors, shift), viewed(newton.pivots, shift)
    run, row = scratch(run, newton.rows, shift, 1)
    for k in range(newton.rows):
        if run.interrupted:
            break
        i = newton.lu_order[k]
        scale = -shift if i < newton.block else -unit(shift)
        for e in range(start[k], start[k + 1]):
            row[column[e]] = 0.0
        for e in range(diagonal[k], diagonal[k + 1]):
            row[column[e]] = 0.0
        for e in range(newton.jacobian_start[i], newton.jacobian_start[i + 1]):
            # J only steers, so an infinite entry (the curvature of x^1.5 at 0) counts as zero.
            row[newton.lu_rank[newton.jacobian_column[e]]] = scale * finite_or_zero(J[e])
        row[k] += unit(shift)
        _eliminate(run, k, row, lu)
        for e in range(diagonal[k] + 1, diagonal[k + 1]):
            lu[e] = row[column[e]]
        lu[diagonal[k]], pivots[i] = _inverted(row[k])
    flips, newton.stiffness = 0, 0.0
    for m in range(0, newton.rows * lanes_in(shift), min(2, lanes_in(shift))):
        flips += newton.pivots[m] < 0.0
        newton.stiffness = max(newton.stiffness, newton.pivots[m])
    first, end = run.primal_n * lanes_in(shift), newton.block * lanes_in(shift)
    for m in range(first, end, min(2, lanes_in(shift))):  # sensitivities only repeat those
        flips -= newton.pivots[m] < 0.0
    return flips


@inlined
def solve_block(run: Run, right: Vector) -> None:
    newton = NewtonMatrix(run)
    (start, diagonal, column), order = lu_pattern(run), newton.lu_order
    lu = viewed(newton.factors, right[0])
    run, b = scratch(run, newton.rows, right[0], 1)
    for k in range(newton.rows):
        value = right[order[k]] if order[k] < newton.block else 0.0
        for e in range(start[k], start[k + 1]):
            value -= product(lu[e], b[column[e]])
        b[k] = value
    for k in range(newton.rows - 1, -1, -1):
        value = b[k]
        for e in range(diagonal[k + 1] - 1, diagonal[k], -1):  # the latest unknown last
            value -= product(lu[e], b[column[e]])
        b[k] = product(lu[diagonal[k]], value)
        if order[k] < newton.block:
            right[order[k]] = b[k]


@inlined
def solve_sparse(run: Run, right: Vector) -> None:
    for first in range(0, run.n, NewtonMatrix(run).block):
        solve_block(run, shifted(right, first))


SPARSE_LU = fills(factor=factor_sparse, back_substitute=solve_sparse)
