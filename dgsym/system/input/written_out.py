"""Sums, products and matrix expressions written out entry by entry, within the limits."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy as sp

from dgsym.errors import MAX_TERMS, DerivationError, brief

_LARGEST_INVERTED = 4  # rows, for a matrix of symbols
_MOST_EVALUATED = 200  # terms; sympy spends most of a long sum's time on their canonical form


@dataclass(frozen=True)
class Pattern:
    """Where an array with a sparse default has entries. It is zero elsewhere."""

    shape: tuple[int, ...]
    places: dict[tuple[int, ...], None]

    def leaves_out(self, index: tuple[int, ...]) -> bool:
        """Whether it is zero there. For an index outside its shape, the default is refused."""
        inside = all(0 <= i < n for i, n in zip(index, self.shape, strict=False))
        return index not in self.places and inside and len(index) == len(self.shape)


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
    places: list[dict[sp.Expr, sp.Integer]] = [{}]
    for index, *ends in reversed(total.limits):
        ranges, count = [], 0
        for place in places:
            ranges.append(_range(total, *(end.xreplace(place) for end in ends)))
            check_terms(count := count + ranges[-1].stop - ranges[-1].start, total)
        pairs = zip(places, ranges, strict=True)
        places = [place | {index: sp.Integer(i)} for place, values in pairs for i in values]
    if len(places) > _MOST_EVALUATED:
        return [_unevaluated(total.function, place) for place in places]
    return [total.function.xreplace(place) for place in places]


def _unevaluated(expr: sp.Expr, place: dict[sp.Expr, sp.Integer]) -> sp.Expr:
    if isinstance(expr, sp.Add | sp.Mul | sp.Pow) and expr.has(sp.Indexed):
        return expr.func(*(_unevaluated(arg, place) for arg in expr.args), evaluate=False)
    return expr.xreplace(place)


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
    if isinstance(expr, sp.MatAdd):
        return reduce(operator.add, map(explicit_matrix, expr.args))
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
    return matrix.trace() if isinstance(expr, sp.Trace) else matrix[expr.args[1:]]


def _product(factors: list[sp.Expr], expr: sp.Expr) -> sp.Expr:
    result = factors[-1]
    for factor in reversed(factors[:-1]):
        if factor.is_Matrix and result.is_Matrix:
            per_row = -(-len(result.values()) // result.rows)
            check_terms(len(factor.values()) * per_row, expr)
        result = factor * result
    return result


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
