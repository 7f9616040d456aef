"""The printed functions of a system's events."""

from __future__ import annotations

from contextlib import suppress

from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.formulas import Formulas
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.errors import DerivationError
from dgsym.graph.derivatives import magnitude
from dgsym.graph.nodes import Node
from dgsym.graph.walk import size
from dgsym.system.record import System

_AT = "run, t, state, out"
_LONGEST_UNROLLED = 100  # operations and values; past it, loops are quicker to compile

_Values = dict[tuple[int, int], Node]  # by the event that writes each, and its place in `out`


def _unrolled(printer: Printer, signature: str, purpose: str, values: _Values, case: str) -> str:
    if not case:
        return printer.vector(signature, purpose, values.values())
    body = printer.body()
    for k in sorted({k for k, _ in values}):
        with body.block(f"if {case} == {k}:"):
            body.assign({f"out[{i}]": value for (own, i), value in values.items() if own == k})
    return body.function(signature, purpose)


def event_layout(system: System, printer: Printer, before: Layout) -> Layout:
    """If the layout `before` is a large system's, loops may go on with its tables."""
    events, tables = system.events, Tables(before.constants)
    if not events:
        return Layout()

    def function(signature: str, purpose: str, values: _Values, case: str = "") -> Layout:
        long = size(values.values()) + len(values) > _LONGEST_UNROLLED
        if long and before.constants["large"]:
            with suppress(DerivationError):  # too irregular for loops
                formulas, loops = Formulas(values), Loops(printer, tables)
                text = formulas.function(loops, signature, purpose, case)
                return Layout(functions=[text], spare=formulas.borrowed)
        return Layout(functions=[_unrolled(printer, signature, purpose, values, case)])

    values, rounding = {(0, k): event.expression for k, event in enumerate(events)}, magnitude()
    sizes = {place: rounding(value) for place, value in values.items()}
    layout = function(f"event_values({_AT})", "Each event is a zero of one of these.", values)
    layout |= function(f"event_sizes({_AT})", "Their rounding, over eps.", sizes)
    if resets := {(k, i): v for k, event in enumerate(events) for i, v in event.reset.items()}:
        case = printer.names.fresh("event")
        signature = f"reset(run, {case}, t, state, out)"
        layout |= function(signature, "The states that an event changes.", resets, case)
    constants = {
        "events": len(events),
        "directions": [float(event.direction) for event in events],
        "terminals": [float(event.terminal) for event in events],
        "resets": [float(bool(event.reset)) for event in events],
    }
    return layout | Layout(constants | tables.constants(), parts=["EVENTS"])
