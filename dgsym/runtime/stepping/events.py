"""Events. A step that passes one is taken again, shorter, until its real end is the zero.

A row of `run.log` is the event's number, the time, the state, and the state after any reset.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted
from dgsym.runtime.contracts import AT_EVENT, EPS, OUTSIDE_DOMAIN, PILE_UP, TINY, Run, Vector
from dgsym.runtime.stepping.books import book_work
from dgsym.runtime.stepping.boundaries import in_domain
from dgsym.runtime.stepping.crossings import (
    COUNT,
    DUE,
    LAST_GAP,
    LAST_TIME,
    LONGEST_GAP,
    NOISE,
    SIDE,
    TRIAL_SIDE,
    WATCH_WORDS,
    first_crossing,
    is_wanted,
    note_side,
    value_and_slope,
)
from dgsym.runtime.stepping.status import cut_step, stop
from dgsym.runtime.stepping.switches import time_inside

_MOST_TRIES = 70  # enough to bisect to rounding
# Of the longest gap between two resets. A bounce this short is as high as rounding, squared.
_SHORTEST_GAP = 1e-7


@inlined
def _measure(run: Run, t: float, y: Vector, values: Vector) -> None:
    """The events' values, and into their records the rounding of those."""
    run.event_sizes(t, y, values)
    for k in range(run.events):
        run.watch[k * WATCH_WORDS + NOISE] = 2.0 * EPS * values[k] if values[k] < math.inf else 0.0
    run.event_values(t, y, values)


@inlined
def start_events(run: Run) -> None:
    """A zero at the start is no event."""
    run, values = borrow(run, run.events, 0.0, 1)
    _measure(run, run.t, run.y, values)
    for k in range(run.events):
        own = shifted(run.watch, k * WATCH_WORDS)
        own[TRIAL_SIDE] = 0.0
        note_side(own, values[k])
        own[SIDE] = own[TRIAL_SIDE]


@inlined
def land_on_event(run: Run) -> None:
    if run.hunted:
        cut_step(run, run.aim)


@inlined
def _aim_at(run: Run, time: float) -> bool:
    """A step must have a length."""
    least = 2.0 * EPS * max(abs(run.t), EPS * abs(run.h)) + TINY
    run.aim = (
        time
        if (time - run.t) / math.copysign(least, run.h) > 1.0
        else run.t + math.copysign(least, run.h)
    )
    run.tries += 1.0
    return run.aim != run.end


@inlined
def _hunt(run: Run, k: int) -> None:
    """The zero is known to come after `before`. `beyond` is past it, or the first end tried."""
    run.hunted, run.before, run.last_aim = k + 1, run.t, run.t
    run.beyond, run.passed = run.end, 0.0


@inlined
def _is_zero(run: Run, k: int, value: float, rate: float) -> bool:
    """To the rounding of the event and of the time."""
    return abs(value) <= run.watch[k * WATCH_WORDS + NOISE] + EPS * abs(rate * run.end)


@inlined
def _closes_in(run: Run, value: float) -> tuple[bool, bool]:
    """Whether the hunted event needs another try; and if not, whether this end is its zero."""
    k = int(run.hunted) - 1
    rate = value_and_slope(run, k, 1.0, 1.0)[1] / run.h
    rate = rate if abs(rate) < math.inf else 0.0
    if _is_zero(run, k, value, rate):
        return False, True
    if value * run.watch[k * WATCH_WORDS + TRIAL_SIDE] > 0.0:
        run.before = run.end
    else:
        run.beyond, run.passed = run.end, 1.0
    if run.tries > 2.0:  # the path is a poor guide to the real steps, so they guide themselves
        rate = (value - run.last_value) / (run.end - run.last_aim)
    aim, run.last_aim, run.last_value = run.end - value / rate, run.end, value
    if aim == run.end:
        return False, True
    inside = (aim - run.before) * run.h > 0.0 and (run.beyond - aim) * run.h > 0.0
    if not (inside and (run.tries < 10.0 or run.tries % 2.0)):
        if not run.passed:  # the path crossed zero, but the real steps do not
            return False, False
        aim = 0.5 * (run.before + run.beyond)
    again = run.tries < _MOST_TRIES and aim != run.before and aim != run.beyond
    return again and _aim_at(run, aim), run.passed != 0.0


