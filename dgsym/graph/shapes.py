"""Sums as terms, and terms grouped by shape, so that a large system is derived once per shape."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from dgsym.errors import MAX_NODES, DerivationError
from dgsym.graph.nodes import ONE, ZERO, Node, make, nearest_double, split_coefficient, var
from dgsym.graph.walk import Fold, postorder, substitution

# A product that involves more states than this is multiplied out where it can be.
_WIDEST_KEPT = 12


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


def _states_rule(node: Node, states: list[frozenset[Node] | None]) -> frozenset[Node] | None:
    if node.op == "var":
        return frozenset([node] if node.has("yz") else [])
    if None in states:
        return None
    union = frozenset().union(*(part or () for part in states))
    return union if len(union) <= _WIDEST_KEPT else None


class NarrowTerms:
    """Splits sums into terms of few states each, multiplying out products of long sums."""

    def __init__(self) -> None:
        self._states = Fold(_states_rule)
        self._products = 0

    def __call__(self, node: Node) -> list[Node]:
        return [narrow for term in terms(node) for narrow in self._multiply_out(term)]

    def if_wide(self, node: Node) -> list[Node]:
        """`node` whole, unless it involves many states."""
        return self(node) if self._states(node) is None else [node]

    def _multiply_out(self, term: Node) -> list[Node]:
        front, rest = split_coefficient(term)
        if self._states(rest) is not None or rest.op not in ("mul", "power"):
            return [term]
        a, b = rest.args if rest.op == "mul" else (rest.args[0], rest.args[0] ** (rest.data - 1))
        left, right = self(a), self(b)
        self._products += len(left) * len(right)
        if self._products > MAX_NODES // 10:
            raise DerivationError(
                f"Multiplying out the long sums of this system takes over {MAX_NODES // 10:,} "
                "terms. Collect its coefficients first, so that each product of states occurs once."
            )
        return [front * u * v for u in left for v in right]


@dataclass(frozen=True)
class Shape:
    """Expressions that differ only in which variables and numbers fill them."""

    template: Node
    # The positions, in the grouped sequence, of the expressions that have this shape.
    members: list[int]
    # For each variable of the template: per member, the index or (kind c) the number it stands for.
    columns: dict[Node, list[Any]]


def _outline(expr: Node, rank: Callable[[int], int]) -> tuple[tuple[Any, ...], list[Any]]:
    """A key that is equal for expressions of one shape, and what fills this one's slots."""
    place: dict[Node, int] = {}
    key: list[Any] = []
    fillers: list[Any] = []
    for node in postorder([make("root", (expr,))]):
        if node.op == "const":
            continue
        args: list[Any] = []
        for position, arg in enumerate(node.args):
            if arg.op != "const":
                args.append(place[arg])
            elif arg is ZERO or (node.op == "call" and position > 0) or node.op == "slope":
                args.append(arg)  # exponents and zeros decide which formulas apply
            else:
                args.append(None)
                fillers.append(arg)
        if node.op == "var":
            fillers.append(node)
        place[node] = len(key)
        key.append((node.op, node.data[0] if node.op == "var" else node.data, tuple(args)))
    states = [f.data[1] for f in fillers if f.op == "var" and f.data[0] == "y"]
    ranked = sorted(states, key=rank)
    return (*key, tuple(map(ranked.index, states))), fillers


def _template(key: tuple[Any, ...]) -> tuple[Node, list[Node]]:
    """The expression that a key describes, and its slots in the order of the fillers."""
    *steps, state_slots = key
    unused_state_slots = iter(state_slots)
    built: list[Node] = []
    slots: list[Node] = []

    def new_slot(kind: str) -> Node:
        number = next(unused_state_slots) if kind == "y" else len(slots) if kind not in "th" else 0
        slots.append(var(kind, number))
        return slots[-1]

    for op, data, args in steps:
        parts = [
            new_slot("c") if a is None else a if isinstance(a, Node) else built[a] for a in args
        ]
        built.append(new_slot(data) if op == "var" else make(op, tuple(parts), data))
    return built[-1].args[0], slots


def group(exprs: Iterable[Node], rank: Sequence[int] | None = None) -> list[Shape]:
    """`exprs` by shape. In each template, y0, y1, ... are in ascending `rank` of their states."""
    members, fillings = defaultdict(list), defaultdict(list)
    for position, expr in enumerate(exprs):
        key, fillers = _outline(expr, int if rank is None else rank.__getitem__)
        members[key].append(position)
        fillings[key].append(fillers)
    return [_shape(key, members[key], fillings[key]) for key in members]


def _shape(key: tuple[Any, ...], members: list[int], fillings: list[list[Node]]) -> Shape:
    template, slots = _template(key)
    shared, columns = {}, {}
    for slot, column in zip(slots, zip(*fillings, strict=True), strict=True):
        if not slot.has("c"):
            columns[slot] = [filler.data[1] for filler in column]
        elif len(set(column)) == 1:
            shared[slot] = column[0]
        else:
            columns[slot] = [nearest_double(filler.data) for filler in column]
    return Shape(substitution(shared)(template), members, columns)
