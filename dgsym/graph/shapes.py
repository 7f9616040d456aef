"""Sums as terms, and terms grouped by shape, so that a large system is derived once per shape."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from dgsym.graph import functions as fn
from dgsym.graph.nodes import (
    ONE,
    ZERO,
    Kind,
    Node,
    make,
    nearest_double,
    split_coefficient,
    split_number,
    var,
)
from dgsym.graph.walk import Fold, postorder, substitution

_SHARED = Kind.TIME, Kind.STEP  # the same variable for every member of a shape


def terms(node: Node) -> list[Node]:
    """The terms of `node`, with fixed factors moved inside the sums that they multiply."""
    found, stack = [], [(ONE, node)]
    while stack:
        factor, part = stack.pop()
        front, rest = split_coefficient(part)
        if rest.op == "add":
            stack.extend((factor * front, arg) for arg in reversed(rest.args))
        elif part is not ZERO:
            found.append(factor * part)
    return found


@dataclass(frozen=True)
class Shape:
    """Expressions that differ only in which variables and numbers fill them."""

    template: Node
    # The positions, in the grouped sequence, of the expressions that have this shape.
    members: list[int]
    # For each variable of the template: per member, the index or (kind c) the number it stands for.
    columns: dict[Node, list[Any]]


class _Sorting:
    """Puts terms and factors in the order of their first states. sympy's is by name and number."""

    def __init__(self, rank: Callable[[int], int]):
        self._rank, self._first = rank, dict[Node, float]()
        self.apply = Fold(self._rule)

    def _rule(self, node: Node, args: list[Node]) -> Node:
        if not node.has(Kind.STATE):
            return node
        if node.op == "var":
            self._first[node] = self._rank(node.data[1])
            return node
        if node.op == "add":
            node = make("add", tuple(sorted(args, key=self._place)))
        elif node.op == "mul" and args[0].has(Kind.STATE):
            node = reduce(lambda *pair: make("mul", pair), sorted(_factors(args), key=self._place))
        elif tuple(args) != node.args:
            node = make(node.op, tuple(args), node.data)
        self._first[node] = min(map(self._place, args))
        return node

    def _place(self, node: Node) -> float:
        return self._first.get(node, math.inf)


def _factors(args: Iterable[Node]) -> list[Node]:
    found = []
    for arg in args:
        found += _factors(arg.args) if arg.op == "mul" and arg.args[0].has(Kind.STATE) else [arg]
    return found


def _decides_formulas(node: Node, position: int) -> bool:
    """Whether this constant argument must stay what it is, and cannot come from a table."""
    if node.op == "call" and node.data is fn.power and position == 1:
        return (2 * nearest_double(node.args[1].data)).is_integer()
    return node.args[position] is ZERO or node.op == "slope"


def _outline(expr: Node, rank: Callable[[int], int]) -> tuple[tuple[Any, ...], list[Any]]:
    """A key that is equal for expressions of one shape, and what fills this one's slots."""
    place: dict[Node, int] = {}
    key: list[Any] = []
    fillers: list[Any] = []
    for node in postorder([make("mul", split_number(expr))]):
        if node.op == "const":
            continue
        args: list[Any] = []
        for position, arg in enumerate(node.args):
            if arg.op != "const":
                args.append(place[arg])
            elif _decides_formulas(node, position):
                args.append(arg)
            else:
                args.append(None)
                fillers.append(arg)
        if is_slot := node.op == "var" and not node.has(*_SHARED):
            fillers.append(node)
        place[node] = len(key)
        key.append(("slot", node.data[0], ()) if is_slot else (node.op, node.data, tuple(args)))
    states = [f.data[1] for f in fillers if f.op == "var" and f.data[0] == Kind.STATE]
    ranked = sorted(states, key=rank)
    return (*key, tuple(map(ranked.index, states))), fillers


def _template(key: tuple[Any, ...]) -> tuple[Node, list[Node]]:
    """The expression that a key describes, and its slots in the order of the fillers."""
    *steps, state_slots = key
    unused_state_slots = iter(state_slots)
    built: list[Node] = []
    slots: list[Node] = []

    def new_slot(kind: Kind) -> Node:
        number = next(unused_state_slots) if kind == Kind.STATE else len(slots)
        slots.append(var(kind, number))
        return slots[-1]

    for op, data, args in steps:
        parts = [
            new_slot(Kind.NUMBER) if a is None else a if isinstance(a, Node) else built[a]
            for a in args
        ]
        built.append(new_slot(data) if op == "slot" else make(op, tuple(parts), data))
    return built[-1], slots


def group(exprs: Iterable[Node], rank: Sequence[int] | None = None) -> list[Shape]:
    """`exprs` by shape. In each template, y0, y1, ... are in ascending `rank` of their states."""
    members, fillings = defaultdict(list), defaultdict(list)
    rank_of = int if rank is None else rank.__getitem__
    for position, expr in enumerate(map(_Sorting(rank_of).apply, exprs)):
        key, fillers = _outline(expr, rank_of)
        members[key].append(position)
        fillings[key].append(fillers)
    return [_shape(key, members[key], fillings[key]) for key in members]


def _shape(key: tuple[Any, ...], members: list[int], fillings: list[list[Node]]) -> Shape:
    template, slots = _template(key)
    shared, columns = {}, {}
    for slot, column in zip(slots, zip(*fillings, strict=True), strict=True):
        if not slot.has(Kind.NUMBER):
            columns[slot] = [filler.data[1] for filler in column]
        elif len(set(column)) == 1:
            shared[slot] = column[0]
        else:
            columns[slot] = [nearest_double(filler.data) for filler in column]
    return Shape(substitution(shared)(template), members, columns)
