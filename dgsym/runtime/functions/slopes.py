"""Divided differences (F(b) - F(a))/(b - a), each from F's addition formula.

`d` is b - a, computed without cancellation. All are right to a few roundings for any d, zero
included, and NaN if an end is outside F's domain. Other arguments of F follow `d`.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Real
from dgsym.runtime.functions.elementary import (
    acoth,
    acsc,
    cathetus,
    exprel,
    logrel,
    over,
    sech,
    sign,
)
from dgsym.runtime.functions.general_slopes import GAUSS_RULE
from dgsym.runtime.simd.pack_math import lanewise
from dgsym.runtime.simd.packs import maximum, where


@inlined
def exp_slope(a: Real, b: Real, d: Real) -> Real:
    return math.exp(maximum(a, b)) * exprel(-abs(d))


@inlined
def log_slope(a: Real, b: Real, d: Real) -> Real:
    low = -maximum(-a, -b)
    return where(low > 0.0, logrel(abs(d) / low) / low, math.nan)


@inlined
def log1p_slope(a: Real, b: Real, d: Real) -> Real:
    return log_slope(1.0 + a, 1.0 + b, d)


@inlined
def sin_slope(a: Real, b: Real, d: Real) -> Real:
    # cos(a + d/2) is expanded, as the sum would round when a is large.
    sine, cosine = math.sin(0.5 * d), math.cos(0.5 * d)
    return (math.cos(a) * cosine - math.sin(a) * sine) * over(sine, 0.5 * d)


@inlined
def cos_slope(a: Real, b: Real, d: Real) -> Real:
    sine, cosine = math.sin(0.5 * d), math.cos(0.5 * d)
    return -(math.sin(a) * cosine + math.cos(a) * sine) * over(sine, 0.5 * d)


@inlined
def tan_slope(a: Real, b: Real, d: Real) -> Real:
    return over(math.sin(d), d) / (math.cos(a) * math.cos(b))


@inlined
def sinh_slope(a: Real, b: Real, d: Real) -> Real:
    root = math.exp(0.5 * maximum(abs(a), abs(b)))
    return 0.5 * (1.0 + math.exp(-abs(a + b))) * exprel(-abs(d)) * root * root


@inlined
def cosh_slope(a: Real, b: Real, d: Real) -> Real:
    root = math.exp(0.5 * maximum(abs(a), abs(b)))
    return -0.5 * sign(a + b) * math.expm1(-abs(a + b)) * exprel(-abs(d)) * root * root


@inlined
def sech_slope(a: Real, b: Real, d: Real) -> Real:
    far = maximum(abs(a), abs(b))
    growth = sign(a + b) * math.expm1(-abs(a + b)) * exprel(-abs(d)) / (1.0 + math.exp(-2.0 * far))
    return growth * sech(-maximum(-abs(a), -abs(b)))


@inlined
def tanh_slope(a: Real, b: Real, d: Real) -> Real:
    left, right = math.exp(-2.0 * abs(a)), math.exp(-2.0 * abs(b))
    nearest = where((a < 0.0) & (b < 0.0) | (a > 0.0) & (b > 0.0), maximum(left, right), 1.0)
    return 4.0 * nearest * exprel(-2.0 * abs(d)) / ((1.0 + left) * (1.0 + right))


@lanewise
def logcosh_slope(a: float, b: float, d: float) -> float:
    if abs(d) < 1.0:
        half = over(math.sinh(0.5 * d), 0.5 * d)
        rate = half * (math.tanh(a) * math.cosh(0.5 * d) + 0.5 * d * half)
        return rate * logrel(rate * d)
    tails = math.log1p(math.exp(-2.0 * abs(b))) - math.log1p(math.exp(-2.0 * abs(a)))
    return (sign(a) * d + tails if a * b > 0.0 else abs(b) - abs(a) + tails) / d


@lanewise
def _turn_slope(c: float, a: float, b: float, d: float) -> float:
    """The angle from the point (c, a) to (c, b), over d."""
    scale = max(abs(c), math.sqrt(abs(a)) * math.sqrt(abs(b)))
    across = (c / scale) ** 2 + (a / scale) * (b / scale)
    if across > 0.0:
        rate = c / scale / across / scale
        return rate * over(math.atan(rate * d), rate * d)
    return math.atan2(c / scale * d / scale, across) / d


@inlined
def atan_slope(a: Real, b: Real, d: Real) -> Real:
    return _turn_slope(1.0, a, b, d)


@lanewise
def atan2_y_slope(a: float, b: float, d: float, x: float) -> float:
    if x <= 0.0 and a != b and (a * b <= 0.0):  # through the cut, where atan2 jumps
        return (math.atan2(b, x) - math.atan2(a, x)) / d
    return _turn_slope(x, a, b, d)


@inlined
def atan2_x_slope(a: Real, b: Real, d: Real, y: Real) -> Real:
    return -_turn_slope(y, a, b, d)


@inlined
def asin_slope(a: Real, b: Real, d: Real) -> Real:
    cosines = math.sqrt((1.0 - a) * (1.0 + a)) + math.sqrt((1.0 - b) * (1.0 + b))
    rate = 2.0 * over(math.atan(d / cosines), d / cosines) / cosines
    return where(abs(d) == 2.0, 0.5 * math.pi + cosines, rate)


@inlined
def acos_slope(a: Real, b: Real, d: Real) -> Real:
    return -asin_slope(a, b, d)


@inlined
def _area_slope(a: Real, b: Real, d: Real, root_a: Real, root_b: Real) -> Real:
    """Of log(x + root(x)) for positive x, where root(x)^2 - x^2 is constant."""
    rate = 1.0 + (a + b) / (root_a + root_b)
    return rate * log_slope(a + root_a, b + root_b, rate * d)


@lanewise
def asinh_slope(a: float, b: float, d: float) -> float:
    if a < 0.0 < b or b < 0.0 < a:
        return (math.asinh(b) - math.asinh(a)) / d
    return _area_slope(abs(a), abs(b), d, math.hypot(1.0, a), math.hypot(1.0, b))


@inlined
def acosh_slope(a: Real, b: Real, d: Real) -> Real:
    return _area_slope(a, b, d, cathetus(a), cathetus(b))


@inlined
def atanh_slope(a: Real, b: Real, d: Real) -> Real:
    return 0.5 * (log1p_slope(a, b, d) + log1p_slope(-a, -b, d))


@lanewise
def acoth_slope(a: float, b: float, d: float) -> float:
    if a * b < 0.0:
        return (acoth(b) - acoth(a)) / d
    left, right = 2.0 / (abs(a) - 1.0), 2.0 / (abs(b) - 1.0)
    return -0.25 * left * right * log1p_slope(left, right, 0.5 * d * left * right)


@lanewise
def acsc_slope(a: float, b: float, d: float) -> float:
    if a * b < 0.0:
        return (acsc(b) - acsc(a)) / d
    rate = abs(a + b) / (cathetus(a) + cathetus(b))
    return -rate * atan_slope(cathetus(a), cathetus(b), rate * d * sign(a))


@inlined
def asec_slope(a: Real, b: Real, d: Real) -> Real:
    return -acsc_slope(a, b, d)


@inlined
def asech_slope(a: Real, b: Real, d: Real) -> Real:
    left, right = math.sqrt((1.0 - a) * (1.0 + a)), math.sqrt((1.0 - b) * (1.0 + b))
    rate = (a + b) / (left + right)
    return -rate * log1p_slope(left, right, rate * d) - log_slope(a, b, d)


@lanewise
def erf_slope(a: float, b: float, d: float) -> float:
    if abs(d) * (1.0 + abs(a) + abs(b)) > 1.0:
        side = math.copysign(1.0, a + b)  # erfc keeps its digits in the tail
        return side * (math.erfc(side * a) - math.erfc(side * b)) / d
    mean = 0.0
    for place, weight in GAUSS_RULE:
        mean += weight * math.exp(-(2.0 * a + place * d) * place * d)
    head = math.floor(max(-30.0, min(a, 30.0)) * 1024.0) / 1024.0  # its square is exact
    bell = math.exp(-head * head) * math.exp((head - a) * (head + a))
    return 2.0 / math.sqrt(math.pi) * bell * mean


@inlined
def erfc_slope(a: Real, b: Real, d: Real) -> Real:
    return -erf_slope(a, b, d)


@lanewise
def base_slope(a: float, b: float, d: float, p: float) -> float:
    """Of x^p. Negative x is in the domain if p is whole."""
    far, near = (a, b) if abs(a) > abs(b) else (b, a)
    if far == 0.0:
        return p * math.pow(0.0, p - 1.0) if p else 0.0
    shrink = -abs(d / far)
    rate = p * (logrel(shrink) if shrink > -0.5 else math.log(near / far) / shrink)
    # far^p may be out of range where far^(p - 1) is not, but p - 1 is exact only from p = 1/2.
    scale = math.pow(far, p - 1.0) if p >= 0.5 else math.pow(far, p) / far
    if abs(rate * shrink) < 1.0:
        return rate * scale * exprel(rate * shrink)
    if p > 1.0:  # the values at the ends differ by a factor e, or in sign
        return (math.pow(near, p - 1.0) * (near / far) - scale) / shrink
    return (math.pow(b, p) - math.pow(a, p)) / d


@inlined
def exponent_slope(a: Real, b: Real, d: Real, base: Real) -> Real:
    """Of base^x."""
    rate, larger = math.log(base), maximum(math.pow(base, a), math.pow(base, b))
    return where(larger == 0.0, 0.0, rate * larger * exprel(-abs(rate * d)))


@inlined
def entropy_slope(a: Real, b: Real, d: Real, v: Real) -> Real:
    """Of x log(x/v). It is finite if one end is zero."""
    low, high = -maximum(-a / v, -b / v), maximum(a / v, b / v)
    # Past a ratio of 1e30 the second term is below rounding, and the ratio may overflow.
    excess = where(abs(d / v) < 1e30 * low, logrel(abs(d / v) / low), 0.0)
    return where(low >= 0.0, math.log(high) + excess, math.nan)


@inlined
def entropy_reference_slope(a: Real, b: Real, d: Real, u: Real) -> Real:
    """Of u log(u/x)."""
    return where(u == 0.0, 0.0, -abs(u) * log_slope(sign(u) * a, sign(u) * b, d))


@inlined
def entropy1p_slope(a: Real, b: Real, d: Real) -> Real:
    return entropy_slope(1.0 + a, 1.0 + b, d, 1.0)
