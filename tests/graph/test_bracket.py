"""Divided differences as sympy expressions."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

from dgsym.graph.bracket import BOUND, DividedDifference

a, b, k, xi = sp.symbols("a b k xi")
SINE = DividedDifference(sp.Lambda(BOUND, sp.sin(BOUND)), a, b)
POWER = DividedDifference(sp.Lambda(BOUND, BOUND**k), a, b)


def test_equal_points_give_the_derivative():
    assert SINE.subs(b, a) == sp.cos(a)
    assert SINE.diff(b).subs(b, a) == -sp.sin(a) / 2
    assert float(SINE.subs({a: 0.5, b: sp.S.Half})) == pytest.approx(np.cos(0.5), rel=1e-15)
    assert SINE.subs({a: sp.log(4), b: 2 * sp.log(2)}) == sp.cos(sp.log(4))


def test_near_points_lose_no_digits():
    near = np.nextafter(1.0, 2.0)
    assert float(SINE.subs({a: 1.0, b: near})) == pytest.approx(np.cos(1), rel=1e-15)
    assert float(SINE.diff(b).subs({a: 1.0, b: near})) == pytest.approx(-np.sin(1) / 2, rel=1e-15)
    exponential = DividedDifference(sp.Lambda(BOUND, sp.exp(BOUND)), a, b)
    assert float(exponential.subs({a: 0.0, b: 1e-200})) == pytest.approx(1, rel=1e-15)


@pytest.mark.parametrize("symbol", [a, b, k])
def test_derivatives_are_those_of_the_quotient(symbol):
    values, quotient = {a: 0.7, b: 1.9, k: 2.5}, (b**k - a**k) / (b - a)
    expected = float(quotient.diff(symbol).subs(values))
    assert float(POWER.diff(symbol).evalf(subs=values)) == pytest.approx(expected, rel=1e-14)
    assert sp.simplify(POWER.doit() - quotient) == 0


def test_lambdify():
    for_arrays = sp.lambdify([a, b, k], POWER, "numpy")
    values = for_arrays(np.array([1.0, 4.0, -1.0]), 4.0, 1.5)
    np.testing.assert_allclose(values, [7 / 3, 3, np.nan], rtol=1e-15)
    with mpmath.workdps(40):
        value = sp.lambdify([a, b], SINE, "mpmath")(mpmath.mpf(0), mpmath.mpf(1))
        assert abs(value - mpmath.sin(1)) < 1e-39


def test_printing_and_pickling():
    assert str(SINE) == sp.pretty(SINE) == "sin[a, b]"
    assert sp.latex(SINE) == r"\operatorname{sin}\!\left[a, b\right]"
    assert str(POWER.subs(k, xi)) == "(xi1 -> xi1**xi)[a, b]"
    assert pickle.loads(pickle.dumps(POWER)) == POWER
