"""Every divided difference rule, compiled, against the plain quotient in high precision."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Heaviside, Max, Min, Piecewise, Rational, exp, log, sign, sqrt

import dgsym

x, a = sp.symbols("x a", real=True)
A = 2.7
EPS = np.finfo(float).eps


def both_signs(*places):
    return [*places, *(-place for place in places)]


SMALL = both_signs(1e-200, 1e-9, 0.3, 0.9)
ANY = [0.0, *SMALL, *both_signs(2.6, 19.0)]
TAILS = [*ANY, *both_signs(45.0, 300.0)]
WIDE = [*TAILS, *both_signs(1e6, 1e100)]
POSITIVE = [1e-30, 1e-9, 0.3, 0.9, 1.0, 2.6, 45.0, 1e6, 1e30]
INSIDE = [0.0, *SMALL, *both_signs(1 - 1e-12)]
OUTSIDE = both_signs(1 + 1e-12, 1.2, 2.6, 45.0, 1e6, 1e100)
NONZERO = both_signs(1e-30, 1e-9, 0.3, 0.9, 2.6, 19.0, 300.0)
AT_BREAKS = [*both_signs(1e-17, 1e-9, 0.3, 2.6), 1 - 1e-16, 1 - 1e-9, 1 + 1e-9, 1 + 3e-16]

# Each group is one compilation: a term of V per state, with the places that moves start from.
GROUPS = [
    {
        exp(x): [*TAILS, 708.0, -700.0],
        log(x): [*POSITIVE, 1e-300, 1e300],
        sp.sin(x): WIDE,
        sp.cos(x): WIDE,
        sp.tan(x): [*WIDE, 1.57],
        sp.cot(x): [*NONZERO, 1.57, 1e6],
        sp.sec(x): [*TAILS, 1.57, 1e6],
        sp.csc(x): [*NONZERO, 1e6],
        sp.sinh(x): [*TAILS, 709.0],
        sp.cosh(x): [*TAILS, -709.0],
        sp.tanh(x): [*TAILS, 800.0],
        sp.coth(x): [*NONZERO, 800.0],
        sp.sech(x): [*TAILS, 700.0, 800.0],
        sp.csch(x): [*NONZERO, 700.0, 800.0],
        sp.erf(x): [*ANY, 5.0, 26.0, 1e6],
        sp.erfc(x): [*ANY, 5.0, 26.0, 1e6],
    },
    {
        sp.asin(x): INSIDE,
        sp.acos(x): INSIDE,
        sp.atan(x): WIDE,
        sp.acot(x): [*NONZERO, 1e100],
        sp.asec(x): OUTSIDE,
        sp.acsc(x): OUTSIDE,
        sp.asinh(x): WIDE,
        sp.acosh(x): [place for place in OUTSIDE if place > 0],
        sp.atanh(x): INSIDE,
        sp.acoth(x): OUTSIDE,
        sp.asech(x): [place for place in INSIDE if place > 0],
        sp.acsch(x): [*NONZERO, 1e100],
        sp.atan2(x, a): WIDE,
        sp.atan2(a, x): WIDE,
        sp.atan2(x, -a): NONZERO,
        sp.atan2(x, 1 - x): ANY,
    },
    {
        x**7: TAILS,
        x**-12: [place for place in NONZERO if abs(place) > 1e-20],
        x**1001: both_signs(0.6, 0.999, 1.0, 1.7),
        x**-40: both_signs(0.3, 1.0, 45.0),
        sqrt(x): POSITIVE,
        1 / sqrt(x): POSITIVE,
        x ** Rational(5, 2): [0.0, *POSITIVE],
        x ** Rational(4, 3): POSITIVE,
        x**0.001: POSITIVE,
        x**a: [0.0, *POSITIVE],
        x**-a: POSITIVE,
        2**x: [*TAILS, 1000.0],
        a**x: TAILS,
        x**x: [1e-9, 0.1, 0.9, 2.6, 45.0],
        sqrt(1 + x**2): WIDE,
        x * log(x): POSITIVE[1:],
    },
    {
        log(sp.cosh(x)): [*WIDE, 800.0, -800.0],
        log(1 + exp(x)): [*WIDE, 800.0, -700.0],
        log(exp(x) + exp(-2 * x)): [*WIDE, 800.0, -800.0],
        1 / (1 + exp(-x)): [*TAILS, 700.0, -700.0, 800.0, -800.0],
        exp(x) / (1 + exp(x)): [*TAILS, 700.0, -700.0, 800.0, -800.0],
        sp.cosh(x) ** -2: [*TAILS, 800.0],
        log(1 + x**2): WIDE,
        log(sp.sinh(x)): [*POSITIVE, 800.0],
        Abs(x): AT_BREAKS,
        Abs(x - 1) ** 3: AT_BREAKS,
        Max(x, 0) ** Rational(5, 2): AT_BREAKS,
        Max(x, x**3): both_signs(1e-17, 1e-9, 0.3, 2.6),
        Min(x - 1, 0) ** 2: AT_BREAKS,
        Piecewise((x**2, x < 0), (2 * x**2, True)): AT_BREAKS,
        Piecewise((x, x < 1), (1 + log(x), True)): AT_BREAKS,
        Heaviside(x - 1) * (x - 1) ** 2: AT_BREAKS,
    },
    {
        sign(x) * x**2: AT_BREAKS,
        sign(x) * x: AT_BREAKS,
        Piecewise((x**2 / 2, Abs(x) <= 1), (Abs(x) - Rational(1, 2), True)): AT_BREAKS,
        Piecewise((x, (x > 0) & (x < 1)), (x**3, (x >= 1) | (x < -1)), (-(x**2), True)): AT_BREAKS,
        sp.gamma(x): [1e-9, 0.3, 2.6, 19.0, -0.1, -2.1],
        sp.besselj(0, x): [1e-9, -0.3, 2.404825557695773, 5.0],  # with its first zero
        sp.LambertW(x): [-0.3, *POSITIVE],
        (1 - exp(-x)) ** 2: [*SMALL, 19.0],
        1 / (exp(x) - 1): [*NONZERO, 800.0],
        log(1 + 2**x): [*SMALL, 45.0, 1500.0],
        log(sp.sech(x)): [*TAILS, 800.0],
        sqrt(sp.cosh(x)): [*TAILS, 800.0],
        sp.sinc(x): [*SMALL, 2.6, 19.0],
    },
]
CASES = [(k, i) for k, group in enumerate(GROUPS) for i in range(len(group))]


@cache
def stepper_for(k):
    states = sp.symbols(f"x:{len(GROUPS[k])}", real=True)
    V = sum(term.subs(x, state) for term, state in zip(GROUPS[k], states, strict=True))
    return dgsym.derive(None, V, -1, states=states, params={a: A} if V.has(a) else {}).compile()


def ends_from(start):
    """Moves both ways, absolute and relative, from size 1 down to one ulp and zero."""
    sizes = [0.83 * 10.0**-k for k in (0, 0.5, 1, 2, 3, 5, 8, 11, 14)]
    moves = both_signs(*sizes, *(min(1, abs(start)) * size for size in sizes))
    return {start, *(start + move for move in moves), *np.nextafter(start, [-np.inf, np.inf])}


def exact_quotient(function, start, end, digits=100):
    """None if an end is outside the domain."""
    with mpmath.workdps(digits):
        try:
            before, after = function(mpmath.mpf(start)), function(mpmath.mpf(end))
        except ZeroDivisionError:
            return None
        if any(mpmath.im(value) or not mpmath.isfinite(value) for value in (before, after)):
            return None
        if digits == 100 and abs(after - before) <= 1e-70 * max(1, abs(before)):
            return exact_quotient(function, start, end, digits=800)
        return mpmath.re(after - before) / (mpmath.mpf(end) - start)


@pytest.mark.parametrize(("k", "i"), CASES, ids=[str(term) for group in GROUPS for term in group])
def test_rule_is_within_64_roundings(k, i):
    term, starts = list(GROUPS[k].items())[i]
    term = term.subs(a, Rational(A))
    rate = term.diff(x).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    function, derivative = (sp.lambdify(x, expr, "mpmath") for expr in (term, rate))
    for start in starts:
        with mpmath.workdps(800 if abs(start) > 10 or abs(start) < 1e-20 else 60):
            exact = {start: derivative(mpmath.mpf(start))}
        exact |= {end: exact_quotient(function, start, end) for end in ends_from(start) - {start}}
        for end, quotient in exact.items():
            if quotient is not None and abs(quotient) < 1e308:
                y, z = np.full((2, len(GROUPS[k])), 0.5)
                y[i], z[i] = start, end
                computed = stepper_for(k).discrete_gradient(y, z)[i]
                assert abs(computed - quotient) <= 64 * EPS * abs(quotient) + 1e-305, (start, end)


def test_values_that_fit_do_not_overflow():
    y = np.full(len(GROUPS[3]), 0.5)
    V = stepper_for(3).lyapunov
    for i, term in enumerate(list(GROUPS[3])[:8]):
        far = y.copy()
        far[i] = 800
        expected = (term.subs(x, 800) - term.subs(x, Rational(1, 2))).evalf(30)
        assert V(far) - V(y) == pytest.approx(float(expected), rel=1e-13)
        rate = -term.diff(x).subs(x, 800).evalf(30, maxn=1000)
        assert stepper_for(3).rhs(0, far)[i] == pytest.approx(float(rate), rel=1e-14, abs=1e-300)


def test_a_move_out_of_the_domain_gives_no_number():
    y = np.full(len(GROUPS[1]), 0.5)
    outside = {sp.asin(x): 1.5, sp.atanh(x): -1.5, sp.asech(x): -0.1, sp.acosh(x): 0.6}
    for term, end in outside.items():
        i, z = list(GROUPS[1]).index(term), y.copy()
        z[i] = end
        assert math.isnan(stepper_for(1).discrete_gradient(y, z)[i])
