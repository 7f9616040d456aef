"""The divided difference F[a, b, ...] as a sympy expression that has no 0/0."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.printing.pretty.stringpict import prettyForm

from dgsym.graph.real_derivative import real_derivative

BOUND = sp.Dummy("x", real=True, dummy_index=1)


class DividedDifference(sp.Expr):
    """`DividedDifference(Lambda(x, F), a, b)` is `(F(b) - F(a))/(b - a)`, and `F'(a)` if a = b.

    It prints as `F[a, b]`. Its derivatives are divided differences at more points. It can be
    substituted, differentiated, evaluated and lambdified; `doit()` gives the plain quotient.
    """

    is_commutative = True

    def __new__(cls, function: sp.Lambda, *points: Any) -> sp.Expr:
        nodes = [sp.sympify(point, strict=True) for point in points]
        if not function.expr.has(*function.variables):
            return sp.S.Zero
        if all(node.is_number for node in nodes):
            return _at_numbers(function, nodes)
        if len(set(nodes)) == 1:
            return _quotient(function, nodes)
        return sp.Expr.__new__(cls, function, *nodes)

    def doit(self, **hints: Any) -> sp.Expr:
        return _quotient(self.args[0], [point.doit(**hints) for point in self.args[1:]])

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        function, *points = self.args
        inner = sp.Lambda(function.variables, real_derivative(function.expr, symbol))
        moved = [
            DividedDifference(function, *points, point) * speed
            for point in points
            if (speed := real_derivative(point, symbol)) != 0
        ]
        return sp.Add(DividedDifference(inner, *points), *moved)

    def _eval_is_extended_real(self) -> bool:
        return True

    def _written(self, printer: Any, named: str, mapsto: str, brackets: str) -> str:
        function, *points = self.args
        body = function.expr
        if body.is_Function and body.args == function.variables:
            name = named.format(type(body).__name__)
        else:
            taken = {str(symbol) for symbol in self.free_symbols}
            dot = next(s for s in _bound_symbols() if s.name not in taken)
            name = mapsto.format(printer._print(dot), printer._print(function(dot)))
        return name + brackets.format(", ".join(map(printer._print, points)))

    def _sympystr(self, printer: Any) -> str:
        return self._written(printer, "{}", "({} -> {})", "[{}]")

    def _latex(self, printer: Any) -> str:
        forms = r"\operatorname{{{}}}", r"\left({} \mapsto {}\right)", r"\!\left[{}\right]"
        return self._written(printer, *forms)

    def _pretty(self, printer: Any) -> Any:
        return prettyForm(str(self))

    def _pythoncode(self, printer: Any) -> str:
        function, *points = self.args
        # Whatever holds a user's symbol is passed as a value, so that no name is ever parsed.
        others = _fixed_parts(function.expr, *function.variables)
        slots = sp.symbols(f"s:{len(others) + 1}", real=True)
        body = function.expr.xreplace(dict(zip([*function.variables, *others], slots, strict=True)))
        name = printer._module_format(f"{__name__}.evaluate_divided_difference")
        values = ", ".join(printer._print(arg) for arg in [*points, *others])
        return f"{name}({sp.srepr(body)!r}, {len(points)}, {values})"

    _numpycode = _mpmathcode = _lambdacode = _pythoncode


def _bound_symbols() -> Iterator[sp.Symbol]:
    return (sp.Symbol(f"xi{k or ''}", real=True) for k in itertools.count())


def _fixed_parts(expr: sp.Basic, bound: sp.Symbol) -> list[sp.Expr]:
    """The largest parts of `expr` that have variables, but not `bound`."""
    if isinstance(expr, sp.Expr) and not expr.has(bound):
        return [expr] if expr.free_symbols else []
    return list(dict.fromkeys(part for arg in expr.args for part in _fixed_parts(arg, bound)))


def _quotient(function: sp.Lambda, points: list[sp.Expr]) -> sp.Expr:
    points = sorted(points, key=points.index)  # equal points side by side
    if points[0] == points[-1]:
        (x,), order = function.variables, len(points) - 1
        return real_derivative(function.expr, x, order).subs(x, points[0]) / sp.factorial(order)
    rise = _quotient(function, points[1:]) - _quotient(function, points[:-1])
    return rise / (points[-1] - points[0])


def _at_numbers(function: sp.Lambda, points: list[sp.Expr]) -> sp.Expr:
    floats = sp.Tuple(function, *points).atoms(sp.Float)
    if not floats:
        # One number may be written in two ways.
        same = [next(q for q in points if q == p or q.equals(p)) for p in points]
        return _quotient(function, same)
    digits = mpmath.libmp.prec_to_dps(max(number._prec for number in floats))
    # Enough digits that the cancellation between the nearest two points does not show.
    wide = (digits + 5) * (len(points) + 1)
    values = [_widened(point, wide).evalf(wide) for point in points]
    gaps = [abs(a - b) for a in values for b in values if a != b and (a - b).is_Float]
    wide += len(points) * max(0, -int(sp.log(min([1, *gaps]), 10)))
    value = _quotient(_widened(function, wide), [_widened(value, wide) for value in values])
    return value.evalf(digits + 2) if value.is_number else value


def _widened(expr: sp.Basic, digits: int) -> sp.Basic:
    return expr.xreplace({number: sp.Float(number, digits) for number in expr.atoms(sp.Float)})


@lru_cache(maxsize=64)
def _parse(text: str) -> sp.Expr:
    return sp.sympify(text)


def evaluate_divided_difference(body: str, count: int, *values: Any) -> Any:
    """What `lambdify` calls: `count` points, then the other arguments s1, s2, ... of `body`.

    Outside the function's domain the value is NaN, as numpy evaluates unused branches too.
    """
    x, *others = sp.symbols(f"s:{len(values) - count + 1}", real=True)

    def at(*numbers: Any) -> Any:
        if not all(map(mpmath.isfinite, numbers)):
            return math.nan
        exact = [sp.Float(number, mpmath.mp.dps + 2) for number in numbers]
        function = _parse(body).xreplace(dict(zip(others, exact[count:], strict=True)))
        value = _at_numbers(sp.Lambda(x, function), exact[:count])
        return value if value.is_real else math.nan

    if any(isinstance(value, mpmath.mpf) for value in values):
        return mpmath.mpmathify(at(*values))
    return np.vectorize(lambda *numbers: float(at(*map(float, numbers))))(*values)[()]
