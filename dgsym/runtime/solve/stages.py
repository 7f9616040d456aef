"""The equations of collocation, for every family and layout.

A state's unknowns are a column K of stage increments, h b f at each node, which add up to its move.
With the stage values Y = y + path K, they must equal h b (f(Y) + L C), where C corrects the
gradient so that V changes as the step promises.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import EPS, Column, Real, Run, Vector
from dgsym.runtime.simd.columns import polynomial, total
from dgsym.runtime.simd.packs import every, usually, where
from dgsym.runtime.solve.correction import rounding_of_terms, spread_defect
from dgsym.runtime.stepping.balance import rounding_of_V
from dgsym.runtime.stepping.switches import time_inside

# Further ahead than this many of its own lengths, a step's polynomial is mostly rounding.
_FARTHEST_PREDICTION = 6.5
# A long step's increments are large, and so is their rounding. The damped family aims below it.
_SAFE_SIDE = 64.0 * EPS
_LAG = 1e-3  # of a step, for a difference in time: its rounding then costs three digits
_BACKWARD_WEIGHTS = 3.0, -1.5, 1.0 / 3.0


@inlined
def stage_values(run: Run, y: Vector, K: Vector, Y: Vector) -> None:
    for i in range(run.n):
        Y[i] = y[i] + run.path @ K[i]


@inlined
def _representable(run: Run, increments: Column) -> Column:
    """With more nodes than stages, the part that the path's velocity can hold."""
    return run.projection @ increments if run.resampled else increments


@inlined
def _to_stages(run: Run, Y: Vector, G: Vector, points: Vector) -> None:
    """From the nodes, for an L that varies: only at the stages does it keep quadratic Casimirs."""
    for i in range(run.n):
        points[i], G[i] = (
            run.y[i] + run.path_to_stages @ (Y[i] - run.y[i]),
            run.mean_at_stages @ G[i],
        )


@inlined
def _flow_apart(
    run: Run, t: Real, h: Real, Y: Vector, G: Vector, forced: bool, out: Vector
) -> None:
    run, points = borrow(run, run.n, run.nodes, 1)
    times = time_inside(run, t, h, run.stage_nodes)
    _to_stages(run, Y, G, points)
    run.flow(times, points, G, out)
    if forced:
        run.add_forcing(times, points, points, out)
    for i in range(run.n):
        out[i] = run.stages_to_nodes @ out[i]


@inlined
def stage_rates(run: Run, t: Real, h: Real, Y: Vector, F: Vector) -> None:
    """f along the path, without the correction."""
    if run.apart:
        run, G = borrow(run, run.n, run.nodes, 1)
        run.gradient(t + h * run.nodes, Y, G)
        _flow_apart(run, t, h, Y, G, run.forced or run.variations > 0, F)
    else:
        run.field(time_inside(run, t, h, run.nodes), Y, F)


@inlined
def is_eliminated(run: Run, i: int) -> bool:
    """Whether it is a position, whose increments come from its velocity's."""
    return run.sources[i] != i and run.sources[i] != run.n


@inlined
def predict_increments(run: Run, K: Vector) -> None:
    """From the polynomial of the last step that was solved; zero if there is none."""
    t, h, known = run.t, run.h, run.known_h != 0.0
    scale = 1.0 / where(known, run.known_h, 1.0)
    start = (t - run.known_t) * scale
    ahead = where(abs(start + h * scale) <= _FARTHEST_PREDICTION, h * scale, 0.0)
    fractions, weights = (start - 0.5) + ahead * run.nodes, (h * scale) * run.weights
    for i in range(run.n):
        if not is_eliminated(run, i):
            predicted = where(known, weights * polynomial(run.rate_powers @ K[i], fractions), 0.0)
            K[i] = where(h == 0.0, K[i], predicted)


@inlined
def _add_end_gradients(run: Run, t: Real, move: Vector, C: Vector) -> None:
    """To the sizes in C. Past a kink, V may be flat at all nodes although it has changed."""
    run, ends, G = borrow(run, run.n, run.nodes, 2)
    for i in range(run.n):
        ends[i] = run.y[i] + where(run.nodes < 0.5, 0.0, move[i])
    run.sampled_gradient(t + 0.0 * run.nodes, ends, G)
    for i in range(run.n):
        square = G[i] * G[i]
        C[i] = math.sqrt(C[i] * C[i] + where(square < math.inf, square, 0.0))


@inlined
def gradient_correction(run: Run, t: Real, h: Real, K: Vector, Y: Vector, C: Vector) -> bool:
    """Writes C, and returns whether any is needed. Time is held at the middle of the step."""
    run, move = borrow(run, run.n, run.t, 1)
    run, increments = borrow(run, run.n, run.nodes, 1)
    run.sampled_gradient(t + 0.5 * h + 0.0 * run.nodes, Y, C)
    quadrature = terms = 0.0 * run.nodes
    for i in range(run.n):
        move[i] = total(K[i])
        if run.sampled[i]:
            increments[i] = _representable(run, K[i])
            quadrature, terms = quadrature + C[i] * increments[i], terms + abs(C[i] * increments[i])
    defect = run.sampled_change(t + 0.5 * h, run.y, move) - total(quadrature)
    if run.damped:
        defect += _SAFE_SIDE * total(terms)
        if every(defect <= 0.0):  # V falls by more than promised, which is the damping
            return False
    if run.kinked:
        _add_end_gradients(run, t + 0.5 * h, move, C)
    rounding = rounding_of_terms(run, C, K, Y, run.n) if run.implicit else 0.0 * h
    weights = run.weights, run.inverse_weights
    flat = spread_defect(run, C, increments, run.n, weights, defect, rounding, True)
    if not usually(every(~flat)):  # V has changed between two nodes, unseen: the step must fail
        unseen = flat & (abs(defect) > rounding_of_V(run, t + 0.5 * h, run.y))
        for i in range(run.n):
            C[i] = where(unseen, math.nan, C[i])
    return True


