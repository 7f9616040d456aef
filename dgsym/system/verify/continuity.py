"""Refuses a V that jumps, by bisecting to each of its breaks and looking at both sides."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from dgsym.errors import DerivationError
from dgsym.graph.derivatives import gradient_in, magnitude
from dgsym.graph.functions import floor, is_nearness_test
from dgsym.graph.nodes import Kind, Node, add
from dgsym.graph.precise import Point, is_real, number, sample_points
from dgsym.graph.shapes import group, terms
from dgsym.graph.walk import postorder, variables
from dgsym.system.record import System

_LADDER = [number(10) ** (k / 2) * 1.0137 for k in [-60, -40, -24, *range(-18, 19), 24, 40, 60]]
_LADDER = [-rung for rung in reversed(_LADDER)] + _LADDER
_CHECKED_PER_SHAPE = 12
_HALVINGS = 150
_NEWTON_STEPS = 20


def check_continuous(system: System) -> None:
    for node in postorder([system.V]):
        if node.op == "call" and node.data is floor and node.has(Kind.STATE):
            raise DerivationError(
                f"V holds {system.symbols.show(node)}, which jumps as the states move, so no "
                "discrete gradient exists. In V, keep the states out of floor, ceiling, frac and "
                "Mod; L and the forcing may have them."
            )
    # Terms may jump where their sum does not, so all terms in the moving state count.
    broken = defaultdict(list)
    tests: dict[Node, None] = {}
    if not any(node.op == "where" for node in postorder([system.V])):
        return
    for term in terms(system.V):
        found = [
            node
            for node in postorder([term])
            if node.op == "compare" and node.has(Kind.STATE) and not is_nearness_test(node)
        ]
        tests |= dict.fromkeys(found)
        for state in variables([term], Kind.STATE) if found else ():
            broken[state].append(term)
    listed = list(tests)
    for shape in group(listed):
        for test in (listed[k] for k in shape.members[:_CHECKED_PER_SHAPE]):
            for state in variables([test], Kind.STATE)[:2]:
                _check_break(system, add(broken[state]), test, state)


def _check_break(system: System, part: Node, test: Node, state: Node) -> None:
    gap, size = test.args[0] - test.args[1], magnitude()(part)
    for point in (towards_zero(gap, start) for start in sample_points(4)):
        for ends in _breaks(gap, state, point):
            sides = [point.moved({state: end}) for end in ends]
            left, right = (side(part) for side in sides)
            if not (is_real(left) and is_real(right)):
                continue
            jump = abs(right - left)
            scale = max((side(size) for side in sides if is_real(side(size))), default=0)
            if jump > system.tolerance * scale and not _closes_in(part, state, point, ends, jump):
                raise DerivationError(
                    f"V jumps where {system.symbols.show(gap)} = 0, so no discrete gradient "
                    "exists. Make V continuous there, for all values of its parameters."
                )


def towards_zero(gap: Node, start: Point) -> Point:
    """A point on the break by Newton's method, which finds regions too small for the ladder."""
    states, point = variables([gap], Kind.STATE), start
    rates = gradient_in(states)(gap)
    for _ in range(_NEWTON_STEPS):
        norm = sum(point(rate) ** 2 for rate in rates.values())
        if not (norm and is_real(norm) and is_real(point(gap))):
            return start
        pull = point(gap) / norm
        point = start.moved({states[i]: point(states[i]) - pull * point(rates[i]) for i in rates})
    return point


def _closes_in(part: Node, state: Node, point: Point, ends: tuple[Any, Any], jump: Any) -> bool:
    """Whether V varies more beside the break than across it, as it does not at a jump."""
    width = (ends[1] - ends[0]) * 10**20
    places = (ends[0] - width, *ends, ends[1] + width)
    before, left, right, after = (point.moved({state: x})(part) for x in places)
    return bool(abs(left - before) > 2 * jump or abs(after - right) > 2 * jump)


def _breaks(gap: Node, state: Node, point: Point) -> Iterator[tuple[Any, Any]]:
    """Tight brackets of the first few places where `gap` changes sign as `state` varies."""

    def above(x: Any) -> bool | None:
        value = point.moved({state: x})(gap)
        return bool(value > 0) if is_real(value) else None

    beside = [point(state) * (1 + step) for step in (-1.3e-7, 1e-7)]
    sides = [(x, above(x)) for x in sorted(_LADDER + beside)]
    changes = [(a, b, s) for (a, s), (b, t) in pairwise(sides) if {s, t} == {True, False}]
    for low, high, side in sorted(changes, key=lambda change: abs(change[0]))[:4]:
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if above(middle) == side else (low, middle)
        yield low - (high - low), high + (high - low)
