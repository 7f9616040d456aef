"""Newton's iteration for one step, to rounding."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import EPS, TINY, Run, Vector
from dgsym.runtime.linear.choice import refresh_cost
from dgsym.runtime.solve.cancellation import hides_slow_mode
from dgsym.runtime.solve.mixing import MIXING_VECTORS, mix

_MOST_ITERATIONS = 60  # sixteen digits, at the slowest rate that is put up with
_MOST_RETREATS = 12  # halvings of an update that left the domain of V
_MOST_MIXED_SETBACKS = 8  # a little more than it takes to fill the history
# A state this much smaller than the largest need not be right to its own last digit.
_NEGLIGIBLE = 1e-30


@inlined
def unknown_sums(run: Run, x: Vector, i: int) -> tuple[float, float]:
    """Of a state's unknowns, and of their sizes."""
    plain = size = 0.0
    for m in range(i * run.width, (i + 1) * run.width):
        plain, size = plain + x[m], size + abs(x[m])
    return plain, size


@compiled
def add_step_noise(run: Run, t: float, y: Vector, h: float, noise: Vector) -> None:
    run, size = borrow(run, run.n, t, 1)
    run.field_size(t, y, size)
    for i in range(run.n):
        noise[i] += abs(h) * size[i] if size[i] < math.inf else 0.0


@compiled
def step_scales(run: Run, scale: Vector) -> float:
    """Writes each state's size over the step, and returns the largest."""
    largest = 0.0
    for i in range(run.n):
        scale[i] = abs(run.y[i]) + unknown_sums(run, run.x, i)[1]
        largest = max(largest, scale[i])
    for i in range(run.n):
        scale[i] += _NEGLIGIBLE * largest + TINY
    return largest


@inlined
def is_rounding_residual(run: Run, h: float, r: Vector) -> bool:
    """Whether the residual is no larger than the error of computing it."""
    run, noise, z = borrow(run, run.n, h, 2)
    step_scales(run, noise)
    for end in range(2):
        for i in range(run.n):
            z[i] = run.y[i] + end * unknown_sums(run, run.x, i)[0]
        add_step_noise(run, run.t + end * h, z, h, noise)
    for i in range(run.n):
        if not unknown_sums(run, r, i)[1] <= 16.0 * EPS * noise[i]:
            return False
    return True


@inlined
def _refactor(run: Run, h: float, first: Vector) -> bool:
    """Factors Newton's matrix at x. Returns whether its pivots are within twice `first`."""
    run.jacobian(run.t, run.y, h, run.x, run.jacobian_entries)
    run.negative_pivots, run.factored_h = run.factor_step(h), h
    steady = True
    for m in range(run.unknowns):
        first[m] = first[m] or run.pivots[m]
        steady &= run.pivots[m] == first[m] or 0.25 <= run.pivots[m] / first[m] <= 4.0
    return steady


@inlined
def _apply(run: Run, r: Vector, noise: Vector, update: Vector) -> tuple[float, float, float, float]:
    """One Newton step. Returns its worst and its total relative size, its bulk, and that of x."""
    run, scale = borrow(run, run.n, 0.0, 1)
    for m in range(run.unknowns):
        update[m] = r[m]
    run.solve_step(update)
    for m in range(run.unknowns):
        run.x[m] -= update[m]
    floor = _NEGLIGIBLE * step_scales(run, scale)
    worst = relative = bulk = extent = 0.0
    for i in range(run.n):
        change = unknown_sums(run, update, i)[1]
        # A steep f makes updates tiny long before the root, so the residual must be tiny too.
        unmet = scale[i] < 2.0 * floor and unknown_sums(run, r, i)[1] > floor
        worst = max(
            worst,
            change / (abs(run.y[i]) + unknown_sums(run, run.x, i)[1] + TINY if unmet else scale[i]),
        )
        relative += change / (scale[i] + noise[i])
        bulk, extent = bulk + change, extent + scale[i] + noise[i]
    return worst, relative, bulk, extent


