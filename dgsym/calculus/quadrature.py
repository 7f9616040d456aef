"""Quadrature rules on [0, 1], computed in high precision."""

from __future__ import annotations

from functools import cache

import mpmath
import sympy as sp

from dgsym.graph.precise import DIGITS

Rule = tuple[tuple[sp.Expr, sp.Expr], ...]

# Midpoint, Simpson and Boole: rational, so that formulas for low degrees come out exact.
_RATIONAL_WEIGHTS = {1: (1,), 3: (1, 4, 1), 5: (7, 32, 12, 32, 7)}


@cache
def gauss(count: int) -> Rule:
    """Places in ascending order, with their weights."""
    with mpmath.workdps(DIGITS):
        places, weights = mpmath.mp.gauss_quadrature(count, "legendre01")
    pairs = zip(places, weights, strict=True)
    return tuple(sorted((sp.Float(x, DIGITS), sp.Float(w, DIGITS)) for x, w in pairs))


def rule_exact_to(degree: int) -> Rule:
    """A rule that integrates polynomials of this degree exactly."""
    weights = _RATIONAL_WEIGHTS.get(max(degree, 1) | 1)
    if weights is None:
        return gauss(degree // 2 + 1)
    last = len(weights) - 1
    return tuple(
        (sp.Rational(i, last) if last else sp.S.Half, sp.Rational(w, sum(weights)))
        for i, w in enumerate(weights)
    )
