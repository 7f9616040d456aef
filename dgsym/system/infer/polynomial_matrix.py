"""Matrices L of low degree in the states with L grad V = f, found by matching monomials."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement

from dgsym.graph.nodes import MINUS_ONE, ONE, ZERO, Node, add, product
from dgsym.graph.walk import written_size
from dgsym.system.infer.combinations import Coefficients, Span, Vector
from dgsym.system.infer.expansion import Expansion, Monomial
from dgsym.system.record import Entries

_MOST_UNKNOWNS = 400
_HIGHEST_DEGREE = 2
_LONGEST_WEIGHT = 200  # a longer one did not simplify, and may be 0/0 for some parameters

# A matrix of one or two entries (row, column, sign), and the monomial that multiplies it.
Pattern = tuple[tuple[int, int, int], ...]
Piece = tuple[Pattern, Monomial]


def polynomial_matrices(
    f: list[Node], g: list[Node], y: list[Node], expand: Expansion
) -> Iterator[Entries]:
    """Candidates for L g = f by rising degree in `y`. The caller checks each."""
    n, vectors = len(y), expand.in_common_monomials([*f, *g])
    target = {(i, m): c for i, vector in enumerate(vectors[:n]) for m, c in vector.items()}

    @cache
    def effect(piece: Piece) -> Vector:
        return {
            (i, expand.merged(piece[1], m)): expand.numbers.times(ONE if sign > 0 else MINUS_ONE, c)
            for i, j, sign in piece[0]
            for m, c in vectors[n + j].items()
        }

    monomials: list[Monomial] = []
    for degree in range(_HIGHEST_DEGREE + 1):
        products = map(product, combinations_with_replacement(y, degree))
        monomials += [monomial for each in products for monomial in expand(each)]
        if len(monomials) * n**2 > 50 * _MOST_UNKNOWNS:
            return
        for shapes in _families(n):
            pieces = [(shape, m) for m in monomials for shape in shapes]
            if len(pieces) > 40:
                pieces = [piece for piece in pieces if not target.keys().isdisjoint(effect(piece))]
            effects = {piece: effect(piece) for piece in pieces}
            if len(pieces) > _MOST_UNKNOWNS or not target.keys() <= set().union(*effects.values()):
                continue
            weights = Span(expand.numbers, effects.items()).weights(target)
            if weights is not None and (L := _matrix(weights, expand.numbers)) is not None:
                yield L


def _matrix(weights: dict[Piece, Node], numbers: Coefficients) -> Entries | None:
    parts = defaultdict(list)
    for (shape, monomial), weight in weights.items():
        if written_size([weight := numbers.finished(weight)]) > _LONGEST_WEIGHT:
            return None
        for i, j, sign in shape:
            parts[i, j].append(sign * weight * product(y**k for y, k in monomial))
    L = {place: add(parts[place]) for place in sorted(parts)}
    return {place: entry for place, entry in L.items() if entry is not ZERO}


def _families(n: int) -> list[list[Pattern]]:
    """Kinds of matrix, those whose sign is plainest first."""
    diagonal: list[Pattern] = [((i, i, 1),) for i in range(n)]
    skew: list[Pattern] = [((i, j, 1), (j, i, -1)) for i in range(n) for j in range(i)]
    symmetric: list[Pattern] = [((i, j, 1), (j, i, 1)) for i in range(n) for j in range(i)]
    if n == 1:
        return [diagonal]
    return [skew, diagonal, skew + diagonal, diagonal + symmetric, skew + diagonal + symmetric]
