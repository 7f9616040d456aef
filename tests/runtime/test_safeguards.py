"""Paths that ordinary runs never take: a solver in doubt, an infinite slope, endless resets."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import dgsym
from dgsym.codegen.looped import linear
from tests.support import assert_balanced

x, y, a, t = sp.symbols("x y a t", real=True)


def states(count):
    return sp.symbols(f"u:{count}", real=True)


def test_a_sweep_in_doubt_leaves_each_state_in_its_own_well():
    u, start, h = states(20), np.linspace(0.05, 0.5, 20), 5.0
    stepper = dgsym.derive(None, sum(v**4 / 4 - v**2 / 2 for v in u), -1, states=u).compile()

    def residual(z, y):
        return z - y + h * (z + y) * (z**2 + y**2 - 2) / 4

    right = [brentq(residual, y, 2, (y,), 1e-15) for y in start]
    assert_allclose(stepper.step(start, h), right, rtol=1e-13)


def test_many_tanks_run_dry():
    u, start = states(70), np.linspace(0.1, 1, 70)
    V = sum(4 * abs(v) ** 1.5 / 3 for v in u)
    sol = dgsym.derive(None, V, -1, states=u, stiff=True).compile().solve((0, 2), start)
    assert_allclose(sol.y, np.maximum(np.sqrt(start)[:, None] - sol.t, 0) ** 2, atol=1e-5)


@pytest.mark.parametrize("power", [1.5, 2])
def test_iteration_takes_infinite_curvature_and_heavy_friction(power, monkeypatch):
    monkeypatch.setattr(linear, "CHEAP_FACTORS", -1)
    u, n = states(20), 10
    V = sum(50 * (u[i] - u[i - 1 if i else n - 1]) ** 2 + abs(u[i]) ** power for i in range(n))
    L = np.kron([[0, 1], [-1, -300]], np.eye(n))
    method = dgsym.derive(None, V + sum(v**2 / 2 for v in u[n:]), L, states=u, stiff=True)
    stepper, start = method.compile(), np.eye(2 * n)[0]
    assert stepper._facade.program.has("iterates")

    def f(_, z):
        q, p = z[:n], z[n:]
        own = power * np.sign(q) * abs(q) ** (power - 1)
        return [*p, *(100 * (np.roll(q, 1) + np.roll(q, -1) - 2 * q) - own - 300 * p)]

    right = solve_ivp(f, (0, 3), start, rtol=1e-9, atol=1e-12).y[:, -1]
    assert_allclose(stepper.solve((0, 3), start).y_end, right, atol=1e-5)


@pytest.mark.parametrize("options", [{"order": 2}, {"gradient": "gonzalez"}], ids=str)
def test_a_forced_crowd_meets_a_wall_by_its_mean(options):
    u, n = states(26), 13
    V = sum(v**2 / 2 for v in u[n:]) + 50 * n * sp.Max(0, sum(u[:n]) / n - 0.5) ** 2
    L, push = np.kron([[0, 1], [-1, 0]], np.eye(n)), [0] * n + [1] * n
    stepper = dgsym.derive(None, V, L, states=u, forcing=push, **options).compile()
    sol = stepper.solve((0, 2), np.zeros(2 * n), h=1e-3)

    def f(_, z):
        return [z[1], 1 - 100 * max(0, z[0] - 0.5)]

    right = solve_ivp(f, (0, 2), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert_allclose(sol.y_end[::n], right, atol=1e-4)
    assert_allclose(sol.work, n * sol.y[0], atol=1e-12)
    assert_balanced(sol)


def test_a_substep_with_no_root_is_split_and_a_rise_is_told():
    """x' = a x^2 + y^2 blows up, so the root of a long step turns back."""
    V = -(x**3) / 3 + y**2 / 2
    solve = (
        dgsym.derive(None, V, sp.diag(-1, -a), states=[x, y], splitting="blocks").compile().solve
    )
    with pytest.warns(RuntimeWarning, match="Split"):
        sol = solve((0, 0.9), [1, 1], h=0.9, params={a: 1})
    assert sol.y_end == pytest.approx([10, np.exp(-0.9)], rel=0.6)
    assert (np.diff(sol.V) < 0).all()
    with pytest.warns(RuntimeWarning, match="V rose"):
        sol = solve((0, 1), [0, 1], h=0.01, params={a: -1})
    assert sol.y_end == pytest.approx([0, np.e], rel=1e-4)


def test_resets_that_set_each_other_off_for_ever_end_the_run():
    """A ball is kicked between two walls that touch it."""
    events = [dgsym.Event(side * x, direction=1, reset={y: -y}) for side in (1, -1)]
    events.append(dgsym.Event(t - 1, reset={y: 1}))
    method = dgsym.derive(None, y**2 / 2, [[0, 1], [-1, 0]], states=[x, y], time=t, events=events)
    with pytest.raises(dgsym.StepError, match="t = 1: events pile up"):
        method.compile().solve((0, 2), [0, 0])


def test_the_work_stays_finite_in_free_flight_beside_a_contact():
    """V's change is then rounding alone, which no gradient can make up."""
    u, v, start = *sp.symbols("u v"), [-2, 0, 1, 0]
    V = a * sp.Max(0, x - y + 1) ** 2 + u**2 / 2 + v**2 / 1.5
    push, L = 75 * sp.exp(-((116 * (t - 3)) ** 2)), np.kron([[0, 1], [-1, 0]], np.eye(2))
    options = dict(states=[x, y, u, v], forcing=[0, 0, push, 0], time=t, stiff=True)
    solve = dgsym.derive(None, V, L, **options).compile().solve
    for stiffness in np.linspace(50, 500, 300):
        sol = solve((0, 7), start, rtol=1e-8, params={a: stiffness})
        assert sol.work[-1] == pytest.approx(sol.V[-1] - sol.V[0], abs=1e-6)
