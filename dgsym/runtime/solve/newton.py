"""Newton's iteration for one step, to rounding."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Run, Vector
from dgsym.runtime.linear.choice import refresh_cost
from dgsym.runtime.linear.contract import NewtonMatrix, note_factors
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import every, where
from dgsym.runtime.solve.anderson import HISTORY_VECTORS, accelerate
from dgsym.runtime.solve.cancellation import hides_slow_mode
from dgsym.runtime.solve.contract import Solver, Tableau
from dgsym.runtime.solve.convergence import (
    FASTEST_RATE,
    MOST_ITERATIONS,
    has_converged,
    is_too_slow,
    stall_level,
    state_rounding,
)
from dgsym.runtime.vectors import clear, copy_to, finite_or_zero

_LEFT_BY_NEWTON = 0.25  # roundings. More than `TO_ROUNDING`, as its steps are long and few.
_MOST_RETREATS = 12  # halvings of an update that left the domain of V
# A state this much smaller than the largest need not be right to its own last digit.
_NEGLIGIBLE = 1e-30


@inlined
def unknown_sums(run: Run, x: Vector, i: int) -> tuple[float, float]:
    """Of a state's unknowns, and of their sizes."""
    column = viewed(x, Tableau(run).nodes)[i]
    return total(column), total(abs(column))


@compiled
def add_step_noise(run: Run, t: float, y: Vector, h: float, noise: Vector) -> None:
    run, size = scratch(run, run.n, t, 1)
    run.field_size(t, y, size)
    for i in range(run.n):
        noise[i] += abs(h) * finite_or_zero(size[i])


@compiled
def step_scales(run: Run, scale: Vector) -> float:
    """Writes each state's size over the step, and returns the largest."""
    largest = 0.0
    for i in range(run.n):
        scale[i] = abs(run.y[i]) + unknown_sums(run, Solver(run).x, i)[1]
        largest = max(largest, scale[i])
    for i in range(run.n):
        scale[i] += _NEGLIGIBLE * largest + TINY
    return largest


@inlined
def is_rounding_residual(run: Run, h: float, r: Vector) -> bool:
    """Whether the residual is no larger than the error of computing it."""
    run, scale, noise, z = scratch(run, run.n, h, 3)
    step_scales(run, scale)
    clear(noise, run.n)
    for end in range(2):
        for i in range(run.n):
            z[i] = run.y[i] + end * unknown_sums(run, Solver(run).x, i)[0]
        add_step_noise(run, run.t + end * h, z, h, noise)
    for i in range(run.n):
        move = unknown_sums(run, Solver(run).x, i)[1]
        if not unknown_sums(run, r, i)[1] <= stall_level(scale[i], move, noise[i]):
            return False
    return True


@inlined
def _refactor(run: Run, h: float, first: Vector) -> bool:
    """Factors Newton's matrix at x. Returns whether its pivots are within twice `first`."""
    newton = NewtonMatrix(run)
    Solver(run).jacobian(run.t, run.y, h, Solver(run).x, newton.jacobian_entries)
    note_factors(run, h, Solver(run).factor_step(h))
    pivots, firsts = viewed(newton.pivots, Tableau(run).nodes), viewed(first, Tableau(run).nodes)
    steady = True
    for i in range(newton.block):
        firsts[i] = where(firsts[i] == 0.0, pivots[i], firsts[i])
        ratio = pivots[i] / firsts[i]
        steady &= every((pivots[i] == firsts[i]) | ((0.25 <= ratio) & (ratio <= 4.0)))
    return steady


