"""Rest that comes in finite time, where f has an infinite slope."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Run, Vector, fills
from dgsym.runtime.control.tolerances import Tolerances, tolerance_of
from dgsym.runtime.solve.contract import forget_last_step
from dgsym.runtime.stepping.balance import add_dissipation
from dgsym.runtime.stepping.status import shortest_step
from dgsym.runtime.vectors import copy_to

_MOST_SEARCHED = 64  # states; a larger system settles only those that are near zero
_SHORTEST_APPROACH = 1e4  # in shortest steps; the time cannot resolve a rest that comes sooner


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

    Where rest comes in finite time, f has no slope there, and steps would only chatter.
    """
    run, point, rate, start = scratch(run, run.n, 0.0, 3)
    run.field(run.t, run.y, start)
    copy_to(point, run.y, run.n)
    span = abs(run.stops[run.stop_count - 1] - run.first_t)
    instant = min(_SHORTEST_APPROACH * shortest_step(run), run.rtol * span)
    for i in range(run.n):
        tolerance = max(tolerance_of(run, i), instant * abs(start[i]))
        reach = 1e-9 * Tolerances(run).peak[i] if run.fixed_h else tolerance
        if start[i] != 0.0 and (run.n <= _MOST_SEARCHED or abs(run.y[i]) <= reach):
            found = _rest_within(run, i, math.copysign(reach, start[i] * run.h), point, rate)
            if not (found and _is_steep(run, i, start[i], point, rate)):
                point[i] = run.y[i]
    gain = run.energy(run.t, point) - run.energy(run.t, run.y)
    for i in range(run.n if gain * run.h <= 0.0 else 0):
        if point[i] != run.y[i]:
            run.y[i], run.carry[i] = point[i], 0.0
            forget_last_step(run)
    add_dissipation(run, -gain if gain * run.h <= 0.0 else 0.0)


STEEP = fills(settle)
