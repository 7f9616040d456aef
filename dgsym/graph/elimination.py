"""Gaussian elimination on formulas: a small linear solve, unrolled, with its zeros left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from dgsym.graph.derivatives import Tangents
from dgsym.graph.nodes import ONE, ZERO, Node, add, mul, split_coefficient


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

    An `inexact` one serves only to iterate, so it is written for speed.
    """

    def __init__(self, rows: Mapping[int, Tangents], order: Sequence[int], inexact: bool = False):
        self._order, self._inexact = order, inexact
        # The entries of both triangular factors, in the order in which they are found.
        self.factors: dict[tuple[int, int], Node] = {}
        rest = {i: dict(rows[i]) for i in order}
        written = _fixed_first if inexact else lambda entry: entry
        for k in order:
            upper = rest.pop(k)
            pivot = written(upper.pop(k, ZERO))
            self.factors |= {(k, k): pivot} | {(k, j): entry for j, entry in upper.items()}
            for i, row in ((i, row) for i, row in rest.items() if k in row):
                factor = row.pop(k) * (ONE / pivot)
                self.factors[i, k] = written(factor)
                for j, entry in upper.items():
                    row[j] = row.get(j, ZERO) - factor * entry

    @property
    def pivots(self) -> list[Node]:
        return [self.factors[k, k] for k in self._order]

    def solve(
        self, right: Mapping[int, Node], factors: Mapping[tuple[int, int], Node] | None = None
    ) -> dict[int, Node]:
        """`factors` may give variables that hold the entries."""
        factors, rank = factors or self.factors, {i: k for k, i in enumerate(self._order)}
        lower, upper = defaultdict[int, Tangents](dict), defaultdict[int, Tangents](dict)
        for (i, j), entry in factors.items():
            if i != j:
                (lower if rank[j] < rank[i] else upper)[i][j] = entry
        x: dict[int, Node] = {}
        for i in self._order:
            x[i] = right[i] - add(factor * x[k] for k, factor in lower[i].items())
        for i in reversed(self._order):
            waits = self._inexact and factors[i, i] is ONE
            times = _division_last if waits else mul
            rest = x[i] - add(times(entry, x[j]) for j, entry in upper[i].items())
            x[i] = rest * (ONE / factors[i, i])  # the division need not wait for `rest`
        return x


def _division_last(entry: Node, x: Node) -> Node:
    """entry * x. A division takes longest, so all other factors are multiplied meanwhile."""
    if x.op == "mul" and x.args[1].op == "div":
        return entry * x.args[0] * x.args[1]
    return entry * x
