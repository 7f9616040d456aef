"""The careful solver: damped Newton, and continuation in h to stay on the root that starts at y."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import borrow
from dgsym.runtime.contracts import EPS, TINY, Run, Vector
from dgsym.runtime.linear.choice import refresh_cost
from dgsym.runtime.solve.mixing import MIXING_VECTORS, mix
from dgsym.runtime.stepping.books import rounding_of_V

_MOST_ITERATIONS = 60  # sixteen digits, at the slowest rate that is put up with
_MOST_RETREATS = 12  # halvings of an update that left the domain of V
_MOST_MIXED_SETBACKS = 8  # a little more than it takes to fill the history
_MOST_ROUNDINGS = 4.0  # of V, by which an ill-conditioned step may move it
_MOST_RESTARTS = 6  # of the mixing, each with a new Jacobian
MOST_CONTINUATIONS = 400  # enough to shrink a stride to nothing and regain it, several times
# A state this much smaller than the largest need not be right to its own last digit.
_NEGLIGIBLE = 1e-30


@inlined
def _sums(run: Run, x: Vector, i: int) -> tuple[float, float]:
    """Of a state's unknowns, and of their sizes."""
    plain = size = 0.0
    for m in range(i * run.width, (i + 1) * run.width):
        plain, size = plain + x[m], size + abs(x[m])
    return plain, size


@compiled
def _add_noise(run: Run, t: float, y: Vector, h: float, noise: Vector) -> None:
    run, size = borrow(run, run.n, t, 1)
    run.field_size(t, y, size)
    for i in range(run.n):
        noise[i] += abs(h) * size[i] if size[i] < math.inf else 0.0


@compiled
def _scales(run: Run, scale: Vector) -> float:
    """Writes each state's size over the step, and returns the largest."""
    largest = 0.0
    for i in range(run.n):
        scale[i] = abs(run.y[i]) + _sums(run, run.x, i)[1]
        largest = max(largest, scale[i])
    for i in range(run.n):
        scale[i] += _NEGLIGIBLE * largest + TINY
    return largest


@inlined
def _is_rounding(run: Run, h: float, r: Vector) -> bool:
    """Whether the residual is no larger than the error of computing it."""
    run, noise, z = borrow(run, run.n, h, 2)
    _scales(run, noise)
    for end in range(2):
        for i in range(run.n):
            z[i] = run.y[i] + end * _sums(run, run.x, i)[0]
        _add_noise(run, run.t + end * h, z, h, noise)
    for i in range(run.n):
        if not _sums(run, r, i)[1] <= 16.0 * EPS * noise[i]:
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
    floor = _NEGLIGIBLE * _scales(run, scale)
    worst = relative = bulk = extent = 0.0
    for i in range(run.n):
        change = _sums(run, update, i)[1]
        # A steep f makes updates tiny long before the root, so the residual must be tiny too.
        unmet = _sums(run, r, i)[1] > floor and scale[i] < 2.0 * floor
        worst = max(
            worst, change / (abs(run.y[i]) + _sums(run, run.x, i)[1] + TINY if unmet else scale[i])
        )
        relative += change / (scale[i] + noise[i])
        bulk, extent = bulk + change, extent + scale[i] + noise[i]
    return worst, relative, bulk, extent


@inlined
def _pays_to_refactor(run: Run, relative: float, rate: float) -> bool:
    remaining = math.log(EPS / relative) / math.log(rate) if rate > 0.0 else 0.0
    return not run.large or remaining > refresh_cost(run) + 1.0


@inlined
def _newton(run: Run, h: float, reuse: bool, wary: bool) -> bool:
    """Iterates from x to rounding. If `wary`, gives up when Newton's matrix changes much."""
    run, r, update, pivots, noise = borrow(run, run.unknowns, h, 4)
    for m in range(run.unknowns):
        pivots[m], noise[m] = run.pivots[m] if reuse else 0.0, 0.0
    _add_noise(run, run.t, run.y, h, noise)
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
        elif _is_rounding(run, h, r):
            stalls, refactor = stalls + 1, False
        else:
            setbacks, refactor = setbacks + (not run.large or bulk > EPS * extent), True
        stale &= not refactor
        if stalls == 2 or setbacks == (4 if wary else 12):
            return stalls == 2
    return False


@inlined
def _mixed_newton(run: Run, h: float) -> bool:
    """As `_newton`, with one Jacobian and acceleration.

    It can find a root of any branch, so it serves only where a prediction will check the result.
    """
    run, r, update, noise, scale = borrow(run, run.unknowns, h, 4)
    run, history = borrow(run, MIXING_VECTORS * run.unknowns, h, 1)
    for m in range(run.unknowns):
        noise[m] = update[m] = 0.0
    _add_noise(run, run.t, run.y, h, noise)
    _refactor(run, h, update)
    _scales(run, scale)
    kept, least, patience = -1, math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        run.iterations += 1.0
        run.residual(run.t, run.y, h, run.x, r)
        worst, relative, _, _ = _apply(run, r, noise, update)
        least, patience = (relative, 0) if relative < 0.5 * least else (least, patience + 1)
        if worst <= EPS or (patience > 1 and worst < 1e-9 and _is_rounding(run, h, r)):
            return True
        if patience > _MOST_MIXED_SETBACKS or not relative < math.inf:
            break
        kept = mix(run, update, scale, history, kept)
    return False


