"""The printed functions whose zeros steps look out for: events and switching functions."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.formulas import Formulas
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.errors import DerivationError
from dgsym.graph.derivatives import magnitude
from dgsym.graph.nodes import FALSE, TRUE, Kind, Node, all_of, var
from dgsym.graph.walk import size
from dgsym.system.record import System
from dgsym.system.switching import awaited_tests, jumps_of_events, switch_groups
from dgsym.system.verify.switches import steady_between

_AT = "run, t, state, out"
_LONGEST_UNROLLED = 100  # operations and values; past it, loops are quicker to compile
_MOST_AWAITED = 100  # events and pulses in time, whose bounds are written out

_Values = dict[tuple[int, int], Node]  # by the event that writes each, and its place in `out`


def _unrolled(printer: Printer, signature: str, purpose: str, values: _Values, case: str) -> str:
    if not case:
        return printer.vector(signature, purpose, values.values())
    body = printer.body()
    for k in sorted({k for k, _ in values}):
        with body.block(f"if {case} == {k}:"):
            body.assign({f"out[{i}]": value for (own, i), value in values.items() if own == k})
    return body.function(signature, purpose)


class EventLists:
    """Prints lists of formulas. After a large system's layout, loops go on with its tables."""

    def __init__(self, printer: Printer, before: Layout):
        self.printer, self.tables = printer, Tables(before.constants)
        self._large = before.constants["large"]

    def function(self, signature: str, purpose: str, values: _Values, case: str = "") -> Layout:
        if self._large and size(values.values()) + len(values) > _LONGEST_UNROLLED:
            with suppress(DerivationError):  # too irregular for loops
                formulas, loops = Formulas(values), Loops(self.printer, self.tables)
                text = formulas.function(loops, signature, purpose, case)
                return Layout(functions=[text])
        return Layout(functions=[_unrolled(self.printer, signature, purpose, values, case)])


def event_layout(system: System, given: System, printer: Printer, before: Layout) -> Layout:
    """`given` is the system before it was rewritten against overflow, which adds kinks."""
    lists = EventLists(printer, before)
    layout = _events(system, lists) | _switches(given, lists) | _time_switches(given, printer)
    return layout | Layout(lists.tables.constants())


def _events(system: System, lists: EventLists) -> Layout:
    """The switching functions at which events jump are located as further, silent events."""
    events, jumps, rounding = system.events, jumps_of_events(system), magnitude()
    if not (events or jumps):
        return Layout()
    values = {(0, k): value for k, value in enumerate([*(e.expression for e in events), *jumps])}
    sizes = {place: rounding(value) for place, value in values.items()}
    purpose = "Each event is a zero of one of these." + " The last show their jumps." * bool(jumps)
    layout = lists.function(f"event_values({_AT})", purpose, values)
    layout |= lists.function(f"event_sizes({_AT})", "Their rounding, over eps.", sizes)
    if resets := {(k, i): v for k, event in enumerate(events) for i, v in event.reset.items()}:
        case = lists.printer.names.fresh("event")
        signature = f"reset(run, {case}, t, state, out)"
        layout |= lists.function(signature, "The states that an event changes.", resets, case)
    silent = [0.0] * len(jumps)
    constants = {
        "events": len(values),
        "event_switches": len(jumps),
        "directions": [float(event.direction) for event in events] + silent,
        "terminals": [float(event.terminal) for event in events] + silent,
        "resets": [float(bool(event.reset)) for event in events] + silent,
    }
    return layout | Layout(constants, parts=["SALTATION" if system.variations else "EVENTS"])


def _switches(system: System, lists: EventLists) -> Layout:
    if not (groups := switch_groups(system)):
        return Layout()
    values = {(0, k): s for k, s in enumerate(s for group in groups for s in group)}
    purpose = "Between the zeros of these, f is smooth and has no narrow pulse."
    constants = {
        "switches": len(values),
        "switch_groups": len(groups),
        "switch_group": np.repeat(np.arange(len(groups)), [*map(len, groups)]),
    }
    layout = lists.function(f"switch_values({_AT})", purpose, values)
    return layout | Layout(constants, parts=["WINDOWS"])


def _time_switches(system: System, printer: Printer) -> Layout:
    steady, awaited = steady_between(system.formulas), [*awaited_tests(system)]
    quiet = steady_between(awaited, at_rest=True) if len(awaited) <= _MOST_AWAITED else FALSE
    quiet = all_of([steady, quiet])
    layout = Layout({"switched": steady is not TRUE or bool(system.symbols.inputs)})
    if quiet is TRUE:
        return layout
    times = ", ".join(printer.names(var(Kind.SLOT, k)) for k in range(2))
    if steady is not TRUE:
        purpose = "Whether it is certain that nothing switches between these two times."
        function = printer.scalar(f"steady(run, {times})", purpose, steady)
        layout |= Layout({}, [function], ["SWITCHES"])
    purpose = "Whether it is certain that nothing ends the rest of this state between them."
    function = printer.scalar(f"undisturbed(run, {times}, state)", purpose, quiet)
    return layout | Layout({}, [function])
