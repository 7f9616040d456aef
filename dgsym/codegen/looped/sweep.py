"""One component of the Itoh-Abe gradient, from the terms that hold its state."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dgsym.calculus.differences import divided_difference
from dgsym.codegen.looped.loops import Family, Loops
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import ZERO, Node, make
from dgsym.graph.walk import variables

_MOVE = make("var", data=("s", "move"))


def move_gradient(loops: Loops, families: list[Family], n: int) -> str:
    body = loops.body
    moving, slope, curvature = map(body.names.fresh, ("moving", "slope", "curvature"))
    body.line(f"{slope} = {curvature} = 0.0")
    for family in families:
        for y in family.states:
            rate = divided_difference(family.template, y, y + _MOVE, _MOVE, {})
            sums = {slope: rate, curvature: derivative(rate, _MOVE)}
            if rate is not ZERO:
                with _holding(loops, family, y, rate, moving, n):
                    loops.load(family, sums.values())
                    body.assign({k: v for k, v in sums.items() if v is not ZERO}, "+=")
    body.line(f"return {slope}, {curvature}")
    purpose = "The divided difference of V as one state moves, and its derivative in the move."
    return body.function(f"move_gradient({moving}, state, move, params)", purpose, "compiled")


@contextmanager
def _holding(
    loops: Loops, family: Family, slot: Node, value: Node, moving: str, n: int
) -> Iterator[None]:
    """A block that runs for each member with the moving state in this slot."""
    column, place = family.columns[slot], loops.body.names.fresh("place")
    if (np.diff(column) == 1).all():
        header = f"if {column[0]} <= {moving} <= {column[-1]}:"
        member = f"{moving} - {column[0]}" if column[0] else moving
    else:
        members = np.argsort(column, kind="stable")
        start = loops.table(np.searchsorted(column[members], np.arange(n + 1)), "start")
        header = f"for {place} in range({start}[{moving}], {start}[{moving} + 1]):"
        member = (
            place if (np.diff(column) >= 0).all() else f"{loops.table(members, 'member')}[{place}]"
        )
    needs_member = any(np.ptp(family.column(v)) for v in variables([value], "cpy"))
    with loops.block(header if needs_member else header.replace(f"for {place} ", "for _ ")):
        if needs_member:
            loops.body.line(f"{loops.member} = {member}")
        yield
