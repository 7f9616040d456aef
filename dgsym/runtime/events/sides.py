"""Which side of zero each event is on, and what a jump does to that.

Steps land on the zeros of the events' own switching functions. There an event has two values, one
just before and one just after, and it fires if they lie on different sides.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector
from dgsym.runtime.control.contract import StepSize
from dgsym.runtime.events.contract import (
    DUE,
    NOISE,
    REBOUND,
    RECORD_LENGTH,
    RESTING,
    SIDE,
    TRIAL_SIDE,
    EventFunctions,
    EventState,
)
from dgsym.runtime.stepping.status import shortest_step
from dgsym.runtime.stepping.switches import TIME_BLUR
from dgsym.runtime.vectors import finite_or_zero

JUMP = 1e6  # roundings: an event that comes no nearer to zero has jumped across it
_CLEARANCE = 4.0  # roundings: a switching function that is so far from zero has a certain sign
_DIFFERENCE_SHARE = 1e-3  # of a step: a central difference over it has about six digits


@inlined
def record_of(run: Run, k: int) -> Vector:
    return shifted(EventState(run).records, k * RECORD_LENGTH)


@inlined
def logged_row(run: Run, entry: int) -> Vector:
    """The event's number, the time, the state, and the state after any reset."""
    return shifted(EventState(run).log, entry * (2 + 2 * run.n))


@inlined
def first_switch(run: Run) -> int:
    """The user's events come before it, and their switching functions from it on."""
    return run.events - EventFunctions(run).event_switches


@inlined
def is_wanted(run: Run, k: int, side: float) -> bool:
    """Whether a crossing from this side is an event. As in SciPy, rising is along the run."""
    return side != 0.0 and EventFunctions(run).directions[k] * side <= 0.0


@inlined
def note_side(own: Vector, value: float) -> None:
    """Within rounding of zero an event keeps its side, or its lack of one. NaN has none."""
    if not abs(value) <= own[NOISE]:
        own[TRIAL_SIDE] = 1.0 if value > 0.0 else -1.0 if value < 0.0 else 0.0
    if value != value:
        own[REBOUND] = 0.0


@inlined
def take_side(own: Vector, value: float) -> None:
    """As `note_side`, whatever came before."""
    own[TRIAL_SIDE] = 0.0
    note_side(own, value)
    own[SIDE] = own[TRIAL_SIDE]


@inlined
def _ahead(run: Run) -> float:
    return math.copysign(1.0, run.stops[run.stop_count - 1] - run.first_t)


@compiled
def _values_along(run: Run, t: float, y: Vector, f: Vector, time: float, out: Vector) -> None:
    """So much later in the run, on the tangent."""
    run, point = scratch(run, run.n, 0.0, 1)
    for i in range(run.n):
        point[i] = y[i] + finite_or_zero(_ahead(run) * time * f[i])
    EventFunctions(run).event_values(t + _ahead(run) * time, point, out)


@compiled
def find_rates(run: Run, t: float, y: Vector, rates: Vector) -> float:
    """How fast each event changes along the run, by a difference. Returns the time it spans."""
    run, f = scratch(run, run.n, 0.0, 1)
    run, earlier = scratch(run, run.events, 0.0, 1)
    planned = max(StepSize(run).size, abs(run.fixed_h))
    lag = _DIFFERENCE_SHARE * max(abs(run.h), _DIFFERENCE_SHARE * planned)  # h may be a sliver
    lag = max(lag, shortest_step(run))
    run.field(t, y, f)
    _values_along(run, t, y, f, -lag, earlier)
    _values_along(run, t, y, f, lag, rates)
    for k in range(run.events):
        rates[k] = (rates[k] - earlier[k]) / (2.0 * lag)
    return 2.0 * lag


@inlined
def is_at_switch(run: Run, k: int, values: Vector) -> bool:
    """Whether k is a switching function that has come to its zero from some side."""
    own = record_of(run, k)
    return k >= first_switch(run) and own[SIDE] != 0.0 and abs(values[k]) <= 2.0 * own[NOISE]