@inlined
def overshoots_event(run: Run) -> bool:
    """Whether this step must be taken again. If not, marks the events at its end as due."""
    if not run.hunted:
        k, place = first_crossing(run)
        if k >= 0:
            run.tries = 0.0
            _hunt(run, k)
            if place < 1.0 - 1e-9 and _aim_at(run, run.t + place * run.h):
                return True
    run, z = borrow(run, run.n, 0.0, 1)
    run, values = borrow(run, run.events, 0.0, 1)
    for i in range(run.n):
        z[i] = run.y[i] + (run.move[i] + run.carry[i])
    _measure(run, time_inside(run, run.t, run.h, 1.0) if run.inputs else run.end, z, values)
    if run.hunted:
        again, found = _closes_in(run, values[int(run.hunted) - 1])
        if again:
            return True
        _mark_due(run, values, found)
    for k in range(run.events):
        run.watch[k * WATCH_WORDS + SIDE] = run.watch[k * WATCH_WORDS + TRIAL_SIDE]
    return False


@inlined
def _mark_due(run: Run, values: Vector, found: bool) -> None:
    """The hunted event, and any other that has come to its zero by the same time."""
    for k in range(run.events):
        own = shifted(run.watch, k * WATCH_WORDS)
        reached = values[k] * own[TRIAL_SIDE] <= own[NOISE] and is_wanted(run, k, own[TRIAL_SIDE])
        own[DUE] = found if k + 1 == run.hunted else reached
        if own[DUE]:
            own[TRIAL_SIDE], own[NOISE], run.due = 0.0, own[NOISE] + 2.0 * abs(values[k]), 1.0
        else:
            note_side(own, values[k])
    run.hunted = 0.0


@inlined
def _piles_up(run: Run, own: Vector) -> bool:
    """Whether the gaps between resets shrink so that the next would be lost in rounding."""
    gap, last = abs(run.t - own[LAST_TIME]) if own[COUNT] > 1.0 else 0.0, own[LAST_GAP]
    own[LAST_TIME], own[LAST_GAP], own[LONGEST_GAP] = run.t, gap, max(own[LONGEST_GAP], gap)
    least = _SHORTEST_GAP * own[LONGEST_GAP] + 64.0 * EPS * abs(run.t)
    return own[COUNT] > 2.0 and (gap * gap < least * last if gap < last else gap < 1e-7 * least)


@inlined
def _reset(run: Run, k: int) -> None:
    """What it does to V is work. It may move any event onto a zero, or across one."""
    run, after = borrow(run, run.n, 0.0, 1)
    run, old, new = borrow(run, run.events, 0.0, 2)
    for i in range(run.n):
        after[i] = run.y[i]
    run.event_values(run.t, run.y, old)
    run.reset(k, run.t, run.y, after)
    run.event_values(run.t, after, new)
    book_work(run, run.energy(run.t, after) - run.energy(run.t, run.y))
    for i in range(run.n):
        run.y[i], run.carry[i] = after[i], run.carry[i] if after[i] == run.y[i] else 0.0
    for j in range(run.events):
        if new[j] != old[j]:
            own = shifted(run.watch, j * WATCH_WORDS)
            own[TRIAL_SIDE] = 0.0
            note_side(own, new[j])
            own[SIDE] = own[TRIAL_SIDE]
    run.known_h = run.factored_h = 0.0


@inlined
def fire_events(run: Run) -> None:
    """In the order of the list. A terminal event ends the run before its reset."""
    if not run.due:
        return
    run.due, first, length = 0.0, run.logged, 2 + 2 * run.n
    for k in range(run.events):
        own = shifted(run.watch, k * WATCH_WORDS)
        if own[DUE]:
            row, run.logged = shifted(run.log, run.logged * length), run.logged + 1
            row[0], row[1], own[COUNT] = k, run.t, own[COUNT] + 1.0
            for i in range(run.n):
                row[2 + i] = run.y[i]
            stop(run, own[COUNT] == run.terminals[k], AT_EVENT)
    for k in range(run.events):
        own = shifted(run.watch, k * WATCH_WORDS)
        if own[DUE] and run.resets[k] and run.status != AT_EVENT:
            _reset(run, k)
            stop(run, _piles_up(run, own), PILE_UP)
            stop(run, not in_domain(run), OUTSIDE_DOMAIN)
        own[DUE] = 0.0
    for entry in range(first, run.logged):
        for i in range(run.n):
            run.log[entry * length + 2 + run.n + i] = run.y[i]


EVENTS = {
    "start_events": start_events,
    "land_on_event": land_on_event,
    "overshoots_event": overshoots_event,
    "fire_events": fire_events,
}
