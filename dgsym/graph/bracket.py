"""The divided difference F[a, b, ...] as a sympy expression that has no 0/0."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

BOUND = sp.Dummy("x", real=True, dummy_index=1)


class DividedDifference(sp.Expr):
    """`DividedDifference(Lambda(x, F), a, b)` is `(F(b) - F(a))/(b - a)`, and `F'(a)` if a = b.

    It prints as `F[a, b]`. Its derivatives are divided differences at more points. It can be
    substituted, differentiated, evaluated and lambdified; `doit()` gives the plain quotient.
    """

    is_commutative = True

    def __new__(cls, function: sp.Lambda, *points: Any) -> sp.Expr:
        nodes = [sp.sympify(point, strict=True) for point in points]
        if function.expr.is_zero or len(set(nodes)) == 1:
            return _quotient(function, nodes)
        if all(node.is_number for node in nodes):
            return _at_numbers(function, nodes)
        return sp.Expr.__new__(cls, function, *nodes)

    def doit(self, **hints: Any) -> sp.Expr:
        return _quotient(self.args[0], [point.doit(**hints) for point in self.args[1:]])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        function, *points = self.args
        inner = sp.Lambda(function.variables, function.expr.diff(symbol))
        moved = [DividedDifference(function, *points, p) * p.diff(symbol) for p in points]
        return sp.Add(DividedDifference(inner, *points), *moved)

    def _eval_is_extended_real(self) -> bool:
        return True

    def _written(self, printer: Any, mapsto: str, brackets: str) -> str:
        function, *points = self.args
        body = function.expr
        if body.is_Function and body.args == function.variables:
            name = type(body).__name__
            name = rf"\operatorname{{{name}}}" if "\\" in mapsto else name
        else:
            dot = sp.Symbol("xi")
            name = mapsto.format(printer._print(dot), printer._print(function(dot)))
        return name + brackets.format(", ".join(map(printer._print, points)))

    def _sympystr(self, printer: Any) -> str:
        return self._written(printer, "({} -> {})", "[{}]")

    def _latex(self, printer: Any) -> str:
        return self._written(printer, r"\left({} \mapsto {}\right)", r"\!\left[{}\right]")

    def _pretty(self, printer: Any) -> Any:
        return sp.printing.pretty.stringpict.prettyForm(str(self))

    def _pythoncode(self, printer: Any) -> str:
        function, *points = self.args
        others = sorted(function.free_symbols, key=sp.default_sort_key)
        slots = sp.symbols(f"s:{len(others) + 1}", real=True)
        body = function.expr.xreplace(dict(zip([*function.variables, *others], slots, strict=True)))
        name = printer._module_format(f"{__name__}.evaluate_divided_difference")
        values = ", ".join(printer._print(arg) for arg in [*points, *others])
        return f"{name}({sp.srepr(body)!r}, {len(points)}, {values})"

    _numpycode = _mpmathcode = _lambdacode = _pythoncode


def _quotient(function: sp.Lambda, points: list[sp.Expr]) -> sp.Expr:
    points = sorted(points, key=points.index)  # equal points side by side
    if points[0] == points[-1]:
        (x,), order = function.variables, len(points) - 1
        rate = function.expr.diff(x, order).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        return rate.subs(x, points[0]) / sp.factorial(order)
    rise = _quotient(function, points[1:]) - _quotient(function, points[:-1])
    return rise / (points[-1] - points[0])


def _at_numbers(function: sp.Lambda, points: list[sp.Expr]) -> sp.Expr:
    floats = sp.Tuple(function, *points).atoms(sp.Float)
    if not floats:
        return _quotient(function, points)
    digits = mpmath.libmp.prec_to_dps(max(number._prec for number in floats))
    # Enough digits that the cancellation between neighbouring floats does not show.
    widened = {number: sp.Float(number, (digits + 5) * (len(points) + 1)) for number in floats}
    value = _quotient(function.xreplace(widened), [point.xreplace(widened) for point in points])
    return value.evalf(digits + 2) if value.is_number else value


@lru_cache(maxsize=64)
def _parse(text: str) -> sp.Expr:
    return sp.sympify(text)


def evaluate_divided_difference(body: str, count: int, *values: Any) -> Any:
    """What `lambdify` calls: `count` points, then the other arguments s1, s2, ... of `body`."""
    x, *others = sp.symbols(f"s:{len(values) - count + 1}", real=True)

    def at(*numbers: Any) -> sp.Expr:
        exact = [sp.Float(number, mpmath.mp.dps + 2) for number in numbers]
        function = _parse(body).xreplace(dict(zip(others, exact[count:], strict=True)))
        return _at_numbers(sp.Lambda(x, function), exact[:count])

    if any(isinstance(value, mpmath.mpf) for value in values):
        return mpmath.mpmathify(at(*values))
    return np.vectorize(lambda *numbers: float(at(*map(float, numbers))))(*values)[()]
