"""Places where f has no value or no slope, and which real runs start on or reach."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import borrow
from dgsym.runtime.contracts import EPS, Run, Test, Vector
from dgsym.runtime.stepping.status import cut_step, shortest_step
from dgsym.runtime.stepping.switches import time_inside

# An empty species is lifted to the first, where its logarithm is finite and a product of four does
# not underflow. Until something moves it by more than the second, it stays there and reads as zero.
LIFT, ABSENT = 1e-70, 1e-66
UNSEEN = 1e-50  # the tolerance of a state that is still as good as empty
_TRACE = 1e-55  # within that tolerance, and far enough above ABSENT for steps to follow a slow feed
_SEEDING_STEPS = 4  # each reaches one more link of a chain of reactions; the next is below LIFT
_MOST_SEARCHED = 64  # states; a larger system settles only those that are near zero


@inlined
def in_domain(run: Run) -> Test:
    run, rate = borrow(run, run.n, run.t, 1)
    run.field(run.t, run.y, rate)
    inside = abs(run.energy(run.t, run.y)) < math.inf
    for i in range(run.n):
        inside = inside & (abs(rate[i]) < math.inf)
    if run.corrected:  # f may be typed without the logarithm that the correction needs
        run.gradient(run.t, run.y, rate)
        for i in range(run.n):
            inside = inside & ((abs(rate[i]) < math.inf) | (run.y[i] != 0.0))
    return inside


@inlined
def leave_boundary(run: Run) -> bool:
    """Where V is finite but its gradient is not, as x log x at zero."""
    if in_domain(run) or not abs(run.energy(run.t, run.y)) < math.inf:
        return False
    for i in range(run.n):
        run.y[i] = run.y[i] or LIFT
    run.lifted = 1.0
    return True


@inlined
def seed_boundary(run: Run) -> None:
    """Euler steps, as short as the rounding of the time, move the empty species off the boundary.

    Near it no polynomial follows a logarithm, so the real steps then grow from that length.
    """
    run, rate = borrow(run, run.n, 0.0, 1)
    run.field(time_inside(run, run.t, run.h, 0.0), run.y, rate)
    span = abs(run.h)
    for i in range(run.n):
        span = min(span, abs(run.y[i] / rate[i])) if abs(run.y[i]) > UNSEEN else span
    length = math.copysign(max(0.1 * EPS * span, 20.0 * EPS * abs(run.t)), run.h)
    for _ in range(_SEEDING_STEPS):
        run.field(run.t + length, run.y, rate)  # a feed may start from zero
        for i in range(run.n):
            move = length * rate[i]
            run.y[i] += move if abs(move) > ABSENT and move > -0.5 * abs(run.y[i]) else 0.0
    run.known_h = 0.0
    run.lifted, run.size, run.piece = 2.0, abs(length), length if run.fixed_h else 0.0
    cut_step(run, run.t + length)


@inlined
def _raise_fed(run: Run, rate: Vector, point: Vector) -> None:
    """A species whose rate does not scale with the empty ones is fed, and no longer absent."""
    run, scaled = borrow(run, run.n, 0.0, 1)
    for i in range(run.n):
        point[i] = ABSENT if run.y[i] == LIFT else run.y[i]
    run.field(run.end, point, scaled)
    for i in range(run.n):
        if run.y[i] == LIFT and LIFT < run.h * rate[i] and abs(scaled[i]) < 2.0 * abs(rate[i]):
            run.y[i] = _TRACE


@compiled
def refill_boundary(run: Run) -> None:
    """After a step with no solution. A species that is as good as empty may have begun to be fed.

    If even the shortest step would multiply it, it is seeded again.
    """
    shortest = abs(run.h) <= shortest_step(run)
    if not (run.may_split and (run.lifted or shortest)):
        return
    run, rate, point, gradient = borrow(run, run.n, 0.0, 3)
    run.field(time_inside(run, run.t, run.h, 1.0), run.y, rate)
    _raise_fed(run, rate, point)
    for i in range(run.n):
        point[i] = 0.0 if 0.0 < run.y[i] < run.h * rate[i] else run.y[i]
    run.gradient(run.t, point, gradient)
    for i in range(run.n):
        if shortest and point[i] != run.y[i] and not abs(gradient[i]) < math.inf:
            run.lifted = 1.0


@inlined
def _rest_within(run: Run, i: int, reach: float, point: Vector, rate: Vector) -> bool:
    """Bisects for a value of state i at which its rate is exactly zero. Leaves it in `point`."""
    near = point[i]
    far = point[i] = near + reach
    for _ in range(80):  # more than a float has bits
        run.field(run.t, point, rate)
        if rate[i] == 0.0:
            return True
        if rate[i] * run.h * reach > 0.0:
            near = point[i]
        else:
            far = point[i]
        point[i] = 0.0 if near * far < 0.0 else 0.5 * (near + far)
        if near == far:
            break
    return False


@inlined
def _is_steep(run: Run, i: int, start: float, point: Vector, rate: Vector) -> bool:
    """Whether the rate falls more slowly than the distance from rest does."""
    rest = point[i]
    point[i] = rest + (run.y[i] - rest) / 256.0
    run.field(run.t, point, rate)
    closer, point[i] = point[i], rest
    return closer == rest or abs(rate[i] * (run.y[i] - rest)) > 1.5 * abs(start * (closer - rest))


@inlined
def settle(run: Run) -> None:
    """Puts at rest the states that are within their tolerance of it, if V does not rise.

    Where rest comes in finite time, f has no slope there, and collocation would only chatter.
    """
    run, point, rate, start = borrow(run, run.n, 0.0, 3)
    run.field(run.t, run.y, start)
    for i in range(run.n):
        point[i] = run.y[i]
    for i in range(run.n):
        fixed_reach = 1e-9 * run.peak[i]
        reach = fixed_reach if run.fixed_h else run.floor[i] + run.rtol * abs(run.y[i])
        if start[i] != 0.0 and (run.n <= _MOST_SEARCHED or abs(run.y[i]) <= reach):
            found = _rest_within(run, i, math.copysign(reach, start[i] * run.h), point, rate)
            if not (found and _is_steep(run, i, start[i], point, rate)):
                point[i] = run.y[i]
    gain = run.energy(run.t, point) - run.energy(run.t, run.y)
    for i in range(run.n):
        if gain * run.h <= 0.0 and point[i] != run.y[i]:
            run.y[i], run.carry[i], run.known_h = point[i], 0.0, 0.0
    run.loss -= gain if gain * run.h <= 0.0 else 0.0


STEEP = {"settle": settle}
