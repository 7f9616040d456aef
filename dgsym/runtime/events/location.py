"""Events. A step that passes one is taken again, shorter, until its real end is the zero."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Part, Real, Run, Vector, fills
from dgsym.runtime.control.contract import reject_step
from dgsym.runtime.events.contract import (
    DUE,
    FORESEEN,
    NOISE,
    REBOUND,
    SIDE,
    TRIAL_SIDE,
    EventFunctions,
    EventState,
)
from dgsym.runtime.events.crossings import GRAZING, first_crossing, rates_at_end
from dgsym.runtime.events.firing import fire_due_events, fire_round, sinks_through, start_events
from dgsym.runtime.events.sides import (
    JUMP,
    allow_for,
    clearance,
    cross_jumps,
    first_switch,
    is_at_switch,
    is_wanted,
    look_beside,
    note_side,
    record_of,
)
from dgsym.runtime.solve.contract import Method
from dgsym.runtime.stepping.inputs import ends_on_knot
from dgsym.runtime.stepping.status import PILE_UP, cut_step, stop
from dgsym.runtime.stepping.switches import TIME_BLUR
from dgsym.runtime.vectors import clear, end_of_step, finite_or_zero

_MOST_TRIES = 120  # enough to bisect to rounding at every other try
_AGAIN, _FOUND, _NONE = range(3)  # what a try at an event shows


class Bracket(Part):
    """The event being located has its zero after `before`; and before `beyond`, if `passed`."""

    before: Real
    beyond: Real
    passed: Real
    aim: Real  # where the next step is to end
    tries: Real
    last_aim: Real
    last_value: Real


@inlined
def _measure(run: Run, t: float, y: Vector, rates: Vector, values: Vector) -> None:
    """The events' values, and into their records the rounding of those and of the time."""
    EventFunctions(run).event_sizes(t, y, values)
    for k in range(run.events):
        own = record_of(run, k)
        noise = EPS * (2.0 * values[k] + abs(rates[k]) * max(abs(t), abs(run.h)))
        least = own[NOISE] if own[SIDE] == 0.0 else 0.0  # it still sits where it was found
        own[NOISE] = max(least, finite_or_zero(noise))
    EventFunctions(run).event_values(t, y, values)


@inlined
def _measure_before_jump(run: Run, z: Vector, time: float, values: Vector) -> None:
    """The step ends where events may jump, so takes their values from that much earlier."""
    run, earlier, blur = scratch(run, run.events, 0.0, 2)
    look_beside(run, run.end, z, -time, earlier, blur)
    for k in range(run.events):
        own = record_of(run, k)
        if not is_at_switch(run, k, values):
            allow_for(run, k, blur[k])
            values[k] = earlier[k]
            if k + 1 == run.locating and values[k] * own[TRIAL_SIDE] > own[NOISE]:
                run.locating = 0.0  # what looked like its zero is the jump
            if values[k] * own[TRIAL_SIDE] < 0.0 and k + 1 != run.locating:
                own[TRIAL_SIDE] = own[SIDE]  # the path's last sample may lie beyond the jump


@inlined
def land_on_event(run: Run) -> None:
    if run.locating:
        # The step may now be planned shorter, but one up to `beyond` has passed the error test.
        beyond = Bracket(run).beyond
        if (beyond - run.end) * run.h > 0.0:
            run.h, run.end, run.cut = beyond - run.t, beyond, 1.0
        cut_step(run, Bracket(run).aim)


@inlined
def _aim_at(run: Run, time: float) -> bool:
    """Whether that is another step than the present one. A step must have a length."""
    bracket = Bracket(run)
    least = math.copysign(2.0 * EPS * max(abs(run.t), EPS * abs(run.h)) + TINY, run.h)
    goal = run.stops[run.next_stop]  # its sample must come before an event that is within rounding
    time = goal if abs(time - goal) <= 4.0 * EPS * abs(goal) else time
    bracket.aim = time if (time - run.t) / least > 1.0 else run.t + least
    bracket.tries += 1.0
    return bracket.aim != run.end


@inlined
def _locate(run: Run, k: int, passed: float) -> None:
    bracket = Bracket(run)
    run.locating, bracket.before, bracket.beyond, bracket.passed = k + 1, run.t, run.end, passed
    bracket.last_aim, bracket.tries, record_of(run, k)[FORESEEN] = run.t, 0.0, math.nan


@inlined
def _starts_locating(run: Run) -> bool:
    """Whether the path shows a reason to end the step sooner."""
    k, place, zero = first_crossing(run)
    if k == GRAZING:
        reject_step(run, True, 0.25 * abs(run.h))
    if k < 0:
        return k == GRAZING
    own = record_of(run, k)
    _locate(run, k, 0.0)
    if own[TRIAL_SIDE] == 0.0:  # it was turned back, but the path goes straight through
        own[TRIAL_SIDE] = own[REBOUND]
    if own[TRIAL_SIDE] != own[SIDE]:
        own[FORESEEN] = run.t + zero * run.h
    return place < 1.0 - 1e-9 and _aim_at(run, run.t + place * run.h)


@inlined
def _confirms_side(run: Run, own: Vector, value: float) -> int:
    """A crossing counts only once a real step has ended on the side that it comes from."""
    bracket = Bracket(run)
    if value * own[TRIAL_SIDE] > own[NOISE]:
        aim = 0.5 * (run.end + bracket.beyond) if bracket.passed else own[FORESEEN]
        bracket.before, bracket.tries, own[FORESEEN] = run.end, 0.0, math.nan
        return _AGAIN if _aim_at(run, aim) else _NONE
    if own[SIDE] == 0.0 and own[REBOUND] == own[TRIAL_SIDE]:
        if value * own[TRIAL_SIDE] < -own[NOISE]:
            bracket.beyond, bracket.passed = run.end, 1.0
        shorter = bracket.tries < _MOST_TRIES and _aim_at(run, run.t + 0.5 * run.h)
        stop(run, not shorter, PILE_UP)  # the bounce is lost in rounding
        return _AGAIN
    own[TRIAL_SIDE] = own[SIDE]
    return _NONE


