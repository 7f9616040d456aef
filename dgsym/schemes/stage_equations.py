"""The collocation equations written out in the Legendre modes of the path, for users to read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dgsym.calculus.gradients import change, correction, finite_square, move, new
from dgsym.graph.derivatives import exact_gradient
from dgsym.graph.functions import maximum
from dgsym.graph.nodes import HALF, ZERO, Kind, Node, add, const, dot, var
from dgsym.graph.walk import substitution
from dgsym.schemes.collocation import Collocation
from dgsym.schemes.scheme import H, T
from dgsym.system.record import times

Rows = list[list[Node]]


def stage_unknowns(collocation: Collocation) -> Rows:
    """For each mode, the unknown of each state."""
    n = collocation.system.n
    return [[var(Kind.STAGE, j * n + i) for i in range(n)] for j in range(collocation.stages)]


def _product(table: list[list[float]], rows: Rows) -> Rows:
    weights = [[const(float(w)) if abs(w) > 1e-20 else ZERO for w in row] for row in table]
    return [[dot(row, column) for column in zip(*rows, strict=True)] for row in weights]


def _points(collocation: Collocation, places: list[Any]) -> list[dict[Node, Node]]:
    moves = _product(collocation.tableau.paths(places).tolist(), stage_unknowns(collocation))
    return [{y: y + d for y, d in zip(collocation.system.y, row, strict=True)} for row in moves]


def _at(point: dict[Node, Node], place: Any) -> Callable[[Node], Node]:
    return substitution(point | {T: T + const(float(place)) * H})


def _corrections(collocation: Collocation, modes: Rows, points: list[dict[Node, Node]]) -> Rows:
    """What is added to the gradient at each node."""
    scheme, y, tableau = collocation.scheme, collocation.system.y, collocation.tableau
    terms = [term for term in scheme.terms if collocation.is_sampled(term)]
    middle, gradient = {T: T + HALF * H}, exact_gradient(add(terms), y)
    G = [[*map(substitution(point | middle), gradient)] for point in points]
    rates, b = _product(tableau.modes.T.tolist(), modes), [const(float(w)) for w in tableau.b]
    moves = dict(zip(y, modes[0], strict=True))
    step = {move(u): d for u, d in moves.items()} | {new(u): u + d for u, d in moves.items()}
    exact = substitution(step | middle)(add(change(term, scheme.states_of(term)) for term in terms))
    defect = exact - dot(b, map(dot, G, rates))
    defect = maximum(defect, ZERO) if collocation.family.damped else defect
    sizes = [dot(b, (g**2 for g in column)) for column in zip(*G, strict=True)]
    for place, weight in zip(tableau.c, b, strict=True) if collocation.kinked else ():
        at_end = substitution(middle | {u: u + d for u, d in moves.items() if place >= 0.5})
        ends = (finite_square(at_end(g)) for g in gradient)
        sizes = [size + weight * end for size, end in zip(sizes, ends, strict=True)]
    directions = [[size * v for size, v in zip(sizes, row, strict=True)] for row in rates]
    scale = correction(defect, dot(b, map(dot, directions, rates)))
    return [[scale * entry for entry in row] for row in directions]


def stage_residual(collocation: Collocation) -> list[Node]:
    """In the order of `stage_unknowns`."""
    system, tableau, modes = collocation.system, collocation.tableau, stage_unknowns(collocation)
    points = _points(collocation, tableau.c)
    gradients = [[*map(_at(p, c), system.gradient)] for p, c in zip(points, tableau.c, strict=True)]
    if collocation.corrected:
        pairs = zip(gradients, _corrections(collocation, modes, points), strict=True)
        gradients = [[g + extra for g, extra in zip(*pair, strict=True)] for pair in pairs]
    places, weights = tableau.stage_rule if collocation.apart else (tableau.c, tableau.b)
    legendre = tableau.rates(places)
    if collocation.apart:
        means = legendre * tableau.means
        points, gradients = _points(collocation, places), _product(means.tolist(), gradients)
    increments = []
    for point, g, c, b in zip(points, gradients, places, weights, strict=True):
        at = _at(point, c)
        flow = times({place: at(entry) for place, entry in system.L.items()}, g)
        rates = (v + at(system.forcing.get(i, ZERO)) for i, v in enumerate(flow))
        increments.append([const(float(b)) * rate for rate in rates])
    pairs = zip(modes, _product(legendre.T.tolist(), increments), strict=True)
    return [k - H * rate for mode, image in pairs for k, rate in zip(mode, image, strict=True)]
