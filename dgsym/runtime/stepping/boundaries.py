"""Places where f has no value or no slope, and which real runs start on or reach."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Part, Real, Run, Test, Vector
from dgsym.runtime.control.contract import propose_size
from dgsym.runtime.simd.packs import where
from dgsym.runtime.solve.contract import Method, forget_last_step
from dgsym.runtime.stepping.status import cut_step, shortest_step
from dgsym.runtime.stepping.switches import time_inside

# An empty species is lifted to the first, where its logarithm is finite and a product of four does
# not underflow. Until something moves it by more than the second, it stays there and reads as zero.
LIFT, ABSENT = 1e-70, 1e-66
UNSEEN = 1e-50  # the tolerance of a state that is still as good as empty
_TRACE = 1e-55  # within that tolerance, and far enough above ABSENT for steps to follow a slow feed
_SEEDING_STEPS = 4  # each reaches one more link of a chain of reactions; the next is below LIFT


class Boundary(Part):
    lifted: Real  # 1 once empty species are lifted, and 2 once they are seeded

    def leave_boundary(self) -> None: ...
    def keep_absent(self) -> None: ...
    def refill_boundary(self) -> None: ...
    def settle(self) -> None: ...


@inlined
def unlifted(run: Run, value: Real) -> Real:
    """A state's value as the user sees it."""
    return where(value == LIFT, 0.0, value) if run.has_newton else value


@inlined
def keep_absent(run: Run) -> None:
    """Amends the move of a step that is accepted."""
    for i in range(run.n if Boundary(run).lifted else 0):
        if run.y[i] == LIFT and abs(run.move[i]) < ABSENT:
            run.move[i] = 0.0


@inlined
def in_domain(run: Run) -> Test:
    """Whether f is finite."""
    run, rate = scratch(run, run.n, run.t, 1)
    run.field(run.t, run.y, rate)
    inside = run.t == run.t
    for i in range(run.n):
        inside = inside & (abs(rate[i]) < math.inf)
    if Method(run).corrected:  # f may be typed without the logarithm that the correction needs
        run.gradient(run.t, run.y, rate)
        for i in range(run.n):
            inside = inside & ((abs(rate[i]) < math.inf) | (run.y[i] != 0.0))
    return inside


@inlined
def leave_boundary(run: Run) -> None:
    """Where V is finite but its gradient is not, as x log x at zero."""
    if in_domain(run) or not abs(run.energy(run.t, run.y)) < math.inf:
        return
    for i in range(run.n):
        run.y[i] = run.y[i] or LIFT
    Boundary(run).lifted = 1.0


@inlined
def seed_boundary(run: Run) -> float:
    """Euler steps, as short as the rounding of the time, move the empty species off the boundary.

    Near it no polynomial follows a logarithm, so the real steps then grow from that length.
    Returns it, or zero if there is nothing to seed.
    """
    if not (Boundary(run).lifted == 1.0 and run.may_split):
        return 0.0
    run, rate = scratch(run, run.n, 0.0, 1)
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
    Boundary(run).lifted = 2.0
    forget_last_step(run)
    propose_size(run, abs(length))
    cut_step(run, run.t + length)
    return length


@inlined
def _raise_fed(run: Run, rate: Vector, point: Vector) -> None:
    """A species whose rate does not scale with the empty ones is fed, and no longer absent."""
    run, scaled = scratch(run, run.n, 0.0, 1)
    for i in range(run.n):
        point[i] = ABSENT if run.y[i] == LIFT else run.y[i]
    run.field(run.end, point, scaled)
    for i in range(run.n):
        if run.y[i] == LIFT and LIFT < run.h * rate[i] and abs(scaled[i]) < 2.0 * abs(rate[i]):
            run.y[i] = _TRACE


@compiled
def refill_boundary(run: Run) -> None:
    """After a rejected step. A species that is as good as empty may have begun to be fed.

    If even the shortest step would multiply it, it is seeded again.
    """
    shortest = abs(run.h) <= shortest_step(run)
    if not (run.may_split and (Boundary(run).lifted or shortest)):
        return
    run, rate, point, gradient = scratch(run, run.n, 0.0, 3)
    run.field(time_inside(run, run.t, run.h, 1.0), run.y, rate)
    _raise_fed(run, rate, point)
    for i in range(run.n):
        point[i] = 0.0 if 0.0 < run.y[i] < run.h * rate[i] else run.y[i]
    run.gradient(run.t, point, gradient)
    for i in range(run.n):
        if shortest and point[i] != run.y[i] and not abs(gradient[i]) < math.inf:
            Boundary(run).lifted = 1.0
            propose_size(run, shortest_step(run))  # or the run could end before it is seeded
