"""What an event does once a step has ended on it: its record, its reset, or the end of the run."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector
from dgsym.runtime.events.contract import (
    COUNT,
    DUE,
    LAST_GAP,
    LAST_TIME,
    LONGEST_GAP,
    NOISE,
    REBOUND,
    RESTING,
    SIDE,
    EventFunctions,
    EventState,
)
from dgsym.runtime.events.sides import find_rates, first_switch, logged_row, record_of, take_sides
from dgsym.runtime.stepping.balance import add_work
from dgsym.runtime.stepping.status import AT_EVENT, PILE_UP, stop
from dgsym.runtime.vectors import copy_to

_HALTED = 1e-4  # of an event's rate before its reset, so well above the error of that rate
_MOST_ROUNDS = 10_000  # of resets that set each other off at one time


@inlined
def _piles_up(run: Run, own: Vector) -> bool:
    """Whether this gap between resets is lost in the time's rounding, or the next would be."""
    gap, last = abs(run.t - own[LAST_TIME]) if own[COUNT] > 1.0 else 0.0, own[LAST_GAP]
    own[LAST_TIME], own[LAST_GAP], own[LONGEST_GAP] = run.t, gap, max(own[LONGEST_GAP], gap)
    least = 64.0 * EPS * max(abs(run.t), own[LONGEST_GAP])
    shrinking = last < 1e-3 * own[LONGEST_GAP]  # one short gap may be chance
    return own[COUNT] > 2.0 and (gap < least or (shrinking and gap * gap < least * last))


@inlined
def start_events(run: Run) -> None:
    """A zero at the start is no event."""
    run, nothing, rates = scratch(run, run.events, 0.0, 2)
    for k in range(run.events):
        nothing[k] = math.nan
    EventState(run).past_jump = run.t
    take_sides(run, nothing)
    span = find_rates(run, run.t, run.y, rates)
    for k in range(run.events):
        own = record_of(run, k)
        own[RESTING] = own[SIDE] == 0.0 and abs(rates[k]) * span <= own[NOISE]


@inlined
def _apply_reset(run: Run, k: int, t: float, y: Vector, after: Vector) -> None:
    copy_to(after, y, run.n)
    EventFunctions(run).reset(k, t, y, after)


@compiled
def sinks_through(run: Run, k: int, z: Vector) -> bool:
    """Whether event k, at rest on its zero until this step, is a barrier that z has passed."""
    own, direction = record_of(run, k), EventFunctions(run).directions[k]
    resting, own[RESTING] = own[RESTING], 0.0
    if not (resting and EventFunctions(run).resets[k] and direction):
        return False
    run, after = scratch(run, run.n, 0.0, 1)
    run, values, rates, turned = scratch(run, run.events, 0.0, 3)
    _apply_reset(run, k, run.end, z, after)
    EventFunctions(run).event_values(run.end, z, values)
    find_rates(run, run.end, z, rates)
    find_rates(run, run.end, after, turned)
    passing = direction * values[k] > 0.0 and direction * rates[k] > 0.0
    return passing and direction * turned[k] <= _HALTED * direction * rates[k]


@compiled
def _reset(run: Run, k: int) -> None:
    """What it does to V is work. It may move any event onto a zero, or across one.

    It may also push an event that sits on its zero through it. That one is due in the next round.
    """
    run, after = scratch(run, run.n, 0.0, 1)
    run, old, before, rates = scratch(run, run.events, 0.0, 3)
    EventFunctions(run).event_values(run.t, run.y, old)
    span = find_rates(run, run.t, run.y, before)
    _apply_reset(run, k, run.t, run.y, after)
    add_work(run, run.energy(run.t, after) - run.energy(run.t, run.y))
    for i in range(run.n):
        run.y[i], run.carry[i] = after[i], run.carry[i] if after[i] == run.y[i] else 0.0
    own = record_of(run, k)
    came_from, turned = own[DUE], own[REBOUND] != 0.0  # as it last did, if rounding hides that
    take_sides(run, old)
    find_rates(run, run.t, run.y, rates)
    if abs(before[k]) * span > 16.0 * own[NOISE]:
        turned = came_from * rates[k] >= -_HALTED * abs(before[k]) - own[NOISE] / span
    own[REBOUND] = came_from if turned and own[SIDE] == 0.0 else 0.0
    for j in range(first_switch(run)):
        other = record_of(run, j)
        side = other[REBOUND] or -EventFunctions(run).directions[j]
        rounding = 16.0 * other[NOISE] / span + EPS * abs(before[j])
        was_clear = side * before[j] >= -2.0 * rounding - _HALTED * abs(rates[j] - before[j])
        pushed = was_clear and side * rates[j] < min(-rounding, side * before[j])
        if pushed and j != k and other[SIDE] == 0.0 and not other[DUE]:
            other[DUE] = side


@inlined
def fire_round(run: Run) -> None:
    """One round, in the order of the list. A terminal event ends the run, after the resets."""
    events = EventState(run)
    first, rounds, events.due = events.logged, events.due, 0.0
    for k in range(first_switch(run)):
        own = record_of(run, k)
        if own[DUE]:
            row, events.logged = logged_row(run, events.logged), events.logged + 1
            row[0], row[1], own[COUNT] = k, run.t, own[COUNT] + 1.0
            copy_to(shifted(row, 2), run.y, run.n)
            stop(run, own[COUNT] == EventFunctions(run).terminals[k], AT_EVENT)
    for entry in range(first, events.logged):
        k = int(logged_row(run, entry)[0])
        if EventFunctions(run).resets[k]:
            _reset(run, k)
            piles_up = _piles_up(run, record_of(run, k)) if rounds == 1.0 else False
            stop(run, piles_up or rounds > _MOST_ROUNDS, PILE_UP)
            run.restarts = 1.0
        record_of(run, k)[DUE] = 0.0
    for k in range(first_switch(run)):
        if record_of(run, k)[DUE] and rounds <= _MOST_ROUNDS:
            events.due = rounds + 1.0
    for entry in range(first, events.logged):
        copy_to(shifted(logged_row(run, entry), 2 + run.n), run.y, run.n)


@inlined
def fire_due_events(run: Run) -> bool:
    events = EventState(run)
    while events.due:
        if events.logged + run.events > events.log_capacity:
            return True
        EventState(run).fire_round()
    return False
