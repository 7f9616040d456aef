"""A step that is composed of substeps, with its energy balance, its error and its path."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Test, Vector, fills
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.simd.packs import every, maximum
from dgsym.runtime.solve.contract import Solver, keep_balance
from dgsym.runtime.solve.one_stage import largest_error
from dgsym.runtime.splitting.contract import Substeps
from dgsym.runtime.splitting.newton import solve_substep
from dgsym.runtime.stepping.balance import Balance
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import accumulate, end_of_step


@inlined
def composed_step(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Test, Real]:
    """Sweeps over the substeps, forwards and backwards in turn, for each weight times h."""
    substeps = Substeps(run)
    run, state = scratch(run, run.n, t, 1)
    for i in range(run.n):
        state[i], x[i], substeps.excursion[i] = y[i], 0.0, 0.0
    solved, start = h == h, t
    most = work = work_carry = loss = dissipation_carry = terms = 0.0 * h
    for sweep in range(substeps.sweep_count):
        size = substeps.sweep_weights[sweep] * h
        for k in range(substeps.substeps):
            number = substeps.substeps - 1 - k if sweep % 2 else k
            outcome = Substeps(run).substep(number, start, state, size, x)
            if every(~outcome[0]):
                outcome = Substeps(run).solve_substep(number, start, state, size, x)
                if every(~outcome[0]):
                    return outcome[0], most
            if sweep < 2 and not run.lockstep and run.fixed_h == 0.0:
                for e in range(substeps.substep_start[number], substeps.substep_start[number + 1]):
                    i = substeps.substep_state[e]
                    substeps.excursion[i] = maximum(substeps.excursion[i], abs(x[i]))
            solved, most = solved & outcome[0], maximum(most, outcome[1])
            if Balance(run).sums_work or run.may_rise:
                work, work_carry = accumulate(work, work_carry, outcome[2])
                loss, dissipation_carry = accumulate(loss, dissipation_carry, outcome[3])
                terms += abs(outcome[4])
        start = start + size
    keep_balance(run, (work + work_carry, loss + dissipation_carry, terms))
    return solved, most


@inlined
def retried_composition(run: Run, tries: int) -> bool:
    solved, iterations = Solver(run).solve_easy_step(run.t, run.y, run.h, Solver(run).x)
    run.iterations += iterations
    return solved


@inlined
def extrapolated_error(run: Run, weights: Vector) -> Real:
    """Against Gragg's explicit midpoint rule, extrapolated to two orders more than the step has.

    Two half steps would be no test: far too long, they stand as still as the whole step does.
    """
    t, h, y, levels = run.t, run.h, run.y, run.order // 2 + 1
    run, first, before, now, point, rate, error = scratch(run, run.n, t, 6)
    run.field(time_inside(run, t, h, 0.0), y, first)
    for i in range(run.n):
        error[i] = -run.move[i]
    for level in range(1, levels + 1):
        count, weight = 2 * level, 1.0
        for other in range(1, levels + 1):
            weight *= level * level / (level * level - other * other) if other != level else 1.0
        size = h / count
        for i in range(run.n):
            before[i], now[i] = 0.0, size * first[i]
        for j in range(1, count + 1):
            for i in range(run.n):
                point[i] = y[i] + now[i]
            run.field(time_inside(run, t, h, j / count), point, rate)
            for i in range(run.n):
                if j == count:
                    error[i] += 0.5 * weight * (before[i] + now[i] + size * rate[i])
                before[i], now[i] = now[i], before[i] + 2.0 * size * rate[i]
    # Parts that cancel move a state at zero there and back. It has no other size to go by.
    for i in range(run.n if Tolerances(run).own_atol else 0):
        error[i] /= maximum(weights[i] * run.rtol * Substeps(run).excursion[i], 1.0)
    return largest_error(run, error, weights)


@inlined
def hermite_path(run: Run, places: Real, out: Vector) -> None:
    """The cubic through both ends of the step, with the true slopes there."""
    run, early, late, z = scratch(run, run.n, run.t, 3)
    end_of_step(run, z)
    run.field(time_inside(run, run.t, run.h, 0.0), run.y, early)
    run.field(time_inside(run, run.t, run.h, 1.0), z, late)
    for i in range(run.n):
        a, b = run.h * early[i] - run.move[i], run.h * late[i] - run.move[i]
        out[i] = run.y[i] + places * (run.move[i] + (1.0 - places) * (a - places * (a + b)))


SPLITTING = fills(
    solve_substep,
    solve_easy_step=composed_step,
    newton_step=retried_composition,
    estimate_error=extrapolated_error,
    estimate_filtered_error=extrapolated_error,
    path_at=hermite_path,
)
