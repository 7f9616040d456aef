"""The local error of a collocation step, in tolerances, for the state where it is largest.

The path u has the defect u' - h f(u). Two things make an error of it. Its integral, which a rule on
other nodes finds, is what the step's quadrature missed. And f' carries it along, which shrinks
its size at the ends by s more orders; that factor is measured, never read off the slow motion.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Column, Real, Run, Vector
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import maximum, minimum
from dgsym.runtime.simd.pairs import unit
from dgsym.runtime.solve.contract import Method, Solver, Tableau, step_balance
from dgsym.runtime.solve.one_stage import largest_error
from dgsym.runtime.solve.stages import is_eliminated
from dgsym.runtime.stepping.switches import time_inside

# Across a kink the defect is not small, and no rule integrates it well.
_PART_AT_KINKS = 0.1
# Past this squared pivot, f off the nodes is mostly the fast modes' pull back to the slow path.
_VERY_STIFF = 1e3
_STIFF = 30.0  # below this one, an accurate end implies an accurate path
_FILTER_SHIFT = 0.25  # about the shift by which the plain filter divides a stiff defect
_LARGEST_PATH_ERROR = 0.005  # of the distance moved: well within what events take for a graze


@inlined
def _defects(run: Run, at_start: Vector, at_end: Vector, missed: Vector) -> None:
    tableau = Tableau(run)
    t, h, y, K = run.t, run.h, run.y, viewed(Solver(run).x, tableau.nodes)
    run, Y, F = scratch(run, run.n, tableau.nodes, 2)
    run.field(time_inside(run, t, h, 0.0), y, at_start)
    for i in range(run.n):
        if tableau.sources[i] == run.n:  # only its position reads it, and only at the last probe
            Y[i] = y[i] + total(K[i])
        else:
            Y[i] = y[i] + tableau.path_at_probes @ K[i]
    run.field(time_inside(run, t, h, tableau.probes), Y, F)
    for i in range(run.n):
        probed = tableau.start_weight * at_start[i] + total(tableau.probe_weights * F[i])
        # A position's rate is a polynomial, which the step has integrated exactly.
        missed[i] = 0.0 * h if is_eliminated(run, i) else h * probed - total(K[i])
        at_start[i] = h * at_start[i] - total(tableau.rate_at_start * K[i])
        at_end[i] = total(h * tableau.last_probe * F[i] - tableau.rate_at_end * K[i])


@inlined
def iterated_error(run: Run, weights: Vector) -> Real:
    run, at_start, at_end, missed = scratch(run, run.n, run.t, 3)
    _defects(run, at_start, at_end, missed)
    carried = minimum(Tableau(run).propagation * Solver(run).convergence, 1.0)
    carried = 0.5 * (carried if run.smooth else maximum(carried, _PART_AT_KINKS))
    for i in range(run.n):
        missed[i] = abs(missed[i]) + carried * (abs(at_start[i]) + abs(at_end[i]))
    return maximum(largest_error(run, missed, weights), Solver(run).least_error)


@inlined
def _row(run: Run, column: Column, j: int) -> float:
    run, copy = scratch(run, 1, column, 1)
    copy[0] = column
    return viewed(copy, 0.0)[j]


@compiled
def _error_inside(run: Run, weights: Vector) -> float:
    """Of the path at the middle, from its defect there. Work, events and switches are read off it.

    A damped step can end on a slow solution that its path has not followed. The path has half the
    step's order, so beside the tolerance it may err by the root of `rtol` times the distance moved.
    """
    tableau = Tableau(run)
    K, t = viewed(Solver(run).x, tableau.nodes), run.t
    run, middle, rate = scratch(run, run.n, t, 2)
    run, X = scratch(run, run.n, tableau.nodes, 1)
    for i in range(run.n):
        middle[i] = run.y[i] + 0.5 * _row(run, tableau.path_powers @ K[i], 0)
    run.field(t + 0.5 * run.h, middle, rate)
    for i in range(run.n):
        powers = tableau.path_powers @ K[i]
        slope = _row(run, powers, 0) + (0.5 * _row(run, powers, 1) if run.order > 1 else 0.0)
        X[i] = (run.h * rate[i] - slope) * unit(tableau.nodes)
    NewtonMatrix(run).back_substitute(X)
    part, worst = min(math.sqrt(run.rtol), _LARGEST_PATH_ERROR), 0.0
    for i in range(run.n):
        error = _FILTER_SHIFT * abs(total(tableau.plain_filter * X[i]))
        worst = max(worst, error / (1.0 / weights[i] + part * total(abs(K[i]))))
    return worst


@inlined
def filtered_error(run: Run, weights: Vector) -> Real:
    """With Newton's factors: a sum over the shifts gives any function of h f' with those poles."""
    tableau, method, newton = Tableau(run), Method(run), NewtonMatrix(run)
    run, at_start, at_end, missed = scratch(run, run.n, run.t, 3)
    run, X = scratch(run, run.n, tableau.nodes, 1)
    _defects(run, at_start, at_end, missed)
    # Where `plain` is not needed, one solve filters both parts.
    at_once = method.damped and run.smooth and newton.stiffness <= _VERY_STIFF
    one = unit(tableau.nodes)
    first = (2.0 * one - 1.0) * tableau.defect_filter if at_once else one
    for i in range(run.n):
        X[i] = at_start[i] * first + (missed[i] if at_once else 0.0) * tableau.quadrature_filter
        at_start[i] = 0.0
    if not at_once:
        NewtonMatrix(run).back_substitute(X)
    plain = 0.0
    for i in range(0 if at_once else run.n):
        plain = maximum(plain, abs(total(tableau.plain_filter * X[i])) * weights[i])
        at_start[i] = total(tableau.defect_filter * X[i])
        X[i] = at_start[i] * tableau.second_filter + missed[i] * tableau.quadrature_filter
    NewtonMatrix(run).back_substitute(X)
    for i in range(run.n):
        at_start[i] += total(one * X[i])
    worst = largest_error(run, at_start, weights)
    if not run.smooth:
        worst = maximum(worst, _PART_AT_KINKS * plain)
    # The filtered defect itself is an estimate of lower order, and needs no f off the nodes.
    bound = _PART_AT_KINKS * plain
    if newton.stiffness > _VERY_STIFF and not worst <= bound and plain > 0.0:
        worst = bound
    if method.damped and newton.stiffness > _STIFF and (run.driven or run.events or run.switches):
        worst = maximum(_error_inside(run, weights), worst) if worst <= 1.0 else worst
    if method.damped and (run.forced or run.timed) and worst <= 1.0:
        step_balance(run)
        worst = max(worst, Solver(run).least_error)
    return worst
