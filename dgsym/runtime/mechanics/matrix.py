"""The linear system that gives f. For L = A^-1 B D^-1 and constraints with Jacobian C, it is

    A f - B w = loads,    D w + C^T nu = grad V,    C f = 0,

and the multipliers are -nu. Its unknowns are numbered in the order of elimination, which makes it
block triangular, and only the diagonal blocks are factored. Each lane of a pack has its own matrix.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.looped.equations import clear
from dgsym.runtime.simd.columns import total


@inlined
def first_lane(values: Vector, i: int) -> float:
    return viewed(shifted(values, i), 0.0)[0]


@inlined
def factor_words(run: Run) -> int:
    """The factors' entries, then for each row the column that its own was exchanged with."""
    return run.row_start[run.matrix_size] + run.matrix_size


@inlined
def _block_rows(run: Run, block: int) -> tuple[int, int]:
    """Signed, as the sum of a signed and a long unsigned number would be a float."""
    return run.block_start[block] + 0, run.block_start[block + 1] + 0


@inlined
def _exchange(run: Run, lu: Vector, i: int, first: int, last: int) -> int:
    """In a dense block, brings to the diagonal the column that is large in every lane."""
    diagonal, best = run.row_diagonal, i
    for j in range(i + 1, run.row_reach[i] + 1):
        rival, present = lu[diagonal[i] + j - i], lu[diagonal[i] + best - i]
        best = j if total(1.0 / abs(rival)) < total(1.0 / abs(present)) else best
    for r in range(first, last):
        a, b = diagonal[r] + i - r, diagonal[r] + best - r
        lu[a], lu[b] = lu[b], lu[a]
    return best


@inlined
def decompose(run: Run, entries: Vector, lu: Vector) -> None:
    """The diagonal holds the inverses of the pivots."""
    start, inner, diagonal = run.row_start, run.row_inner, run.row_diagonal
    column, count = run.matrix_column, run.row_start[run.matrix_size]
    run, row = borrow(run, run.matrix_size, entries[0], 1)
    for e in range(count):
        lu[e] = entries[run.matrix_source[e]]
    for block in range(run.blocks):
        first, last = _block_rows(run, block)
        for i in range(first, last):
            for e in range(inner[i], start[i + 1]):
                row[column[e]] = lu[e]
            for e in range(inner[i], diagonal[i]):
                j = column[e]
                multiple = lu[e] = row[j] * lu[diagonal[j]]
                for above in range(diagonal[j] + 1, start[j + 1]):
                    row[column[above]] -= multiple * lu[above]
            for e in range(diagonal[i], start[i + 1]):
                lu[e] = row[column[e]]
            if run.row_reach[i] > i:
                lu[count + i] = 1.0 * _exchange(run, lu, i, first, last)
            lu[diagonal[i]] = 1.0 / lu[diagonal[i]]


@inlined
def substitute(run: Run, lu: Vector, x: Vector) -> None:
    """From the right-hand side to the solution. `lu` may hold floats that serve all lanes."""
    start, diagonal, column = run.row_start, run.row_diagonal, run.matrix_column
    for block in range(run.blocks):
        first, last = _block_rows(run, block)
        for i in range(first, last):
            value = x[i]
            for e in range(start[i], diagonal[i]):
                value -= lu[e] * x[column[e]]
            x[i] = value
        for i in range(last - 1, first - 1, -1):
            value = x[i]
            for e in range(start[i + 1] - 1, diagonal[i], -1):  # the latest unknown last
                value -= lu[e] * x[column[e]]
            x[i] = value * lu[diagonal[i]]
        for i in range(last - 1, first - 1 if run.exchanges else last, -1):
            if run.row_reach[i] > i:
                j = int(first_lane(lu, start[run.matrix_size] + i))
                x[i], x[j] = x[j], x[i]


@inlined
def find_entries(run: Run, t: Real, y: Vector, entries: Vector) -> None:
    """The constraints' gradients come first. The last is the zero from which fill starts."""
    clear(entries, run.entries)
    run.add_entries(t, y, entries)


@inlined
def factorise(run: Run, t: Real, y: Vector, lu: Vector) -> None:
    """A matrix that is constant is factored once. `kept` then has a flag, and the factors."""
    if run.steady_matrix and run.kept[0]:
        for e in range(factor_words(run)):
            lu[e] = run.kept[1 + e]
        return
    run, entries = borrow(run, run.entries, t, 1)
    find_entries(run, t, y, entries)
    run.decompose(entries, lu)
    if run.steady_matrix:
        run.kept[0] = 1.0
        for e in range(factor_words(run)):
            run.kept[1 + e] = first_lane(lu, e)


@inlined
def solve_matrix(run: Run, t: Real, y: Vector, x: Vector) -> None:
    if run.steady_matrix and run.kept[0]:
        substitute(run, shifted(run.kept, 1), x)
        return
    run, lu = borrow(run, factor_words(run), t, 1)
    run.factorise(t, y, lu)
    run.substitute(lu, x)


@inlined
def right_side(run: Run, t: Real, y: Vector, g: Vector, x: Vector) -> None:
    """With g for the gradient."""
    run, loads = borrow(run, 2 * run.n, g[0], 1)
    clear(loads, 2 * run.n)
    clear(x, run.matrix_size)
    run.add_loads(t, y, loads)
    for i in range(run.n):
        x[run.equation_place[i]], x[run.equation_place[run.n + i]] = loads[i], g[i]
    for i in range(run.n - run.variations, run.n):  # here `loads` has the gradient's derivative
        x[run.equation_place[run.n + i]] = loads[run.n + i]


@inlined
def solve_rates(run: Run, t: Real, y: Vector, x: Vector) -> None:
    run, g = borrow(run, run.n, t, 1)
    run.gradient(t, y, g)
    right_side(run, t, y, g, x)
    run.solve_matrix(t, y, x)


@inlined
def spread_out(run: Run, y: Vector, Y: Vector) -> None:
    """A single state is put in every lane, so that the formulas compile for packs alone."""
    for i in range(run.n):
        Y[i] = y[i]


@inlined
def read_rates(run: Run, x: Vector, out: Vector) -> None:
    for i in range(run.n):
        out[i] = viewed(shifted(x, run.unknown_place[i]), out[0])[0]
