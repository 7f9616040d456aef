"""Finds which symbols are the states, and their order, from f = L grad V.

At one random point the identity is a linear system for grad V. Each entry of its solution is then
looked up among the derivatives of V in every symbol.
"""

from __future__ import annotations

import bisect
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, permutations
from typing import Any

from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import ZERO, Node
from dgsym.graph.precise import EXACT, Point, ZeroTest, is_real
from dgsym.graph.walk import variables
from dgsym.system.record import Entries, times

# For each position, the symbol that is the state there; ABSENT for one that V does not contain.
Choice = tuple[int, ...]
ABSENT = -1

_SEARCH_BUDGET = 400_000
_MOST_COMPARED = 20_000
_MOST_TIES = 24
_LARGEST_SEARCHED_FIRST = 32


@dataclass
class _Row:
    coefficients: dict[int, Any]
    target: Any


class _OutOfBudget(Exception):
    pass


class StateSearch:
    """`partials` holds the derivative of V in each symbol that may be a state; `f` is unforced."""

    def __init__(
        self, f: list[Node], L: Entries, partials: dict[int, Node], names: list[str], zero: ZeroTest
    ):
        self.f, self.L, self.partials, self.names, self.zero = f, L, partials, names, zero
        everything = [*f, *L.values(), *partials.values()]
        real = (p for p in zero.points if all(is_real(p(node)) for node in everything))
        self.point: Point = next(real, zero.points[0])
        self.values = {k: self.point(rate) for k, rate in partials.items()} | {ABSENT: 0}
        self._ascending = sorted((float(v.real), k) for k, v in self.values.items() if v == v)
        self._tolerance = max(1e-11, 100 * zero.tolerance)
        self._spent = 0

    def solutions(self) -> list[Choice]:
        """A few choices that satisfy the identity; those within V if there are any."""
        if len(self.f) > _LARGEST_SEARCHED_FIRST:
            for choice in filter(self._holds, self._natural_orders()):
                return [choice]
        found: list[Choice] = []
        try:
            for choice in filter(self._holds, self._assignments(self._echelon(), {})):
                found.append(choice)
                if sum(ABSENT not in choice for choice in found) > 3:
                    break
        except _OutOfBudget:
            return list(islice(filter(self._holds, self._natural_orders()), 4))
        return [choice for choice in found if ABSENT not in choice] or found[:1]

    def nearest(self) -> Choice | None:
        """Where nothing satisfies the identity: what the user most likely meant."""
        n, count = len(self.f), len(self.partials)
        few = count >= n and math.perm(count, min(n, 9)) <= _MOST_COMPARED
        entries = [(i, j, complex(self.point(entry))) for (i, j), entry in self.L.items()]
        values = {k: complex(value) for k, value in self.values.items()}
        targets = [complex(self.point(entry)) for entry in self.f]

        def agreement(choice: Choice) -> float:
            rows = [0j] * n
            for i, j, entry in entries:
                rows[i] += entry * values[choice[j]]
            pairs = zip(rows, targets, strict=True)
            return sum(2 * _close(a, b) + _close(a, -b) for a, b in pairs)

        choices = permutations(self.partials, n) if few else self._natural_orders()
        scores = {choice: agreement(choice) for choice in choices}
        top = max(scores.values(), default=0)
        best = [choice for choice, score in scores.items() if score == top]
        return min(best[:_MOST_TIES], key=self._symbols_in_error, default=None)

    def _differences(self, choice: Choice) -> list[Node]:
        product = times(self.L, [self.partials.get(k, ZERO) for k in choice])
        return [a - b for a, b in zip(self.f, product, strict=True)]

    def _holds(self, choice: Choice) -> bool:
        return all(map(self.zero.vanishes, self._differences(choice)))

    def _symbols_in_error(self, choice: Choice) -> int:
        """A slip in one term leaves a difference that depends on few symbols."""
        wrong = [node for node in self._differences(choice) if not self.zero.vanishes(node)][:4]
        partials = gradient_in(v for v in variables(wrong) if v.data[1] in self.partials)
        return sum(not self.zero.vanishes(r) for node in wrong for r in partials(node).values())

    def _natural_orders(self) -> Iterator[Choice]:
        """q1, q2, ..., p1, p2, ... and q1, p1, q2, p2, ..., for each order of the stems."""
        families = defaultdict(list)
        for k in self.partials:
            families[re.sub("[0-9]+", "", self.names[k])].append(k)
        largest = sorted(families.values(), key=len, reverse=True)[:5]
        for count in range(1, len(largest) + 1):
            for chosen in permutations(largest, count):
                if sum(map(len, chosen)) == len(self.f):
                    yield tuple(k for family in chosen for k in family)
                    if count > 1 and len(set(map(len, chosen))) == 1:
                        yield tuple(k for site in zip(*chosen, strict=True) for k in site)

    def _spend(self, work: int) -> None:
        self._spent += work
        if self._spent > _SEARCH_BUDGET:
            raise _OutOfBudget

    def _echelon(self) -> list[tuple[int, _Row]]:
        """Sparse elimination. Returns (pivot column, row) in the order of back-substitution."""
        rows = [_Row({}, self.point(entry)) for entry in self.f]
        users = defaultdict(set)
        for (i, j), entry in self.L.items():
            if self.point(entry):
                rows[i].coefficients[j] = self.point(entry)
                users[j].add(i)
        pivots = []
        for i, row in enumerate(rows):
            if row.coefficients:
                pivot = max(row.coefficients, key=lambda j: abs(row.coefficients[j]))
                pivots.append((pivot, row))
                for later in [k for k in users[pivot] if k > i and pivot in rows[k].coefficients]:
                    self._eliminate(rows[later], row, pivot)
                    for j in row.coefficients:
                        users[j].add(later)
        return pivots[::-1]

    def _eliminate(self, row: _Row, by: _Row, pivot: int) -> None:
        self._spend(len(by.coefficients))
        factor = row.coefficients[pivot] / by.coefficients[pivot]
        row.target -= factor * by.target
        for j, value in by.coefficients.items():
            rest = row.coefficients.pop(j, 0) - factor * value
            if abs(rest) > max(EXACT, self.zero.tolerance) * abs(factor * value):
                row.coefficients[j] = rest

    def _assignments(
        self, pivots: list[tuple[int, _Row]], start: dict[int, int]
    ) -> Iterator[Choice]:
        stack = [(0, start)]
        while stack:
            done, chosen = stack.pop()
            self._spend(1)
            needed = pivots[done][1].coefficients if done < len(pivots) else range(len(self.f))
            pivot = pivots[done][0] if done < len(pivots) else None
            free = next((j for j in needed if j != pivot and j not in chosen), None)
            if free is not None:
                column, options = free, list(self.values)
            elif pivot is not None:
                column, options = pivot, self._matches(pivots[done][1], pivot, chosen)
                done += 1
            else:
                yield tuple(chosen[j] for j in range(len(self.f)))
                continue
            options = [k for k in options if k == ABSENT or k not in chosen.values()]
            for k in reversed(options):
                branch = chosen if len(options) == 1 else dict(chosen)
                self._spend(0 if branch is chosen else len(chosen) // 8)
                branch[column] = k
                stack.append((done, branch))

    def _matches(self, row: _Row, pivot: int, chosen: dict[int, int]) -> list[int]:
        parts = [c * self.values[chosen[j]] for j, c in row.coefficients.items() if j != pivot]
        value = float(((row.target - sum(parts)) / row.coefficients[pivot]).real)
        scale = float(sum(map(abs, [row.target, *parts])) / abs(row.coefficients[pivot]))
        margin = self._tolerance * scale
        low = bisect.bisect_left(self._ascending, (value - margin, -math.inf))
        high = bisect.bisect_right(self._ascending, (value + margin, math.inf))
        return [k for _, k in self._ascending[low:high]]


def _close(a: complex, b: complex) -> bool:
    return abs(a - b) <= 1e-6 * abs(b)
