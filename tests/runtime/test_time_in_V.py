"""A V and an L that hold time: the order is kept, and what time does to V is work."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dgsym
from tests.support import FAMILIES, assert_balanced, each_kind, tight

t = sp.Symbol("t")
METHODS = {
    "default": ({}, 0.02),
    "avf": ({"gradient": "avf"}, 0.02),
    "gonzalez": ({"gradient": "gonzalez"}, 0.02),
    "order 4": ({"order": 4}, 0.1),
    "order 8": ({"order": 8}, 0.25),
    "order 16": ({"order": 16}, None),
    "stiff": ({"stiff": True}, 0.05),
}
CASES = [(name, 1) for name in METHODS] + [(name, 9) for name in ("default", "order 8", "stiff")]
each_case = pytest.mark.parametrize(("name", "copies"), CASES)


@cache
def trap(name, copies):
    """Pendulums whose support sways and whose stiffness and drag vary."""
    q, p = sp.symbols(f"q:{copies}"), sp.symbols(f"p:{copies}")
    V = sum(b**2 / 2 - (2 + sp.cos(t)) * sp.cos(a - sp.sin(t)) for a, b in zip(q, p, strict=True))
    L = sp.kronecker_product(sp.Matrix([[0, 1], [-1, -(t**2) / 9]]), sp.eye(copies))
    return dgsym.derive(None, V, L, states=q + p, time=t, **METHODS[name][0]).compile()


@cache
def exact(start, end):
    """q, p, the work and the dissipation."""

    def rates(t, y):
        angle, stiffness, drag = y[0] - np.sin(t), 2 + np.cos(t), t**2 / 9
        power = np.sin(t) * np.cos(angle) - stiffness * np.sin(angle) * np.cos(t)
        return [y[1], -stiffness * np.sin(angle) - drag * y[1], power, drag * y[1] ** 2]

    return solve_ivp(rates, (start, end), [1, 0, 0, 0], "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]


def error_of(sol, copies):
    found = [*sol.y[::copies, -1], sol.work[-1] / copies, sol.dissipation[-1] / copies]
    return np.abs(found - exact(sol.t[0], sol.t[-1]))


@pytest.mark.parametrize(("name", "copies"), [case for case in CASES if case[0] != "order 16"])
def test_the_order_is_kept_by_states_and_books(name, copies):
    stepper, h, y0 = trap(name, copies), METHODS[name][1], np.repeat([1, 0], copies)
    coarse, fine = (error_of(stepper.solve((0, 3), y0, h=size), copies) for size in (h, h / 2))
    for part in (slice(0, 2), slice(2, 4)):
        assert np.log2(coarse[part].max() / fine[part].max()) > stepper.ORDER - 0.4


@each_case
@pytest.mark.parametrize("span", [(0, 3), (2, -1)])
def test_the_balance_holds_at_any_step(name, copies, span):
    stepper, y0 = trap(name, copies), np.repeat([1, 0], copies)
    for options in ({"h": 0.4}, {"rtol": 1e-3}, {"rtol": 1e-10}):
        sol = stepper.solve(span, y0, **options)
        assert_balanced(sol)
        assert_allclose(stepper.lyapunov(sol.y, t=sol.t), sol.V, rtol=1e-14, atol=1e-14)
    assert error_of(sol, copies).max() < (1e-8 if stepper.ORDER > 2 else 1e-5)


@each_kind
def test_lanes_and_single_steps_see_the_time(family):
    stepper = trap(family, 1)
    sol = stepper.solve((1, 2), [1, 0], h=0.25)
    batch = stepper.solve_batch((1, 2), [[1, 0]] * 9, h=0.25)
    assert_allclose(batch.y[..., 0], [sol.y[:, -1]] * 9, atol=1e-14)
    assert_allclose(batch.V, sol.V[-1], atol=1e-14)
    assert_allclose(stepper.step([1, 0], 0.25, t=1), sol.y[:, 1], atol=1e-15)


@each_kind
@pytest.mark.parametrize("n", [1, 20])
def test_a_quench_does_its_work_at_once(family, n):
    x, stiffness = sp.symbols(f"x:{n}"), sp.Piecewise((1, t < 1), (3, True))
    V, L = stiffness * sum(s**2 for s in x) / 2, -scipy.sparse.eye_array(n)
    stepper = dgsym.derive(None, V, L, states=x, time=t, **FAMILIES[family]).compile()
    for fixed in (False, True):
        options, error = tight(family, fixed)
        sol = stepper.solve((0, 1.5), np.ones(n), **options)
        assert_allclose(sol.y[:, -1], np.exp(-2.5), rtol=0, atol=error)
        assert sol.work[-1] == pytest.approx(n * np.exp(-2), abs=n * error)
        assert_balanced(sol)


@pytest.mark.parametrize("family", ["order 8", "stiff"])
def test_a_quench_under_an_L_that_varies(family):
    """x' = -k x^3, so 1/x^2 grows at the rate 2 k."""
    x, stiffness = sp.Symbol("x"), sp.Piecewise((1, t < 1), (3, True))
    stepper = dgsym.derive(None, stiffness * sp.log(x), -(x**4), time=t, **FAMILIES[family])
    sol = stepper.compile().solve((0, 2), 1, h=0.02)
    assert sol.y[0, -1] == pytest.approx(1 / 3, abs=1e-9)
    assert_balanced(sol)


def test_V_needs_its_time():
    stepper, y, z = trap("default", 1), np.array([1.0, 0]), np.array([0.5, 2])
    with pytest.raises(ValueError, match="Pass t="):
        stepper.lyapunov(y)
    with pytest.raises(ValueError, match="t has shape"):
        stepper.lyapunov(y, t=[0, 1])
    change = stepper.lyapunov(z, t=2) - stepper.lyapunov(y, t=2)
    assert stepper.discrete_gradient(y, z, t=2) @ (z - y) == pytest.approx(change, rel=1e-15)


@pytest.mark.parametrize("origin", [0, 1e6, 1.7e9])
def test_the_work_of_an_input_does_not_depend_on_the_origin_of_time(origin):
    """A bead is dragged for a second by an optical trap, in SI units."""
    drag, stiffness, speed = 1e-8, 5e-5, 1e-5
    path = origin + np.arange(4), [0, 0, speed, speed]
    sol = bead(drag, stiffness).solve((origin, origin + 3), 0, inputs={"u": path})
    assert sol.work[-1] == pytest.approx(drag * speed**2 * (1 - drag / stiffness), rel=1e-3)
    assert sol.y_end[0] == pytest.approx(speed, rel=1e-6)


@cache
def bead(drag, stiffness):
    x = sp.Symbol("x")
    V = stiffness * (x - sp.Function("u")(t)) ** 2 / 2
    return dgsym.derive(None, V, -1 / drag, states=[x], time=t, stiff=True).compile()
