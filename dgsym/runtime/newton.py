"""The careful solver: damped Newton, and continuation in h to stay on the root that starts at y."""

import math
from typing import Any

from dgsym.runtime.compilation import EPS, TINY, Vector, compiled, inlined
from dgsym.runtime.model import (
    FACTORS,
    LOOPED,
    ONE_ROOT,
    ROTATES,
    STAGES,
    UNKNOWNS,
    N,
    factor_cost,
    factor_step,
    field_size,
    jacobian,
    residual,
    solve_step,
    vector,
)

_MOST_ITERATIONS = 60
MOST_CONTINUATIONS = 400
# A state this much smaller than the largest need not be right to its own last digit.
_NEGLIGIBLE = 1e-30
# Past this squared pivot, an oscillation swings out and back as the step grows from 0 to h. The
# branch may leave the well on the way, so it must be followed through the swing.
_SWING = 4.0 if STAGES == 1 else 2.0


@inlined
def _add_noise(t: float, y: Vector, h: float, p: Any, noise: Vector) -> None:
    size = vector(N, 0.0)
    field_size(t, y, p, size)
    for i in range(N):
        noise[i] += abs(h) * size[i] if size[i] < math.inf else 0.0


@inlined
def _scales(y: Vector, x: Vector, scale: Vector) -> None:
    largest = 0.0
    for i in range(N):
        size = abs(y[i])
        for j in range(STAGES):
            size += abs(x[j * N + i])
        scale[i], largest = size, max(largest, size)
    for i in range(N):
        scale[i] += _NEGLIGIBLE * largest + TINY


@compiled
def _is_rounding(t: float, y: Vector, h: float, p: Any, x: Vector, r: Vector) -> bool:
    """Whether the residual is no larger than the error of computing it."""
    noise, z = vector(N, 0.0), vector(N, 0.0)
    _scales(y, x, noise)
    for end in range(2):
        for i in range(N):
            z[i] = y[i] + end * x[i]
        _add_noise(t + end * h, z, h, p, noise)
    for m in range(UNKNOWNS):
        if not abs(r[m]) <= 16.0 * EPS * noise[m % N]:
            return False
    return True


