"""The equations of collocation, for every family and layout.

A state's unknowns are a column K of stage increments, h b f at each node, which add up to its move.
With the stage values Y = y + path K, they must equal h b (f(Y) + L C), where C corrects the
gradient so that V changes as the step promises.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Column, Real, Run, Vector
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.columns import polynomial, total
from dgsym.runtime.simd.packs import every, usually, where
from dgsym.runtime.solve.contract import Method, Solver, Tableau
from dgsym.runtime.solve.convergence import STATE_TOLERANCE
from dgsym.runtime.solve.correction import rounding_of_terms, spread_defect
from dgsym.runtime.stepping.balance import rounding_of_V
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import clear, finite_or_zero

# Further ahead than this many of its own lengths, a step's polynomial is mostly rounding.
_FARTHEST_PREDICTION = 6.5
# A long step's increments are large, and so is their rounding. The damped family aims below it.
_SAFE_SIDE = 64.0 * EPS


@inlined
def stage_values(run: Run, y: Vector, K: Vector, Y: Vector, count: int) -> None:
    for i in range(count):
        Y[i] = y[i] + Tableau(run).path @ K[i]


@inlined
def _representable(run: Run, increments: Column) -> Column:
    """With more nodes than stages, the part that the path's velocity can hold."""
    tableau = Tableau(run)
    return tableau.projection @ increments if tableau.resampled else increments


@inlined
def to_stages(run: Run, Y: Vector, G: Vector, points: Vector) -> None:
    """From the nodes, for an L that varies: only at the stages does it keep quadratic Casimirs."""
    tableau = Tableau(run)
    for i in range(run.n):
        points[i] = run.y[i] + tableau.path_to_stages @ (Y[i] - run.y[i])
        G[i] = tableau.mean_at_stages @ G[i]


@inlined
def _flow_apart(
    run: Run, t: Real, h: Real, Y: Vector, G: Vector, forced: bool, out: Vector
) -> None:
    tableau = Tableau(run)
    run, points = scratch(run, run.n, tableau.nodes, 1)
    times = time_inside(run, t, h, tableau.stage_nodes)
    to_stages(run, Y, G, points)
    run.flow(times, points, G, out)
    if forced:
        run.add_forcing(times, points, points, out)
    for i in range(run.n):
        out[i] = tableau.stages_to_nodes @ out[i]


@inlined
def stage_rates(run: Run, t: Real, h: Real, Y: Vector, F: Vector) -> None:
    """f along the path, without the correction."""
    tableau = Tableau(run)
    if tableau.apart:
        run, G = scratch(run, run.n, tableau.nodes, 1)
        run.gradient(t + h * tableau.nodes, Y, G)
        _flow_apart(run, t, h, Y, G, run.forced or run.variations > 0, F)
    else:
        run.field(time_inside(run, t, h, tableau.nodes), Y, F)


@inlined
def is_eliminated(run: Run, i: int) -> bool:
    """Whether it is a position, whose increments come from its velocity's."""
    tableau = Tableau(run)
    return tableau.sources[i] != i and tableau.sources[i] != run.n


@inlined
def predict_increments(run: Run, K: Vector) -> None:
    """From the polynomial of the last step that was solved; zero if there is none."""
    solver, tableau = Solver(run), Tableau(run)
    t, h, known = run.t, run.h, solver.known_h != 0.0
    scale = 1.0 / where(known, solver.known_h, 1.0)
    start = (t - solver.known_t) * scale
    ahead = where(abs(start + h * scale) <= _FARTHEST_PREDICTION, h * scale, 0.0)
    fractions, weights = (start - 0.5) + ahead * tableau.nodes, (h * scale) * tableau.weights
    for i in range(run.n):
        if not is_eliminated(run, i):
            rate = polynomial(tableau.rate_powers @ K[i], fractions)
            predicted = where(known, weights * rate, 0.0)
            K[i] = where(h == 0.0, K[i], predicted)


@inlined
def _add_end_gradients(run: Run, t: Real, move: Vector, C: Vector) -> None:
    """To the sizes in C. Past a kink, V may be flat at all nodes although it has changed."""
    tableau = Tableau(run)
    run, ends, G = scratch(run, run.n, tableau.nodes, 2)
    for i in range(run.n):
        ends[i] = run.y[i] + where(tableau.nodes < 0.5, 0.0, move[i])
    run.sampled_gradient(t + 0.0 * tableau.nodes, ends, G)
    for i in range(run.n):
        C[i] = math.sqrt(C[i] * C[i] + finite_or_zero(G[i] * G[i]))