@inlined
def _swings(run: Run) -> bool:
    """Whether an oscillation swings out and back as the step grows from 0 to h.

    The branch may leave the well on the way, so it must be followed through the swing.
    """
    moves = False
    for m in range(run.unknowns):
        moves |= run.x[m] != 0.0
    return moves and run.stiffness > (4.0 if run.width == 1 else 2.0)


@inlined
def _is_predicted(run: Run, base: Vector, trend: Vector, stride: float, slack: float) -> bool:
    """Whether x is close to its prediction, as a root of the same branch must be."""
    run, scale, noise = borrow(run, run.n, stride, 2)
    for i in range(run.n):
        noise[i] = 0.0
    _add_noise(run, run.t, run.y, run.h, noise)  # near rest, a whole move may be rounding
    # Tiny states ahead of a front grow too fast for any prediction.
    floor = 0.01 * run.large * _scales(run, scale)
    allowed = missed = 0.0
    for i in range(run.n):
        start, ahead = _sums(run, base, i)[0], stride * _sums(run, trend, i)[0]
        allowed += (slack * abs(ahead) + 0.01 * abs(start)) / (scale[i] + floor)
        off = abs(_sums(run, run.x, i)[0] - start - ahead) - 64.0 * EPS * noise[i]
        missed += (0.0 if off < 0.0 else off) / (scale[i] + floor)
    return missed <= allowed + 1e-9


@inlined
def _conserves(run: Run) -> bool:
    """Whether V is kept, if it must be. An ill-conditioned root may be too rough for that."""
    if run.damped or not run.conservative or run.forced or run.timed:
        return True
    run, z = borrow(run, run.n, run.t, 1)
    for i in range(run.n):
        z[i] = run.y[i] + _sums(run, run.x, i)[0]
    rounding = max(rounding_of_V(run, run.t, run.y), rounding_of_V(run, run.t, z))
    return abs(run.energy(run.t, z) - run.energy(run.t, run.y)) <= _MOST_ROUNDINGS * rounding


@inlined
def _follow_branch(run: Run, tries: int) -> bool:
    """Solves the step for ever larger fractions of h, each from the last, in so many tries."""
    run, base, trend = borrow(run, run.unknowns, run.h, 2)
    for m in range(run.unknowns):
        base[m] = trend[m] = 0.0
    x, reached, stride, flips = run.x, 0.0, 1.0, 0.0
    mixing, reuse = False, run.large and abs(run.factored_h - run.h) <= 0.02 * abs(run.h)
    for _ in range(tries + reuse):
        goal = min(1.0, reached + stride)
        for m in range(run.unknowns):
            x[m] = base[m] + (goal - reached) * trend[m]
        # A kink, or a pivot that passes zero while the determinant does not, takes a short stride.
        short = 64.0 * stride <= reached or stride < 1e-12
        if mixing:
            solved = _mixed_newton(run, goal * run.h)
        else:
            solved = _newton(run, goal * run.h, reuse, not (short or run.one_root))
        if not (solved or mixing) and reached and run.width > 1:
            mixing = True  # for the rest of the way, since the step only gets longer
            continue
        if solved and not run.one_root:
            solved = run.negative_pivots == flips or (short and run.negative_pivots % 2.0 == 0.0)
            solved &= not (run.rotates and tries > 1 and not (reached or short) and _swings(run))
            solved &= not reached or _is_predicted(run, base, trend, goal - reached, 0.1)
        if solved and goal == 1.0:
            return not mixing or _conserves(run)
        if solved:
            for m in range(run.unknowns):
                base[m], trend[m] = x[m], (x[m] - base[m]) / (goal - reached)
            reached, stride, flips = goal, 2.0 * stride, run.negative_pivots
        elif not reuse:
            stride = 0.25 * (goal - reached)
            if stride < 1e-6 * reached + 1e-18:  # a fold
                break
        reuse = False
    return False


@inlined
def _join_flow(run: Run) -> bool:
    """Looks for a root near a rough walk along the flow."""
    run, walk, nothing = borrow(run, run.unknowns, run.h, 2)
    if not run.scout(walk):
        return False
    for m in range(run.unknowns):
        run.x[m], nothing[m] = walk[m], 0.0
    for _ in range(_MOST_RESTARTS):
        if _mixed_newton(run, run.h):
            return _is_predicted(run, nothing, walk, 1.0, 0.3)  # the method has its own error
    return False


@inlined
def _stays(run: Run) -> bool:
    """Whether no move at all is a root too. Where f is rounding, so is the change of V."""
    run, r = borrow(run, run.unknowns, run.h, 1)
    for m in range(run.unknowns):
        run.x[m] = run.move[m // run.width] = 0.0
    run.residual(run.t, run.y, run.h, run.x, r)
    return _is_rounding(run, run.h, r)


@inlined
def newton_step(run: Run, tries: int) -> bool:
    run.to_rounding = 1.0
    solved = _follow_branch(run, tries)
    if not (solved or run.rotates):
        solved = _join_flow(run)
    for i in range(run.n):
        run.move[i] = _sums(run, run.x, i)[0]
    doubtful = run.may_rise and run.watched != 0.0  # a rise may be the flow's own
    if solved and run.corrected and not (doubtful or run.forced or run.implicit):
        solved = not run.raises_V(_MOST_ROUNDINGS) or _stays(run)
    run.known_t, run.known_h = run.t, run.h if solved else 0.0
    run.factored_h = run.factored_h if solved else 0.0
    return solved
