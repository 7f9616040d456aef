"""Finds L from f and V: constant or of low degree if the sign allows, else by a general formula."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from dgsym.errors import DerivationError
from dgsym.graph.nodes import ONE, ZERO, Node, compare, const, dot, var, where
from dgsym.graph.polynomials import Polynomials
from dgsym.graph.precise import Point, is_real, number
from dgsym.graph.to_sympy import expanded_terms, is_small
from dgsym.graph.walk import substitution, written_size
from dgsym.system.record import Entries, System, times
from dgsym.system.removable import without_removable_singularities
from dgsym.system.sign import dissipative_part, is_semidefinite

_MOST_STATES = 32
_MOST_TERMS = 1500
_MOST_UNKNOWNS = 400
_HIGHEST_DEGREE = 2

# A sum of monomials in the states, each with its coefficient.
Expansion = dict[sp.Expr, sp.Expr]
# A matrix of one or two entries (row, column, sign), and the monomial that multiplies it.
Piece = tuple[tuple[tuple[int, int, int], ...], sp.Expr]


def with_matrix_found(system: System, f: list[Node]) -> System:
    L = simple_matrix(system, f)
    if L is not None:
        return replace(system, L=L, L_origin="found")
    if system.n > _MOST_STATES:
        raise DerivationError(
            "No diagonal or canonical L of the right sign fits f and V, and other forms are tried "
            f"only up to {_MOST_STATES} states. Pass L."
        )
    return replace(system, L=_general_matrix(system, f), L_origin="general")


def simple_matrix(system: System, f: list[Node]) -> Entries | None:
    zero = system.zero_test()
    for L in _candidates(system, f):
        pairs = zip(f, times(L, system.gradient), strict=True)
        if all(zero.vanishes(a - b, system.V) for a, b in pairs) and _sign_fits(system, f, L):
            return L
    return None


def _general_matrix(system: System, f: list[Node]) -> Entries:
    """(f g^T - g f^T + (f.g) I) / g.g with g = grad V, whose symmetric part has the sign of V'."""
    g, n = system.gradient, system.n
    rate = ZERO if system.zero_test().vanishes_on_every_branch(dot(f, g)) else dot(f, g)
    if n == 1:
        return without_removable_singularities({(0, 0): f[0] / g[0]} if rate is not ZERO else {})
    scale = where(compare(dot(f, f), "==", ZERO), ZERO, ONE / dot(g, g))
    L = {(i, i): rate * scale for i in range(n)}
    for i in range(n):
        for j in range(i):
            L[i, j] = (f[i] * g[j] - g[i] * f[j]) * scale
            L[j, i] = -L[i, j]
    return {place: L[place] for place in sorted(L) if L[place] is not ZERO}


def _sign_fits(system: System, f: list[Node], L: Entries) -> bool:
    """Semidefinite at every sample if V falls at all of them, and otherwise at some."""
    zero = system.zero_test()
    loss, rate = dissipative_part(L, zero), dot(f, system.gradient)
    params = {
        var("p", k): number(system.defaults.get(param, Point()(var("p", k))))
        for k, param in enumerate(system.symbols.params)
    }
    zero.points = [point.moved(params) for point in zero.points]
    points = [p for p in zero.points if all(is_real(p(node)) for node in (rate, *loss.values()))]
    fits = [
        is_semidefinite({k: float(p(v)) for k, v in loss.items() if p(v)}, system.tolerance)
        for p in points
    ]
    rises = [p(rate).real > 0 for p in zero.witnesses(rate)]
    return any(fits) or all(rises) if any(rises) else all(fits)


def _candidates(system: System, f: list[Node]) -> Iterator[Entries]:
    g, n, half = system.gradient, system.n, system.n // 2
    if n > 1 and n % 2 == 0:
        for upper in (ONE, -ONE):
            yield {(i, (i + half) % n): upper if i < half else -upper for i in range(n)}
    yield {(i, i): -ONE for i in range(n)}
    if n <= _MOST_STATES and written_size([*f, *g]) <= 10 * _MOST_TERMS:
        yield from _polynomial_candidates(system, f)
    # If f_i/g_i is the same at all states, any state will do to evaluate it.
    anywhere = substitution(
        {y: const(sp.Rational(i * i % 97 + 2, 101)) for i, y in enumerate(system.y)}
    )
    quotients = {(i, i): anywhere(f[i]) / anywhere(g[i]) for i in range(n)}
    if all(is_real(Point()(quotient)) for quotient in quotients.values()):
        yield {place: quotient for place, quotient in quotients.items() if quotient is not ZERO}


def _polynomial_candidates(system: System, f: list[Node]) -> Iterator[Entries]:
    ring = Polynomials()
    exprs = [ring.expression(node) for node in (*f, *system.gradient)]
    states = [ring.expression(y) for y in system.y]
    if sum(map(expanded_terms, exprs)) > _MOST_TERMS:
        return
    varying = [symbol for symbol, node in ring.generators.items() if node.has("y")]
    expansions = [_expansion(expr, varying) for expr in exprs]
    rows, columns = expansions[: system.n], expansions[system.n :]
    for degree in range(_HIGHEST_DEGREE + 1):
        monomials = [
            sp.Mul(*factors)
            for d in range(degree + 1)
            for factors in combinations_with_replacement(states, d)
        ]
        if len(monomials) * system.n**2 > 50 * _MOST_UNKNOWNS:
            return
        for shapes in _families(system.n):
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


def _families(n: int) -> list[list[tuple[tuple[int, int, int], ...]]]:
    """Kinds of matrix, those whose sign is plainest first."""
    diagonal = [((i, i, 1),) for i in range(n)]
    skew = [((i, j, 1), (j, i, -1)) for i in range(n) for j in range(i)]
    symmetric = [((i, j, 1), (j, i, 1)) for i in range(n) for j in range(i)]
    if n == 1:
        return [[*diagonal]]
    return [
        [*skew],
        [*diagonal],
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
