"""What an event does once a step has ended on it: its record, its reset, or the end of the run.

A row of `run.log` is the event's number, the time, the state, and the state after any reset.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted
from dgsym.runtime.contracts import AT_EVENT, EPS, OUTSIDE_DOMAIN, PILE_UP, Run, Vector
from dgsym.runtime.stepping.books import book_work
from dgsym.runtime.stepping.boundaries import in_domain
from dgsym.runtime.stepping.crossings import (
    COUNT,
    DUE,
    LAST_GAP,
    LAST_TIME,
    LONGEST_GAP,
    NOISE,
    REBOUND,
    SIDE,
    TRIAL_SIDE,
    WATCH_WORDS,
    note_side,
)
from dgsym.runtime.stepping.status import stop

_GLANCE = 1e-3  # of a step: a central difference over it has about six digits
_HALTED = 1e-4  # of an event's rate before its reset, so well above the error of that difference


@inlined
def _piles_up(run: Run, own: Vector) -> bool:
    """Whether this gap between resets is lost in the time's rounding, or the next would be."""
    gap, last = abs(run.t - own[LAST_TIME]) if own[COUNT] > 1.0 else 0.0, own[LAST_GAP]
    own[LAST_TIME], own[LAST_GAP], own[LONGEST_GAP] = run.t, gap, max(own[LONGEST_GAP], gap)
    least = 64.0 * EPS * max(abs(run.t), own[LONGEST_GAP])
    shrinking = last < 1e-3 * own[LONGEST_GAP]  # one short gap may be chance
    return own[COUNT] > 2.0 and (gap < least or (shrinking and gap * gap < least * last))


@inlined
def _heading(run: Run, k: int, y: Vector) -> float:
    """How event k changes over a short time about now, if the state is y."""
    run, rate, point = borrow(run, run.n, 0.0, 2)
    run, values = borrow(run, run.events, 0.0, 1)
    length = max(abs(run.h), _GLANCE * max(run.size, abs(run.fixed_h)))  # h may be a sliver
    glance, change = math.copysign(_GLANCE * length, run.h), 0.0
    run.field(run.t, y, rate)
    for sign in (-1.0, 1.0):
        for i in range(run.n):
            point[i] = y[i] + sign * glance * rate[i]
        run.event_values(run.t + sign * glance, point, values)
        change += sign * values[k]
    return change


@inlined
def _turns_back(run: Run, k: int, after: Vector) -> bool:
    """Whether the reset halts or reverses its event. Where rounding hides that, as it last did."""
    own, before = shifted(run.watch, k * WATCH_WORDS), abs(_heading(run, k, run.y))
    if not before > 16.0 * own[NOISE]:
        return own[REBOUND] != 0.0
    return own[DUE] * _heading(run, k, after) >= -_HALTED * before - own[NOISE]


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
    turned = _turns_back(run, k, after)
    book_work(run, run.energy(run.t, after) - run.energy(run.t, run.y))
    for i in range(run.n):
        run.y[i], run.carry[i] = after[i], run.carry[i] if after[i] == run.y[i] else 0.0
    for j in range(run.events):
        own = shifted(run.watch, j * WATCH_WORDS)
        if new[j] != old[j]:
            own[TRIAL_SIDE] = own[REBOUND] = 0.0
            note_side(own, new[j])
            own[SIDE] = own[TRIAL_SIDE]
        if j == k:
            own[REBOUND] = own[DUE] if turned and own[SIDE] == 0.0 else 0.0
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