@inlined
def stage_correction(run: Run, t: Real, h: Real, K: Vector, Y: Vector, out: Vector) -> None:
    """L C at the stages."""
    run, C = borrow(run, run.n, run.nodes, 1)
    pushed, stages = viewed(out, run.nodes), viewed(Y, run.nodes)
    if not gradient_correction(run, t, h, viewed(K, run.nodes), stages, C):
        for i in range(run.n):
            pushed[i] = 0.0
    elif run.apart:
        _flow_apart(run, t, h, stages, C, False, pushed)
    else:
        run.flow(time_inside(run, t, h, run.nodes), stages, C, pushed)


@inlined
def stage_residual(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    K, F = viewed(x, run.nodes), viewed(out, run.nodes)
    run, Y, pushed = borrow(run, run.n, run.nodes, 2)
    stage_values(run, y, K, Y)
    stage_rates(run, t, h, Y, F)
    if run.corrected and run.to_rounding:
        run.correction(t, h, x, viewed(Y, t), viewed(pushed, t))
        for i in range(run.n):
            F[i] += pushed[i]
    for i in range(run.n):
        F[i] = K[i] - _representable(run, h * run.weights * F[i])


@inlined
def stage_jacobian(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    """f' at the mean of the stages serves them all."""
    run, middle = borrow(run, run.n, t, 1)
    for i in range(run.n):
        middle[i] = y[i] + total(run.path_at_middle * viewed(x, run.nodes)[i])
    run.linearise(t + 0.5 * h, middle, out)


@inlined
def factor_stages(run: Run, h: float) -> int:
    return run.factor(h * run.shifts)


@inlined
def solve_stages(run: Run, residual: Vector) -> None:
    """In the method's eigenbasis, Newton's matrix is one n x n system per pair of stages."""
    r = viewed(residual, run.nodes)
    for i in range(run.n):
        r[i] = run.to_eigen @ r[i]
    run.back_substitute(r)
    for i in range(run.n):
        r[i] = run.from_eigen @ r[i]


@inlined
def driven_gain(run: Run) -> tuple[bool, float]:
    """Whether time changes V in this step; and V's gain, less the work of time along the path."""
    t, h, y = run.t, run.h, run.y
    run, Y = borrow(run, run.n, run.nodes, 1)
    run, z = borrow(run, run.n, t, 1)
    stage_values(run, y, viewed(run.x, run.nodes), Y)
    # A cubic through four times gives the rate. They lie before the node, as the last is the
    # step's end, where V may switch.
    now = time_inside(run, t, h, run.nodes)
    lag = now - (now - math.copysign(max(_LAG * abs(h), 4.0 * EPS * abs(t)), h))
    V, rate = run.energy(now, Y), 0.0 * now
    for k in range(3):
        rate += _BACKWARD_WEIGHTS[k] * (V - run.energy(now - (k + 1) * lag, Y))
    power = total(run.weights * rate / lag)
    for i in range(run.n):
        z[i] = y[i] + run.move[i]
    start, end = time_inside(run, t, h, 0.0), time_inside(run, t, h, 1.0)
    by_time = power * (end - start if run.switched else h)
    return total(abs(rate)) > 0.0, run.energy(end, z) - run.energy(start, y) - by_time


@inlined
def work_and_dissipation(
    run: Run, t: Real, h: Real, Y: Vector, G: Vector
) -> tuple[Real, Real, Real]:
    """As `balance`, from the stage values and their gradients, both of which it may overwrite."""
    times, weights = time_inside(run, t, h, run.nodes), run.weights
    if run.apart:
        _to_stages(run, Y, G, Y)
        times, weights = time_inside(run, t, h, run.stage_nodes), run.stage_weights
    elif run.resampled:
        for i in range(run.n):
            G[i] = run.inverse_weights * (run.projection @ (run.weights * G[i]))
    pushing, losing, terms = run.power(times, Y, G)
    return (
        h * total(weights * pushing),
        h * total(weights * losing),
        abs(h) * total(weights * terms),
    )


@inlined
def stage_balance(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Real, Real, Real]:
    K = viewed(x, run.nodes)
    run, Y, G, C = borrow(run, run.n, run.nodes, 3)
    stage_values(run, y, K, Y)
    run.gradient(time_inside(run, t, h, run.nodes), Y, G)
    corrected = run.corrected and every(run.to_rounding != 0.0)
    if corrected and gradient_correction(run, t, h, K, Y, C):
        for i in range(run.n):
            G[i] += C[i]
    work, dissipation, terms = work_and_dissipation(run, t, h, Y, G)
    if run.damped:  # what the method itself takes is dissipation too
        driven, gain = run.driven_gain()
        if not driven:
            dissipation = work - run.sampled_change(t + 0.5 * h, y, run.move)
        elif every((work - gain) * where(dissipation != 0.0, dissipation, h) >= 0.0):
            dissipation = work - gain  # else the error of time's work would pass for a rise
    return work, dissipation, terms


@inlined
def stage_path(run: Run, fractions: Real, out: Vector) -> None:
    K = viewed(run.x, run.nodes)
    for i in range(run.n):
        out[i] = run.y[i] + fractions * polynomial(run.path_powers @ K[i], fractions - 0.5)
