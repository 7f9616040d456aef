"""Gaussian elimination on formulas: a small linear solve, unrolled, with its zeros left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dgsym.graph.derivatives import Tangents
from dgsym.graph.nodes import ONE, ZERO, Node, add


class Elimination:
    """The matrix with `rows[i][j]`, eliminated along its diagonal in the given order."""

    def __init__(self, rows: Mapping[int, Tangents], order: Sequence[int]):
        self._order = order
        self._upper = {i: dict(rows[i]) for i in order}
        self._lower: dict[int, Tangents] = {i: {} for i in order}
        self.pivots: list[Node] = []
        for position, k in enumerate(order):
            self.pivots.append(self._upper[k].pop(k, ZERO))
            for i in (i for i in order[position + 1 :] if k in self._upper[i]):
                row = self._upper[i]
                factor = self._lower[i][k] = row.pop(k) * (ONE / self.pivots[-1])
                for j, entry in self._upper[k].items():
                    row[j] = row.get(j, ZERO) - factor * entry

    def solve(self, right: Mapping[int, Node]) -> dict[int, Node]:
        x: dict[int, Node] = {}
        for i in self._order:
            x[i] = right[i] - add(factor * x[k] for k, factor in self._lower[i].items())
        for i, pivot in zip(self._order[::-1], self.pivots[::-1], strict=True):
            rest = x[i] - add(entry * x[j] for j, entry in self._upper[i].items())
            x[i] = rest * (ONE / pivot)  # the division need not wait for `rest`
        return x
