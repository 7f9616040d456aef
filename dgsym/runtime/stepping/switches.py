"""Times at which the system changes branch. Steps land on them, and never look across one."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, Part, Real, Run, Vector, fills
from dgsym.runtime.simd.packs import maximum, minimum
from dgsym.runtime.stepping.status import cut_step

# Where the bounds on a switching function close up slowly, a step ends as far as they have come.
_MOST_PROBES = 4000
TIME_BLUR = 8.0 * EPS  # of the time: twice as far as a step may end from a switch or a knot


class TimeSwitches(Part):
    def steady(self, early: float, late: float) -> bool: ...  # no switch lies between these times
    def undisturbed(self, early: float, late: float, y: Vector) -> bool: ...  # nor a pulse or event
    def land_on_switch(self) -> None: ...


@inlined
def _blur(t: Real, h: Real) -> Real:
    """Times closer than this are one, as a switch is located to rounding only."""
    return 4.0 * EPS * maximum(abs(t), abs(t + h))


@inlined
def time_inside(run: Run, t: Real, h: Real, place: Real) -> Real:
    """The time so far along a step. At its ends, a hair inside, where the step's branch holds."""
    if not run.switched:
        return t + h * place
    margin = minimum(_blur(t, h) / abs(h), 0.5)
    return t + h * minimum(maximum(place, margin), 1.0 - margin)


@inlined
def next_switch(run: Run, reached: float, goal: float, at_rest: bool) -> float:
    """Advances by ever longer intervals that are proved free of switches, or halves them.

    Returns the goal if there is none before it. `at_rest`, it is for all that could end a rest.
    """
    stride = goal - reached
    for _ in range(_MOST_PROBES):
        if not (goal - reached) * run.h > 0.0:
            return goal
        ahead = reached + stride if abs(stride) < abs(goal - reached) else goal
        early, late = min(reached, ahead), max(reached, ahead)
        if at_rest:
            clear = TimeSwitches(run).undisturbed(early, late, run.y)
        else:
            clear = TimeSwitches(run).steady(early, late)
        if clear:
            reached, stride = ahead, 1.5 * stride
            continue
        stride = 0.5 * (ahead - reached)
        if reached + stride == reached or reached + stride == ahead:
            # Of two neighbouring floats, the one on the switch itself is the rounder number.
            reached = ahead if _is_rounder(ahead, reached) else reached
            break
    return reached


@inlined
def land_on_switch(run: Run) -> None:
    blur = math.copysign(_blur(run.t, run.h), run.h)
    switch = next_switch(run, run.t + blur, run.end - blur, False)
    if switch != run.end - blur:
        cut_step(run, switch)


@inlined
def _is_rounder(a: float, b: float) -> bool:
    """Whether a, the neighbour of b, has the even last bit: a tie rounds to that one."""
    return a + 0.5 * (b - a) == a


SWITCHES = fills(land_on_switch)
