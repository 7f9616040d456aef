"""f' for Newton's method. With A x = b for the linear system, A dx = (b - A x)' dy."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.looped.equations import clear
from dgsym.runtime.mechanics.matrix import (
    factor_words,
    find_entries,
    first_lane,
    right_side,
    spread_out,
)
from dgsym.runtime.mechanics.nudges import NUDGE, lane_numbers
from dgsym.runtime.simd.packs import where


@inlined
def _imbalance(run: Run, t: Real, Y: Vector, x: Vector, out: Vector) -> None:
    """b - A x."""
    run, g = borrow(run, run.n, x[0], 1)
    run, entries = borrow(run, run.entries, x[0], 1)
    run.gradient(t, Y, g)
    right_side(run, t, Y, g, out)
    find_entries(run, t, Y, entries)
    for i in range(run.matrix_size):
        for e in range(run.row_start[i], run.row_start[i + 1]):
            out[i] -= entries[run.matrix_source[e]] * x[run.matrix_column[e]]


@inlined
def differenced_rates(run: Run, t: Real, y: Vector, out: Vector) -> None:
    """Dense, a column in each lane. Second derivatives of a mechanism take long to compile.

    Differences of b - A x, unlike those of f, keep the constraints and invariants exactly neutral.
    """
    run, Y, x, plain, moved = borrow(run, run.matrix_size, run.nodes, 4)
    run, lu = borrow(run, factor_words(run), run.nodes, 1)
    run, steps = borrow(run, run.n, t, 1)
    spread_out(run, y, Y)
    run.solve_rates(t, Y, x)
    run.factorise(t, Y, lu)
    for j in range(run.n):
        size = abs(y[j]) + run.peak[j] + abs(run.h * first_lane(x, run.unknown_place[j]))
        steps[j] = (y[j] + NUDGE * size) - y[j] or NUDGE
    for first in range(-run.width, run.n, run.width):  # the first round moves nothing
        columns = lane_numbers(run) + first
        for j in range(run.n):
            Y[j] = y[j] + where(columns == j, steps[j], 0.0)
        _imbalance(run, t, Y, x, plain if first < 0 else moved)
        if first < 0:
            continue
        for i in range(run.matrix_size):
            moved[i] -= plain[i]
        run.substitute(lu, moved)
        for i in range(run.n):
            lanes = viewed(shifted(moved, run.unknown_place[i]), 0.0)
            for j in range(first, min(first + run.width, run.n)):
                out[i * run.n + j] = lanes[j - first] / steps[j]


@inlined
def sparse_rates(run: Run, t: Real, y: Vector, out: Vector) -> None:
    """f' is dense, so dx joins Newton's unknowns. Over their pivots, its rows are pure numbers."""
    run, Y, X = borrow(run, run.matrix_size, run.nodes, 2)
    run, lu = borrow(run, factor_words(run), run.nodes, 1)
    run, entries = borrow(run, run.entries, run.nodes, 1)
    run, x = borrow(run, run.matrix_size, t, 1)
    spread_out(run, y, Y)
    run.solve_rates(t, Y, X)
    run.factorise(t, Y, lu)
    find_entries(run, t, Y, entries)
    for i in range(run.matrix_size):
        x[i] = first_lane(X, i)
    clear(out, run.jacobian_start[run.rows])
    run.add_hessian(t, y, out)
    run.add_long_rates(t, y, 1.0, out)
    run.add_field_rates(t, y, x, out)
    for i in range(run.n):
        out[i] = 1.0  # a state's row only names its rate
    for i in range(run.matrix_size):
        row, scale = run.rows - run.matrix_size + i, first_lane(lu, run.row_diagonal[i])
        for e in range(run.jacobian_start[row], run.jacobian_start[row + 1]):
            rate = scale * (out[e] - first_lane(entries, run.jacobian_source[e]))
            out[e] = rate + (run.jacobian_column[e] == row)


DIFFERENCED_RATES = {"linearise": differenced_rates}
SPARSE_RATES = {"linearise": sparse_rates}
