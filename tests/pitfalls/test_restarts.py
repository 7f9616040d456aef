"""What a start gets, a later time gets too; and what can end a rest is waited for."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dgsym
from tests.runtime.small_systems import small
from tests.support import FAMILIES, assert_balanced

A, B, x, v, t, c, w, a = sp.symbols("A B x v t c w a")
FOR_EVER = (0, np.inf)


@cache
def reactor(family):
    """A <-> B, fed by an input and by a pulse, and washed out at the time w."""
    G, r = A * (sp.log(A) - 1) + B * (sp.log(B / 2) - 1), 2 * A - B
    feed = sp.Function("u")(t) + a * sp.exp(-100 * (t - c) ** 2)
    options = dict(forcing=[feed, 0], time=t, params={a: 0, c: 0, w: -1}, **FAMILIES[family])
    washout = dgsym.Event(t - w, reset={A: 0})
    return dgsym.derive([feed - r, r], G, states=[A, B], events=washout, **options).compile()


def reacted(feed, span, start):
    def f(s, y):
        return [feed(s) - 2 * y[0] + y[1], 2 * y[0] - y[1]]

    return solve_ivp(f, span, start, "DOP853", rtol=1e-11, atol=1e-13, max_step=0.05).y[:, -1]


@pytest.mark.parametrize("family", ["order 8", "stiff"])
@pytest.mark.parametrize("origin", [0, 1000.3])
@pytest.mark.parametrize("h", [None, 0.02])
@pytest.mark.filterwarnings("ignore:Split")
def test_a_species_is_empty_at_any_time(family, origin, h):
    solve, span = reactor(family).solve, (origin, origin + 5)
    ramp = {"u": (origin + np.array([0, 1, 5]), [0, 0, 1])}
    right = reacted(lambda s: (s - 1) / 4, (1, 5), [0, 0])
    assert_allclose(solve(span, [0, 0], h=h, inputs=ramp).y_end, right, rtol=2e-5)
    pulse, right = (
        {a: 1, c: origin + 4},
        reacted(lambda s: np.exp(-100 * (s - 4) ** 2), (0, 5), [0, 0]),
    )
    assert_allclose(solve(span, [0, 0], h=h, inputs={"u": 0}, params=pulse).y_end, right, rtol=2e-5)
    washed = solve(span, [1, 2], h=h, inputs={"u": 0}, params={w: origin + 4})
    assert_allclose(washed.y_end, reacted(lambda s: 0, (4, 5), [0, 2]), rtol=2e-5)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_ramp_fills_empty_species_though_every_step_is_solved(rtol):
    """Steps of the default method are then only rejected by their error."""
    sol = reactor("default").solve(
        (0, 5), [0, 0], rtol=rtol, inputs={"u": ([0, 2.9, 5], [0, 0, 1])}
    )
    right = reacted(lambda s: (s - 2.9) / 2.1, (2.9, 5), [0, 0])
    assert_allclose(sol.y_end, right, rtol=2 * rtol**0.5)


def test_a_tank_runs_dry_with_its_pump_off():
    options = dict(states=[x], forcing=[sp.Function("Q")(t)], stiff=True)
    tank = dgsym.derive(None, 4e-3 * abs(x) ** 1.5 / 3, -1, **options).compile()
    with pytest.warns(RuntimeWarning, match="Split"):
        sol = tank.solve((0, 2000), 1, h=10.0, inputs={"Q": 0})
    assert_allclose(sol["x"], np.maximum(1 - sol.t / 1000, 0) ** 2, atol=1e-5)


@pytest.mark.parametrize("count", [1, 20])
def test_time_drives_from_rest_a_V_whose_terms_cancel(count):
    """For the first steps, 1 - cos(q) is all rounding, and so is any difference of V."""
    q, p = sp.symbols(f"q:{count}"), sp.symbols(f"p:{count}")
    pulse = 1500 * t * sp.exp(-43 * t)
    V = sum(6 * (1 - sp.cos(u)) + v**2 / 2 - pulse * u for u, v in zip(q, p, strict=True))
    L = np.kron([[0, 1], [-1, -1.5]], np.eye(count))
    stepper = dgsym.derive(None, V, L, states=q + p, time=t, stiff=True).compile()
    sol = stepper.solve((0, 2), np.zeros(2 * count), rtol=1e-8)

    def f(s, y):
        push = 1500 * s * np.exp(-43 * s)
        return [y[1], push - 6 * np.sin(y[0]) - 1.5 * y[1], 1.5 * y[1] ** 2]

    right = solve_ivp(f, (0, 2), [0, 0, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert_allclose([*sol.y_end[::count], sol.dissipation[-1] / count], right, rtol=1e-6)


@cache
def rotor():
    q, p = sp.symbols("q p")
    V = p**2 / 2 + 9 * (1 - sp.cos(q - 2 * a * sp.sin((t - c) / 2) ** 2))
    return dgsym.derive(None, V, [[0, 1], [-1, -1]], states=[q, p], time=t, stiff=True).compile()


@pytest.mark.parametrize("steps", [{}, {"rtol": 1e-10}, {"h": 1 / 64}], ids=str)
@pytest.mark.parametrize(("size", "origin"), [(1e-3, 0), (1e-6, 0), (1e-3, 1e3)])
def test_the_dissipation_of_a_motion_that_V_hardly_shows(size, origin, steps):
    def f(s, y):
        return [y[1], -9 * np.sin(y[0] - 2 * size * np.sin(s / 2) ** 2) - y[1], y[1] ** 2]

    right = solve_ivp(f, (0, 10), [0, 0, 0], "DOP853", rtol=1e-11, atol=1e-30).y[:, -1]
    sol = rotor().solve((origin, origin + 10), [0, 0], params={a: size, c: origin}, **steps)
    assert_allclose([*sol.y_end, sol.dissipation[-1]], right, rtol=1e-5)
    assert sol.stats.steps < 1000


@pytest.mark.parametrize("h", [None, 0.01])
def test_a_sample_at_a_clocks_tick_comes_before_its_reset_at_any_origin(h):
    dose = dgsym.Event(sp.Mod(t, 12), reset={x: x + 500})
    solve = dgsym.derive(None, x**2 / 4, -1, time=t, events=dose).compile().solve
    for origin in 12 * 10.0 ** np.arange(9):
        ticks = origin + 12 * np.arange(1, 5)
        sol = solve((origin, ticks[-1]), 0, t_eval=ticks, h=h)
        assert np.array_equal(sol.t_events[0], ticks)
        assert_allclose(sol["x"], 500 * np.cumsum([0, *np.exp([-6, -12, -18])]), rtol=1e-3)


@cache
def well():
    kicks = dgsym.Event((t - c) * (t - c - 1), direction=-1, reset={x: x - 1.5})
    options = dict(forcing=[-a * sp.exp(-((t - w) ** 2))], time=t, params={a: 0, c: -9, w: 0})
    events = [kicks, sp.Mod(t, 1e4)]  # one that does nothing keeps no run from rest
    return dgsym.derive(
        None, x**4 / 4 - x**2 / 2, -1, stiff=True, events=events, **options
    ).compile()


@pytest.mark.parametrize(("params", "end"), [({}, 1), ({c: 5e3}, -1), ({a: 3, w: 7e3}, -1)])
def test_rest_waits_for_a_reset_and_for_a_pulse(params, end):
    sol = well().solve(FOR_EVER, 0.5, params=params)
    assert sol.ending == "rest" and sol.y_end[0] == pytest.approx(end, abs=1e-5)


def test_bodies_coast_to_rest():
    """Where they stop is a neutral direction, and so is their common velocity with no drag."""
    q, r = (sp.Function(name)(t) for name in "qr")
    speed, slip = q.diff(t), q.diff(t) - r.diff(t)
    lagrangian = 750 * speed**2 + 250 * r.diff(t) ** 2 - w * (q - r) ** 2 / 2
    damping = a * (5 * speed**2 + 0.4 * abs(speed) ** 3 / 3) + w * slip**2 / 20
    solve = dgsym.from_lagrangian(lagrangian, [q, r], damping=damping).compile().solve
    car = solve(FOR_EVER, [0, 0, 30, 0], params={a: 1, w: 0})
    assert car.ending == "rest" and car.t[-1] < 1e5
    assert car.y_end[0] == pytest.approx(3750 * np.log(2.2), rel=1e-5)
    pair = solve(FOR_EVER, [0.3, 4.3, 0, 0], params={a: 0, w: 1000})
    assert pair.ending == "rest" and pair.y_end == pytest.approx([1.3, 1.3, 0, 0], abs=2e-5)


def test_a_pendulum_on_a_rod_comes_to_rest_below_and_not_above():
    q, r = (sp.Function(name)(t) for name in "qr")
    K = (q.diff(t) ** 2 + r.diff(t) ** 2) / 2
    options = dict(constraints=[q**2 + r**2 - 1], damping=K, stiff=True)
    rod = dgsym.from_lagrangian(K - 9.81 * r, [q, r], **options).compile()
    for angle in (1.0, 1e-9):
        sol = rod.solve(FOR_EVER, [np.sin(angle), np.cos(angle), 0, 0])
        assert sol.ending == "rest" and sol.t[-1] < 1e4
        assert_allclose(sol.y_end, [0, -1, 0, 0], atol=1e-5)


def test_a_member_that_finds_no_rest_is_nan():
    J = [[0, 1], [-1, -a]]
    stepper = dgsym.derive(None, v**2 / 2, J, states=[x, v], order=8).compile()
    with pytest.warns(RuntimeWarning, match="1 of 2 members"):
        batch = stepper.solve_batch(FOR_EVER, [0, 30], params={a: [0, 0.1]})
    assert np.isnan(batch.y[0]).all() and np.isnan(batch.y_end[0]).all()
    assert batch.y_end[1, 0] == pytest.approx(300, rel=1e-5)
    ends = stepper.solve_batch((0, 2), [[0, k] for k in range(11)], params={a: 0}, t_eval=[1]).y_end
    assert_allclose(ends, np.outer(range(11), [2, 1]), rtol=1e-14)


@pytest.mark.parametrize("steps", [{}, {"h": 2e-5}], ids=str)
def test_the_work_of_time_is_taken_on_the_path(steps):
    """A half-wave rectifier. At any other time, its V is larger by many orders."""
    diode = 1e-12 * 0.0259 * sp.exp((12 * sp.sin(100 * sp.pi * t) - v) / 0.0259)
    V = v**2 / 2e3 + diode + 1e-12 * v
    parts = sp.lambdify([t, v], [-1e4 * V.diff(v), V.diff(t), 1e4 * V.diff(v) ** 2], "math")
    options = dict(rtol=1e-10, atol=1e-12, max_step=1e-4)
    right = solve_ivp(lambda s, y: parts(s, y[0]), (0, 0.05), [0, 0, 0], "LSODA", **options).y[
        :, -1
    ]
    sol = dgsym.derive(None, V, -1e4, time=t, stiff=True).compile().solve((0, 0.05), 0, **steps)
    assert_allclose([sol.y_end[0], sol.work[-1], sol.dissipation[-1]], right, rtol=2e-4)
    assert np.diff(sol.dissipation).min() >= 0
    assert_balanced(sol)


def test_an_error_names_the_cause_that_was_seen():
    with pytest.raises(dgsym.StepError, match="blow up here: x is"):
        small("blow_up").solve((0, 2), 1)
    edge = dgsym.derive(None, sp.sqrt(x) + x, -1).compile()
    with pytest.raises(dgsym.StepError, match="leave the domain") as caught:
        edge.solve((0, 9), 1)
    assert "blow up" not in str(caught.value)
    with pytest.raises(dgsym.StepError, match="Count it from the start"):
        small("blow_up").solve((1e13, 1e13 + 100), -1, rtol=1e-10)


def test_the_default_method_leaves_zero_on_a_feed_that_starts_within_rounding():
    """1 - cos(t) is exactly zero until t = 1e-8, and then jumps by a rounding."""
    G, r, feed = A * (sp.log(A) - 1) + B * (sp.log(B / 2) - 1), 2 * A - B, 1 - sp.cos(t)
    method = dgsym.derive([feed - r, r], G, states=[A, B], forcing=[feed, 0], time=t)
    sol = method.compile().solve((0, 2), [0, 0], t_eval=[2])
    assert_allclose(sol.y_end, reacted(lambda s: 1 - np.cos(s), (0, 2), [0, 0]), rtol=2e-3)
