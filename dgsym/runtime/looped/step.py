"""The step of a large system, at order 1 or 2. Time is taken at its middle."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Vector, fills
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.looped.equations import assemble, power_of
from dgsym.runtime.solve.contract import Powers, Solver
from dgsym.runtime.solve.convergence import (
    MOST_ITERATIONS,
    TO_ROUNDING,
    has_converged,
    stall_level,
    state_rounding,
)
from dgsym.runtime.vectors import clear, copy_to, finite_or_zero

_LEAST_PIVOT = 0.05  # pivots are 1 at h = 0, and zero where two roots meet


@inlined
def _matrix_point(run: Run, t: Real, y: Vector, h: Real, point: Vector) -> None:
    """What L_tilde takes for y."""
    if Loops(run).predictor:
        run.field(t, y, point)
    for i in range(run.n):
        point[i] = y[i] + 0.5 * h * point[i] if Loops(run).predictor else y[i]


@inlined
def _forces(
    run: Run, t: Real, y: Vector, h: Real, x: Vector, g: Vector, flow: Vector, push: Vector
) -> None:
    run, z, point = scratch(run, run.n, t, 2)
    for i in range(run.n):
        z[i], flow[i], push[i] = y[i] + x[i], 0.0, 0.0
    _matrix_point(run, t, y, h, point)
    run.step_gradient(t + 0.5 * h, y, z, x, g)
    Loops(run).add_flow(t + 0.5 * h, point, z, h, g, flow)
    run.add_forcing(t + 0.5 * h, y, z, push)


@inlined
def looped_residual(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    run, g = scratch(run, run.n, t, 1)
    _forces(run, t, y, h, x, g, out, out)
    for i in range(run.n):
        out[i] = x[i] - h * out[i]


@inlined
def looped_balance(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> Powers:
    run, g, flow, push = scratch(run, run.n, t, 3)
    _forces(run, t, y, h, x, g, flow, push)
    pushing, losing, terms = power_of(run, g, flow, push)
    return h * pushing, h * losing, abs(h) * terms


@inlined
def looped_jacobian(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    run, hessian = scratch(run, Loops(run).hessian_count, t, 1)
    run, z, point, g, centre = scratch(run, run.n, t, 4)
    for i in range(run.n):
        z[i], centre[i] = y[i] + x[i], y[i] + LongSums(run).long_centre * x[i]
    _matrix_point(run, t, y, h, point)
    clear(hessian, Loops(run).hessian_count)
    run.step_gradient(t + 0.5 * h, y, z, x, g)
    Loops(run).add_step_hessian(t + 0.5 * h, y, z, x, hessian)
    LongSums(run).add_long_hessian(t + 0.5 * h, centre, 0.5, hessian)
    assemble(run, t + 0.5 * h, point, z, h, hessian, out)
    Loops(run).add_flow_jacobian(t + 0.5 * h, y, z, h, g, out)  # a predicted L_tilde has none


@inlined
def _solve_one(
    run: Run, i: int, current: Vector, running: Vector, rate: float, push: float, terms: float
) -> tuple[float, int]:
    """The move of state i, NaN if it is in doubt; and the iterations."""
    middle, h = run.t + 0.5 * run.h, run.h
    d = first = update = 0.0
    for iteration in range(1, MOST_ITERATIONS + 1):
        g, curvature = Loops(run).move_gradient(i, middle, current, d)
        more, bend = LongSums(run).long_slope(i, middle, current, d, running)
        r = d - h * (rate * (g + more) + push)
        if r == 0.0:
            return d, iteration - 1
        pivot = 1.0 - h * rate * (curvature + bend)
        unit = 1.0 / state_rounding(abs(current[i]), abs(d), abs(current[i]))  # need not wait for r
        last, update, first = update, r / pivot, first or pivot
        d -= update
        if Solver(run).one_root:
            return d, 0
        # A pivot that is small, or that changes much, warns of another root.
        if not (0.5 * first <= pivot <= 2.0 * first and _LEAST_PIVOT < first < math.inf):
            break
        converged = has_converged(abs(update) * unit, abs(last) * unit, TO_ROUNDING)
        if converged or abs(r) <= stall_level(0.0, 0.0, terms):
            return d, iteration
    return math.nan, 0


@inlined
def sweep_states(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> tuple[bool, int]:
    """Itoh-Abe with a diagonal L: one scalar equation per state, in the order of the moves."""
    run, rate, push, noise, current = scratch(run, run.n, t, 4)
    run, running = scratch(run, 4 * LongSums(run).sums, t, 1)
    _matrix_point(run, t, y, h, current)
    for i in range(run.n):
        rate[i], push[i], noise[i] = 0.0, 0.0, 1.0
    Loops(run).add_flow(t + 0.5 * h, current, y, h, noise, rate)
    run.add_forcing(t + 0.5 * h, y, y, push)
    if not Solver(run).one_root:
        run.field_size(t, y, noise)
    copy_to(current, y, run.n)
    LongSums(run).start_sums(t + 0.5 * h, y, running)
    most = 0
    for rank in range(run.n):
        i = Loops(run).move_order[rank]
        terms = abs(h) * finite_or_zero(noise[i])
        d, iterations = _solve_one(run, i, current, running, rate[i], push[i], terms)
        if not abs(d) < math.inf:
            return False, most
        LongSums(run).move_sums(i, t + 0.5 * h, current, d, running)
        x[i], current[i], most = d, y[i] + d, max(most, iterations)
    return True, most


LOOPED_STEP = fills(residual=looped_residual, jacobian=looped_jacobian, balance=looped_balance)
SWEEP = fills(solve_easy_step=sweep_states)