@inlined
def _narrow_bracket(run: Run, k: int, value: float, rate: float) -> int:
    """Newton's method on the real steps, kept between `before` and `beyond`."""
    bracket = Bracket(run)
    own = record_of(run, k)
    if own[FORESEEN] == own[FORESEEN]:
        return _confirms_side(run, own, value)
    if abs(value) <= own[NOISE]:
        return _FOUND
    if value * own[TRIAL_SIDE] > 0.0:
        bracket.before = run.end
    else:
        bracket.beyond, bracket.passed = run.end, 1.0
    if bracket.tries > 2.0:  # the path is a poor guide to the real steps, so they guide themselves
        rate = (value - bracket.last_value) / (run.end - bracket.last_aim)
    aim, bracket.last_aim, bracket.last_value = run.end - value / rate, run.end, value
    inside = (aim - bracket.before) * run.h > 0.0 and (bracket.beyond - aim) * run.h > 0.0
    if not (inside and (bracket.tries < 10.0 or bracket.tries % 2.0)):
        if not bracket.passed:  # the path came to zero, but the real steps do not
            return _NONE
        aim = 0.5 * (bracket.before + bracket.beyond)
    if bracket.tries >= _MOST_TRIES or aim == bracket.before:
        aim = bracket.beyond
    if bracket.tries <= _MOST_TRIES and _aim_at(run, aim):
        return _AGAIN
    return _FOUND if bracket.passed else _NONE


@inlined
def _has_jumped(run: Run, k: int, values: Vector) -> bool:
    return abs(values[k]) > JUMP * record_of(run, k)[NOISE]


@inlined
def _refine_location(run: Run, values: Vector, rates: Vector) -> int:
    """Turns to any other event that the steps meet sooner, though the path did not."""
    event = int(run.locating) - 1
    value, rate = values[event], rates[event]
    if Method(run).damped and run.variations and event >= first_switch(run):
        # Its last stage must stay short of a kink: it ends between one and two roundings before.
        own = record_of(run, event)
        value, rate = 2.0 * value - 3.0 * own[NOISE] * own[TRIAL_SIDE], 2.0 * rate
    outcome = _narrow_bracket(run, event, value, rate)
    if outcome == _AGAIN or (outcome == _FOUND and _has_jumped(run, event, values)):
        return outcome  # two that jump at one time would each find the other sooner
    for k in range(run.events):
        own, aim = record_of(run, k), run.end - values[k] / rates[k]
        past = own[TRIAL_SIDE] == own[SIDE] and values[k] * own[SIDE] < -4.0 * own[NOISE]
        sooner = (aim - run.t) / run.h > 0.0 and (run.end - aim) / run.h > 0.0
        if past and sooner and k != event and is_wanted(run, k, own[SIDE]):
            _locate(run, k, 1.0)
            Bracket(run).last_aim, Bracket(run).last_value = run.end, values[k]
            return _AGAIN if _aim_at(run, aim) else _FOUND
    return outcome


@inlined
def overshoots_event(run: Run) -> bool:
    """Whether this step must be taken again. If not, marks the events at its end as due."""
    # A step may end within rounding of the last jump, where events have no certain side.
    if (EventState(run).past_jump - run.end) * run.h >= 0.0 and not run.locating:
        return False
    if not run.locating and _starts_locating(run):
        return True
    run, z = scratch(run, run.n, 0.0, 1)
    run, rates, values = scratch(run, run.events, 0.0, 2)
    end_of_step(run, z)
    clear(rates, run.events)
    if run.locating:
        rates_at_end(run, rates)
    _measure(run, run.end, z, rates, values)
    time = clearance(run, run.end, z, values) if EventFunctions(run).event_switches else 0.0
    if run.inputs and ends_on_knot(run):
        time = max(time, TIME_BLUR * abs(run.end) + TINY)
    if time:
        _measure_before_jump(run, z, time, values)
    outcome = _refine_location(run, values, rates) if run.locating else _NONE
    if outcome == _AGAIN:
        return True
    _mark_due(run, z, values, outcome == _FOUND, time != 0.0)
    # A later run ignores a zero within rounding of its start, so this one must take it.
    if time or run.end == run.stops[run.stop_count - 1]:
        cross_jumps(run, z, values, time)
    return False


@inlined
def _mark_due(run: Run, z: Vector, values: Vector, found: bool, at_jump: bool) -> None:
    """The event that was located, and any other that has come to its zero by the same time."""
    for k in range(run.events):
        own = record_of(run, k)
        side, reach = own[TRIAL_SIDE], own[NOISE] if found or at_jump else 0.0
        reached = values[k] * side <= 2.0 * reach and is_wanted(run, k, side)
        arrived = side if (found if k + 1 == run.locating else reached) else 0.0
        if arrived and not _has_jumped(run, k, values):
            own[TRIAL_SIDE], own[NOISE] = 0.0, own[NOISE] + 2.0 * abs(values[k])
        note_side(own, values[k])
        if own[SIDE] == 0.0 and own[TRIAL_SIDE] != 0.0:
            stop(run, sinks_through(run, k, z), PILE_UP)
        own[SIDE], own[DUE] = own[TRIAL_SIDE], arrived if k < first_switch(run) else 0.0
        EventState(run).due = max(EventState(run).due, abs(own[DUE]))
    run.locating = 0.0


EVENTS = fills(start_events, land_on_event, overshoots_event, fire_due_events, fire_round)
