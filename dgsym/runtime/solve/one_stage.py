"""Newton's matrix, the error estimate and the path, for a scheme of order 1 or 2."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.packs import every, maximum, usually, where
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import copy_to, end_of_step

# Of a printed Newton iteration, whose tolerances are in convergence.py.
NEWTON_ITERATIONS = 7
# Pivots are 1 at h = 0. One that nears zero, or moves during the iteration, warns of another root.
SMALLEST_PIVOT, PIVOT_DRIFT = 0.05, 0.25
OSCILLATING_PIVOT = 2.0  # h omega = 2, past which only continuation can find the branch
PIVOT_GROWTH = 0.5  # with its pivots this close to 1, a linear solve needs no refinement
NEAR_OVERFLOW = 1e300


@inlined
def factor_one_stage(run: Run, h: float) -> int:
    return NewtonMatrix(run).factor(h)


@inlined
def solve_one_stage(run: Run, r: Vector) -> None:
    NewtonMatrix(run).back_substitute(r)


@inlined
def _simpson_defect(run: Run, defect: Vector) -> None:
    t, h, y, move = run.t, run.h, run.y, run.move
    run, start, end, point = scratch(run, run.n, t, 3)
    end_of_step(run, point)
    run.field(time_inside(run, t, h, 0.0), y, start)
    run.field(time_inside(run, t, h, 1.0), point, end)
    copy_to(Solver(run).first_rate, start, run.n if run.switches else 0)
    # The middle of Hermite's cubic may lie outside the domain, as beside an empty species. That of
    # the chord does not, and then serves instead.
    bend = 0.125 * h
    for _ in range(2):
        for i in range(run.n):
            point[i] = y[i] + 0.5 * move[i] + bend * (start[i] - end[i])
        run.field(t + 0.5 * h, point, defect)
        inside = h == h
        for i in range(run.n):
            inside = inside & (defect[i] == defect[i])
        if usually(every(inside)):
            break
        bend = where(inside, bend, 0.0)
    for i in range(run.n):
        defect[i] = move[i] - h * (1.0 / 6.0) * (start[i] + 4.0 * defect[i] + end[i])


@inlined
def largest_error(run: Run, errors: Vector, weights: Vector) -> Real:
    worst = check = 0.0 * run.h
    for i in range(run.n):
        worst, check = maximum(worst, abs(errors[i]) * weights[i]), check + errors[i]
    return worst + 0.0 * check  # NaN if any part is


@inlined
def simpson_error(run: Run, weights: Vector) -> Real:
    """The step's defect in Simpson's rule, with its stiff part damped where that is cheap."""
    run, defect = scratch(run, run.n, run.t, 1)
    _simpson_defect(run, defect)
    Solver(run).damp_stiff(run.t, run.y, run.h, defect)
    return largest_error(run, defect, weights)


@inlined
def damped_simpson_error(run: Run, weights: Vector) -> Real:
    run, defect = scratch(run, run.n, run.t, 1)
    _simpson_defect(run, defect)
    if run.order == 2:  # Itoh-Abe's triangular matrix would damp the error of slow modes too
        NewtonMatrix(run).back_substitute(defect)
        NewtonMatrix(run).back_substitute(defect)
    return largest_error(run, defect, weights)


@inlined
def parabola(run: Run, fractions: Real, out: Vector) -> None:
    """Through both ends of the step, with the true slope at the first."""
    run, rate = scratch(run, run.n, run.t, 1)
    if run.switches and run.fixed_h == 0.0:  # the error estimate has just found it
        rate = Solver(run).first_rate
    else:
        run.field(time_inside(run, run.t, run.h, 0.0), run.y, rate)
    for i in range(run.n):
        straight = run.h * rate[i]
        out[i] = run.y[i] + fractions * (straight + fractions * (run.move[i] - straight))
