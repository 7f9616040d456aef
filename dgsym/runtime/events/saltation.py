"""Carries sensitivities through events, and through the switches at which f jumps.

The time of an event e has the derivative tau = -(e_y S + e_p) / (e_t + e_y f). The state that moves
with that time has the derivative S + f tau, which a reset maps by its own derivative. What goes on
is that, less tau times the new f. Either f is taken a few roundings beside the event.

The last parameters of the run hold tau, the inputs' rates, and how far jumps have been counted.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector, fills
from dgsym.runtime.control.contract import StepSize
from dgsym.runtime.control.tolerances import Tolerances, share_tolerance, tolerance_of
from dgsym.runtime.events.contract import DUE, NOISE, SIDE, EventFunctions, EventState
from dgsym.runtime.events.firing import fire_round, start_events
from dgsym.runtime.events.location import EVENTS, land_on_event
from dgsym.runtime.events.sides import first_switch, logged_row, record_of
from dgsym.runtime.mechanics.contract import Constraints
from dgsym.runtime.stepping.boundaries import LIFT
from dgsym.runtime.stepping.inputs import signal, signal_rate
from dgsym.runtime.vectors import clear, copy_to

_ROUNDINGS_BESIDE = 8.0
_FARTHEST_BESIDE = 1e-3  # of a step: an event that is slower to get clear of rounding is a graze
_BEND_SPAN = 1e-6  # of a step, over which the change of an event's rate is taken
_SAME_DELAY = 1e-6  # relative: far above the rounding of two formulas for one derivative


@inlined
def _held_delays(run: Run) -> Vector:
    return shifted(run.params, run.parameters - 1 - run.inputs - EventFunctions(run).variables)


@inlined
def _step_length(run: Run) -> float:
    return max(StepSize(run).size, abs(run.fixed_h), abs(run.h))


@compiled
def _rates_along(run: Run, t: float, y: Vector, v: Vector, timed: float, out: Vector) -> None:
    """e_y v of each event, plus e_t if `timed`. v stands in for the first sensitivities."""
    run, point = scratch(run, run.n, 0.0, 1)
    run, parts = scratch(run, 2 * run.events, 0.0, 1)
    for i in range(run.primal_n):
        point[i], point[run.primal_n + i] = y[i], v[i]
    EventFunctions(run).event_rates(t, point, parts)
    for k in range(run.events):
        out[k] = parts[2 * k] + timed * parts[2 * k + 1]


@inlined
def _time_to_clear(run: Run, k: int, rate: float) -> float:
    """In which event k gets clear of its rounding; infinite if that is too long."""
    time = _ROUNDINGS_BESIDE * record_of(run, k)[NOISE] / abs(rate)
    # Steps may have shrunk to nothing at a kink, and a switch there widens an event's rounding.
    longest = _FARTHEST_BESIDE * _step_length(run) + 4096.0 * EPS * abs(run.t)
    return time if time < longest else math.inf


@compiled
def _clearance(run: Run, v: Vector) -> float:
    """The time in which the events that are at zero get clear of it, at the velocity v."""
    run, values, rates = scratch(run, run.events, 0.0, 2)
    EventFunctions(run).event_values(run.t, run.y, values)
    _rates_along(run, run.t, run.y, v, 1.0, rates)
    longest = _ROUNDINGS_BESIDE * EPS * max(abs(run.t), abs(run.h))
    for k in range(run.events):
        time = _time_to_clear(run, k, rates[k])
        if abs(values[k]) <= 4.0 * record_of(run, k)[NOISE] and time < math.inf:
            longest = max(longest, time)
    return longest


@compiled
def _field_inside(run: Run, t: float, y: Vector, f: Vector) -> None:
    """f, or its limit where a species is empty and L grad V has no value."""
    run, lifted = scratch(run, run.n, 0.0, 1)
    run.field(t, y, f)
    check = 0.0
    for i in range(run.n):
        lifted[i] = LIFT if i < run.primal_n and abs(y[i]) < LIFT else y[i]
        check += f[i] if i < run.primal_n else 0.0
    if not abs(check) < math.inf:
        run.field(t, lifted, f)


@compiled
def _field_beside(run: Run, time: float, f: Vector, point: Vector) -> float:
    """Goes so much later in the run along f, to `point`, and finds f anew. Returns the time."""
    n, lapse = run.primal_n, time * math.copysign(1.0, run.h)
    for i in range(run.n):
        point[i] = run.y[i] + (lapse * f[i] if i < n else 0.0)
    _field_inside(run, run.t + lapse, point, f)
    return run.t + lapse


@inlined
def _counted(run: Run) -> float:
    """How much later in the run the last f after a jump was taken."""
    return run.params[run.parameters - 1] - abs(run.t - run.first_t)


@compiled
def _find_grazes(run: Run, t: float, f: Vector, rates: Vector, grazes: Vector) -> None:
    """An event grazes if it would turn back no further beyond zero than the tolerance reaches."""
    run, v, point = scratch(run, run.n, 0.0, 2)
    run, errors, found = scratch(run, run.events, 0.0, 2)
    clear(errors, run.events)
    for turn in range(1, 4):  # moves of mixed signs, so that no event is blind to all
        for i in range(run.n):
            v[i] = tolerance_of(run, i) * math.sin(turn * (i + 1.0) ** 2)
        _rates_along(run, t, run.y, v, 0.0, found)
        for k in range(run.events):
            errors[k] += abs(found[k])
    span = _BEND_SPAN * _step_length(run) + 16.0 * abs(t - run.t)
    copy_to(v, f, run.n)
    _rates_along(run, _field_beside(run, -span, v, point), point, v, 1.0, found)
    for k in range(run.events):
        bend = abs(found[k] - rates[k]) / span
        steep = rates[k] ** 2 > bend * (errors[k] + 2.0 * record_of(run, k)[NOISE])
        grazes[k] = not steep or _time_to_clear(run, k, rates[k]) == math.inf


@inlined
def _agree(run: Run, common: Vector, own: Vector) -> None:
    """Events at one time must move together, or their order matters. Infinity stands for none."""
    for j in range(EventFunctions(run).variables):
        slack = _SAME_DELAY * (abs(own[j]) + _SAME_DELAY * abs(run.t - run.first_t))
        same = common[j] == math.inf or abs(common[j] - own[j]) <= slack
        common[j] = own[j] if same else math.nan


@compiled
def _note_inputs(run: Run, time: float) -> bool:
    """Holds their rates from so much earlier. Returns whether any jumps by as much later."""
    lapse, jumps = math.copysign(time, run.h), False
    for k in range(run.inputs):
        after, before = signal(run, k, run.t + lapse), signal(run, k, run.t - lapse)
        rate = run.params[run.parameters - 1 - run.inputs + k] = signal_rate(run, k, run.t - lapse)
        speed = abs(rate) + abs(signal_rate(run, k, run.t + lapse))
        smooth = speed * (4.0 * time + _BEND_SPAN * _step_length(run))
        jumps |= abs(after - before) > smooth + _SAME_DELAY * abs(after)
    return jumps


@compiled
def _find_delays(run: Run, f: Vector, delays: Vector, common: Vector) -> bool:
    """Finds f before, each event's tau, and that of those that change the motion, if any is due."""
    functions = EventFunctions(run)
    count, hidden = EventFunctions(run).variables, first_switch(run) - functions.jump_events
    run, point = scratch(run, run.n, 0.0, 1)
    run, values, rates, grazes = scratch(run, run.events, 0.0, 3)
    run, cause, fixed = scratch(run, functions.variables, 0.0, 2)
    for i in range(run.n):  # f at the event itself may be that of either side
        f[i] = run.move[i] / run.h
    t, time, at_knot = run.t, _ROUNDINGS_BESIDE * EPS * abs(run.t), False
    for _ in range(2):
        at_knot = _note_inputs(run, max(time, EPS * abs(run.h)))
        time = _clearance(run, f)
        t = _field_beside(run, max(-time, _counted(run)), f, point)
    EventFunctions(run).event_values(t, point, values)
    EventFunctions(run).event_variations(t, point, delays)
    _rates_along(run, t, point, f, 1.0, rates)
    _find_grazes(run, t, f, rates, grazes)
    for j in range(count):
        common[j], cause[j], fixed[j] = 0.0 if at_knot else math.inf, math.inf, 0.0
    moves = False
    for k in range(run.events - 1, -1, -1):  # the events' own switches come first
        own, due = shifted(delays, k * count), record_of(run, k)[DUE] != 0.0
        arrives = abs(values[k]) <= 4.0 * (record_of(run, k)[NOISE] + abs(rates[k]) * time)
        crosses = arrives and _time_to_clear(run, k, rates[k]) < math.inf
        for j in range(count):
            delay = 0.0 if own[j] == 0.0 else math.nan if grazes[k] else -own[j] / rates[k]
            # One that jumps across zero does so at its switch, or at a knot of an input.
            own[j] = delay if arrives else 0.0 if cause[j] == math.inf else cause[j]
        if k >= first_switch(run):
            if crosses:
                _agree(run, cause, own)
        elif (due or crosses) if k >= hidden else (due and functions.resets[k] != 0.0):
            _agree(run, common, own)
            moves |= due
    return moves


