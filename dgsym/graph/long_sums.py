"""Expressions of many states, taken apart into terms of few states and functions of long sums."""

from __future__ import annotations

import math

from dgsym.errors import MAX_TERMS, DerivationError
from dgsym.graph.nodes import Kind, Node, add, rebuild, split_coefficient, var
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold

# An expression of more states than this is wide.
_MOST_NARROW = 12
_LONGEST_FACTOR = 4  # terms
_TESTS = ("compare", "and", "or", "not")


def _states_rule(node: Node, states: list[frozenset[Node] | None]) -> frozenset[Node] | None:
    if node.op == "var":
        return frozenset([node] if node.has(Kind.STATE, Kind.NEW) else [])
    if None in states:
        return None
    union = frozenset().union(*(part or () for part in states))
    return union if len(union) <= _MOST_NARROW else None


class NarrowTerms:
    """Splits sums into terms, and multiplies a narrow factor into a long sum.

    If `thorough`, it also multiplies out products and powers of long sums.
    """

    def __init__(self, thorough: bool = False):
        self._thorough, self._states, self._count = thorough, Fold(_states_rule), 0

    def is_wide(self, node: Node) -> bool:
        return self._states(node) is None

    def __call__(self, node: Node) -> list[Node]:
        return [part for term in terms(node) for part in self._multiply_out(term)]

    def if_wide(self, node: Node) -> list[Node]:
        """`node` whole, unless it is wide."""
        return self._split(node) if self.is_wide(node) else [node]

    def _split(self, node: Node) -> list[Node]:
        parts = self(node)
        self._charge(len(parts))
        return parts

    def _length(self, node: Node) -> float:
        return math.inf if self.is_wide(node) else len(node.args) if node.op == "add" else 1

    def _multiply_out(self, term: Node) -> list[Node]:
        front, rest = split_coefficient(term)
        if rest.op == "mul":
            short, long = sorted(rest.args, key=self._length)
            # Sums of each length would be shapes of their own, so even a narrow one is split.
            if not self.is_wide(short) and self._length(long) > _LONGEST_FACTOR:
                return [front * short * part for part in self._split(long)]
        if rest.op == "div" and self.is_wide(rest.args[0]) and not self.is_wide(rest.args[1]):
            return [front * (part / rest.args[1]) for part in self._split(rest.args[0])]
        if self._thorough and self.is_wide(rest) and rest.op in ("mul", "power"):
            base = rest.args[0]
            factors = rest.args if rest.op == "mul" else (base, base ** (rest.data - 1))
            left, right = map(self.if_wide, factors)
            self._charge(len(left) * len(right))
            return [front * u * v for u in left for v in right]
        return [term]

    def _charge(self, count: int) -> None:
        self._count += count
        if self._count > MAX_TERMS:
            raise DerivationError(
                f"Writing out the long sums of this system takes over {MAX_TERMS:,} terms. Take "
                "out common factors, so that each long sum occurs once, or use fewer states."
            )


class LongSums:
    """A sum of wide terms, as `outer` terms in which y_k stands for the total of `sums[k]`."""

    def __init__(self, wide: Node):
        self._narrow = NarrowTerms()
        self._numbers: dict[tuple[Node, ...], int] = {}
        self._outer: dict[Node, Node] = {}
        self.outer = [self._around_sums(term) for term in terms(wide)]
        self.sums = [*self._numbers]

    def _around_sums(self, node: Node) -> Node:
        front, rest = split_coefficient(node)
        return front * rebuild(rest, [*map(self._in_sums, rest.args)])

    def _in_sums(self, node: Node) -> Node:
        if not node.has(Kind.STATE):
            return node
        if node.op in _TESTS:
            return self._around_sums(node)
        if node not in self._outer:
            parts, is_wide = self._narrow.if_wide(node), self._narrow.is_wide
            short = tuple(part for part in parts if not is_wide(part))
            total = add(short)
            if total.has(Kind.STATE):
                total = var(Kind.STATE, self._numbers.setdefault(short, len(self._numbers)))
            self._outer[node] = add([total, *map(self._around_sums, filter(is_wide, parts))])
        return self._outer[node]
