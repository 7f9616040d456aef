"""How far a state is from the constraints, the way back to them, and their multipliers."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Vector, fills
from dgsym.runtime.mechanics.contract import Constraints, MassMatrix
from dgsym.runtime.mechanics.matrix import find_entries, first_lane, read_rates
from dgsym.runtime.solve.contract import Tableau
from dgsym.runtime.stepping.status import OFF_CONSTRAINTS, stop
from dgsym.runtime.vectors import clear, copy_to, end_of_step, finite_or_zero

# In roundings of a constraint's terms: a drift that is undone, and an offset that is refused.
_DRIFT, _OFFSET = 4.0, 256.0
_TERMS_PER_ROUNDING = 64.0  # a plain sum of so many terms loses about one more


@inlined
def _own_offsets(run: Run, t: Real, y: Vector, values: Vector, sizes: Vector) -> None:
    clear(values, run.constraints)
    clear(sizes, run.constraints)
    Constraints(run).add_constraints(t, y, values)
    Constraints(run).add_constraint_sizes(t, y, sizes)
    for k in range(run.constraints):
        terms = Constraints(run).constraint_start[k + 1] - Constraints(run).constraint_start[k]
        sizes[k] *= 1.0 + terms / _TERMS_PER_ROUNDING


@inlined
def find_offsets(run: Run, t: Real, y: Vector, errors: Vector, out: Vector) -> None:
    """Each constraint's value; then its rounding over eps, where states err by `errors` besides.

    A typed sin(pi) is rounding beside the states that join the constraints at the same level.
    """
    constraints = Constraints(run)
    run, Y = scratch(run, run.n, Tableau(run).nodes, 1)
    run, entries = scratch(run, MassMatrix(run).entries, Tableau(run).nodes, 1)
    run, largest = scratch(run, run.n + 1, t, 1)
    sizes = shifted(out, run.constraints)
    _own_offsets(run, t, y, out, sizes)
    copy_to(Y, y, run.n)
    find_entries(run, t, Y, entries)
    clear(largest, run.n + 1)
    for i in range(run.n):
        largest[constraints.state_level[i]] = max(largest[constraints.state_level[i]], abs(y[i]))
    for k in range(run.constraints):
        most = 0.0
        for e in range(constraints.constraint_start[k], constraints.constraint_start[k + 1]):
            i = constraints.constraint_state[e]
            size = largest[constraints.state_level[i]] + errors[i]
            most = max(most, abs(first_lane(entries, e)) * size)
        sizes[k] += most


@inlined
def find_way_back(run: Run, t: Real, y: Vector, offsets: Vector, out: Vector) -> None:
    """The move by which the constraints' own forces would undo these offsets, to first order."""
    mass = MassMatrix(run)
    run, Y, x = scratch(run, mass.matrix_size, Tableau(run).nodes, 2)
    copy_to(Y, y, run.n)
    clear(x, mass.matrix_size)
    for k in range(run.constraints):
        x[mass.equation_place[2 * run.n + k]] = -offsets[k]
    MassMatrix(run).solve_matrix(t, Y, x)
    read_rates(run, x, out)


@inlined
def find_multipliers(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, Y, x = scratch(run, MassMatrix(run).matrix_size, Tableau(run).nodes, 2)
    copy_to(Y, y, run.n)
    MassMatrix(run).solve_rates(t, Y, x)
    for k in range(Constraints(run).multipliers):
        out[k] = -first_lane(x, MassMatrix(run).unknown_place[2 * run.n + k])


@inlined
def check_constraints(run: Run) -> None:
    """Stops a run whose state is off them. At rest, velocities are only the rounding of f."""
    run, errors = scratch(run, run.n, run.t, 1)
    run, offsets = scratch(run, 2 * run.constraints, run.t, 1)
    span = abs(run.stops[run.stop_count - 1] - run.t)
    for i in range(run.n):
        errors[i] = MassMatrix(run).noise[i] * (1.0 if run.endless else span) / _OFFSET
    Constraints(run).find_offsets(run.t, run.y, errors, offsets)
    for k in range(run.constraints):
        off = abs(offsets[k]) > _OFFSET * EPS * offsets[run.constraints + k] + TINY
        stop(run, off, OFF_CONSTRAINTS)


@inlined
def undo_drift(run: Run) -> None:
    """Steps keep each constraint to rounding, but roundings add up. Amends the step's move."""
    run, z, back = scratch(run, run.n, run.t, 2)
    run, values, sizes = scratch(run, run.constraints, run.t, 2)
    end_of_step(run, z)
    _own_offsets(run, run.end, z, values, sizes)
    drifted = far = False
    for k in range(run.constraints):
        values[k] *= abs(values[k]) > _DRIFT * EPS * sizes[k]
        drifted, far = drifted or values[k] != 0.0, far or abs(values[k]) > _OFFSET * EPS * sizes[k]
    if far and run.events:  # a reset may have left them
        Constraints(run).check_constraints()
    if drifted:
        Constraints(run).find_way_back(run.end, z, values, back)
        for i in range(run.n):
            run.move[i] += finite_or_zero(back[i])


CONSTRAINED = fills(find_offsets, find_way_back, find_multipliers, check_constraints, undo_drift)