@inlined
def _shift(run: Run, f: Vector, sense: float) -> None:
    n, delays = run.primal_n, _held_delays(run)
    for j in range(EventFunctions(run).variables):
        for i in range(n if delays[j] != 0.0 else 0):
            run.y[(1 + j) * n + i] += sense * f[i] * delays[j]


@compiled
def _go_on(run: Run) -> None:
    """Takes off the new f's share. Its rounding must not leave the constraints."""
    run, f, point = scratch(run, run.n, 0.0, 2)
    _field_inside(run, run.t, run.y, f)
    time = max(_clearance(run, f), _counted(run))
    _field_beside(run, time, f, point)
    _shift(run, f, -1.0)
    for i in range(run.primal_n):  # a state that the switch stops must lie beyond its rounding
        if f[i] == 0.0 and point[i] != run.y[i]:
            run.y[i], run.carry[i] = point[i], 0.0
    run.params[run.parameters - 1], run.restarts = abs(run.t - run.first_t) + time, 1.0
    if run.constraints:
        run, offsets = scratch(run, 2 * run.constraints, 0.0, 1)
        clear(point, run.n)
        Constraints(run).find_offsets(run.t, run.y, point, offsets)
        Constraints(run).find_way_back(run.t, run.y, offsets, point)
        for i in range(run.primal_n, run.n):
            run.y[i] += point[i]