@inlined
def gradient_correction(run: Run, t: Real, h: Real, K: Vector, Y: Vector, C: Vector) -> bool:
    """Writes C, and returns whether any is needed. Time is held at the middle of the step."""
    tableau = Tableau(run)
    run, move = scratch(run, run.n, run.t, 1)
    run, increments = scratch(run, run.n, tableau.nodes, 1)
    run.sampled_gradient(t + 0.5 * h + 0.0 * tableau.nodes, Y, C)
    quadrature = margin = 0.0 * tableau.nodes
    for i in range(run.n):
        move[i] = total(K[i])
        if tableau.sampled[i]:
            increments[i] = _representable(run, K[i])
            quadrature += C[i] * increments[i]
            # Near rest a defect is far below V's rounding, and correcting it would only add noise.
            unseen_move = STATE_TOLERANCE * tableau.weights * abs(Y[i])
            margin += abs(C[i]) * (_SAFE_SIDE * abs(increments[i]) - unseen_move)
    defect = run.sampled_change(t + 0.5 * h, run.y, move) - total(quadrature)
    if Method(run).damped:
        defect += total(margin)
        if every(defect <= 0.0):  # V falls by more than promised, which is the damping
            return False
    if tableau.kinked:
        _add_end_gradients(run, t + 0.5 * h, move, C)
    rounding = rounding_of_terms(run, C, K, Y, run.n) if run.has_mass_matrix else 0.0 * h
    weights = tableau.weights, tableau.inverse_weights
    flat = spread_defect(run, C, increments, run.n, weights, defect, rounding, True)
    if not usually(every(~flat)):  # V has changed between two nodes, unseen: the step must fail
        unseen = flat & (abs(defect) > rounding_of_V(run, t + 0.5 * h, run.y))
        for i in range(run.n):
            C[i] = where(unseen, math.nan, C[i])
    return True


@inlined
def stage_correction(run: Run, t: Real, h: Real, K: Vector, Y: Vector, out: Vector) -> None:
    """L C at the stages."""
    tableau = Tableau(run)
    run, C = scratch(run, run.n, tableau.nodes, 1)
    pushed, stages = viewed(out, tableau.nodes), viewed(Y, tableau.nodes)
    if not gradient_correction(run, t, h, viewed(K, tableau.nodes), stages, C):
        clear(pushed, run.n)
    elif tableau.apart:
        _flow_apart(run, t, h, stages, C, False, pushed)
    else:
        run.flow(time_inside(run, t, h, tableau.nodes), stages, C, pushed)


@inlined
def stage_residual(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    tableau = Tableau(run)
    K, F = viewed(x, tableau.nodes), viewed(out, tableau.nodes)
    run, Y, pushed = scratch(run, run.n, tableau.nodes, 2)
    stage_values(run, y, K, Y, run.n)
    stage_rates(run, t, h, Y, F)
    if Method(run).corrected and Solver(run).to_rounding:
        Solver(run).correction(t, h, x, viewed(Y, t), viewed(pushed, t))
        for i in range(run.n):
            F[i] += pushed[i]
    for i in range(run.n):
        F[i] = K[i] - _representable(run, h * tableau.weights * F[i])


@inlined
def stage_jacobian(run: Run, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None:
    """f' at the mean of the stages serves them all."""
    tableau = Tableau(run)
    run, middle = scratch(run, run.n, t, 1)
    for i in range(run.n):
        middle[i] = y[i] + total(tableau.path_at_middle * viewed(x, tableau.nodes)[i])
    run.linearise(t + 0.5 * h, middle, out)


@inlined
def factor_stages(run: Run, h: float) -> int:
    return NewtonMatrix(run).factor(h * Tableau(run).shifts)


@inlined
def solve_stages(run: Run, residual: Vector) -> None:
    """In the method's eigenbasis, Newton's matrix is one n x n system per pair of stages."""
    tableau = Tableau(run)
    r = viewed(residual, tableau.nodes)
    for i in range(run.n):
        r[i] = tableau.to_eigen @ r[i]
    NewtonMatrix(run).back_substitute(r)
    for i in range(run.n):
        r[i] = tableau.from_eigen @ r[i]


@inlined
def stage_path(run: Run, fractions: Real, out: Vector) -> None:
    tableau = Tableau(run)
    K = viewed(Solver(run).x, tableau.nodes)
    for i in range(run.n):
        out[i] = run.y[i] + fractions * polynomial(tableau.path_powers @ K[i], fractions - 0.5)
