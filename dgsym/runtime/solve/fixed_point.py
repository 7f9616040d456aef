"""The quick solver of collocation: fixed-point iteration, given up once it is slow.

The correction costs several iterations, so it is held while they converge and then found again,
until it stops changing. A lane that is done stands still, and so never depends on its neighbours.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Test, Vector
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import every, maximum, minimum, where
from dgsym.runtime.solve.stages import follows, guess_shares, stage_rates

# Changes are measured in last digits of each state's move.
_MOST_SWEEPS = 60  # enough to gain sixteen digits at the slowest rate that is put up with
_MOST_CORRECTIONS = 16
# Sweeps pause for the correction once they change less than this multiple of its own last change.
# Sooner, it would be found too roughly; later, they may stall at rounding before it has settled.
_FIRST_PAUSE, _NEXT_PAUSE = 20.0, 0.01
_NEAREST_PAUSE, _FARTHEST_PAUSE = 1e4, 1e11  # of the first, which goes by the last step
_SLIGHT = 1e7  # after a first correction below this, the second is as a rule the last
_AWAKENED = 1e19  # a change this large has moved a state that had been at zero
_MOST_AWAKENINGS = 30
# An iteration that takes more is so slow that it magnifies rounding, and stalls far from the root.
# A mechanism's estimate of rounding is too generous to tell, so Newton's method takes such a step.
_MOST_BEFORE_STALL = 25


@inlined
def find_speeds(run: Run) -> None:
    """A position's rate is a multiple of its velocity, which f at all ones gives."""
    run, ones = borrow(run, run.n, run.t, 1)
    for i in range(run.n):
        ones[i] = 1.0
    run.field(run.t, ones, run.speed)


@inlined
def _place(run: Run, K: Vector, Y: Vector) -> None:
    """Positions come straight from their velocities' shares, which gains two orders a sweep."""
    y = run.y
    for i in range(run.n):
        j = run.sources[i]
        if j == i:
            Y[i] = y[i] + run.path @ K[i]
        elif j == run.n:  # neither the iteration nor the correction reads it
            Y[i] = y[i]
        else:
            Y[i] = y[i] + (run.h * run.speed[i]) * (y[j] * run.nodes + run.path_twice @ K[j])


@inlined
def _fill_followers(run: Run, K: Vector) -> None:
    for i in range(run.n):
        if follows(run, i):
            j = run.sources[i]
            K[i] = (run.h * run.speed[i]) * run.weights * (run.y[j] + run.path @ K[j])


@inlined
def _rescale(run: Run, K: Vector, lanes: Test, scale: Vector) -> Test:
    """Returns where a last digit has become much smaller than it was."""
    tighter = lanes & ~lanes
    for i in range(run.n):
        size = (abs(run.y[i]) + run.negligible[i]) * (1.0 / 32.0) + 6.0 * total(abs(K[i]))
        if run.implicit:  # a solve's rounding would stall most steps
            size += abs(run.h) * run.noise[i]
            if i < run.coordinates:  # and its velocity's, for this h
                size += run.h * run.h * run.noise[run.coordinates + i]
        tighter = tighter | ((EPS * size + TINY) * scale[i] < 0.5)
        scale[i] = where(lanes, 1.0 / (EPS * size + TINY), scale[i])
    return tighter & lanes


@inlined
def _allow_for_noise(run: Run, K: Vector, lanes: Test, scale: Vector) -> None:
    """Where f is a difference of large terms, the last digit of a move is out of reach."""
    run, noise = borrow(run, run.n, run.t, 1)
    run.field_size(run.t, run.y, noise)
    for i in range(run.n):
        rounding = where(noise[i] < math.inf, abs(run.h) * noise[i], 0.0)
        size = 2.0 * abs(run.y[i]) + run.negligible[i] + 8.0 * (rounding + total(abs(K[i])))
        scale[i] = where(lanes, 1.0 / (EPS * size + TINY), scale[i])


@inlined
def _sweep(run: Run, K: Vector, held: Vector, still: Test, fresh: Test, scale: Vector) -> Real:
    """One iteration. Returns the largest change."""
    run, Y, F = borrow(run, run.n, run.nodes, 2)
    run, changes = borrow(run, run.n, run.t, 1)
    _place(run, K, Y)
    stage_rates(run, run.t, run.h, Y, F)
    weights, worst = run.h * run.weights, 0.0 * run.h
    for i in range(run.n):
        if not follows(run, i):
            shares = weights * F[i] + held[i] if run.corrected else weights * F[i]
            changes[i], K[i] = total(abs(shares - K[i])), where(still, K[i], shares)
    if not every(~fresh):
        _rescale(run, K, fresh, scale)
    for i in range(run.n):
        if not follows(run, i):
            worst = maximum(changes[i] * scale[i], worst)
    return worst


