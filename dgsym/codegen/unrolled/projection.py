"""What `runtime/solve/projection.py` needs of a small system."""

from __future__ import annotations

from collections.abc import Iterator

from dgsym.calculus.gradients import change, move
from dgsym.codegen.printer import Printer
from dgsym.graph.derivatives import exact_gradient
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import HALF, UNDERFLOW, ZERO, Kind, Node, add, compare, dot, where
from dgsym.graph.walk import substitution, variables
from dgsym.schemes.derivation import Derivation


def projection_functions(derivation: Derivation, printer: Printer) -> Iterator[str]:
    scheme = derivation.scheme
    rise = scheme.in_moves(add(change(term, scheme.states_of(term)) for term in scheme.terms))
    yield printer.scalar("energy_change(run, t, state, move)", "The change of V.", rise)
    if casimirs := derivation.collocation.casimirs:
        yield _keep_casimirs(casimirs, printer)


def _keep_casimirs(casimirs: list[Node], printer: Printer) -> str:
    """Each state of a Casimir changes by the same part of its size, so no unit matters."""
    body, moves, parts = printer.body(), {}, []
    for casimir in casimirs:
        states = variables([casimir], Kind.STATE)
        gradient = exact_gradient(casimir, states)
        middle = map(substitution({y: y + HALF * move(y) for y in states}), gradient)
        at_end = [*map(substitution({y: y + move(y) for y in states}), gradient)]
        sizes = [absolute(y + move(y)) for y in states]
        slope = dot(sizes, map(absolute, at_end)) + UNDERFLOW
        parts.append(part := dot(middle, map(move, states)) / slope)
        for y, size, g in zip(states, sizes, at_end, strict=True):
            moves[f"out[{y.data[1]}]"] = move(y) - part * where(compare(g, "<", ZERO), -size, size)
    body.assign(moves, later=[largest := add(map(absolute, parts))])
    body.returns(largest)
    purpose = "A Newton step to the move that keeps the Casimirs. Returns its relative size."
    return body.function("keep_casimirs(run, t, state, move, out)", purpose)
