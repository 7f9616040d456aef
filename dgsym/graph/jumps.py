"""Finds where a formula jumps, by bisecting to each of its breaks and looking at both sides."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from dgsym.graph.derivatives import gradient_in, magnitude
from dgsym.graph.functions import absolute, floor, is_nearness_test, sign, sin, sqrt
from dgsym.graph.nodes import Kind, Node, add, const
from dgsym.graph.precise import Point, is_real, number, sample_points
from dgsym.graph.shapes import group
from dgsym.graph.walk import postorder, variables

_LADDER = [number(10) ** (k / 2) * 1.0137 for k in [-60, -40, -24, *range(-18, 19), 24, 40, 60]]
_LADDER = [-rung for rung in reversed(_LADDER)] + _LADDER
CHECKED_PER_SHAPE = 12
_HALVINGS = 150
_NEWTON_STEPS = 20


def find_jump(entries: Sequence[Node], moving: Container[Node], tolerance: float) -> Node | None:
    """What is zero where an entry jumps as one of these variables moves, if any does."""
    if not any(map(_gap, postorder(entries))):
        return None
    holders = defaultdict[Node, list[Node]](list)
    for entry in dict.fromkeys(entries):
        for gap in dict.fromkeys(filter(None, map(_gap, postorder([entry])))):
            holders[gap].append(entry)
    gaps = [gap for gap in holders if any(v in moving for v in variables([gap]))]
    # Gaps of one shape may stand in different formulas, so the shape is that of both.
    for shape in group(gap * add(holders[gap]) for gap in gaps):
        for gap in (gaps[k] for k in shape.members[:CHECKED_PER_SHAPE]):
            for x in [v for v in variables([gap]) if v in moving][:2]:
                if jumps_across(holders[gap], gap, x, tolerance):
                    return gap
    return None


def _gap(node: Node) -> Node | None:
    """What changes sign where this operation may make a formula jump, as abs does in abs(u)/u."""
    if node.op == "compare" and not is_nearness_test(node):
        return node.args[0] - node.args[1]
    if node.data is floor:
        return sin(const(sp.pi) * node.args[0])
    if node.data is sqrt and node.args[0].op == "power":
        return node.args[0].args[0]
    return node.args[0] if node.data in (sign, absolute) else None


def jumps_across(parts: list[Node], gap: Node, x: Node, tolerance: float) -> bool:
    size = magnitude()
    for point, ends in brackets(gap, x):
        sides = [point.moved({x: end}) for end in ends]
        # Right beside a 0/0 such as abs(u)/u, rounding could explain any jump.
        afar = [point.moved({x: ends[0] * factor}) for factor in (0.99, 1.01)]
        for part in parts:
            left, right = (side(part) for side in sides)
            if not (is_real(left) and is_real(right)):
                continue
            sizes = ([p(size(part)) for p in pair] for pair in (sides, afar))
            scale = min((max(pair) for pair in sizes if all(map(is_real, pair))), default=0)
            jump = abs(right - left)
            if jump > tolerance * scale and not _closes_in(part, x, point, ends, jump):
                return True
    return False


def brackets(gap: Node, x: Node) -> Iterator[tuple[Point, tuple[Any, Any]]]:
    """A few points, each with two values of x that lie closely on either side of a zero of gap."""
    for point in (_towards_zero(gap, start) for start in sample_points(4)):
        yield from ((point, ends) for ends in _breaks(gap, x, point))


def _towards_zero(gap: Node, start: Point) -> Point:
    """A point on the break by Newton's method, which finds regions too small for the ladder."""
    states, point = variables([gap], Kind.STATE), start
    gradient = gradient_in(states)(gap)
    for _ in range(_NEWTON_STEPS):
        norm = sum(point(entry) ** 2 for entry in gradient.values())
        if not (norm and is_real(norm) and is_real(point(gap))):
            return start
        pull = point(gap) / norm
        nearer = {states[i]: point(states[i]) - pull * point(gradient[i]) for i in gradient}
        point = start.moved(nearer)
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
