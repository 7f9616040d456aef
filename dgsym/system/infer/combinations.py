"""Sparse linear algebra on coefficients that may hold parameters and rounded floats.

A coefficient is a node that is left unfolded. Its value and its rounding error at one generic
point decide whether it is zero, so no decision depends on units.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from dgsym.graph.nodes import MINUS_ONE, ONE, ZERO, Node, const, make, rebuild, split_number
from dgsym.graph.polynomials import factored
from dgsym.graph.precise import DIGITS, EXACT, Point, is_real
from dgsym.graph.walk import Fold, abstract, instantiate

Vector = dict[Any, Node]

_LARGEST_DENOMINATOR = 1000  # of a fraction that a float is taken to stand for
_TYPING_ERROR = 2.0**-50  # how far a few operations on doubles leave it from that fraction
_TRIALS = 4  # of random errors; all four are seldom small by chance
_HUGE = 1e100  # a relative error past every tolerance, whose square is still a double
_SOUND_PIVOT = 100  # a pivot may have this many times the relative error of the best


class TooMuchWork(Exception):
    """The search has used up its allowance."""


class Coefficients:
    """Arithmetic in which a sum that cancels to the typed precision is ZERO."""

    def __init__(self, tolerance: float, allowance: int):
        self.tolerance, self.value, self._elsewhere = tolerance, Point(), Point(2)
        self._draws = np.random.default_rng(0)
        self._noise: Fold[np.ndarray] = Fold(self._noise_rule)
        self.folded: Fold[Node] = Fold(lambda node, args: rebuild(node, args) if args else node)
        self._allowance = allowance

    def _noise_rule(self, node: Node, noises: list[np.ndarray]) -> np.ndarray:
        """Relative changes under random relative changes of the constants, to first order.

        A worst-case bound would grow exponentially through an elimination.
        """
        if node.op == "add" and (value := self.value(node)):
            weights = [float((self.value(arg) / value).real) for arg in node.args]
            return np.clip(np.clip(weights, -_HUGE, _HUGE) @ noises, -_HUGE, _HUGE)
        if node.op in ("mul", "div"):
            return noises[0] + noises[1] if node.op == "mul" else noises[0] - noises[1]
        return self._draws.standard_normal(_TRIALS)

    def spend(self, count: int) -> None:
        self._allowance -= count
        if self._allowance < 0:
            raise TooMuchWork

    def times(self, a: Node, b: Node) -> Node:
        return b if a is ONE else a if b is ONE else make("mul", (a, b))

    def over(self, a: Node, b: Node) -> Node:
        return ONE if a is b else a if b is ONE else make("div", (a, b))

    def total(self, parts: list[Node]) -> Node:
        if len(parts) == 1:
            return parts[0]
        node = make("add", tuple(parts))
        is_rounding = abs(self.value(node)) <= self.tolerance * abs(self.value(parts[0]))
        return ZERO if is_rounding or self.tolerance * self.relative_error(node) >= 1 else node

    def relative_error(self, node: Node) -> float:
        """The relative error, in units of the tolerance."""
        return max(1.0, *map(abs, self._noise(node).tolist()))

    def add_multiple(self, vector: Vector, weight: Node, other: Mapping[Any, Node]) -> None:
        self.spend(len(other))
        for key, entry in other.items():
            part = self.times(weight, entry)
            vector[key] = self.total([vector[key], part]) if key in vector else part
            if vector[key] is ZERO:
                del vector[key]

    def finished(self, node: Node) -> Node:
        """The coefficient in its shortest form."""
        value = self.value(node)
        fixed = not node.kinds or self.agree(value, self._elsewhere(node))
        if fixed and is_real(value):
            number = self.number(value)
            if number.data.is_Rational or self.tolerance > EXACT:
                return number
        front, rest = split_number(self.folded(node))
        template, variables = abstract(rest)
        return front * instantiate(_factored(template), variables)

    def agree(self, a: Any, b: Any) -> bool:
        return bool(abs(a - b) <= self.tolerance * abs(a))

    def number(self, value: Any) -> Node:
        """A simple fraction if `value` is one to rounding, and otherwise a float."""
        exact = self.tolerance <= EXACT
        if abs(value) < _LARGEST_DENOMINATOR**2:
            simple = Fraction(float(value)).limit_denominator(_LARGEST_DENOMINATOR)
            error = abs(value * simple.denominator - simple.numerator)
            if error <= (EXACT if exact else _TYPING_ERROR) * abs(simple.numerator):
                return const(sp.Rational(simple))
        return const(sp.Float(value, DIGITS) if exact else sp.Float(float(value)))


_factored = lru_cache(maxsize=1024)(factored)


class Span:
    """Named vectors in echelon form. One that earlier ones can express is left out of the basis."""

    def __init__(self, numbers: Coefficients, vectors: Iterable[tuple[Hashable, Vector]]):
        self._numbers, vectors = numbers, list(vectors)
        self._counts = Counter(key for _, vector in vectors for key in vector)
        # The pivot, the reduced vector, and that as a combination of the named ones.
        self._rows: list[tuple[Any, Vector, Vector]] = []
        self.dependent: dict[Any, Vector] = {}
        self._waiting = iter(vectors)

    def _extend(self) -> bool:
        """Adds one vector to the basis, if one is left."""
        for name, vector in self._waiting:
            rest, weights = dict(vector), dict[Any, Node]()
            for row in self._rows:
                self._eliminate(rest, weights, row)
            if not rest:
                self.dependent[name] = weights
                continue
            errors = {key: self._numbers.relative_error(entry) for key, entry in rest.items()}
            limit = _SOUND_PIVOT * min(errors.values())
            pivot = min(rest, key=lambda key: (errors[key] > limit, self._counts[key]))
            recipe = {key: self._numbers.times(MINUS_ONE, w) for key, w in weights.items()}
            self._rows.append((pivot, rest, recipe | {name: ONE}))
            return True
        return False

    def _eliminate(self, rest: Vector, weights: Vector, row: tuple[Any, Vector, Vector]) -> None:
        (pivot, vector, recipe), numbers = row, self._numbers
        if pivot in rest:
            weight = numbers.over(rest[pivot], vector[pivot])
            numbers.add_multiple(rest, numbers.times(MINUS_ONE, weight), vector)
            rest.pop(pivot, None)
            numbers.add_multiple(weights, weight, recipe)

    def complete(self) -> None:
        while self._extend():
            pass

    def weights(self, target: Vector) -> Vector | None:
        """`target` as a combination of the earliest vectors that can express it, if any can."""
        rest, weights, used = dict(target), dict[Any, Node](), 0
        while rest and (used < len(self._rows) or self._extend()):
            self._eliminate(rest, weights, self._rows[used])
            used += 1
        return None if rest else weights
