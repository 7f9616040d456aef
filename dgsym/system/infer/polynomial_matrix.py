"""Matrices L of low degree in the states with L grad V = f, found by matching monomials."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from dgsym.graph.nodes import Kind, Node
from dgsym.graph.polynomials import Polynomials
from dgsym.graph.to_sympy import expanded_terms, is_small
from dgsym.graph.walk import written_size
from dgsym.system.record import Entries

_MOST_TERMS = 1500
_MOST_UNKNOWNS = 400
_HIGHEST_DEGREE = 2

# A sum of monomials in the states, each with its coefficient.
Expansion = dict[sp.Expr, sp.Expr]
# A matrix of one or two entries (row, column, sign), and the monomial that multiplies it.
Pattern = tuple[tuple[int, int, int], ...]
Piece = tuple[Pattern, sp.Expr]


def polynomial_matrices(f: list[Node], g: list[Node], y: list[Node]) -> Iterator[Entries]:
    """Candidates for L g = f by rising degree in `y`. The caller checks each."""
    if written_size([*f, *g]) > 10 * _MOST_TERMS:
        return
    ring, n = Polynomials(), len(y)
    exprs = [ring.expression(node) for node in (*f, *g)]
    states = [ring.expression(state) for state in y]
    if sum(map(expanded_terms, exprs)) > _MOST_TERMS:
        return
    varying = [symbol for symbol, node in ring.generators.items() if node.has(Kind.STATE)]
    expansions = [_expansion(expr, varying) for expr in exprs]
    rows, columns = expansions[:n], expansions[n:]
    for degree in range(_HIGHEST_DEGREE + 1):
        monomials = [
            sp.Mul(*factors)
            for d in range(degree + 1)
            for factors in combinations_with_replacement(states, d)
        ]
        if len(monomials) * n**2 > 50 * _MOST_UNKNOWNS:
            return
        for shapes in _families(n):
            pieces = [(shape, m) for m in monomials for shape in shapes]
            if len(pieces) > 40:
                pieces = [piece for piece in pieces if _contributes(piece, rows, columns)]
            solution = _solve(pieces, rows, columns)
            if solution is not None:
                yield {
                    place: ring.node(entry) for place, entry in sorted(solution.items()) if entry
                }


def _expansion(expr: sp.Expr, varying: list[sp.Symbol]) -> Expansion:
    expansion: Expansion = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(sp.expand(expr)):
        coefficient, monomial = term.as_independent(*varying, as_Add=False)
        if term != 0:
            expansion[monomial] += coefficient
    return dict(expansion)


def _families(n: int) -> list[list[Pattern]]:
    """Kinds of matrix, those whose sign is plainest first."""
    diagonal: list[Pattern] = [((i, i, 1),) for i in range(n)]
    skew: list[Pattern] = [((i, j, 1), (j, i, -1)) for i in range(n) for j in range(i)]
    symmetric: list[Pattern] = [((i, j, 1), (j, i, 1)) for i in range(n) for j in range(i)]
    if n == 1:
        return [diagonal]
    return [
        skew,
        diagonal,
        skew + diagonal,
        diagonal + symmetric,
        skew + diagonal + symmetric,
    ]


def _contributes(piece: Piece, f: list[Expansion], g: list[Expansion]) -> bool:
    return any(piece[1] * monomial in f[i] for i, j, _ in piece[0] for monomial in g[j])


def _solve(
    pieces: list[Piece], f: list[Expansion], g: list[Expansion]
) -> dict[tuple[int, int], sp.Expr] | None:
    """A combination L of the pieces with L g = f, found by matching monomials."""
    equations: dict[tuple[int, sp.Expr], dict[int, sp.Expr]] = defaultdict(dict)
    for k, (shape, factor) in enumerate(pieces):
        for i, j, sign in shape:
            for monomial, coefficient in g[j].items():
                equations[i, factor * monomial][k] = sign * coefficient
    for i, expansion in enumerate(f):
        for monomial, coefficient in expansion.items():
            if (i, monomial) not in equations:
                return None
            equations[i, monomial][len(pieces)] = coefficient
    weights = _solve_linear(list(equations.values()), len(pieces))
    if weights is None:
        return None
    L: dict[tuple[int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for k, weight in weights.items():
        for i, j, sign in pieces[k][0]:
            L[i, j] += sign * weight * pieces[k][1]
    return L


def _solve_linear(rows: list[dict[int, sp.Expr]], count: int) -> dict[int, sp.Expr] | None:
    """A sparse solution of equations whose right-hand sides are in column `count`.

    Elimination swells without bound on symbols. So it runs on numbers, which shows the unknowns
    that are needed, and symbols are kept only for those that then follow one at a time.
    """
    if count > _MOST_UNKNOWNS:
        return None
    symbols = sorted(set().union(*(c.free_symbols for row in rows for c in row.values())), key=str)
    numbers = {symbol: sp.Integer(sp.prime(3 * k + 20)) for k, symbol in enumerate(symbols)}
    numeric = {i: {k: c.xreplace(numbers) for k, c in row.items()} for i, row in enumerate(rows)}
    matrix = DomainMatrix.from_dict_sympy(len(rows), count + 1, numeric)
    reduced, pivots = matrix.to_field().rref()
    if count in pivots:
        return None
    values = {k: reduced[row, count].to_sympy() for row, k in enumerate(pivots)}
    weights = {k: value for k, value in values.items() if value}
    pending = set(weights)
    for row in rows * 3:
        if len(open_ := pending.intersection(row)) == 1:
            (k,) = open_
            rest = sum(row[j] * weights[j] for j in row if j != k and j in weights)
            weight = (row.get(count, sp.S.Zero) - rest) / row[k]
            weights[k] = sp.factor(weight) if is_small(weight) else weight
            pending.remove(k)
    return weights  # any left as numbers are right only if free of symbols; the caller checks
