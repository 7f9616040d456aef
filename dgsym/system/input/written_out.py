"""Sums, products and matrix expressions written out entry by entry, within the limits."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import product
from typing import Any

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import MAX_TERMS, DerivationError, brief

_LARGEST_INVERTED = 4  # rows, for a matrix of symbols
_MOST_EVALUATED = 200  # terms; sympy spends most of a long sum's time on their canonical form


@dataclass(frozen=True)
class Pattern:
    """Where an array with a sparse default has entries. It is zero elsewhere."""

    shape: tuple[int, ...]
    places: dict[tuple[int, ...], None]
    _groups: dict[Any, Any] = field(default_factory=dict)

    def matching(self, fixed: dict[int, int]) -> list[tuple[int, ...]]:
        """The places that have these indices on these axes."""
        if (axes := tuple(fixed)) not in self._groups:
            self._groups[axes] = defaultdict(list)
            for place in self.places:
                self._groups[axes][tuple(place[axis] for axis in axes)].append(place)
        return self._groups[axes][tuple(fixed.values())]

    def leaves_out(self, index: tuple[int, ...]) -> bool:
        """Whether it is zero there. For an index outside its shape, the default is refused."""
        inside = all(0 <= i < n for i, n in zip(index, self.shape, strict=False))
        return index not in self.places and inside and len(index) == len(self.shape)


# A value for each index of a Sum.
Place = dict[sp.Expr, sp.Integer]
_PATTERNS: ContextVar[Mapping[str, Pattern]] = ContextVar("patterns")


@contextmanager
def sparse_arrays(patterns: Mapping[str, Pattern]) -> Iterator[None]:
    """Meanwhile, the arrays of these names are written out with their stored entries alone."""
    token = _PATTERNS.set(patterns)
    try:
        yield
    finally:
        _PATTERNS.reset(token)


def pattern_of(array: sp.MatrixSymbol | sp.IndexedBase) -> Pattern | None:
    pattern = _PATTERNS.get({}).get(array.name)
    is_sized = pattern and array.shape and all(n.is_Integer for n in array.shape)
    if pattern and is_sized and tuple(array.shape) != pattern.shape:
        raise DerivationError(
            f"params[{array.name!r}] has the shape {pattern.shape}, but {array.name} needs "
            f"{array.shape}. Give an array of that shape."
        )
    return pattern


def check_terms(count: int, expr: Any) -> None:
    if count > MAX_TERMS:
        raise DerivationError(
            f"Written out, {brief(expr, 80)} takes the input past {MAX_TERMS:,} terms, which is "
            "the limit. Make it smaller, or give a matrix in sparse form."
        )


def series_terms(total: sp.Sum | sp.Product) -> list[sp.Expr]:
    """The terms of a Sum, or the factors of a Product."""
    places = _stored_places(total)
    places = _all_places(total) if places is None else places
    if len(places) > _MOST_EVALUATED:
        return list(map(_term_at(total.function), places))
    return [total.function.xreplace(place) for place in places]


def _all_places(total: sp.Sum | sp.Product) -> list[Place]:
    places: list[Place] = [{}]
    for index, *ends in reversed(total.limits):
        ranges, count = [], 0
        for place in places:
            ranges.append(_range(total, *(end.xreplace(place) for end in ends)))
            check_terms(count := count + ranges[-1].stop - ranges[-1].start, total)
        pairs = zip(places, ranges, strict=True)
        places = [place | {index: sp.Integer(i)} for place, values in pairs for i in values]
    return places


def _stored_places(total: sp.Sum | sp.Product) -> list[Place] | None:
    """Where a sparse factor that runs over all the indices is stored; None if there is none."""
    limits = {index: ends for index, *ends in total.limits}
    for factor in sp.Mul.make_args(total.function) if isinstance(total, sp.Sum) else ():
        is_entry = isinstance(factor, sp.Indexed) or (
            isinstance(factor, MatrixElement) and isinstance(factor.parent, sp.MatrixSymbol)
        )
        if not (is_entry and (pattern := pattern_of(factor.args[0]))):
            continue
        indices = factor.args[1:]
        fixed = {axis: int(i) for axis, i in enumerate(indices) if i.is_Integer}
        axes = {i: axis for axis, i in enumerate(indices) if i in limits}
        fits = len(pattern.shape) == len(indices) == len(fixed) + len(axes)
        is_whole = all(end.is_Integer for ends in limits.values() for end in ends)
        if not (fits and is_whole and axes.keys() == limits.keys()):
            continue
        ranges = {axis: _range(total, *limits[i]) for i, axis in axes.items()}
        reached = ranges | {axis: range(i, i + 1) for axis, i in fixed.items()}
        if all(r.start >= 0 and r.stop <= pattern.shape[axis] for axis, r in reached.items()):
            return [
                {i: sp.Integer(place[axis]) for i, axis in axes.items()}
                for place in pattern.matching(fixed)
                if all(place[axis] in values for axis, values in ranges.items())
            ]
    return None


def _term_at(expr: sp.Expr) -> Callable[[Place], sp.Expr]:
    """The function that puts numbers for the indices, with no canonical form for arithmetic."""
    if isinstance(expr, sp.Add | sp.Mul | sp.Pow) and expr.has(sp.Indexed, MatrixElement):
        parts = list(map(_term_at, expr.args))
        return lambda place: expr.func(*(part(place) for part in parts), evaluate=False)
    free = expr.free_symbols
    # x[i] recurs in every row of a double sum, and one object is then read only once.
    once = cache(lambda pairs: expr.xreplace(dict(pairs)))
    return lambda place: once(tuple(pair for pair in place.items() if pair[0] in free))


def _range(total: sp.Expr, first: sp.Expr, last: sp.Expr) -> range:
    if not (first.is_Integer and last.is_Integer):
        raise DerivationError(f"The limits of {brief(total)} must be whole numbers.")
    if last < first - 1:
        raise DerivationError(
            f"The limits of {brief(total)} are reversed. Put the lower one first."
        )
    return range(first, last + 1)


def explicit_matrix(expr: sp.Expr) -> sp.Expr:
    """`expr` with entries. sympy's `as_explicit` repeats every inner product for each of them."""
    if isinstance(expr, sp.MatrixBase) or not isinstance(expr, sp.MatrixExpr):
        return expr
    if not all(sp.sympify(extent).is_Integer for extent in expr.shape):
        raise DerivationError(f"{brief(expr)} has a symbolic size. Give it a whole number.")
    rows, columns = map(int, expr.shape)
    if expr.is_Identity or expr.is_ZeroMatrix:
        check_terms(rows, expr)
        ones = {(i, i): 1 for i in range(rows) if expr.is_Identity}
        return sp.SparseMatrix(rows, columns, ones)
    if isinstance(expr, sp.MatrixSymbol):
        pattern = pattern_of(expr)
        check_terms(len(pattern.places) if pattern else rows * columns, expr)
        places = pattern.places if pattern else product(range(rows), range(columns))
        entries = {place: MatrixElement(expr, *place) for place in places}
        return sp.SparseMatrix(rows, columns, entries)
    if isinstance(expr, sp.MatAdd):
        return _sum(list(map(explicit_matrix, expr.args)))
    if isinstance(expr, sp.MatMul):
        return _product([explicit_matrix(factor) for factor in expr.args], expr)
    if isinstance(expr, sp.Transpose | sp.Adjoint):
        return explicit_matrix(expr.arg).T
    if isinstance(expr, sp.MatPow):
        return _power(expr)
    if isinstance(expr, sp.BlockMatrix):
        blocks = [map(explicit_matrix, row) for row in expr.blocks.tolist()]
        return sp.SparseMatrix.vstack(*(sp.SparseMatrix.hstack(*row) for row in blocks))
    check_terms(rows * columns, expr)
    return expr.as_explicit()


