"""The printed functions of a system's events."""

from __future__ import annotations

from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer
from dgsym.graph.derivatives import magnitude
from dgsym.system.record import System

_AT = "run, t, state, out"


def event_layout(system: System, printer: Printer) -> Layout:
    events = system.events
    if not events:
        return Layout()
    values = [event.expression for event in events]
    functions = [
        printer.vector(f"event_values({_AT})", "Each event is a zero of one of these.", values),
        printer.vector(
            f"event_sizes({_AT})", "Their rounding, over eps.", map(magnitude(), values)
        ),
    ]
    if any(event.reset for event in events):
        body = printer.body()
        for k, event in enumerate(events):
            if event.reset:
                with body.block(f"if {printer.names.fresh('event')} == {k}:"):
                    body.assign({f"out[{i}]": value for i, value in event.reset.items()})
        signature = f"reset(run, {printer.names.fresh('event')}, t, state, out)"
        functions.append(body.function(signature, "The states that an event changes."))
    constants = {
        "events": len(events),
        "directions": [float(event.direction) for event in events],
        "terminals": [float(event.terminal) for event in events],
        "resets": [float(bool(event.reset)) for event in events],
    }
    return Layout(constants, functions, ["EVENTS"])
