"""One component of the Itoh-Abe gradient, from the terms that hold its state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dgsym.calculus.differences import divided_difference
from dgsym.codegen.body import local
from dgsym.codegen.looped.chained import SUM, Chained
from dgsym.codegen.looped.family import Family, Sums
from dgsym.codegen.looped.loops import Loops, Members
from dgsym.codegen.pattern import Pattern, Places, product
from dgsym.graph.derivatives import derivative, differentiation
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, var
from dgsym.graph.walk import substitution

_MOVE, _ALONG = local("move"), local("along")

# For one family: which members hold which states, a slope, and its derivative in the move.
_Slopes = tuple[Family, Places, Node, Node]


def move_gradient(loops: Loops, families: list[Family], n: int) -> str:
    purpose = "The divided difference of V as one state moves, and its derivative in the move."
    signature = "move_gradient(run, moving, t, state, move)"
    return _summed(loops, signature, purpose, _slopes(families), n)


def inner_slopes(loops: Loops, chained: Chained, n: int) -> str:
    terms = []
    for family, holding, slope, curvature in _slopes(chained.inner):
        sums = family.columns[SUM]
        part = Sums(family, [(sums, slope), (sums + chained.count, curvature)])
        if part.values:
            terms.append((family, Members(*holding, n, part.differs), part.values, part))
    loops.follow("coordinate", terms=terms, returns=False)
    purpose = "As move_gradient for each sum: all slopes, then all their derivatives."
    return loops.body.function("add_inner_slopes(run, moving, t, state, move, out)", purpose)


def outer_slope(loops: Loops, chained: Chained, n: int) -> str:
    slopes = (_along_slopes(family, chained) for family in chained.outer)
    purpose = "As move_gradient, while the sums move along the result of add_inner_slopes."
    return _summed(loops, "outer_slope(run, moving, t, state, move, vector)", purpose, slopes, n)


def _slopes(families: list[Family]) -> Iterator[_Slopes]:
    for family in families:
        for y in family.states:
            slope = divided_difference(family.template, y, y + _MOVE, _MOVE, {})
            holding = np.arange(family.count), family.columns[y]
            yield family, holding, slope, derivative(slope, _MOVE)


def _along_slopes(family: Family, chained: Chained) -> _Slopes:
    columns, path, directions = dict(family.columns), {}, {_MOVE: {0: ONE}}
    for k, u in enumerate(family.states):
        inner, inner_curvature = var(Kind.VECTOR, 2 * k), var(Kind.VECTOR, 2 * k + 1)
        columns |= {inner: columns[u], inner_curvature: columns[u] + chained.count}
        path[u], directions[inner] = u + inner * _ALONG, {0: inner_curvature}
    slope = divided_difference(substitution(path)(family.template), _ALONG, _MOVE, _MOVE, {})
    slope = substitution({_ALONG: ZERO})(slope)
    used = [(np.arange(family.count), family.columns[u]) for u in family.states]
    holding = product(Pattern(used, np.arange(chained.count), family.count), chained.links)
    curvature = differentiation(directions)(slope).get(0, ZERO)
    return replace(family, columns=columns), holding, slope, curvature


def _summed(loops: Loops, signature: str, purpose: str, slopes: Iterable[_Slopes], n: int) -> str:
    terms = []
    for family, holding, *values in slopes:
        totals = zip(("slope", "curvature"), values, strict=True)
        if sums := {total: value for total, value in totals if value is not ZERO}:
            terms.append((family, Members(*holding, n, family.differs_in(values)), values, sums))
    add = partial(loops.body.assign, operator="+=")
    loops.follow("coordinate", terms=terms, returns=True, add=add)
    return loops.body.function(signature, purpose)
