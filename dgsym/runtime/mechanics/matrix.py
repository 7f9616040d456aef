"""The linear system that gives f. For L = A^-1 B D^-1 and constraints with Jacobian C, it is

    A f - B w = loads,    D w + C^T nu = grad V,    C f = 0,

and the multipliers are -nu. Its unknowns are numbered in the order of elimination, which makes it
block triangular, and only the diagonal blocks are factored. Each lane of a pack has its own matrix.
A single state is put in every lane, so that the formulas compile for packs alone.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.simd.columns import total
from dgsym.runtime.vectors import clear, copy_to


@inlined
def first_lane(values: Vector, i: int) -> float:
    return viewed(shifted(values, i), 0.0)[0]


@inlined
def _block_rows(run: Run, block: int) -> tuple[int, int]:
    """Signed, as the sum of a signed and a long unsigned number would be a float."""
    return MassMatrix(run).block_start[block] + 0, MassMatrix(run).block_start[block + 1] + 0


@inlined
def _exchange(run: Run, lu: Vector, i: int, first: int, last: int) -> int:
    """In a dense block, brings to the diagonal the column that is large in every lane."""
    diagonal, best = MassMatrix(run).row_diagonal, i
    for j in range(i + 1, MassMatrix(run).row_reach[i] + 1):
        rival, present = lu[diagonal[i] + j - i], lu[diagonal[i] + best - i]
        best = j if total(1.0 / abs(rival)) < total(1.0 / abs(present)) else best
    for r in range(first, last):
        a, b = diagonal[r] + i - r, diagonal[r] + best - r
        lu[a], lu[b] = lu[b], lu[a]
    return best


@inlined
def decompose(run: Run, entries: Vector, lu: Vector) -> None:
    """The diagonal holds the inverses of the pivots."""
    mass = MassMatrix(run)
    start, inner, diagonal = mass.row_start, mass.row_inner, mass.row_diagonal
    column, count = mass.matrix_column, mass.row_start[mass.matrix_size]
    run, row = scratch(run, mass.matrix_size, entries[0], 1)
    for e in range(count):
        lu[e] = entries[mass.matrix_source[e]]
    for block in range(mass.blocks):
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
            if mass.row_reach[i] > i:
                lu[count + i] = 1.0 * _exchange(run, lu, i, first, last)
            lu[diagonal[i]] = 1.0 / lu[diagonal[i]]


@inlined
def substitute(run: Run, lu: Vector, x: Vector) -> None:
    """From the right-hand side to the solution. `lu` may hold floats that serve all lanes."""
    mass = MassMatrix(run)
    start, diagonal, column = mass.row_start, mass.row_diagonal, mass.matrix_column
    for block in range(mass.blocks):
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
        for i in range(last - 1, first - 1 if mass.exchanges else last, -1):
            if mass.row_reach[i] > i:
                j = int(first_lane(lu, start[mass.matrix_size] + i))
                x[i], x[j] = x[j], x[i]


@inlined
def find_entries(run: Run, t: Real, y: Vector, entries: Vector) -> None:
    """The constraints' gradients come first. The last is the zero from which fill starts."""
    clear(entries, MassMatrix(run).entries)
    MassMatrix(run).add_entries(t, y, entries)


@inlined
def factorise(run: Run, t: Real, y: Vector, lu: Vector) -> None:
    """A matrix that is constant is factored once. `kept` then has a flag, and the factors."""
    mass = MassMatrix(run)
    if mass.steady_matrix and mass.kept[0]:
        copy_to(lu, shifted(mass.kept, 1), mass.factor_length)
        return
    run, entries = scratch(run, mass.entries, t, 1)
    find_entries(run, t, y, entries)
    MassMatrix(run).decompose(entries, lu)
    if mass.steady_matrix:
        mass.kept[0] = 1.0
        for e in range(mass.factor_length):
            mass.kept[1 + e] = first_lane(lu, e)


@inlined
def solve_matrix(run: Run, t: Real, y: Vector, x: Vector) -> None:
    mass = MassMatrix(run)
    if mass.steady_matrix and mass.kept[0]:
        substitute(run, shifted(mass.kept, 1), x)
        return
    run, lu = scratch(run, mass.factor_length, t, 1)
    MassMatrix(run).factorise(t, y, lu)
    MassMatrix(run).substitute(lu, x)


@inlined
def right_side(run: Run, t: Real, y: Vector, g: Vector, x: Vector) -> None:
    """With g for the gradient."""
    mass = MassMatrix(run)
    run, loads = scratch(run, 2 * run.n, g[0], 1)
    clear(loads, 2 * run.n)
    clear(x, mass.matrix_size)
    MassMatrix(run).add_loads(t, y, loads)
    for i in range(run.n):
        x[mass.equation_place[i]], x[mass.equation_place[run.n + i]] = loads[i], g[i]
    for i in range(run.primal_n, run.n):  # here `loads` has the gradient's derivative
        x[mass.equation_place[run.n + i]] = loads[run.n + i]


@inlined
def solve_rates(run: Run, t: Real, y: Vector, x: Vector) -> None:
    run, g = scratch(run, run.n, t, 1)
    run.gradient(t, y, g)
    right_side(run, t, y, g, x)
    MassMatrix(run).solve_matrix(t, y, x)


@inlined
def read_rates(run: Run, x: Vector, out: Vector) -> None:
    for i in range(run.n):
        out[i] = viewed(shifted(x, MassMatrix(run).unknown_place[i]), out[0])[0]
