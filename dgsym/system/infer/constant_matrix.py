"""The constant L with L g = f, at any size, by matching the coefficients of monomials.

L is unique unless the entries of g are linearly dependent, as they are when V has a symmetry. The
choice then decides whether L has the right sign.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

from dgsym.graph.nodes import MINUS_ONE, ZERO, Node
from dgsym.system.infer.combinations import Coefficients, Span, Vector
from dgsym.system.record import Entries

_MOST_SHARING = 200  # a monomial that more entries of g have does not make them neighbours


def constant_matrices(f: list[Vector], g: list[Vector], numbers: Coefficients) -> Iterator[Entries]:
    """Candidates, the sparsest first. The caller checks each."""
    if not set().union(*f) <= set().union(*g):
        return
    rows = _Rows(f, g, numbers)
    diagonal = _each(Span(numbers, [(i, g[i])]).weights(f[i]) for i in range(len(f)))
    if diagonal is not None and all(f[i] or not g[i] for i in range(len(f))):
        yield _finished(diagonal, numbers)
    first = _each(rows.solved(i, []) for i in range(len(f)))
    if first is not None:
        partners = _transposed(first)
        again = [rows.solved(i, [*partners[i]]) or {} for i in range(len(f))]
        free: dict[int, Vector] = {j: {} for j, entry in enumerate(g) if not entry}
        yield _finished(_completed(again, free, numbers), numbers)
    span = Span(numbers, enumerate(g))
    span.complete()
    if (unique := _each(map(span.weights, f))) is not None:
        yield _finished(_completed(unique, span.dependent, numbers), numbers)


def _each(rows: Iterator[Vector | None]) -> list[Vector] | None:
    found = []
    for row in rows:
        if row is None:
            return None
        found.append(row)
    return found


def _transposed(rows: list[Vector]) -> list[Vector]:
    columns: list[Vector] = [{} for _ in rows]
    for i, row in enumerate(rows):
        for j, entry in row.items():
            columns[j][i] = entry
    return columns


class _Rows:
    """Solves for each row of L from the few entries of g that share monomials with that of f."""

    def __init__(self, f: list[Vector], g: list[Vector], numbers: Coefficients):
        self._f, self._g = f, g
        self._holders, self._by_rarest = defaultdict(list), defaultdict(list)
        for j, entry in enumerate(g):
            for monomial in entry:
                self._holders[monomial].append(j)
        for j, entry in enumerate(g):
            if entry:
                self._by_rarest[min(entry, key=lambda m: len(self._holders[m]))].append(j)
        self._span = cache(lambda columns: Span(numbers, ((j, g[j]) for j in columns)))

    def solved(self, i: int, preferred: list[int]) -> Vector | None:
        target = self._f[i]
        near = sorted(j for m in target for j in self._by_rarest.get(m, ()))
        within = [j for j in near if self._g[j].keys() <= target.keys()]
        attempts = (
            [[*(j for j in preferred if j != i), i, *within], within] if preferred else [within]
        )
        if len(preferred) > _MOST_SHARING // 10:  # a dense L, whose rows can share one elimination
            attempts = [within]
        for columns in attempts:
            if (row := self._span(tuple(dict.fromkeys(columns))).weights(target)) is not None:
                return row
        shared = (self._holders[m] for m in target if len(self._holders[m]) <= _MOST_SHARING)
        return self._span(tuple(sorted(set(near).union(*shared)))).weights(target)


def _completed(
    rows: list[Vector], dependent: dict[int, Vector], numbers: Coefficients
) -> list[Vector]:
    """Makes L skew in the rows and columns of the `dependent` entries of g, keeping L g.

    Its symmetric part is then the form that gives V' in independent entries, so it has the right
    sign if that of any constant L has.
    """
    result = [dict(row) for row in rows]
    for d, recipe in dependent.items():
        for j, entry in rows[d].items():
            result[j][d] = numbers.times(MINUS_ONE, entry)
            numbers.add_multiple(result[j], entry, recipe)
    return result


def _finished(rows: list[Vector], numbers: Coefficients) -> Entries:
    """A pair of entries that is skew or symmetric to rounding is made exactly so."""
    L, finished = {}, cache(numbers.finished)
    for i, row in enumerate(rows):
        for j, entry in row.items():
            other = rows[j].get(i, ZERO)
            L[i, j] = _mirrored(entry, other, i < j, numbers, finished)
    return {place: L[place] for place in sorted(L) if L[place] is not ZERO}


def _mirrored(
    entry: Node, other: Node, leads: bool, numbers: Coefficients, finished: Callable[[Node], Node]
) -> Node:
    error = numbers.relative_error
    if other is not ZERO and (error(other), leads) < (error(entry), not leads):
        if numbers.total([entry, other]) is ZERO:
            return -finished(other)
        if numbers.total([entry, numbers.times(MINUS_ONE, other)]) is ZERO:
            return finished(other)
    return finished(entry)
