"""The work and the dissipation of a collocation step, by quadrature along its path."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Vector
from dgsym.runtime.control.tolerances import tolerance_of
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import every
from dgsym.runtime.solve.contract import Method, Powers, Solver, Tableau
from dgsym.runtime.solve.correction import rounding_of_terms
from dgsym.runtime.solve.stages import gradient_correction, stage_values, to_stages
from dgsym.runtime.stepping.balance import Balance, rounding_of_V
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import end_of_step, finite_or_zero

_LAG = 1e-3  # of a step, for a difference in time: its rounding then costs three digits
_BACKWARD_WEIGHTS = 3.0, -1.5, 1.0 / 3.0
_LAG_ROUNDINGS = 8.0 / _LAG  # of V, in the work of time: those weights add up to about five
_WORK_TOLERANCES = 2.0  # times what the states' tolerances do to V, as work is no state itself


@inlined
def work_and_dissipation(run: Run, t: Real, h: Real, Y: Vector, G: Vector) -> Powers:
    """As `balance`, from the stage values and their gradients, both of which it may overwrite."""
    tableau = Tableau(run)
    times, weights = time_inside(run, t, h, tableau.nodes), tableau.weights
    if tableau.apart:
        to_stages(run, Y, G, Y)
        times, weights = time_inside(run, t, h, tableau.stage_nodes), tableau.stage_weights
    elif tableau.resampled:
        for i in range(run.n):
            G[i] = tableau.inverse_weights * (tableau.projection @ (tableau.weights * G[i]))
    pushing, losing, terms = run.power(times, Y, G)
    work, dissipation = h * total(weights * pushing), h * total(weights * losing)
    return work, dissipation, abs(h) * total(weights * terms)


@inlined
def _corrected_balance(run: Run, t: Real, h: Real, K: Vector, Y: Vector, G: Vector) -> Powers:
    """With the correction that a step to rounding has added to G."""
    run, C = scratch(run, run.n, Tableau(run).nodes, 1)
    corrected = Method(run).corrected and every(Solver(run).to_rounding != 0.0)
    if corrected and gradient_correction(run, t, h, K, Y, C):
        for i in range(run.n):
            G[i] += finite_or_zero(C[i])  # one that would fail a step was no part of this one
    return work_and_dissipation(run, t, h, Y, G)


@inlined
def stage_balance(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> Powers:
    tableau = Tableau(run)
    K = viewed(x, tableau.nodes)
    run, Y, G = scratch(run, run.n, tableau.nodes, 2)
    stage_values(run, y, K, Y, run.n)
    run.gradient(time_inside(run, t, h, tableau.nodes), Y, G)
    return _corrected_balance(run, t, h, K, Y, G)


@inlined
def driven_gain(run: Run, stages: Vector, gradients: Vector) -> tuple[float, float]:
    """V's gain less the work of time along the path, and its rounding: zero if time is idle."""
    tableau = Tableau(run)
    t, h, y = run.t, run.h, run.y
    Y, G = viewed(stages, tableau.nodes), viewed(gradients, tableau.nodes)
    run, held = scratch(run, run.n, tableau.nodes, 1)
    run, z, size = scratch(run, run.n, t, 2)
    # A cubic through four times gives the rate. They lie before the node, as the last is the
    # step's end, where V may switch.
    now = time_inside(run, t, h, tableau.nodes)
    lag = now - (now - math.copysign(max(_LAG * abs(h), 4.0 * EPS * abs(t)), h))
    V, rate = run.energy(now, Y), 0.0 * now
    for k in range(3):
        rate += _BACKWARD_WEIGHTS[k] * (V - run.energy(now - (k + 1) * lag, Y))
    # Where V's terms cancel, its values can hide a change that its gradient shows.
    run.gradient(t + 0.5 * h + 0.0 * now, Y, held)
    idle = every(rate == 0.0)
    for i in range(run.primal_n):
        idle &= every(held[i] == G[i])
    if idle:
        return 0.0, 0.0
    end_of_step(run, z)
    start, end = time_inside(run, t, h, 0.0), time_inside(run, t, h, 1.0)
    by_time = total(tableau.weights * rate / lag) * (end - start if run.switched else h)
    size[0] = 0.0
    Solver(run).energy_size(end, z, size)
    terms = finite_or_zero(size[0]) + total(tableau.weights * (abs(V) + abs(t * rate / lag)))
    K = viewed(Solver(run).x, tableau.nodes)
    rounding = EPS * terms + rounding_of_terms(run, G, K, Y, run.primal_n) + TINY
    return run.energy(end, z) - run.energy(start, y) - by_time, _LAG_ROUNDINGS * rounding


@inlined
def _error_of_work(run: Run, missed: float, allowed: float) -> float:
    """In tolerances, from what quadrature has `missed` of V's change.

    A damped step's end can be right although it passed a kink, a transient or a steep gradient that
    its nodes did not resolve. Its work is then wrong by about as much.
    """
    allowed += run.rtol * (abs(Balance(run).work) + abs(Balance(run).dissipation)) + TINY
    if abs(missed) > 0.01 * allowed:  # else it is far from setting the step's size
        run, g = scratch(run, run.n, run.t, 1)
        run.gradient(run.t, run.y, g)
        for i in range(run.primal_n):
            allowed += _WORK_TOLERANCES * abs(g[i]) * tolerance_of(run, i)
        allowed += 64.0 * rounding_of_V(run, run.t, run.y)
    return abs(missed) / allowed


@inlined
def damped_balance(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> Powers:
    """What the method itself takes from V is dissipation too. It also finds the work's error."""
    tableau = Tableau(run)
    K = viewed(x, tableau.nodes)
    run, Y, G = scratch(run, run.n, tableau.nodes, 2)
    stage_values(run, y, K, Y, run.n)
    run.gradient(time_inside(run, t, h, tableau.nodes), Y, G)
    quadrature = effect = 0.0 * tableau.nodes
    for i in range(run.primal_n):
        quadrature, effect = quadrature + G[i] * K[i], effect + abs(G[i]) * tolerance_of(run, i)
    gain, rounding = Solver(run).driven_gain(viewed(Y, t), viewed(G, t))
    work, dissipation, terms = _corrected_balance(run, t, h, K, Y, G)
    if not rounding > 0.0:
        gain, rounding = run.sampled_change(t + 0.5 * h, y, run.move), 0.0
    # An error in the work of time must pass neither for a rise nor for damping.
    falls = (work - gain) * (dissipation or h) >= 0.0
    if rounding == 0.0 or (falls and abs(work - gain - dissipation) > rounding):
        dissipation = work - gain
    if run.fixed_h == 0.0:
        allowed = _WORK_TOLERANCES * total(tableau.weights * effect) + 8.0 * rounding
        Solver(run).least_error = _error_of_work(run, gain - total(quadrature), allowed)
    return work, dissipation, terms