@compiled
def clearance(run: Run, t: float, y: Vector, values: Vector) -> float:
    """The time in which the switching functions that are at zero get clear of it; or zero.

    It takes in the zeros of others that are so near that a look beside one would reach the other.
    """
    any_there = False
    for k in range(first_switch(run), run.events):
        any_there |= is_at_switch(run, k, values)
    if not any_there:
        return 0.0
    run, rates = scratch(run, run.events, 0.0, 1)
    span, longest, before = find_rates(run, t, y, rates), 0.0, -1.0
    while longest > before:
        before = longest
        for k in range(first_switch(run), run.events):
            of_time = EPS * (abs(t) + _DIFFERENCE_SHARE * span)
            rounding = record_of(run, k)[NOISE] / abs(rates[k]) + of_time
            distance, own = abs(values[k] / rates[k]), _CLEARANCE * rounding
            if distance < 5.0 * (longest + own) and own < span:  # else it stays where it is
                longest = max(longest, distance + own)
    return longest


@compiled
def look_beside(run: Run, t: float, y: Vector, time: float, values: Vector, blur: Vector) -> None:
    """The events that much later, and how far from zero they would be had they just been on it.

    That is -1 beside a pole, which an event leaves from infinity.
    """
    run, f = scratch(run, run.n, 0.0, 1)
    run.field(t, y, f)
    _values_along(run, t, y, f, time, values)
    _values_along(run, t, y, f, 4.0 * time, blur)
    for k in range(run.events):
        near, far = values[k], blur[k]
        pole = (near * far > 0.0 and abs(near) > 1.2 * abs(far)) or not abs(near - far) < math.inf
        blur[k] = -1.0 if pole else abs(far - near)


@inlined
def allow_for(run: Run, k: int, blur: float) -> None:
    """Beside a pole, the rounding that was measured on it means nothing."""
    if k < first_switch(run):
        own = record_of(run, k)
        own[NOISE] = 0.0 if blur < 0.0 else max(own[NOISE], blur)


@compiled
def cross_jumps(run: Run, z: Vector, before: Vector, time: float) -> None:
    """Marks the events that jump onto or across zero at the step's end. Takes the sides beyond."""
    t, time = run.end, max(time, TIME_BLUR * abs(run.end))
    run, values, blur, rates = scratch(run, run.events, 0.0, 3)
    look_beside(run, t, z, time, values, blur)
    find_rates(run, t, z, rates)
    for k in range(run.events):
        own = record_of(run, k)
        allow_for(run, k, blur[k])
        reached = values[k] * own[SIDE] <= own[NOISE] and blur[k] >= 0.0
        # One that only tends to zero has not come to it here.
        reached &= max(abs(values[k] - before[k]), abs(rates[k] * run.h)) > 4.0 * own[NOISE]
        if reached and k < first_switch(run) and is_wanted(run, k, own[SIDE]):
            own[DUE], EventState(run).due = own[SIDE], 1.0
        if k >= first_switch(run) and abs(values[k] - before[k]) > 0.5 * own[NOISE]:
            own[NOISE] = min(own[NOISE], 0.5 * abs(values[k]))  # it has been taken clear of zero
        if reached or not abs(values[k]) <= own[NOISE]:
            take_side(own, values[k])
    EventState(run).past_jump = t + _ahead(run) * time


@compiled
def take_sides(run: Run, old: Vector) -> None:
    """Anew, for each event that no longer has its `old` value. What is on a zero has no side."""
    t, y = run.t, run.y
    run, here, sizes, values, blur = scratch(run, run.events, 0.0, 4)
    EventFunctions(run).event_values(t, y, here)
    EventFunctions(run).event_sizes(t, y, sizes)
    for k in range(run.events):
        own, noise = record_of(run, k), 2.0 * EPS * sizes[k]
        if here[k] != old[k] and noise < math.inf:
            own[SIDE] = 1.0  # until it is taken below, so that a switch on its zero counts
            own[NOISE] = max(noise, own[NOISE] if abs(here[k]) <= 2.0 * abs(old[k]) else 0.0)
    time = max(TIME_BLUR * abs(t), _ahead(run) * (EventState(run).past_jump - t))
    time = max(clearance(run, t, y, here), time)
    look_beside(run, t, y, time, values, blur)
    for k in range(run.events):
        own = record_of(run, k)
        if here[k] != old[k]:
            allow_for(run, k, blur[k])
            own[REBOUND] = own[RESTING] = 0.0
            take_side(own, values[k])
    EventState(run).past_jump = t + _ahead(run) * time
