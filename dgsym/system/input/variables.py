"""Finds the variables in the input, and gives each one identity and one name."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import MAX_NESTING, MAX_NODES, DerivationError, brief
from dgsym.graph.precise import EXACT
from dgsym.system.input.complex_numbers import IN_PARTS
from dgsym.system.input.derivatives import differentiated, without_impulses
from dgsym.system.input.written_out import check_terms, matrix_function, pattern_of, series_terms

_ROUNDINGS_ALLOWED = 64  # that a typed float may have been through
# Symbols and operations; past it, sympy's canonical form costs more than all the rest of derive.
_LARGEST_EVALUATED = 5_000


def is_variable(expr: sp.Basic) -> bool:
    """Symbols, indexed entries, q(t), and its derivatives."""
    if isinstance(expr, sp.Derivative):
        return isinstance(expr.expr, AppliedUndef) and is_variable(expr.expr)
    if isinstance(expr, AppliedUndef):
        return len(expr.args) == 1 and expr.args[0].is_Symbol
    if isinstance(expr, MatrixElement):
        return isinstance(expr.parent, sp.MatrixSymbol)
    return isinstance(expr, sp.Symbol | sp.Indexed)


def is_function(variable: sp.Basic) -> bool:
    """Whether the variable is q(t) or one of its derivatives."""
    return isinstance(variable, AppliedUndef | sp.Derivative)


def argument_of(function: sp.Basic) -> sp.Symbol:
    return (function.expr if isinstance(function, sp.Derivative) else function).args[0]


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
        # For each MatrixSymbol and IndexedBase, the entries met so far, by index.
        self.arrays: dict[str, dict[tuple[int, ...], sp.Expr]] = {}
        self.tolerance = EXACT
        self.kinds: set[type] = set()
        # The derivatives of compound expressions that were taken.
        self.derivatives: list[sp.Derivative] = []
        self._by_identity: dict[Any, sp.Expr] = {}
        self._taken: set[str] = set()
        # By id, since comparing deep expressions is slow: the original, its reading, depth, size.
        self._read: dict[int, tuple[sp.Basic, sp.Basic, int, int]] = {}
        self._size = self._terms = 0

    def read(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with Sums written out, derivatives taken, and one variable for each name."""
        _, reading, _, size = self._visit(expr, 0)
        self._size += size
        _check_size(self._size)
        return without_impulses(reading, self.tolerance) if sp.DiracDelta in self.kinds else reading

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
        if isinstance(expr, AppliedUndef):
            raise DerivationError(
                f"{brief(expr)} is an undefined function, and not a state. Put its formula in its "
                "place. An input takes the time alone, as in u(t); to delay one, shift its samples."
            )
        if isinstance(expr, sp.Sum | sp.Product):
            terms = series_terms(expr)
            self._terms += len(terms)
            check_terms(self._terms, expr)
            kind = sp.Add if isinstance(expr, sp.Sum) else sp.Mul
            return self._visit(kind(*terms, evaluate=len(terms) <= _LARGEST_EVALUATED), level)[1:]
        if isinstance(expr, sp.Derivative | sp.Subs):
            return self._visit(self._evaluated(expr, level), level)[1:]
        if isinstance(expr, MatrixElement | sp.Trace | sp.Determinant):
            return self._visit(matrix_function(expr), level)[1:]
        if expr is sp.I:
            raise DerivationError(f"The constant I is complex, and systems are real. {IN_PARTS}")
        if expr.is_Float:
            self.tolerance = max(self.tolerance, min(1e-3, _ROUNDINGS_ALLOWED * 2.0**-expr._prec))
        if not expr.args:
            return expr, 0, 1
        self.kinds.add(type(expr))
        parts = [self._visit(arg, level + 1) for arg in expr.args]
        size = 1 + sum(part[3] for part in parts)
        _check_size(size)
        if any(part[0] is not part[1] for part in parts):
            is_long = size > _LARGEST_EVALUATED and isinstance(expr, sp.Add | sp.Mul)
            options = {"evaluate": False} if is_long else {}
            expr = expr.func(*(part[1] for part in parts), **options)
        return expr, 1 + max(part[2] for part in parts), size

    def _evaluated(self, expr: sp.Derivative | sp.Subs, level: int) -> sp.Expr:
        if isinstance(expr, sp.Subs):  # its own symbols are no variables of the system
            places = dict(zip(expr.variables, expr.point, strict=True))
            for function in expr.expr.atoms(AppliedUndef):
                self._visit(function.xreplace(places), level + 1)
            return Inventory()._visit(expr.expr, level + 1)[1].xreplace(places)
        if not all(count.is_Integer for _, count in expr.variable_count):
            raise DerivationError(f"The order of {brief(expr)} must be a whole number.")
        inner, *unknowns = (self._visit(v, level + 1)[1] for v in (expr.expr, *expr.variables))
        self.derivatives.append(sp.Derivative(inner, *unknowns, evaluate=False))
        return differentiated(inner, unknowns)

    def _variable(self, variable: sp.Expr) -> sp.Expr:
        name = _plain_name(variable)
        if is_entry := isinstance(variable, sp.Indexed | MatrixElement):
            array, index = variable.args[0], tuple(map(int, variable.args[1:]))
            entries, pattern = self.arrays.setdefault(array.name, {}), pattern_of(array)
            if pattern and pattern.leaves_out(index):
                return sp.S.Zero
        identity = variable if variable.is_Dummy else (variable.is_Function, name)
        known = self._by_identity.setdefault(identity, variable)
        if is_function(known) and argument_of(known).name != argument_of(variable).name:
            raise DerivationError(
                f"{brief(known)} and {brief(variable)} are one undefined function at two "
                "arguments. Put its formula in its place; a state or an input takes the time alone."
            )
        if known not in self.names:
            while name in self._taken:
                name += "_"
            self._taken.add(name)
            self.names[known] = name
            if is_entry:
                entries[index] = known
        return variable if known == variable else known

    def in_order(self, variables: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        return tuple(sorted(variables, key=lambda variable: natural_key(self.names[variable])))

    def name_of(self, key: Any) -> str:
        if isinstance(key, sp.Basic) and is_variable(key):
            return self.names.get(key) or _plain_name(key)
        return str(key)


def _check_size(size: int) -> None:
    if size > MAX_NODES:
        raise DerivationError(
            f"Written out, the system has more than {MAX_NODES:,} symbols and operations, which is "
            "the limit. Make it smaller, or write it with less repetition."
        )
