"""f, the correction and the power, each from a linear solve.

Collocation iterates K = h b (f + correction). f takes the constraints' plain gradients, and the
correction makes up the difference to corrected ones, with which a step cannot change a constraint.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector, fills
from dgsym.runtime.looped.equations import (
    POTENTIAL,
)
from dgsym.runtime.mechanics.contract import Constraints, MassMatrix
from dgsym.runtime.mechanics.matrix import (
    decompose,
    factorise,
    find_entries,
    read_rates,
    right_side,
    solve_matrix,
    solve_rates,
    substitute,
)
from dgsym.runtime.mechanics.rounding import solved_field_size
from dgsym.runtime.simd.columns import total
from dgsym.runtime.solve.contract import Powers, Solver, Tableau
from dgsym.runtime.solve.correction import rounding_of_terms, spread_defect
from dgsym.runtime.solve.stages import gradient_correction
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import clear, copy_to

# Dissipation is a difference of solved values, whose rounding is some times that of their terms.
_SOLVED_ROUNDING = 64.0


@inlined
def solved_field(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, Y, x = scratch(run, MassMatrix(run).matrix_size, Tableau(run).nodes, 2)
    copy_to(Y, y, run.n)
    MassMatrix(run).solve_rates(t, Y, x)
    read_rates(run, x, out)


@inlined
def solved_flow(run: Run, t: Real, y: Vector, g: Vector, out: Vector) -> None:
    mass = MassMatrix(run)
    run, Y, x = scratch(run, mass.matrix_size, Tableau(run).nodes, 2)
    copy_to(Y, y, run.n)
    clear(x, mass.matrix_size)
    for i in range(run.n):
        x[mass.equation_place[run.n + i]] = g[i]
    MassMatrix(run).solve_matrix(t, Y, x)
    read_rates(run, x, out)


@inlined
def bend_constraints(run: Run, t: Real, x: Vector, y: Vector, entries: Vector, out: Vector) -> None:
    """Corrects their gradients, which lead `entries`, and writes what it adds to each."""
    constraints, tableau = Constraints(run), Tableau(run)
    start, state = constraints.constraint_start, constraints.constraint_state
    count = run.constraints
    run, K, Y = scratch(run, constraints.constraint_entries + run.n, t, 2)
    run, z, move, changes = scratch(run, run.n, 0.0, 3)
    for i in range(run.n):
        move[i] = total(x[i])
        z[i], Y[i] = run.y[i] + move[i], run.y[i]
    clear(changes, count)
    Constraints(run).add_constraint_changes(run.t, run.y, z, move, changes)
    clear(out, MassMatrix(run).entries)
    if run.order == 1:  # the defect could cancel the gradient itself, so weight by its change
        MassMatrix(run).add_entries(t, Y, out)
    for k in range(count):
        first, length = start[k], start[k + 1] - start[k]
        for e in range(first, start[k + 1]):
            K[e], Y[e] = x[state[e]], y[state[e]]
            out[e] = (entries[e] - out[e]) * constraints.curves[k]
        if constraints.curves[k]:
            G, increments = shifted(entries, first), shifted(K, first)
            quadrature = 0.0 * tableau.nodes
            for e in range(length):
                quadrature += G[e] * increments[e]
            rounding = rounding_of_terms(run, G, increments, shifted(Y, first), length)
            defect = changes[k] - total(quadrature)
            weights = tableau.weights, tableau.inverse_weights
            C = shifted(out, first)
            spread_defect(run, C, increments, length, weights, defect, rounding, False)
    for e in range(start[count]):
        entries[e] += out[e]


@inlined
def _solve_corrected(run: Run, entries: Vector, x: Vector) -> None:
    run, lu = scratch(run, MassMatrix(run).factor_length, x[0], 1)
    MassMatrix(run).decompose(entries, lu)
    MassMatrix(run).substitute(lu, x)


@inlined
def _curved_correction(run: Run, t: Real, K: Vector, Y: Vector, C: Vector, out: Vector) -> None:
    """Solves for the difference itself, which is then as accurate as it is small."""
    mass, constraints = MassMatrix(run), Constraints(run)
    n, unknown, equation = run.n, mass.unknown_place, mass.equation_place
    run, plain, x = scratch(run, mass.matrix_size, t, 2)
    run, entries, bends = scratch(run, mass.entries, t, 2)
    MassMatrix(run).solve_rates(t, Y, plain)
    find_entries(run, t, Y, entries)
    Constraints(run).bend_constraints(t, K, Y, entries, bends)
    clear(x, mass.matrix_size)
    for i in range(n):
        x[equation[n + i]] = C[i]
    for k in range(run.constraints):
        for e in range(constraints.constraint_start[k], constraints.constraint_start[k + 1]):
            i = constraints.constraint_state[e]
            x[equation[n + i]] -= bends[e] * plain[unknown[2 * n + k]]
            x[equation[2 * n + k]] -= bends[e] * plain[unknown[i]]
    _solve_corrected(run, entries, x)
    read_rates(run, x, out)


@inlined
def solved_correction(run: Run, t: Real, h: Real, x: Vector, y: Vector, out: Vector) -> None:
    tableau = Tableau(run)
    K, Y, pushed = viewed(x, tableau.nodes), viewed(y, tableau.nodes), viewed(out, tableau.nodes)
    run, C = scratch(run, run.n, tableau.nodes, 1)
    if not gradient_correction(run, t, h, K, Y, C):
        clear(C, run.n)
    times = time_inside(run, t, h, tableau.nodes)
    if Constraints(run).curved:
        _curved_correction(run, times, K, Y, C, pushed)
    else:
        run.flow(times, Y, C, pushed)


@inlined
def solved_power(run: Run, t: Real, y: Vector, g: Vector) -> Powers:
    """At the stages of the step that `run.x` holds."""
    mass = MassMatrix(run)
    run, x, loads = scratch(run, mass.matrix_size, t, 2)
    run, entries, bends = scratch(run, mass.entries, t, 2)
    right_side(run, t, y, g, x)
    if Constraints(run).curved:
        find_entries(run, t, y, entries)
        Constraints(run).bend_constraints(t, viewed(Solver(run).x, t), y, entries, bends)
        _solve_corrected(run, entries, x)
    else:
        MassMatrix(run).solve_matrix(t, y, x)
    clear(loads, 2 * run.n)
    MassMatrix(run).add_loads(t, y, loads)
    pushing = gaining = terms = 0.0 * t
    for i in range(run.primal_n):
        gain = g[i] * x[mass.unknown_place[i]]
        pushing += loads[run.n + i] * x[mass.unknown_place[run.n + i]]
        gaining, terms = gaining + gain, terms + abs(gain)
    return pushing, 0.0 * t if run.conservative else pushing - gaining, _SOLVED_ROUNDING * terms


SOLVED = POTENTIAL | fills(
    bend_constraints,
    decompose,
    substitute,
    factorise,
    solve_matrix,
    solve_rates,
    field=solved_field,
    field_size=solved_field_size,
    flow=solved_flow,
    correction=solved_correction,
    power=solved_power,
)
