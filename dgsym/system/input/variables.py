"""Finds the variables in the input, and gives each one identity and one name."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import MAX_NESTING, MAX_NODES, DerivationError, brief
from dgsym.graph.precise import EXACT
from dgsym.system.input.written_out import check_terms, matrix_function, series_terms

_ROUNDINGS_ALLOWED = 64  # that a typed float may have been through


def is_variable(expr: sp.Basic) -> bool:
    """Symbols, indexed entries, q(t), and its derivatives."""
    if isinstance(expr, sp.Derivative):
        return isinstance(expr.expr, AppliedUndef) and is_variable(expr.expr)
    if isinstance(expr, AppliedUndef):
        return len(expr.args) == 1 and expr.args[0].is_Symbol
    if isinstance(expr, MatrixElement):
        return isinstance(expr.parent, sp.MatrixSymbol)
    return isinstance(expr, sp.Symbol | sp.Indexed)


def _plain_name(variable: sp.Basic) -> str:
    if isinstance(variable, sp.Derivative):
        return _plain_name(variable.expr) + "'" * variable.derivative_count
    if not isinstance(variable, sp.Indexed | MatrixElement):
        return str(variable.name)
    base, *indices = variable.args
    if not all(index.is_Integer for index in indices):
        raise DerivationError(
            f"{brief(variable)} has an index that is not a whole number. Use an integer, or a Sum "
            "over that index."
        )
    return f"{base.name}[{', '.join(str(int(index)) for index in indices)}]"


def natural_key(name: str) -> list[Any]:
    """Sorts u2 before u10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,18})", name))]


class Inventory:
    """Reads expressions one by one, and keeps the variables and kinds of operation met so far."""

    def __init__(self) -> None:
        self.names: dict[sp.Expr, str] = {}
        self.tolerance = EXACT
        self.kinds: set[type] = set()
        self._by_identity: dict[Any, sp.Expr] = {}
        self._taken: set[str] = set()
        # By id, since comparing deep expressions is slow: the original, its reading, depth, size.
        self._read: dict[int, tuple[sp.Basic, sp.Basic, int, int]] = {}
        self._size = self._terms = 0

    def read(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with Sums written out, and one variable for all those of one name."""
        _, reading, _, size = self._visit(expr, 0)
        self._size += size
        _check_size(self._size)
        return reading

    def _visit(self, expr: sp.Basic, level: int) -> tuple[sp.Basic, sp.Basic, int, int]:
        known = self._read.get(id(expr))
        if level + (known[2] if known else 0) > MAX_NESTING:
            raise DerivationError(
                f"An expression is nested more than {MAX_NESTING} deep, which is the limit. Write "
                "it flatter, as a sum of simpler terms."
            )
        if known is None:
            known = self._read[id(expr)] = (expr, *self._first_visit(expr, level))
        return known

    def _first_visit(self, expr: sp.Basic, level: int) -> tuple[sp.Basic, int, int]:
        if is_variable(expr):
            return self._variable(expr), 0, 1
        if isinstance(expr, sp.Sum | sp.Product):
            terms = series_terms(expr)
            self._terms += len(terms)
            check_terms(self._terms, expr)
            return self._visit((sp.Add if isinstance(expr, sp.Sum) else sp.Mul)(*terms), level)[1:]
        if isinstance(expr, MatrixElement | sp.Trace | sp.Determinant):
            return self._visit(matrix_function(expr), level)[1:]
        if expr.is_Float:
            self.tolerance = max(self.tolerance, min(1e-3, _ROUNDINGS_ALLOWED * 2.0**-expr._prec))
        if not expr.args:
            return expr, 0, 1
        self.kinds.add(type(expr))
        parts = [self._visit(arg, level + 1) for arg in expr.args]
        size = 1 + sum(part[3] for part in parts)
        _check_size(size)
        if any(part[0] is not part[1] for part in parts):
            expr = expr.func(*(part[1] for part in parts))
        return expr, 1 + max(part[2] for part in parts), size

    def _variable(self, variable: sp.Expr) -> sp.Expr:
        name = _plain_name(variable)
        identity = variable if variable.is_Dummy else (variable.is_Function, name)
        known = self._by_identity.setdefault(identity, variable)
        if known not in self.names:
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            self.names[known] = name
        return variable if known == variable else known

    def in_order(self, variables: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(sorted(variables, key=lambda variable: natural_key(self.names[variable])))

    def defaults(self, params: Any, strict: bool) -> dict[sp.Expr, float | None]:
        """The `params` argument, keyed by variable. `strict` refuses names not met so far."""
        if not isinstance(params, Mapping):
            raise DerivationError("params must be a dict from symbol or name to default value.")
        by_name = {name: variable for variable, name in self.names.items()}
        defaults = {}
        for key, value in params.items():
            name = self.name_of(key)
            if name in by_name:
                defaults[by_name[name]] = _default(name, value)
                continue
            values = np.asarray(value.tolist() if isinstance(value, sp.MatrixBase) else value)
            entries = {f"{name}{list(index)}": values[index] for index in np.ndindex(values.shape)}
            used = {by_name[e]: _default(e, v) for e, v in entries.items() if e in by_name}
            if strict and not used:
                nearest = difflib.get_close_matches(name, by_name, 1, cutoff=0.4)
                hint = f"Did you mean {nearest[0]!r}?" if nearest else "Remove it."
                raise DerivationError(f"params has {name!r}, which is not in the system. {hint}")
            defaults |= used
        return defaults

    def name_of(self, key: Any) -> str:
        if isinstance(key, sp.Basic) and is_variable(key):
            return self.names.get(key) or _plain_name(key)
        return str(key)


def _default(name: str, value: Any) -> float | None:
    if value is None:
        return None
    try:
        number = math.nan if isinstance(value, str | complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise DerivationError(
            f"params[{name!r}] is {brief(repr(value))}. Give a finite real number."
        )
    return number


def _check_size(size: int) -> None:
    if size > MAX_NODES:
        raise DerivationError(
            f"Written out, the system has more than {MAX_NODES:,} symbols and operations, which is "
            "the limit. Make it smaller, or write it with less repetition."
        )