@inlined
def _pays_to_refactor(run: Run, relative: float, rate: float) -> bool:
    remaining = math.log(EPS / relative) / math.log(rate) if rate > 0.0 else 0.0
    return not run.large or remaining > refresh_cost(run) + 1.0


@inlined
def damped_newton(run: Run, h: float, reuse: bool, wary: bool) -> bool:
    """Iterates from x to rounding. If `wary`, gives up when Newton's matrix changes much."""
    run, r, update, pivots, noise = borrow(run, run.unknowns, h, 4)
    for m in range(run.unknowns):
        pivots[m], noise[m] = run.pivots[m] if reuse else 0.0, 0.0
    add_step_noise(run, run.t, run.y, h, noise)
    refactor, stale, stalls, setbacks = not reuse, reuse, 0, 0
    last_worst = last_relative = last_bulk = math.inf
    for iteration in range(_MOST_ITERATIONS):
        run.iterations += 1.0
        run.residual(run.t, run.y, h, run.x, r)
        size = 0.0
        for m in range(run.unknowns):
            size += abs(r[m])
        if not size < math.inf:  # outside V's domain, or an overflow: go half as far
            if iteration == 0 or iteration > _MOST_RETREATS:
                return False
            for m in range(run.unknowns):
                update[m] *= 0.5
                run.x[m] += update[m]
            continue
        if refactor and not _refactor(run, h, pivots) and wary:
            return False
        if size == 0.0:
            run.negative_pivots *= iteration > 0  # at rest, z = y is the root for every h
            return True
        worst, relative, bulk, extent = _apply(run, r, noise, update)
        if not relative < math.inf:
            return False
        # The error left is about the last update times the rate of convergence.
        if worst <= EPS or (iteration and worst * max(worst / last_worst, 1e-3) <= 0.25 * EPS):
            return True
        # Ahead of a front, tiny states stay far off while the bulk converges.
        rate = min(relative / last_relative, bulk / last_bulk if run.large else math.inf)
        last_worst, last_relative, last_bulk = worst, relative, bulk
        if rate < 0.5:  # for collocation, J at one point soon gains nothing
            refactor = stale or run.width == 1 or iteration == 0
            refactor = refactor and _pays_to_refactor(run, relative, rate)
        elif is_rounding_residual(run, h, r) and not hides_slow_mode(run, worst):
            stalls, refactor = stalls + 1, False
        else:
            setbacks, refactor = setbacks + (not run.large or bulk > EPS * extent), True
        stale &= not refactor
        if stalls == 2 or setbacks == (4 if wary else 12):
            return stalls == 2
    return False


@inlined
def mixed_newton(run: Run, h: float) -> bool:
    """As `damped_newton`, with one Jacobian and acceleration.

    It can find a root of any branch, so it serves only where a prediction will check the result.
    """
    run, r, update, noise, scale = borrow(run, run.unknowns, h, 4)
    run, history = borrow(run, MIXING_VECTORS * run.unknowns, h, 1)
    for m in range(run.unknowns):
        noise[m] = update[m] = 0.0
    add_step_noise(run, run.t, run.y, h, noise)
    _refactor(run, h, update)
    step_scales(run, scale)
    kept, least, patience = -1, math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        run.iterations += 1.0
        run.residual(run.t, run.y, h, run.x, r)
        worst, relative, _, _ = _apply(run, r, noise, update)
        least, patience = (relative, 0) if relative < 0.5 * least else (least, patience + 1)
        stalled = patience > 1 and worst < 1e-9 and not hides_slow_mode(run, worst)
        if worst <= EPS or (stalled and is_rounding_residual(run, h, r)):
            return True
        if patience > _MOST_MIXED_SETBACKS or not relative < math.inf:
            break
        kept = mix(run, update, scale, history, kept)
    return False
