"""Gaussian elimination on formulas: a small linear solve, unrolled, with its zeros left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dgsym.graph.derivatives import Tangents
from dgsym.graph.nodes import ONE, ZERO, Node, add, split_coefficient


def _terms(node: Node, factor: Node = ONE) -> list[Node]:
    """Of a sum, with each fixed factor multiplied in where only one varying term lies under it."""
    front, rest = split_coefficient(node)
    if rest.op != "add" or (front is not ONE and sum(map(_varies, rest.args)) > 1):
        return [factor * node]
    return [term for arg in rest.args for term in _terms(arg, factor * front)]


def _varies(node: Node) -> bool:
    return split_coefficient(node)[1] is not ONE


def _fixed_first(node: Node) -> Node:
    """Fewer operations then wait for the state. Terms that were small may now cancel."""
    terms = _terms(node)
    return add([add(term for term in terms if not _varies(term)), *filter(_varies, terms)])


class Elimination:
    """The matrix with `rows[i][j]`, eliminated along its diagonal in the given order.

    A `rough` one serves only to iterate, so its pivots are written for speed.
    """

    def __init__(self, rows: Mapping[int, Tangents], order: Sequence[int], rough: bool = False):
        self._order = order
        self._upper = {i: dict(rows[i]) for i in order}
        self._lower: dict[int, Tangents] = {i: {} for i in order}
        self.pivots: list[Node] = []
        for position, k in enumerate(order):
            pivot = self._upper[k].pop(k, ZERO)
            self.pivots.append(_fixed_first(pivot) if rough else pivot)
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