@inlined
def _apply(run: Run, r: Vector, noise: Vector, update: Vector) -> tuple[float, float, float, float]:
    """One update. Returns its size in roundings, its relative size, its norm, and that of x."""
    solver = Solver(run)
    x, updates = viewed(solver.x, Tableau(run).nodes), viewed(update, Tableau(run).nodes)
    copy_to(updates, viewed(r, Tableau(run).nodes), run.n)
    Solver(run).solve_step(update)
    largest = worst = relative = norm = extent = 0.0
    for i in range(run.n):
        x[i] -= updates[i]
        largest = max(largest, abs(run.y[i]) + total(abs(x[i])))
    floor = _NEGLIGIBLE * largest
    for i in range(run.n):
        change, state, move = total(abs(updates[i])), abs(run.y[i]), total(abs(x[i]))
        scale = (state + move) + (floor + TINY + noise[i])
        # A steep f makes updates tiny long before the root, so the residual must be tiny too.
        if not (state + move < floor and unknown_sums(run, r, i)[1] > floor):
            state += floor
        # In a stiff step, the rounding of the stage values comes through to the update.
        worst = max(worst, change / state_rounding(state, move, state))
        relative += change / scale
        norm, extent = norm + change, extent + scale
    return worst, relative, norm, extent


@inlined
def _pays_to_refactor(run: Run, relative: float, rate: float) -> bool:
    """Whether more iterations remain at this rate than new factors would cost."""
    return not run.large or relative * rate ** (refresh_cost(run) + 1.0) > EPS


@inlined
def newton_to_rounding(run: Run, h: float, reuse: bool, strict: bool, accelerated: bool) -> bool:
    """Iterates from x. If `strict`, it gives up when Newton's matrix changes much.

    If `accelerated`, it keeps its first Jacobian and uses Anderson acceleration. That can find a
    root of any branch, so it serves only where a predictor will check the result.
    """
    solver = Solver(run)
    run, r, update, pivots, noise, scale = scratch(run, solver.unknowns, h, 5)
    run, history = scratch(run, HISTORY_VECTORS * solver.unknowns, h, 1)
    for m in range(NewtonMatrix(run).block * solver.width):
        pivots[m] = NewtonMatrix(run).pivots[m] if reuse else 0.0
    clear(noise, run.n)
    add_step_noise(run, run.t, run.y, h, noise)
    if accelerated:
        step_scales(run, scale)
    refactor, stale, stalls, setbacks, kept = not reuse, reuse, 0, 0, -1
    last_worst, last_relative, last_norm = 0.0, math.inf, math.inf
    for iteration in range(MOST_ITERATIONS):
        run.iterations += 1.0
        Solver(run).residual(run.t, run.y, h, solver.x, r)
        size = 0.0
        for i in range(run.n):
            size += unknown_sums(run, r, i)[1]
        if not size < math.inf:  # outside V's domain, or an overflow: go half as far
            if accelerated or iteration == 0 or iteration > _MOST_RETREATS:
                return False
            for m in range(solver.unknowns):
                update[m] *= 0.5
                solver.x[m] += update[m]
            continue
        if refactor and not _refactor(run, h, pivots) and strict:
            return False
        if size == 0.0:
            if iteration == 0:  # at rest, z = y is the root for every h
                note_factors(run, NewtonMatrix(run).factored_h, 0)
            return True
        worst, relative, norm, extent = _apply(run, r, noise, update)
        last = 0.0 if accelerated else min(last_worst, worst / FASTEST_RATE)
        if not relative < math.inf or has_converged(worst, last, _LEFT_BY_NEWTON):
            return relative < math.inf
        # Ahead of a front, tiny states stay far off while the others converge.
        rate = min(relative / last_relative, norm / last_norm if run.large else math.inf)
        slow = is_too_slow(rate, 1.0)
        if not (accelerated and slow):  # acceleration makes its progress in leaps
            last_worst, last_relative, last_norm = worst, relative, norm
        if not slow:  # for collocation, J at one point soon gains nothing
            refactor = stale or solver.width == 1 or iteration == 0
            refactor = refactor and _pays_to_refactor(run, relative, rate)
            stalls, setbacks = (0, 0) if accelerated else (stalls, setbacks)
        elif is_rounding_residual(run, h, r) and not hides_slow_mode(run, worst):
            stalls, refactor = stalls + 1, False
        else:
            setbacks, refactor = setbacks + (not run.large or norm > EPS * extent), True
        stale &= not refactor
        if stalls == 2 or setbacks == (4 if strict else 9 if accelerated else 12):
            return stalls == 2
        if accelerated:
            kept, refactor = accelerate(run, update, scale, history, kept), False
    return False