@inlined
def _refactor(t: float, y: Vector, h: float, p: Any, x: Vector, run: Any, first: Vector) -> bool:
    """Factors Newton's matrix at x. Returns whether its pivots are within twice `first`."""
    jacobian(t, y, h, p, x, run.jacobian)
    run.negative_pivots, run.factored_h = factor_step(run, p, h), h
    steady = True
    for m in range(FACTORS * N):
        square = run.pivots[m // N, m % N]
        first[m] = first[m] or square
        steady &= square == first[m] or 0.25 <= square / first[m] <= 4.0
    return steady


@compiled
def _converge(
    t: float, y: Vector, h: float, p: Any, x: Vector, run: Any, reuse: bool, wary: bool
) -> bool:
    """Iterates from x to rounding. If `wary`, gives up when Newton's matrix changes much."""
    r, update = vector(UNKNOWNS, 0.0), vector(UNKNOWNS, 0.0)
    scale, noise, pivots = vector(N, 0.0), vector(N, 0.0), vector(UNKNOWNS, 0.0)
    for m in range(FACTORS * N):
        pivots[m] = run.pivots[m // N, m % N] if reuse else 0.0
    for i in range(N):
        noise[i] = 0.0
    _add_noise(t, y, h, p, noise)
    refactor, stale = not reuse, reuse
    last_worst = last_total = last_bulk = math.inf
    stalls = setbacks = 0
    for iteration in range(_MOST_ITERATIONS):
        run.iterations += 1
        residual(t, y, h, p, x, r)
        size = 0.0
        for m in range(UNKNOWNS):
            size += abs(r[m])
        if not size < math.inf:  # outside V's domain, or an overflow: go half as far
            if iteration == 0 or iteration > 12:
                return False
            for m in range(UNKNOWNS):
                update[m] *= 0.5
                x[m] += update[m]
            continue
        if refactor and not _refactor(t, y, h, p, x, run, pivots) and wary:
            return False
        if size == 0.0:
            run.negative_pivots *= iteration > 0  # at rest, z = y is the root for every h
            return True

        for m in range(UNKNOWNS):
            update[m] = r[m]
        solve_step(run, p, update)
        for m in range(UNKNOWNS):
            x[m] -= update[m]
        _scales(y, x, scale)
        worst = total = bulk = extent = 0.0
        for i in range(N):
            change = 0.0
            for j in range(STAGES):
                change += abs(update[j * N + i])
            worst = max(worst, change / scale[i])
            total += change / (scale[i] + noise[i])
            if LOOPED:
                bulk, extent = bulk + change, extent + scale[i] + noise[i]
        if not total < math.inf:
            return False

        # The error left is about the last update times the rate of convergence.
        if worst <= EPS or (iteration and worst * max(worst / last_worst, 1e-3) <= 0.25 * EPS):
            return True
        rate, last_total, last_worst = total / last_total, total, worst
        if LOOPED:  # ahead of a front, tiny states stay far off while the bulk converges
            rate, last_bulk = min(rate, bulk / last_bulk), bulk
        if rate < 0.5:
            refactor = stale or STAGES == 1 or iteration == 0  # later, J at one point gains nothing
            if LOOPED and refactor:
                remaining = math.log(EPS / total) / math.log(rate) if rate > 0.0 else 0.0
                refactor = remaining > factor_cost(p) + 1.0
        elif _is_rounding(t, y, h, p, x, r):
            stalls, refactor = stalls + 1, False
        else:
            setbacks, refactor = setbacks + (not LOOPED or bulk > EPS * extent), True
        stale &= not refactor
        if stalls == 2 or setbacks == (4 if wary else 12):
            return stalls == 2
    return False


@compiled
def careful_step(t: float, y: Vector, h: float, p: Any, x: Vector, run: Any, tries: int) -> bool:
    """Solves the step for ever larger fractions of h, each from the last, in so many tries."""
    base, trend = vector(UNKNOWNS, 0.0), vector(UNKNOWNS, 0.0)
    for m in range(UNKNOWNS):
        base[m] = trend[m] = 0.0
    reached, stride, flips = 0.0, 1.0, 0
    reuse = LOOPED and abs(run.factored_h - h) <= 0.02 * abs(h)
    for _ in range(tries + reuse):
        goal = min(1.0, reached + stride)
        for m in range(UNKNOWNS):
            x[m] = base[m] + (goal - reached) * trend[m]
        # A kink, or a pivot that passes zero while the determinant does not, takes a short stride.
        short = 64.0 * stride <= reached or stride < 1e-12
        solved = _converge(t, y, goal * h, p, x, run, reuse, not (short or ONE_ROOT))
        if ROTATES and not ONE_ROOT and solved and tries > 1 and not (reached or short):
            solved = not _swings(x, run)
        if solved and not ONE_ROOT:
            solved = run.negative_pivots == flips or (short and run.negative_pivots % 2 == 0)
            solved &= not reached or _follows(y, x, base, trend, goal - reached)
        if solved and goal == 1.0:
            return True
        if solved:
            for m in range(UNKNOWNS):
                base[m], trend[m] = x[m], (x[m] - base[m]) / (goal - reached)
            reached, stride, flips = goal, 2.0 * stride, run.negative_pivots
        elif not reuse:
            stride = 0.25 * (goal - reached)
            if stride < 1e-6 * reached + 1e-18:
                break
        reuse = False
    run.factored_h = 0.0
    return False


@inlined
def _swings(x: Vector, run: Any) -> bool:
    moves = swings = False
    for m in range(FACTORS * N):
        moves, swings = moves or x[m] != 0.0, swings or abs(run.pivots[m // N, m % N]) > _SWING
    return moves and swings


@inlined
def _follows(y: Vector, x: Vector, base: Vector, trend: Vector, stride: float) -> bool:
    """Whether x is close to its prediction, as a root of the same branch must be."""
    scale = vector(N, 0.0)
    _scales(y, x, scale)
    if LOOPED:  # tiny states ahead of a front grow too fast for any prediction
        largest = 0.0
        for i in range(N):
            largest = max(largest, scale[i])
        for i in range(N):
            scale[i] += 0.01 * largest
    allowed = missed = 0.0
    for i in range(N):
        allowed += (0.1 * abs(stride * trend[i]) + 0.01 * abs(base[i])) / scale[i]
        missed += abs(x[i] - base[i] - stride * trend[i]) / scale[i]
    return missed <= allowed + 1e-9
