"""Functions that `math` lacks, and ratios f(x)/x that are 1 at zero."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Real
from dgsym.runtime.simd.pack_math import lanewise
from dgsym.runtime.simd.packs import where


@inlined
def undefined() -> float:
    return math.nan


@inlined
def sign(x: Real) -> Real:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


@inlined
def sech(x: Real) -> Real:
    decay = math.exp(-abs(x))
    return 2.0 * decay / (1.0 + decay * decay)


@lanewise
def logcosh(x: float) -> float:
    if abs(x) < 1.0:
        return math.log1p(2.0 * math.sinh(0.5 * x) ** 2)
    return abs(x) - math.log(2.0) + math.log1p(math.exp(-2.0 * abs(x)))


@inlined
def cathetus(x: Real) -> Real:
    """sqrt(x^2 - 1), without cancellation or overflow."""
    return math.sqrt(abs(x) - 1.0) * math.sqrt(abs(x) + 1.0)


@inlined
def asec(x: Real) -> Real:
    return math.atan2(cathetus(x), sign(x))


@inlined
def acsc(x: Real) -> Real:
    return math.atan2(sign(x), cathetus(x))


@inlined
def asech(x: Real) -> Real:
    return math.log1p((1.0 - x + math.sqrt((1.0 - x) * (1.0 + x))) / x)


@inlined
def acoth(x: Real) -> Real:
    return 0.5 * sign(x) * math.log1p(2.0 / (abs(x) - 1.0))


@lanewise
def spherical_bessel(n: float, x: float) -> float:
    """j_n(x) for a small whole n. sinc is j_0, and its derivatives are sums of the others."""
    if abs(x) < 2.0:
        term = 1.0
        for k in range(1, int(n) + 1):
            term *= x / (2 * k + 1)
        total = term
        for k in range(1, 14):
            term *= -x * x / (2 * k * (2 * (n + k) + 1))
            total += term
        return total
    lower, value = math.cos(x) / x, math.sin(x) / x
    for k in range(int(n)):
        lower, value = value, (2 * k + 1) / x * value - lower
    return value


@inlined
def over(value: Real, x: Real) -> Real:
    """value/x, for a value that is x to first order."""
    return where(x == 0.0, 1.0, value / x)


@inlined
def exprel(x: Real) -> Real:
    return over(math.expm1(x), x)


@inlined
def logrel(x: Real) -> Real:
    return over(math.log1p(x), x)


@inlined
def entropy(u: Real, v: Real) -> Real:
    """u log(u/v), with its limit at u = 0."""
    return where(u == 0.0, 0.0, u * math.log(u / v))


@inlined
def entropy1p(x: Real) -> Real:
    """(1 + x) log(1 + x), with its limit at x = -1."""
    return where(x == -1.0, 0.0, (1.0 + x) * math.log1p(x))
