"""The linear system of `runtime/mechanics/matrix.py`: its entries, and its order of elimination."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dgsym.codegen.pattern import Pattern, Places, factor_pattern, minimum_degree
from dgsym.graph.nodes import Kind, Node
from dgsym.graph.sparse import block_ranks, components
from dgsym.system.record import System


def _some(places: Places, chosen: np.ndarray) -> Places:
    return places[0][chosen], places[1][chosen]


def sparse_ranks(places: Places, groups: np.ndarray, is_multiplier: np.ndarray) -> np.ndarray:
    """A minimum degree order, as keys to sort by.

    A multiplier's pivot is zero until the groups of unknowns that it touches are eliminated.
    """
    each = np.arange(len(groups))
    links = Pattern([places, (each, each)], each)
    is_full = len(links) == (np.bincount(components(len(each), *places)) ** 2).sum()
    ranks = (each if is_full else minimum_degree(links)).astype(float)  # full blocks cannot fill in
    latest = np.zeros(groups.max() + 1)
    np.maximum.at(latest, groups, ranks)
    for own, other in (places, places[::-1]):
        touching = is_multiplier[own] & ~is_multiplier[other]
        np.maximum.at(ranks, own[touching], latest[groups[other[touching]]] + 0.5)
    return ranks


class Matrix:
    """Unknowns are f, w and nu, and there is an equation to each; see `place` and `equation`."""

    def __init__(self, system: System, may_exchange: bool):
        n, constraints = system.n, system.constraints
        self.system, self.size = system, 2 * n + len(constraints)
        # Each gradient has its own entries, since they are corrected. Other equal ones are shared.
        self.entries = [entry for c in constraints for entry in c.gradient.values()]
        self._shared: dict[Node, int] = {}
        rows, columns, self.sources = np.array([*self._cells()]).T
        pivots = [*system.left_pivots, *(n + j for j in system.right_pivots)]
        solved_for = np.array([*pivots, *(2 * n + c.pivot for c in constraints)])
        places, kinds = (solved_for[rows], columns), np.minimum(np.arange(self.size) // n, 2)
        # The unknowns that one inverse ties together.
        within = _some(places, (kinds[places[0]] == kinds[columns]) & (kinds[columns] < 2))
        groups = components(self.size, *within)
        blocks = block_ranks(self.size, *places)
        inside = _some(places, blocks[places[0]] == blocks[columns])
        ranks = -kinds if may_exchange else sparse_ranks(inside, groups, kinds == 2)
        order = np.lexsort([ranks, kinds == 2 if may_exchange else ranks, blocks])

        self.place = np.argsort(order)
        self.equation = self.place[solved_for]
        self.places = self.equation[rows], self.place[columns]
        self.groups, self.kinds, self._blocks = groups[order], kinds[order], blocks[order]
        self._exchanges = may_exchange
        self.factors = self._factor_pattern((self.place[inside[0]], self.place[inside[1]]))

    def _source(self, entry: Node) -> int:
        if entry not in self._shared:
            self._shared[entry] = len(self.entries)
            self.entries.append(entry)
        return self._shared[entry]

    def _cells(self) -> Iterator[tuple[int, int, int]]:
        """The equation, the unknown and the entry."""
        n, (left, middle, right), source = self.system.n, self.system.factors, 0
        for k, constraint in enumerate(self.system.constraints):
            for i in constraint.gradient:
                yield 2 * n + k, i, source
                multiplier, state = self.system.force_place(k, i)
                yield state if constraint.idle else n + state, 2 * n + multiplier, source
                source += 1
        yield from ((i, j, self._source(entry)) for (i, j), entry in left.items())
        yield from ((i, n + j, self._source(-entry)) for (i, j), entry in middle.items())
        yield from ((n + i, n + j, self._source(entry)) for (i, j), entry in right.items())

    def _factor_pattern(self, inside: Places) -> Pattern:
        each = np.arange(self.size)
        if self._exchanges:
            inside = np.nonzero(self._blocks[:, None] == self._blocks)  # type: ignore[assignment]
        filled = factor_pattern([inside], each, reorder=False)
        return Pattern([(filled.row, filled.column), self.places], each)

    @property
    def is_steady(self) -> bool:
        return not any(entry.has(Kind.STATE, Kind.TIME) for entry in self.entries)

    def sources_in(self, pattern: Pattern, first: int = 0) -> np.ndarray:
        """For each place of a pattern that holds this matrix from `first` on, its entry."""
        sources = np.full(len(pattern), len(self.entries))
        sources[pattern.positions((first + self.places[0], first + self.places[1]))] = self.sources
        return sources

    def constants(self) -> dict[str, Any]:
        each, factors = np.arange(self.size), self.factors
        starts = np.searchsorted(self._blocks, np.arange(self._blocks[-1] + 2))
        # A pivot may be any later unknown of its block and its kind.
        runs = np.cumsum(np.diff(3 * self._blocks + self.kinds, prepend=0) != 0)
        reach = np.searchsorted(runs, runs, "right") - 1 if self._exchanges else each
        return {
            "matrix_size": self.size,
            "entries": len(self.entries) + 1,
            "blocks": len(starts) - 1,
            "exchanges": bool((reach > each).any()),
            "steady_matrix": self.is_steady,
            "block_start": starts,
            "row_start": factors.start,
            "row_inner": factors.positions((each, starts[self._blocks])),
            "row_diagonal": factors.positions((each, each)),
            "row_reach": reach,
            "matrix_column": factors.column,
            "matrix_source": self.sources_in(factors),
            "unknown_place": self.place,
            "equation_place": self.equation,
        }