@inlined
def _logged_delays(run: Run, entry: int) -> Vector:
    """They take the place of the sensitivities after the event, which nothing reads."""
    return shifted(logged_row(run, entry), 2 + run.n + run.primal_n)


@compiled
def fire_varied_events(run: Run) -> None:
    """One round. An event that a reset sets off moves with it, and a lost tau counts as zero."""
    events, functions = EventState(run), EventFunctions(run)
    n, count, first, held = run.primal_n, functions.variables, events.logged, _held_delays(run)
    run, f, before = scratch(run, run.n, 0.0, 2)
    run, delays = scratch(run, run.events * functions.variables, 0.0, 1)
    run, common = scratch(run, functions.variables, 0.0, 1)
    copy_to(before, run.y, run.n)
    chained, hidden = events.due > 1.0, first_switch(run) - functions.jump_events
    moves, lost = chained or _find_delays(run, f, delays, common), False
    if moves and not chained:
        for j in range(count):
            held[j] = common[j] if abs(common[j]) < math.inf else 0.0
            lost |= held[j] != common[j]
        _shift(run, f, 1.0)
    fire_round(run)
    for entry in range(first, events.logged):
        row = logged_row(run, entry)
        k, logged = int(row[0]), _logged_delays(run, entry)
        for i in range(n, run.n):
            row[2 + i] = before[i]
        for j in range(count):
            own = common[j] if k >= hidden or functions.resets[k] else delays[k * count + j]
            logged[j] = held[j] if chained else own
        if k >= hidden and not lost:  # switches come last, and need no record
            events.logged = min(events.logged, entry)
    if moves and events.due == 0.0:
        _go_on(run)


@compiled
def start_varied_events(run: Run) -> None:
    """A start on a switch has no derivative by what moves it off to either side."""
    events = EventState(run)
    start_events(run)
    count = EventFunctions(run).variables
    run, values = scratch(run, run.events, 0.0, 1)
    run, rates = scratch(run, run.events * EventFunctions(run).variables, 0.0, 1)
    EventFunctions(run).event_values(run.t, run.y, values)
    EventFunctions(run).event_variations(run.t, run.y, rates)
    for k in range(first_switch(run) - EventFunctions(run).jump_events, first_switch(run)):
        if abs(values[k]) <= record_of(run, k)[NOISE]:
            row = logged_row(run, events.logged)
            row[0], row[1], logged = k, run.t, _logged_delays(run, events.logged)
            for i in range(run.n):
                row[2 + i] = row[2 + run.n + i] = run.y[i]
            for j in range(count):
                logged[j] = 0.0 if rates[k * count + j] == 0.0 else math.nan
            events.logged += 1


@compiled
def _nears_switch(run: Run) -> bool:
    """Whether the tangent passes one within twice this step."""
    run, f = scratch(run, run.n, 0.0, 1)
    run, values, rates = scratch(run, run.events, 0.0, 2)
    run.field(run.t, run.y, f)
    EventFunctions(run).event_values(run.t, run.y, values)
    _rates_along(run, run.t, run.y, f, 1.0, rates)
    near = False
    for k in range(first_switch(run) - EventFunctions(run).jump_events, first_switch(run)):
        near |= record_of(run, k)[SIDE] * (values[k] + 2.0 * run.h * rates[k]) < 0.0
    return near


@inlined
def land_on_varied_event(run: Run) -> None:
    """Beside a switch, a sensitivity that has always been zero gets its state's tolerance.

    It has none of its own. A step must pass the switch before it is taken again, to end there.
    """
    land_on_event(run)
    n, idle = run.primal_n, False
    may_switch = EventFunctions(run).jump_events and run.steps and not run.fixed_h
    for i in range(n, run.n if may_switch else n):
        idle |= Tolerances(run).peak[i] == 0.0
    for i in range(n, run.n if idle and _nears_switch(run) else n):
        if Tolerances(run).peak[i] == 0.0:
            share_tolerance(run, i, i % n)


SALTATION = EVENTS | fills(
    start_events=start_varied_events,
    fire_round=fire_varied_events,
    land_on_event=land_on_varied_event,
)
