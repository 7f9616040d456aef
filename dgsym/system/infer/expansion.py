"""Formulas multiplied out into monomials, which are told apart by value and not by spelling."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, const, var, where
from dgsym.graph.precise import DIGITS, Point, is_real, number
from dgsym.graph.scales import natural_scales
from dgsym.graph.walk import postorder
from dgsym.system.infer.combinations import Coefficients, Span, Vector

# Factors with their exponents, in the order in which the factors were first met.
Monomial = tuple[tuple[Node, int], ...]

_LONGEST_PRODUCT = 5000  # terms; a longer one stays a factor
_PROBES = 3
_MOST_RELATED = 40  # monomials; the work of finding linear relations grows as their cube
_BIN = 1e-9  # far above rounding, and far below the chance likeness of two monomials


class Expansion:
    """Gives a node as coefficients by monomial. Monomials hold the variables of `kinds`."""

    def __init__(self, numbers: Coefficients, *kinds: Kind):
        self.numbers, self._kinds = numbers, kinds
        self._rank: dict[Node, int] = {}
        self._expanded: dict[Node, Vector] = {}

    def __call__(self, root: Node) -> Vector:
        if root not in self._expanded:
            self._expanded[root] = self._expand(root)
        return self._expanded[root]

    def _expand(self, node: Node) -> Vector:
        if not node.has(*self._kinds):
            return {} if node is ZERO else {(): node}
        match node.op:
            case "add":
                return self.collected(pair for arg in node.args for pair in self(arg).items())
            case "mul":
                return self._product(node, *map(self, node.args))
            case "div":
                return self._product(node, self(node.args[0]), self._inverse(node.args[1]))
            case "power" if len(base := self(node.args[0])) == 1 or node.data <= 16:
                if math.comb(len(base) + node.data - 1, node.data) <= _LONGEST_PRODUCT:
                    return self._product(node, *[base] * node.data)
            case "where":
                test, *branches = node.args
                switches = where(test, ONE, ZERO), where(test, ZERO, ONE)
                parts = (
                    self._product(switch * branch, self._factor(switch), self(branch))
                    for switch, branch in zip(switches, branches, strict=True)
                )
                return self.collected(pair for part in parts for pair in part.items())
        return self._factor(node)

    def _factor(self, node: Node, exponent: int = 1) -> Vector:
        self._rank.setdefault(node, len(self._rank))
        return {((node, exponent),): ONE}

    def _inverse(self, node: Node) -> Vector:
        if node.op in ("mul", "power") and node.has(*self._kinds):
            factors = node.args * (node.data or 1)
            return self._product(ONE / node, *map(self._inverse, factors))
        if node.has(*self._kinds):
            return self._factor(node, -1)
        return {(): self.numbers.over(ONE, node)}

    def _product(self, whole: Node, first: Vector, *others: Vector) -> Vector:
        for other in others:
            if min(len(first), len(other)) > 1 and len(first) * len(other) > _LONGEST_PRODUCT:
                return self._factor(whole)
            first = self.collected(
                (self.merged(m, n), self.numbers.times(a, b))
                for m, a in first.items()
                for n, b in other.items()
            )
        return first

    def merged(self, a: Monomial, b: Monomial) -> Monomial:
        if not (a and b):
            return a or b
        exponents = dict(a)
        for factor, exponent in b:
            exponents[factor] = exponents.get(factor, 0) + exponent
        factors = sorted(exponents, key=self._rank.__getitem__)
        return tuple((factor, exponents[factor]) for factor in factors if exponents[factor])

    def collected(self, pairs: Iterable[tuple[Any, Node]]) -> Vector:
        parts = defaultdict(list)
        for monomial, coefficient in pairs:
            parts[monomial].append(coefficient)
        self.numbers.spend(len(parts))
        totals = ((monomial, self.numbers.total(like)) for monomial, like in parts.items())
        return {monomial: total for monomial, total in totals if total is not ZERO}

    def in_common_monomials(self, nodes: list[Node], thorough: bool = False) -> list[Vector]:
        """With one name for monomials that are multiples of each other.

        If `thorough`, a few monomials are also rid of relations such as sin^2 + cos^2 = 1.
        """
        vectors = [self(node) for node in nodes]
        monomials = list(dict.fromkeys(m for vector in vectors for m in vector))
        if all(factor.op == "var" for m in monomials for factor, _ in m):
            return vectors
        related = thorough and len(monomials) <= _MOST_RELATED
        points = _probes(nodes, self._rank, 2 * len(monomials) if related else _PROBES)
        values = {m: [_value(m, point) for point in points] for m in monomials}
        values = {m: row for m, row in values.items() if all(abs(v) < math.inf for v in row)}
        recipes = self._relations(values) if related else self._multiples(values)
        return [
            self.collected(
                (name, self.numbers.times(weight, c))
                for m, c in vector.items()
                for name, weight in recipes.get(m, {m: ONE}).items()
            )
            for vector in vectors
        ]

    def _multiples(self, values: dict[Monomial, list[Any]]) -> dict[Monomial, Vector]:
        bins: dict[int, list[Monomial]] = defaultdict(list)
        recipes = {}
        for monomial, row in values.items():
            if not all(row):
                continue
            place = round((_log_size(row[1] / row[0])) / _BIN)
            for other in (m for k in (place, place - 1, place + 1) for m in bins.get(k, ())):
                ratios = [a / b for a, b in zip(row, values[other], strict=True)]
                alike = all(abs(ratio / ratios[0] - 1) < _BIN for ratio in ratios)
                if alike and abs(ratios[0].imag) < _BIN * abs(ratios[0]):
                    recipes[monomial] = {other: self.numbers.number(ratios[0].real)}
                    break
            else:
                bins[place].append(monomial)
        return recipes

    def _relations(self, values: dict[Monomial, list[Any]]) -> dict[Monomial, Vector]:
        real = {m: row for m, row in values.items() if all(map(is_real, row)) and any(row)}
        samples = {
            m: {k: const(sp.Float(v, DIGITS)) for k, v in enumerate(row) if v}
            for m, row in real.items()
        }
        span = Span(self.numbers, samples.items())
        span.complete()
        return {
            monomial: {m: self.numbers.number(self.numbers.value(w)) for m, w in weights.items()}
            for monomial, weights in span.dependent.items()
        }


def _log_size(value: Any) -> float:
    size = abs(value)
    return math.log(size.man) + size.exp * math.log(2)


def _value(monomial: Monomial, point: Point) -> Any:
    if any(exponent < 0 and not point(factor) for factor, exponent in monomial):
        return math.inf
    return math.prod((point(factor) ** exponent for factor, exponent in monomial), start=number(1))


def _breaks_in_time(nodes: Iterable[Node]) -> set[Node]:
    """The functions of time whose branches a sample of times could miss."""
    timed = (node for node in postorder(nodes) if node.has(Kind.TIME) and not node.has(Kind.STATE))
    return {node for node in timed if node.data in fn.BREAKING or node.op == "compare"}


def _probes(nodes: list[Node], factors: Iterable[Node], count: int) -> list[Point]:
    scales = natural_scales(nodes, Kind.STATE, Kind.TIME)
    breaks = _breaks_in_time(nodes)
    switched = [f for f in factors if breaks and not breaks.isdisjoint(postorder([f]))]
    points = [Point(2 * seed, scales=scales) for seed in range(count)]
    return [p.moved({f: p(var(Kind.VECTOR, k)) for k, f in enumerate(switched)}) for p in points]
