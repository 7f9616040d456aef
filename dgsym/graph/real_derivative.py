"""sympy's derivative, with every symbol taken as real whatever its assumptions."""

from __future__ import annotations

import sympy as sp


class _Sign(sp.Function):
    is_extended_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class _Floor(_Sign):
    pass


class _Abs(sp.Function):
    is_extended_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return _Sign(self.args[0])


def real_derivative(expr: sp.Expr, symbol: sp.Symbol, order: int = 1) -> sp.Expr:
    """A kink gives no impulse. sympy's own `Abs` and `sign` would bring in `re` and `im`."""
    if not expr.has(sp.Abs, sp.sign, sp.re, sp.Max, sp.Heaviside, sp.floor):
        return expr.diff(symbol, order)
    plain = expr.replace(sp.re, sp.Id).replace(sp.Abs, _Abs).replace(sp.sign, _Sign)
    result = plain.replace(sp.floor, _Floor).diff(symbol, order)
    result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return result.replace(_Floor, sp.floor).replace(_Sign, sp.sign).replace(_Abs, sp.Abs)
