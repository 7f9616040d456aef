"""Masses, amplitudes and units far from 1. A conserved V does not show that a run is right."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests import bodies
from tests.runtime.small_systems import small

t = sp.Symbol("t")


def canonical(pairs):
    return np.kron([[0, 1], [-1, 0]], np.eye(pairs))


@cache
def two_planets(**options):
    x, y, X, Y, a, b, A, B, m = sp.symbols("x y X Y a b A B m")
    V = (a**2 + b**2) / 2 - 1 / sp.sqrt(x**2 + y**2)
    V += (A**2 + B**2) / (2 * m) - m / sp.sqrt(X**2 + Y**2)
    return dgsym.derive(None, V, canonical(4), states=[x, y, X, Y, a, b, A, B], **options).compile()


@pytest.mark.parametrize(
    ("options", "steps", "error"),
    [
        ({"order": 8}, {}, 1e-9),
        ({"order": 16}, {"h": 0.5}, 1e-12),
        ({"gradient": "avf"}, {"h": 0.01}, 1e-4),
        ({"stiff": True, "order": 9}, {}, 1e-9),
    ],
    ids=str,
)
def test_a_light_planet_keeps_its_orbit(options, steps, error):
    masses = np.array([1, 1e-8, 1e-16, 1e-30])
    starts = [[0.7, 0, 4, 0, 0, np.sqrt(1.3 / 0.7), 0, m / 2] for m in masses]
    stepper, exact = two_planets(**options), 4 * np.array([np.cos(12.5), np.sin(12.5)])
    batch = stepper.solve_batch((0, 100), starts, params={"m": masses}, **steps)
    assert batch.y[1:, 2:4, 0] == pytest.approx(np.array([exact] * 3), abs=error)
    alone = stepper.solve((0, 100), starts[2], params={"m": 1e-16}, **steps)
    assert alone.y[2:4, -1] == pytest.approx(exact, abs=error)


@cache
def solar_system():
    arguments, f = bodies.gravity()
    exact = solve_ivp(f, (0, 2e4), bodies.SOLAR_START, "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
    return dgsym.derive(**arguments, order=8).compile(), exact


@pytest.mark.parametrize(("h", "error"), [(10, 1e-10), (50, 1e-10), (200, 1e-7)])
def test_pluto_is_as_accurate_as_the_rest(h, error):
    stepper, exact = solar_system()
    run = stepper.solve((0, 2e4), bodies.SOLAR_START, h=h)
    errors = np.abs(run.y[:18, -1] - exact[:18]).reshape(6, 3).max(axis=1)
    assert run.stats.splits == 0
    assert errors.max() < error
    assert errors[-1] <= max(errors[:-1].max(), 1e-11)
    assert np.ptp(run.V) < 1e-14 * abs(run.V[0])


@cache
def two_oscillators(order):
    """Their modes are mixed by the angle a."""
    q, Q, p, P, a, w = sp.symbols("q Q p P a w")
    slow, fast = sp.cos(a) * q + sp.sin(a) * Q, sp.cos(a) * Q - sp.sin(a) * q
    V = (p**2 + P**2 + slow**2 + w**2 * fast**2) / 2
    return dgsym.derive(None, V, canonical(2), states=[q, Q, p, P], order=order).compile()


@pytest.mark.parametrize("angle", [0, 0.6])
@pytest.mark.parametrize(("frequency", "amplitude"), [(30, 1e-6), (8, 1e-4), (100, 1e-9)])
@pytest.mark.parametrize("order", [6, 8, 10, 12, 16])
def test_a_slow_mode_does_not_hide_a_faint_fast_one(order, frequency, amplitude, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    y0, params = [*turn @ [1, amplitude], 0, 0], {"a": angle, "w": frequency}
    run = two_oscillators(order).solve((0, 20), y0, rtol=1e-12, atol=1e-12, params=params)
    rates = np.array([1, frequency])
    places, speeds = (
        np.cos(20 * rates) * [1, amplitude],
        -rates * np.sin(20 * rates) * [1, amplitude],
    )
    assert run.y[:, -1] == pytest.approx([*turn @ places, *turn @ speeds], abs=1e-9)


@pytest.mark.parametrize("options", [{"order": 8}, {"order": 16}, {"stiff": True}], ids=str)
def test_a_slow_forcing_does_not_hide_a_faint_quick_one(options):
    x = sp.Symbol("x")
    forcing = sp.cos(t) + 1e-6 * sp.cos(40 * t)
    stepper = dgsym.derive(None, x**2 / 2, -1, forcing=forcing, time=t, **options).compile()
    run = stepper.solve((0, 20), 0, rtol=1e-12, atol=1e-12)
    parts = [
        (np.cos(w * run.t) + w * np.sin(w * run.t) - np.exp(-run.t)) / (1 + w * w) for w in (1, 40)
    ]
    assert run["x"] == pytest.approx(parts[0] + 1e-6 * parts[1], abs=3e-11)


@pytest.mark.parametrize("size", [1e-10, 1, 1e30])
def test_the_default_tolerance_knows_no_units(size):
    run = small("oscillator", order=8).solve((0, 100), [size, 0], rtol=1e-12)
    assert run.y[:, -1] / size == pytest.approx([np.cos(100), -np.sin(100)], abs=1e-11)


def test_a_given_atol_keeps_its_meaning():
    stepper = small("oscillator", order=8)
    steps = [
        stepper.solve((0, 100), [size, 0], rtol=0, atol=1e-9).stats.steps for size in (1, 1e-6)
    ]
    assert steps[0] > 3 * steps[1]


def test_a_molecule_in_si_units():
    arguments, _, y0 = bodies.cluster(4, mass=6.63e-26, depth=1.65e-21, size=3.4e-10)
    _, f, plain = bodies.cluster(4)
    unit = 3.4e-10 * np.sqrt(6.63e-26 / 1.65e-21)  # of time
    run = dgsym.derive(**arguments, order=12).compile().solve((0, 2 * unit), y0, rtol=1e-10)
    exact = solve_ivp(f, (0, 2), plain, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    assert run.y[:, -1] / np.repeat([3.4e-10, 3.4e-10 / unit], 12) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("options", [{"gradient": "avf"}, {"order": 8}, {"stiff": True}], ids=str)
def test_states_that_start_from_zero_cost_few_steps(options):
    """Ahead of the pulse they grow like t^k, and have no size to be judged by."""
    q, p = sp.symbols("q:40"), sp.symbols("p:40")
    gaps = [a - b for a, b in zip(q, q[1:], strict=False)]
    V = sp.Add(*(m**2 / 2 for m in p), *(gap**2 / 2 + gap**4 / 4 for gap in gaps))
    stepper = dgsym.derive(
        None, V, scipy.sparse.csr_array(canonical(40)), states=q + p, **options
    ).compile()

    def f(t, y):
        pull = np.diff(y[:40]) + np.diff(y[:40]) ** 3
        return np.r_[y[40:], np.diff(pull, prepend=0, append=0)]

    y0 = np.eye(80)[40]
    run, usual = (stepper.solve((0, 10), y0, **atol) for atol in ({}, {"atol": 1e-9}))
    exact = solve_ivp(f, (0, 10), y0, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert run.y[:, -1] == pytest.approx(exact, abs=1e-4)
    assert run.stats.steps < 3 * usual.stats.steps


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"splitting": "blocks"}], ids=str)
def test_the_node_of_a_standing_wave_stalls_no_run(options):
    """Its exact value is zero, so it holds nothing but the method's error."""
    x, p = sp.symbols("x:3"), sp.symbols("p:3")
    V = sum((a - b) ** 2 / 2 for a, b in zip((0, *x), (*x, 0), strict=True))
    V += sum(v**2 / 2 + u**4 / 4 for u, v in zip(x, p, strict=True))
    stepper = dgsym.derive(None, V, canonical(3), states=x + p, **options).compile()
    start = [1, 0, -1, 0, 0, 0]
    end = solve_ivp(lambda _, y: [y[1], -2 * y[0] - y[0] ** 3], (0, 3), [1, 0], rtol=1e-9).y[:, -1]
    sol = stepper.solve((0, 3), start, t_eval=[3])
    assert sol.y_end == pytest.approx(np.kron(end, start[:3]), abs=2e-4)
    assert np.array_equal(stepper.solve_batch((0, 3), start).y_end[0], sol.y_end)