@inlined
def _correct(run: Run, K: Vector, held: Vector, still: Test, scale: Vector) -> Real:
    """Brings the correction up to date. Returns the largest change."""
    run, Y, pushed = borrow(run, run.n, run.nodes, 2)
    _fill_followers(run, K)
    _place(run, K, Y)  # rounded as in a sweep, or the difference would make V drift
    run.correction(run.t, run.h, viewed(K, run.t), viewed(Y, run.t), viewed(pushed, run.t))
    worst = 0.0 * run.h
    for i in range(run.n):
        if not follows(run, i):
            change = where(still, 0.0, run.h * run.weights * pushed[i] - held[i])
            K[i], held[i] = K[i] + change, held[i] + change
            worst = maximum(total(abs(change)) * scale[i], worst)
    return worst


@inlined
def _converge(
    run: Run,
    K: Vector,
    held: Vector,
    scale: Vector,
    lanes: tuple[Test, Test],
    goal: Real,
    first_round: bool,
) -> Test:
    """Sweeps until the changes are small or stop shrinking. Returns where they are small.

    A `noisy` lane has stopped already, and gets one sweep to show that it did so at rounding.

    The first round also measures how far `run.sweeps` of them shrink a defect. That is a power
    iteration, so it finds the fastest motion in the step, however faint.
    """
    zero, (done, noisy) = 0.0 * run.h, lanes
    still, small = done, done
    fresh = ~done if first_round else done & ~done
    first = last = older = count = zero
    for sweep in range(_MOST_SWEEPS):
        change = _sweep(run, K, held, still, fresh, scale)
        fresh = ~still & (change > _AWAKENED) & (sweep < min(run.n, _MOST_AWAKENINGS))
        counts = ~still & ~fresh
        run.iterations, count = (
            run.iterations + where(still, 0.0, 1.0),
            count + where(counts, 1.0, 0.0),
        )
        measuring = count <= run.sweeps if first_round else done & ~done
        if first_round:
            first = where(count == 1.0, change, first)
            noted = counts & (count <= run.sweeps + 1)
            run.convergence = where(noted, change / (first + 1e-3), run.convergence)
        arrived = counts & (change <= where(measuring, 1.0, goal))
        # Early sweeps may grow before they shrink, for longer at a higher order.
        stalled = counts & ~(change < 0.25 * older) & (count > 2 + run.width // 3)
        small, still = small | arrived, still | arrived | stalled | noisy
        if every(still):
            break
        older, last = where(counts, last, older), where(counts, change, last)
    return small


@inlined
def iterate_stages(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Test, Real]:
    """Returns whether the step is solved. Its iterations it has counted itself."""
    K, active = viewed(x, run.nodes), h != 0.0
    run, held = borrow(run, run.n, run.nodes, 1)
    run, scale = borrow(run, run.n, t, 1)
    guess_shares(run, K)
    for i in range(run.n):
        held[i], scale[i] = 0.0, 0.0
    solved = noisy = active & ~active
    slow_from = run.iterations + _MOST_BEFORE_STALL
    done, change = ~active, math.inf + 0.0 * h
    goal = 1.0 + 0.0 * h
    if run.corrected and not run.resampled:
        goal = minimum(maximum(_FIRST_PAUSE * run.last_correction, _NEAREST_PAUSE), _FARTHEST_PAUSE)
    for attempt in range(_MOST_CORRECTIONS):
        small = _converge(run, K, held, scale, (done, noisy), goal, attempt == 0)
        settled, stuck = small & ~done, ~small
        if attempt == 0:  # the first sweep's sizes came from a guess, which may have been wild
            settled = settled & ~_rescale(run, K, settled, scale)
        if run.corrected:
            waiting = done | ~small
            change, last = _correct(run, K, held, waiting, scale), change
            settled = settled & (change <= 1.0) & (goal <= 1.0)
            stuck = stuck | (~(change < 0.5 * last) & (attempt > 1))
            run.last_correction = where(waiting | (attempt > 0), run.last_correction, change)
            final = stuck | noisy | ((change < _SLIGHT) & (attempt == 0))
            goal = where(final, 1.0, maximum(_NEXT_PAUSE * change, 1.0))
        solved = solved | settled
        slow = (run.iterations > slow_from) & run.implicit
        done = done | settled | (stuck & (noisy | slow))
        if every(done):
            break
        doubtful = ~done & stuck
        if not every(~doubtful):
            _allow_for_noise(run, K, doubtful, scale)
            noisy = noisy | doubtful
    _fill_followers(run, K)
    for i in range(run.n):
        run.move[i] = total(K[i])
        solved = solved & (abs(run.move[i]) < math.inf)
    run.known_t = where(active, t, run.known_t)
    run.known_h = where(active, where(solved, h, 0.0), run.known_h)
    return solved, 0.0 * h
