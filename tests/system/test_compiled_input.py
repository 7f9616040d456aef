"""What was typed is what the compiled stepper computes."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy import Abs, Heaviside, Max, Piecewise, Rational, exp, log, sign, sqrt

from dgsym import derive

x, a = sp.symbols("x a")
EPS = np.finfo(float).eps


def apart(terms):
    """The terms on a state each, and those states."""
    states = sp.symbols(f"x:{len(terms)}")
    return [term.subs(x, state) for term, state in zip(terms, states, strict=True)], states


def test_flows_follow_their_equations():
    starts = {
        Piecewise((x**2, x < 0), (2 * x**2, True)): -1.0,
        Piecewise((3 * x - 2, (x > -2) & (x < 1)), (x**3, (x >= 1) | (x <= -2))): 1.2,
        # Each branch is undefined where the other holds, and the flow passes from one to the other.
        Piecewise((2 * sqrt(x + 1) - 2, x > 0), (-log(1 - x), True)): 0.2,
        Piecewise((log(x), x > 1), (x - 1, True)): -5.0,
        Abs(x) ** 3: -1.0,
        sp.erf(x): 0.5,
        sp.atan2(x, a): 0.5,
        x**a: 1.0,
        2**x: 1.0,
        x**x: 1.0,
        x**1001 / 1001: 0.999,
    }
    terms, states = apart(list(starts))
    V, y0 = sum(terms), list(starts.values())
    stepper = derive(None, V, -1, states=states, params={a: 2.5}).compile()
    solution = stepper.solve((0, 0.5), y0, h=1e-4)
    assert (np.diff(solution.V) < 0).all()
    real = sp.Symbol("x", real=True)
    for term, start, end in zip(starts, y0, solution.y[:, -1], strict=True):
        rate = sp.lambdify(real, -term.subs({x: real, a: 2.5}).diff(real), "math")
        exact = solve_ivp(lambda t, y, f=rate: f(y[0]), (0, 0.5), [start], rtol=1e-11, atol=1e-13)
        assert end == pytest.approx(exact.y[0, -1], abs=1e-6), term


def test_each_spelling_of_a_wall_conserves_V():
    walls, q = apart([Max(x, 0) ** 2, Heaviside(x) * x**2, (1 + sign(x)) * x**2 / 2])
    p = sp.symbols("p:3")
    V = sum(walls) + sum(momentum**2 for momentum in p) / 2
    method = derive([*p, *(-V.diff(position) for position in q)], V, None, states=[*q, *p])
    assert "DiracDelta" not in method.source()
    solution = method.compile().solve((0, 6), [-1, -1, -1, 1, 1, 1], h=0.013)
    assert np.ptp(solution.V) <= 8 * EPS
    contact = math.pi / math.sqrt(2)  # half a period
    assert solution.y[:, -1] == pytest.approx([contact - 5] * 3 + [-1] * 3, abs=1e-3)


def test_constants_are_the_nearest_doubles():
    exact = [Fraction(1, 3), Fraction(10**30), Fraction(1, math.factorial(25)), Fraction(3**70, 7)]
    terms, states = apart([*(Rational(c) * x**2 for c in exact), sp.pi * sqrt(2) * x**2])
    stepper = derive(None, sum(terms), -1, states=states).compile()
    with mpmath.workdps(40):
        expected = [*map(float, exact), float(mpmath.pi * mpmath.sqrt(2))]
    assert [stepper.lyapunov(unit) for unit in np.eye(5)] == expected


def test_names_and_kinds_of_variable_do_not_change_the_numbers():
    names = ["lambda", r"\alpha", "z", 'q"""\nraise SystemExit\n"""']
    states = [*map(sp.Symbol, names), sp.Function("r")(sp.Symbol("t")), sp.IndexedBase("y")[0]]
    params = [*map(sp.Symbol, ["E", "np", "h", "θ", "y'", "x_{1}"])]
    values, y0 = np.linspace(1, 2, 6), np.linspace(0.2, 1, 6)
    V = sum(c * state**2 / 2 for c, state in zip(params, states, strict=True))
    stepper = derive(None, V, -1, states=states).compile()
    given = {param.name: value for param, value in zip(params, values, strict=True)}
    solution = stepper.solve((0, 1), y0, h=0.1, params=given)
    assert list(stepper.STATES) == [*names, "r", "y[0]"]
    midpoint_rule = y0 * ((20 - values) / (20 + values)) ** 10
    assert solution.y[:, -1] == pytest.approx(midpoint_rule, rel=1e-14)


def test_quotients_in_L_are_accurate_at_and_near_their_zero_over_zero():
    roots = {
        (x - a) / (log(x) - log(a)): 2.5,
        (x - a) / log(x / a): 2.5,
        (2 * x**2 - 5 * a) / (log(2 * x**2) - log(5 * a)): 2.5,
        (x**1.5 - a**1.5) / (x - a): 2.5,
        (x * log(x) - a * log(a)) / (x - a): 2.5,
        x / (exp(x) - 1): 0.0,
        sp.sin(x) / x: 0.0,
        log(1 + x) / x: 0.0,
        (sqrt(1 + x) - 1) / x: 0.0,
        (sp.sinh(x) + x) / x: 0.0,
        x * sp.coth(x): 0.0,
    }
    entries, states = apart(list(roots))
    stepper = derive(None, sum(states), -sp.diag(*entries), states=states).compile()
    exact = sp.lambdify([*states, a], entries, "mpmath")
    for offset in (0, 1e-15, -1e-12, 1e-8, -1e-4, 0.5):
        y = np.array(list(roots.values())) + offset
        with mpmath.workdps(100):
            expected = exact(*(mpmath.mpf(value) + 1e-40 for value in y), mpmath.mpf(2.5))
        rates = -stepper.rhs(0, y, {"a": 2.5})
        assert rates == pytest.approx(np.array(expected, dtype=float), rel=8 * EPS, abs=0)


def test_the_general_L_carries_a_run_into_its_singular_point():
    y = sp.Symbol("y")
    f = [-x + y * sp.sin(x) / 2, -y + sp.sin(x) / 2]
    stepper = derive(f, x**2 + y**2, None, states=[x, y], L_tilde="midpoint").compile()
    solution = stepper.solve((0, 900), [1, 1], h=0.01, t_eval=[1, 900])
    rates = sp.lambdify([x, y], f)
    exact = solve_ivp(lambda t, state: rates(*state), (0, 1), [1, 1], rtol=1e-10, atol=1e-12)
    assert solution.y[:, 0] == pytest.approx(exact.y[:, -1], abs=1e-4)
    assert np.abs(solution.y[:, 1]).max() < 1e-140


def test_the_general_L_rests_only_where_f_is_zero():
    method = derive(sp.sin(sp.pi * x) * exp(x) + a, (x - 1) ** 2, None)
    stepper = method.compile()
    assert stepper.step(1, 0.1, params={"a": 0}) == 1  # where sin(pi x) rounds to 1e-16
    with pytest.raises((ValueError, stepper.StepError)):
        stepper.step(1, 0.1, params={"a": 1})
