"""Quadrature rules on [0, 1], computed in high precision."""

from __future__ import annotations

from functools import cache
from typing import Any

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


def _through(places: list[Any]) -> Rule:
    """The rule that integrates the polynomial through these places."""
    powers = mpmath.matrix([[x**k for x in places] for k in range(len(places))])
    weights = mpmath.lu_solve(powers, [mpmath.mpf(1) / (k + 1) for k in range(len(places))])
    pairs = zip(places, weights, strict=True)
    return tuple(sorted((sp.Float(x, DIGITS), sp.Float(w, DIGITS)) for x, w in pairs))


def _jacobi_places(count: int, right: int, left: int) -> list[Any]:
    """Gauss points on [0, 1] for the weight (1 - x)^right x^left."""
    places = mpmath.mp.gauss_quadrature(count, "jacobi", right, left)[0] if count else []
    return [(x + 1) / 2 for x in places]


@cache
def radau(count: int) -> Rule:
    """With the right end among its places."""
    with mpmath.workdps(DIGITS):
        return _through([*_jacobi_places(count - 1, 1, 0), mpmath.mpf(1)])


@cache
def lobatto(count: int) -> Rule:
    """With both ends."""
    with mpmath.workdps(DIGITS):
        return _through([mpmath.mpf(0), *_jacobi_places(count - 2, 1, 1), mpmath.mpf(1)])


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
