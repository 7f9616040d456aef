"""The many ways to type a scalar, a vector or a matrix, each brought to one form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np
import scipy
import sympy as sp

from dgsym.errors import MAX_STATES, DerivationError, brief
from dgsym.graph.sparse import issparse
from dgsym.system.input.written_out import check_terms, explicit_matrix

SymbolicEntries = dict[tuple[int, int], sp.Expr]


def _explicit(value: Any) -> Any:
    """Matrix expressions and arrays as nested lists or explicit matrices."""
    if isinstance(value, sp.MatrixExpr):
        return explicit_matrix(value)
    if issparse(value) and math.prod(value.shape) == max(value.shape):
        _check_length(max(value.shape), "A sparse vector")
        value = value.toarray()
    if isinstance(value, np.ndarray):
        return [*map(_explicit, np.asarray(value))] if value.ndim else value[()]
    return value.tolist() if isinstance(value, sp.NDimArray) else value


def _is_container(value: Any) -> bool:
    is_iterable = isinstance(value, Iterable) and not isinstance(value, str | bytes | sp.Expr)
    return is_iterable or isinstance(value, sp.MatrixBase)


def _items(value: Any, name: str) -> list[Any]:
    if isinstance(value, Mapping | Set):
        raise DerivationError(
            f"{name} is a {type(value).__name__}, which has no order. Use a list."
        )
    entries = value.flat() if isinstance(value, sp.MatrixBase) else value
    items = list(islice(entries, MAX_STATES + 1))
    _check_length(len(items), name)
    return items


def _check_length(length: int, name: str) -> None:
    if length > MAX_STATES:
        raise DerivationError(
            f"{name} is too long: the limit is {MAX_STATES:,} states. Use a coarser model."
        )


def scalar(value: Any, name: str) -> sp.Expr:
    """One expression; a 1x1 matrix or a list of one counts as its entry."""
    value = _explicit(value)
    if _is_container(value):
        items = _items(value, name)
        if len(items) != 1:
            raise DerivationError(
                f"{name} must be one expression, but it has {len(items)} entries."
            )
        return scalar(items[0], name)
    if isinstance(value, str | bytes):
        raise DerivationError(
            f"{name} is the string {brief(repr(value))}, and strings are not parsed. Build it "
            "from sympy symbols, such as q, p = sympy.symbols('q p')."
        )
    try:
        expr = value.as_expr() if isinstance(value, sp.Poly) else sp.sympify(value, strict=True)
    except sp.SympifyError:
        expr = None
    if isinstance(expr, sp.Eq):
        raise DerivationError(f"{name} is the equation {brief(expr)}. Give its right-hand side.")
    if not isinstance(expr, sp.Expr) or isinstance(expr, sp.Lambda | sp.IndexedBase):
        raise DerivationError(
            f"{name} must be a sympy expression or a number, not the {type(value).__name__} "
            f"{brief(value)}."
        )
    return expr


def vector(value: Any, name: str, nested: bool = False) -> list[sp.Expr]:
    """An expression, a sequence, or a row or column matrix, as a list.

    The sympy arrays in a sequence are joined, and if `nested`, the sequences in it too.
    """
    if isinstance(value, sp.IndexedBase) and value.shape and all(n.is_Integer for n in value.shape):
        _check_length(sp.prod(value.shape), name)
        value = [value[index] for index in np.ndindex(*value.shape)]
    value = _explicit(value)
    if isinstance(value, sp.MatrixBase) and min(value.shape) > 1:
        raise DerivationError(f"{name} is {value.rows}x{value.cols}. Give it as one row or column.")
    items = _items(value, name) if _is_container(value) else [value]
    if len(items) == 1 and _is_container(items[0]):
        return vector(items[0], name, nested)
    items = [entry for item in items for entry in _part(item, name, nested)]
    _check_length(len(items), name)
    if not items:
        raise DerivationError(f"{name} is empty. Give it an entry for each state.")
    return [scalar(item, f"{name}[{i}]") for i, item in enumerate(items)]


def _part(item: Any, name: str, nested: bool) -> list[Any]:
    is_array = isinstance(item, sp.MatrixExpr | sp.MatrixBase | sp.IndexedBase)
    if isinstance(item, sp.IndexedBase) and not item.shape:
        raise DerivationError(
            f"{name} holds {item}, which has no shape. Give one, as in IndexedBase('u', shape=3)."
        )
    if isinstance(item, sp.IndexedBase) and not all(n.is_Integer for n in item.shape):
        raise DerivationError(f"{item} has a symbolic size. Give it a whole number.")
    return vector(item, name, nested) if is_array or (nested and _is_container(item)) else [item]


def matrix(value: Any, name: str) -> tuple[int | None, SymbolicEntries]:
    """A square matrix as its size and nonzero entries; a scalar as None and {(0, 0): it}."""
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "iuf":
        value = scipy.sparse.coo_array(value)
    if isinstance(value, sp.MatrixExpr) and value.as_coeff_mmul()[1].doit().is_Identity:
        value = value.as_coeff_mmul()[0]
    value = value if issparse(value) else _explicit(value)
    items: Mapping[Any, Any]
    if issparse(value):
        _check_length(max(value.shape), name)
        value = value.reshape(-1, 1) if value.ndim == 1 else value
        shape, items = value.shape, stored(value, name)
    elif isinstance(value, sp.MatrixBase):
        _check_length(max(value.shape), name)
        shape, items = value.shape, value.todok()
    elif _is_container(value):
        shape, items = _nested(_items(value, name), name)
    else:
        return None, {(0, 0): scalar(value, name)}
    if shape[0] != shape[1] or not shape[0]:
        hint = " For a diagonal matrix, use sp.diag(*entries)." if min(shape) == 1 else ""
        raise DerivationError(
            f"{name} is {shape[0]}x{shape[1]}, but it must be square, with a row for each state."
            + hint
        )
    entries = {(i, j): scalar(items[i, j], f"{name}[{i}, {j}]") for i, j in sorted(items)}
    return shape[0], {place: entry for place, entry in entries.items() if entry != 0}


def stored(sparse: Any, name: str) -> dict[tuple[int, ...], Any]:
    """The entries of a scipy.sparse array. One that is stored twice is the sum, as in SciPy."""
    check_terms(sparse.nnz, name)
    entries = sparse.tocoo(copy=True)
    entries.sum_duplicates()
    places = zip(*(axis.tolist() for axis in entries.coords), strict=True)
    return dict(zip(places, entries.data, strict=True))


def _nested(rows: list[Any], name: str) -> tuple[tuple[int, int], dict[tuple[int, int], Any]]:
    rows = [_items(row, name) if _is_container(row) else [row] for row in map(_explicit, rows)]
    lengths = sorted({len(row) for row in rows}) or [0]
    if len(lengths) > 1:
        raise DerivationError(f"The rows of {name} have lengths {lengths}. Make it square.")
    cells = (((i, j), item) for i, row in enumerate(rows) for j, item in enumerate(row))
    items = {place: item for place, item in cells if not (type(item) is int and item == 0)}
    return (len(rows), lengths[0]), items


def sized(given: tuple[int | None, SymbolicEntries], n: int, name: str) -> SymbolicEntries:
    """The entries of what `matrix` returned, as an n x n matrix."""
    size, entries = given
    if size is None:
        return {(i, i): entries[0, 0] for i in range(n)}
    if size != n:
        raise DerivationError(
            f"{name} is {size}x{size}, but the system has {n} states. It must be {n}x{n}."
        )
    return entries
