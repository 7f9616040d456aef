"""f' for Newton's method. With A x = b for the linear system, A dx = (b - A x)' dy."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector, fills
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.mechanics.matrix import (
    find_entries,
    first_lane,
    right_side,
)
from dgsym.runtime.mechanics.rounding import PERTURBATION, lane_numbers
from dgsym.runtime.simd.packs import where
from dgsym.runtime.solve.contract import Solver, Tableau
from dgsym.runtime.vectors import clear, copy_to


@inlined
def _imbalance(run: Run, t: Real, Y: Vector, x: Vector, out: Vector) -> None:
    """b - A x."""
    mass = MassMatrix(run)
    run, g = scratch(run, run.n, x[0], 1)
    run, entries = scratch(run, mass.entries, x[0], 1)
    run.gradient(t, Y, g)
    right_side(run, t, Y, g, out)
    find_entries(run, t, Y, entries)
    for i in range(mass.matrix_size):
        for e in range(mass.row_start[i], mass.row_start[i + 1]):
            out[i] -= entries[mass.matrix_source[e]] * x[mass.matrix_column[e]]


@inlined
def differenced_jacobian(run: Run, t: Real, y: Vector, out: Vector) -> None:
    """Dense, a column in each lane. Second derivatives of a mechanism take long to compile.

    Differences of b - A x, unlike those of f, keep the constraints and invariants exactly neutral.
    """
    mass, solver = MassMatrix(run), Solver(run)
    run, Y, x, plain, moved = scratch(run, mass.matrix_size, Tableau(run).nodes, 4)
    run, lu = scratch(run, mass.factor_length, Tableau(run).nodes, 1)
    run, steps = scratch(run, run.n, t, 1)
    copy_to(Y, y, run.n)
    MassMatrix(run).solve_rates(t, Y, x)
    MassMatrix(run).factorise(t, Y, lu)
    for j in range(run.n):
        move = run.h * first_lane(x, mass.unknown_place[j])
        size = abs(y[j]) + Tolerances(run).peak[j] + abs(move)
        steps[j] = (y[j] + PERTURBATION * size) - y[j] or PERTURBATION
    for first in range(-solver.width, run.n, solver.width):  # the first round moves nothing
        columns = lane_numbers(run) + first
        for j in range(run.n):
            Y[j] = y[j] + where(columns == j, steps[j], 0.0)
        _imbalance(run, t, Y, x, plain if first < 0 else moved)
        if first < 0:
            continue
        for i in range(mass.matrix_size):
            moved[i] -= plain[i]
        MassMatrix(run).substitute(lu, moved)
        for i in range(run.n):
            lanes = viewed(shifted(moved, mass.unknown_place[i]), 0.0)
            for j in range(first, min(first + solver.width, run.n)):
                out[i * run.n + j] = lanes[j - first] / steps[j]


@inlined
def sparse_jacobian(run: Run, t: Real, y: Vector, out: Vector) -> None:
    """f' is dense, so dx joins Newton's unknowns. Over their pivots, its rows are pure numbers."""
    mass, tableau, newton = MassMatrix(run), Tableau(run), NewtonMatrix(run)
    run, Y, X = scratch(run, mass.matrix_size, tableau.nodes, 2)
    run, lu = scratch(run, mass.factor_length, tableau.nodes, 1)
    run, entries = scratch(run, mass.entries, tableau.nodes, 1)
    run, x = scratch(run, mass.matrix_size, t, 1)
    copy_to(Y, y, run.n)
    MassMatrix(run).solve_rates(t, Y, X)
    MassMatrix(run).factorise(t, Y, lu)
    find_entries(run, t, Y, entries)
    for i in range(mass.matrix_size):
        x[i] = first_lane(X, i)
    clear(out, newton.jacobian_start[newton.rows])
    Loops(run).add_hessian(t, y, out)
    LongSums(run).add_long_hessian(t, y, 1.0, out)
    Loops(run).add_field_jacobian(t, y, x, out)
    for i in range(run.n):
        out[i] = 1.0  # a state's row only names its rate
    for i in range(mass.matrix_size):
        row, scale = newton.rows - mass.matrix_size + i, first_lane(lu, mass.row_diagonal[i])
        for e in range(newton.jacobian_start[row], newton.jacobian_start[row + 1]):
            rate = scale * (out[e] - first_lane(entries, mass.jacobian_source[e]))
            out[e] = rate + (newton.jacobian_column[e] == row)


DIFFERENCED_JACOBIAN = fills(linearise=differenced_jacobian)
SPARSE_JACOBIAN = fills(linearise=sparse_jacobian)