def matrix_function(expr: sp.Expr) -> sp.Expr:
    """An entry, the trace or the determinant of a matrix expression."""
    matrix = explicit_matrix(expr.args[0])
    if isinstance(expr, sp.Determinant):
        return _invertible(matrix, expr).det(method="berkowitz")
    if isinstance(expr, sp.Trace):
        return matrix.trace() if matrix.rows > 1 else matrix[0, 0]
    return matrix[expr.args[1:]]


def _sum(matrices: list[sp.MatrixBase]) -> sp.MatrixBase:
    if all(len(entry.args) <= _MOST_EVALUATED for m in matrices for entry in m.values()):
        return reduce(operator.add, matrices)
    terms = defaultdict(list)
    for place, entry in (item for matrix in matrices for item in matrix.todok().items()):
        terms[place].append(entry)
    return _of_sums(matrices[0].rows, matrices[0].cols, terms)


def _of_sums(rows: int, columns: int, terms: Mapping[Any, list[sp.Expr]]) -> sp.MatrixBase:
    sums = {place: sp.Add(*parts, evaluate=False) for place, parts in terms.items()}
    return sp.SparseMatrix(rows, columns, sums)


def _product(factors: list[sp.Expr], expr: sp.Expr) -> sp.Expr:
    result, is_long = factors[-1], False
    for factor in reversed(factors[:-1]):
        if factor.is_Matrix and result.is_Matrix:
            count = len(factor.values()) * -(-len(result.values()) // result.rows)
            check_terms(count, expr)
            is_long |= count > _MOST_EVALUATED
        if is_long and not factor.is_Matrix:
            factor = sp.SparseMatrix.eye(result.rows) * factor
        result = _long_product(factor, result) if is_long else factor * result
    return result


def _long_product(left: sp.MatrixBase, right: sp.MatrixBase) -> sp.MatrixBase:
    rows, terms = defaultdict(list), defaultdict(list)
    for (k, j), entry in right.todok().items():
        rows[k].append((j, entry))
    for (i, k), a in left.todok().items():
        for j, b in rows[k]:
            is_plain = (a.is_Number or b.is_Number) and not (a.is_Add or b.is_Add)
            terms[i, j].append(a * b if is_plain else sp.Mul(a, b, evaluate=False))
    return _of_sums(left.rows, right.cols, terms)


def _power(expr: sp.MatPow) -> sp.Expr:
    if not expr.exp.is_Integer or abs(expr.exp) > 16:
        raise DerivationError(f"{brief(expr)} needs a whole exponent of at most 16 in size.")
    base = explicit_matrix(expr.base)
    if expr.exp < 0:
        base = _invertible(base, expr).adjugate() / base.det(method="berkowitz")
    return _product([base] * abs(int(expr.exp)) or [sp.eye(base.rows)], expr)


def _invertible(matrix: sp.MatrixBase, expr: sp.Expr) -> sp.MatrixBase:
    if matrix.rows > _LARGEST_INVERTED:
        raise DerivationError(
            f"{brief(expr)} has more than {_LARGEST_INVERTED} rows, which is the limit for an "
            "inverse or a determinant. Compute it first, or give its entries symbols of their own."
        )
    return matrix
