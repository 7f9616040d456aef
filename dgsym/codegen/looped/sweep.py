"""One component of the Itoh-Abe gradient, from the terms that hold its state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dgsym.calculus.differences import divided_difference
from dgsym.codegen.looped.chained import SUM, Chained
from dgsym.codegen.looped.family import Family, Sums
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.pattern import Pattern, Places, product
from dgsym.graph.derivatives import derivative, differentiation
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, make, var
from dgsym.graph.walk import substitution

_MOVE, _ALONG = (make("var", data=(Kind.SLOT, name)) for name in ("move", "along"))

# For one family: which members hold which states, a slope, and its derivative in the move.
_Slopes = tuple[Family, Places, Node, Node]


def move_gradient(loops: Loops, families: list[Family], n: int) -> str:
    purpose = "The divided difference of V as one state moves, and its derivative in the move."
    return _summed(loops, "move_gradient(run, {}, t, state, move)", purpose, _slopes(families), n)


def inner_slopes(loops: Loops, chained: Chained, n: int) -> str:
    for family, holding, slope, rate in _slopes(chained.inner):
        sums = family.columns[SUM]
        part = Sums(family, [(sums, slope), (sums + chained.count, rate)])
        if part.values:
            with _holding(loops, holding, n, family.differs_in(part.values, part.places)):
                loops.load(family, part.values)
                loops.add(part)
    signature = f"add_inner_slopes(run, {loops.body.names.fresh('moving')}, t, state, move, out)"
    return loops.function(
        signature, "As move_gradient for each sum: all slopes, then all rates.", []
    )


def outer_slope(loops: Loops, chained: Chained, n: int) -> str:
    slopes = (_along_slopes(family, chained) for family in chained.outer)
    purpose = "As move_gradient, while the sums move along the result of add_inner_slopes."
    return _summed(loops, "outer_slope(run, {}, t, state, move, vector)", purpose, slopes, n)


def _slopes(families: list[Family]) -> Iterator[_Slopes]:
    for family in families:
        for y in family.states:
            slope = divided_difference(family.template, y, y + _MOVE, _MOVE, {})
            holding = np.arange(family.count), family.columns[y]
            yield family, holding, slope, derivative(slope, _MOVE)


def _along_slopes(family: Family, chained: Chained) -> _Slopes:
    columns, path, directions = dict(family.columns), {}, {_MOVE: {0: ONE}}
    for k, u in enumerate(family.states):
        inner, inner_rate = var(Kind.VECTOR, 2 * k), var(Kind.VECTOR, 2 * k + 1)
        columns |= {inner: columns[u], inner_rate: columns[u] + chained.count}
        path[u], directions[inner] = u + inner * _ALONG, {0: inner_rate}
    slope = divided_difference(substitution(path)(family.template), _ALONG, _MOVE, _MOVE, {})
    slope = substitution({_ALONG: ZERO})(slope)
    used = [(np.arange(family.count), family.columns[u]) for u in family.states]
    holding = product(Pattern(used, np.arange(chained.count), family.count), chained.links)
    rate = differentiation(directions)(slope).get(0, ZERO)
    return replace(family, columns=columns), holding, slope, rate


def _summed(loops: Loops, signature: str, purpose: str, slopes: Iterable[_Slopes], n: int) -> str:
    body = loops.body
    moving, *totals = map(body.names.fresh, ("moving", "slope", "curvature"))
    body.line(f"{' = '.join(totals)} = 0.0")
    for family, holding, *values in slopes:
        if sums := {total: v for total, v in zip(totals, values, strict=True) if v is not ZERO}:
            with _holding(loops, holding, n, family.differs_in(values)):
                loops.load(family, values)
                body.assign(sums, "+=")
    body.line(f"return {', '.join(totals)}")
    return body.function(signature.format(moving), purpose)


@contextmanager
def _holding(loops: Loops, holding: Places, n: int, needs_member: bool) -> Iterator[None]:
    """A block that runs once for each member that holds the moving state."""
    order = np.argsort(holding[1], kind="stable")
    members, states = holding[0][order], holding[1][order]
    moving, place = map(loops.body.names.fresh, ("moving", "place"))
    in_order = not needs_member or (members == np.arange(len(members))).all()
    if in_order and (np.diff(states) == 1).all():
        first, last = states[0], states[-1]
        header = f"if {first} <= {moving} <= {last}:" if first < last else f"if {moving} == {last}:"
        member = f"{moving} - {first}" if first else moving
    else:
        start = np.searchsorted(states, np.arange(n + 1))
        counter = place if not in_order else loops.member if needs_member else "_"
        bounds = ", ".join(loops.entry(start, at) for at in (moving, f"{moving} + 1"))
        header = f"for {counter} in range({bounds}):"
        member = "" if in_order else loops.entry(members, place)
    with loops.block(header):
        if needs_member and member:
            loops.body.line(f"{loops.member} = {member}")
        yield
