"""Newton's method for any one substep, in its own unknowns, with continuation in its size."""

import math
from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Indices, Run, Vector
from dgsym.runtime.solve.branch import MOST_CONTINUATIONS
from dgsym.runtime.solve.contract import Powers
from dgsym.runtime.solve.convergence import (
    MOST_ITERATIONS,
    TO_ROUNDING,
    has_converged,
    stall_level,
    state_rounding,
)
from dgsym.runtime.splitting.contract import Substeps
from dgsym.runtime.vectors import clear, finite_or_zero

# A determinant that changes by more, as a logarithm, warns that the iteration is at another root.
_DETERMINANT_DRIFT = math.log(4.0)


@inlined
def _states_of_substep(run: Run, number: int) -> tuple[Indices, Any]:
    substeps = Substeps(run)
    first = np.int64(substeps.substep_start[number])  # signed, or numba would make a float of a sum
    return shifted(substeps.substep_state, first), substeps.substep_start[number + 1] - first


@inlined
def _eliminate_dense(count: int, matrix: Vector, r: Vector) -> tuple[bool, float]:
    """Solves in place, with row exchanges. Returns the determinant's sign and logarithm."""
    positive, logarithm = True, 0.0
    for k in range(count):
        best = k
        for i in range(k + 1, count):
            best = i if abs(matrix[count * i + k]) > abs(matrix[count * best + k]) else best
        top, other = shifted(matrix, count * k), shifted(matrix, count * best)
        for j in range(k, count):
            top[j], other[j] = other[j], top[j]
        r[k], r[best] = r[best], r[k]
        positive ^= (best != k) != (top[k] < 0.0)
        logarithm += math.log(abs(top[k]))
        for i in range(k + 1, count):
            row = shifted(matrix, count * i)
            if row[k] != 0.0:
                factor = row[k] / top[k]
                r[i] -= factor * r[k]
                for j in range(k + 1, count):
                    row[j] -= factor * top[j]
    for k in range(count - 1, -1, -1):
        for j in range(k + 1, count):
            r[k] -= matrix[count * k + j] * r[j]
        r[k] /= matrix[count * k + k]
    return positive, logarithm


@inlined
def _substep_equations(
    run: Run, number: int, t: float, y: Vector, h: float, d: Vector, r: Vector, matrix: Vector
) -> tuple[bool, Powers]:
    """Writes the residual and its Jacobian. Returns whether it is rounding, and the balance."""
    substeps = Substeps(run)
    states, count = _states_of_substep(run, number)
    run, g, g_sizes, pushes, sizes = scratch(run, substeps.most_moved, t, 4)
    run, L, g_rates = scratch(run, substeps.most_moved * substeps.most_moved, t, 2)
    for vector in (g, g_sizes, pushes, sizes):
        clear(vector, count)
    for vector in (L, g_rates, matrix):
        clear(vector, count * count)
    Substeps(run).add_substep_gradient(number, count, t, y, h, d, g, g_sizes, g_rates)
    Substeps(run).add_substep_flow(number, count, t, y, h, d, g, pushes, L, sizes, matrix)
    stalled, work, loss, terms = True, 0.0, 0.0, 0.0
    for i in range(count):
        flow, row = 0.0, shifted(matrix, count * i)
        for j in range(count):
            entry = L[count * i + j]
            if entry != 0.0:
                flow, sizes[i] = flow + entry * g[j], sizes[i] + abs(entry) * g_sizes[j]
                for k in range(count):
                    row[k] += entry * g_rates[count * j + k]
        noise = abs(h) * finite_or_zero(sizes[i])
        for j in range(count):
            # An infinite curvature, as of x^1.5 at 0, must not turn the update into NaN.
            row[j] = -h * finite_or_zero(row[j])
            noise += abs(row[j]) * (abs(y[states[j]]) + abs(d[j]))
        row[i] += 1.0
        r[i] = d[i] - h * (flow + pushes[i])
        stalled &= abs(r[i]) <= stall_level(0.0, abs(d[i]), noise) < math.inf
        work, loss, terms = work + g[i] * pushes[i], loss - g[i] * flow, terms + abs(g[i] * flow)
    return stalled, (h * work, 0.0 if run.conservative else h * loss, h * terms)


@inlined
def _substep_newton(
    run: Run, number: int, t: float, y: Vector, h: float, d: Vector, strict: bool
) -> tuple[bool, int]:
    """From the prediction d to rounding. If `strict`, it gives up at any sign of another root."""
    substeps = Substeps(run)
    states, count = _states_of_substep(run, number)
    run, r = scratch(run, substeps.most_moved, t, 1)
    run, matrix = scratch(run, substeps.most_moved * substeps.most_moved, t, 1)
    first = update = 0.0
    for iteration in range(1, MOST_ITERATIONS + 1):
        stalled, _ = _substep_equations(run, number, t, y, h, d, r, matrix)
        positive, logarithm = _eliminate_dense(count, matrix, r)
        first, last, update = logarithm if iteration == 1 else first, update, 0.0
        for i in range(count):
            d[i], state = d[i] - r[i], abs(y[states[i]])
            update += abs(r[i]) / state_rounding(state, abs(d[i]), state)
        if not update < math.inf or (strict and abs(logarithm - first) > _DETERMINANT_DRIFT):
            break
        if stalled or has_converged(update, last, TO_ROUNDING):
            # The determinant is 1 at h = 0. Linear equations have one root, whatever its sign.
            return positive or logarithm == first, iteration
    return False, iteration


@inlined
def solve_substep(
    run: Run, number: int, t: float, y: Vector, h: float, out: Vector
) -> tuple[bool, float, float, float, float]:
    """As `substep`. It solves for ever larger fractions of h, each from the last."""
    substeps = Substeps(run)
    states, count = _states_of_substep(run, number)
    run, d, base, trend = scratch(run, substeps.most_moved, t, 3)
    clear(base, count)
    clear(trend, count)
    reached, increment, iterations = 0.0, 1.0, 0.0
    for _ in range(MOST_CONTINUATIONS):
        goal = min(1.0, reached + increment)
        for i in range(count):
            d[i] = base[i] + (goal - reached) * trend[i]
        short = 64.0 * increment <= reached or increment < 1e-12  # as it must be across a kink
        solved, taken = _substep_newton(run, number, t, y, goal * h, d, not short)
        iterations += taken
        if solved:
            for i in range(count):
                base[i], trend[i] = d[i], (d[i] - base[i]) / (goal - reached)
            reached, increment = goal, 2.0 * increment
        else:
            increment = 0.25 * (goal - reached)
        if reached == 1.0 or increment < 1e-6 * reached + 1e-18:  # the latter at a fold
            break
    if reached < 1.0:
        return False, iterations, 0.0, 0.0, 0.0
    run, matrix = scratch(run, substeps.most_moved * substeps.most_moved, t, 1)
    _, (work, loss, terms) = _substep_equations(run, number, t, y, h, d, trend, matrix)
    for i in range(count):
        y[states[i]] += d[i]
        out[states[i]] += d[i]
    return True, iterations, work, loss, terms
