"""Obstacles and pulses that fit between the nodes of a long step."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import dgsym
from dgsym.system.switching import switch_groups
from tests.support import FAMILIES, each_kind, method_of

x, y, u, v, t, c, w = sp.symbols("x y u v t c w")
z = (t - c) / w
PULSES = [
    sp.exp(-(z**2)),
    1 / sp.cosh(z) ** 2,
    1 / (1 + z**4),
    sp.tanh(z + 1) - sp.tanh(z - 1),
    sp.Max(z, 0) * sp.exp(-sp.Abs(z)),
]
r = sp.sqrt(x**2 + y**2)
OBSTACLES = [
    5e3 * sp.Max(1 - r, 0) ** 2,
    2 * sp.exp(-(r**2)),
    2 / (1 + r**2) ** 6,
    sp.Piecewise((3 * (1 - x**2) ** 3, (x > -1) & (x < 1)), (0, True)),
]
WEIGHTS = sp.symbols("a:5")


def only(k):
    return {a: float(j == k) for j, a in enumerate(WEIGHTS)}


@cache
def tank(family):
    """One state for each pulse would let any of them show the way to the others."""
    centres = sp.symbols("c:5")
    pulses = (a * p.subs(c, own) for a, p, own in zip(WEIGHTS, PULSES, centres, strict=True))
    options = dict(states=[x], forcing=[sum(pulses)], time=t, **FAMILIES[family])
    return dgsym.derive(None, x**2 / 2, -0.01, **options).compile()


@pytest.mark.parametrize("family", ["order 8", "stiff"])
@pytest.mark.parametrize("k", range(len(PULSES)))
@pytest.mark.parametrize(
    ("centre", "width", "start"), [(40, 0.05, 0.01), (61.7, 1e-4, 0), (0, 1e-3, 0)]
)
def test_a_smooth_pulse_is_not_stepped_over(family, k, centre, width, start):
    params = only(k) | {"w": width} | {f"c{j}": centre if j == k else -1e3 for j in range(5)}
    pulse = sp.lambdify(t, PULSES[k].subs({c: centre, w: width}), "math")
    edges = np.clip(centre + width * np.array([-300, -20, 0, 20, 300]), 0, None)
    fed = sum(
        quad(lambda s: pulse(s) * np.exp((s - 100) / 100), a, b, epsabs=0)[0]
        for a, b in zip(edges[:-1], edges[1:], strict=True)
    )
    sol = tank(family).solve((0, 100), start, params=params)
    assert sol.y[0, -1] == pytest.approx(start / np.e + fed, rel=2e-5)
    assert sol.stats.steps < 3000
    batch = tank(family).solve_batch((0, 100), [[start]] * 9, params=params)
    assert_allclose(batch.y_end, sol.y[0, -1], rtol=1e-12)


@cache
def puck(family, k):
    J = np.kron([[0, 1], [-1, 0]], np.eye(2, dtype=int))
    V, options = (u**2 + v**2) / 2 + OBSTACLES[k], FAMILIES[family] or {"gradient": "avf"}
    return dgsym.derive(None, V, J, states=[x, y, u, v], **options).compile()


@cache
def scattered(k, offset):
    force = sp.lambdify([x, y], [-OBSTACLES[k].diff(x), -OBSTACLES[k].diff(y)])
    start, options = [-8, offset, 1, 0], dict(rtol=1e-11, atol=1e-12, max_step=0.05)
    run = solve_ivp(lambda _, s: [*s[2:], *force(*s[:2])], (0, 20), start, "DOP853", **options)
    return run.y[2:, -1]


CASES = [("order 8", k) for k in range(len(OBSTACLES))] + [("stiff", 0), ("default", 0)]


@pytest.mark.parametrize(("family", "k"), CASES)
@pytest.mark.parametrize("offset", [0.5, 0.97])
def test_a_free_particle_meets_an_obstacle(family, k, offset):
    for distance in [8, *np.random.default_rng(k).uniform(10, 3000, 12)]:
        sol = puck(family, k).solve((0, 3 * distance), [-distance, offset, 1, 0], rtol=1e-8)
        assert_allclose(sol.y[2:, -1], scattered(k, offset), atol=1e-3)


def test_a_step_that_ends_just_inside_does_not_leave_by_the_far_side():
    sol = puck("order 8", 3).solve((0, 500), [-100, 0, 1, 0], t_eval=[99 + 1e-7, 500])
    assert sol.y[2, -1] == pytest.approx(-1, abs=1e-6)


@each_kind
def test_a_mass_at_rest_is_struck(family):
    """Its default tolerance has nothing to go by until then."""
    V = (u**2 + v**2) / 2 + 500 * sp.Max(x - y + 1, 0) ** 2
    J, options = np.kron([[0, 1], [-1, 0]], np.eye(2, dtype=int)), FAMILIES[family]
    pair = dgsym.derive(None, V, J, states=[x, y, u, v], **options).compile()
    half = np.pi / np.sqrt(2000) / 2
    for origin in (0, 1e5):
        end = pair.solve((origin, origin + 3), [-2, 0, 1, 0]).y_end
        assert_allclose(end, [half - 1, 2 - half, 0, 1], atol=1e-4 if options else 3e-3)
    for gap in np.random.default_rng(0).uniform(0.5, 30, 20 if options else 0):
        end = pair.solve((0, gap + 1), [-1 - gap, 0, 1, 0], rtol=1e-9).y_end
        assert_allclose(end, [half - 1, 1 - half, 0, 1], atol=1e-6)


def test_a_stiff_step_follows_its_source_inside_too():
    tau, omega = 1e-7, 100 * np.pi
    source, level = 325 * sp.sin(omega * t) / tau, dgsym.Event(v - 300, direction=1)
    options = dict(forcing=source, time=t, stiff=True, events=level)
    sol = dgsym.derive(None, v**2 / 2, -1 / tau, **options).compile().solve((0, 0.2), [0])
    first = np.arcsin(300 / 325) / omega + tau
    assert_allclose(sol.t_events[0], first + 0.02 * np.arange(10), rtol=0, atol=1e-7)
    assert sol.work[-1] == pytest.approx(325**2 / tau * 0.1, rel=1e-4)


@pytest.mark.parametrize("name", ["duffing", "kepler", "damped_pendulum", "rosenbrock", "kuramoto"])
def test_a_smooth_system_has_nothing_to_follow(name):
    assert not switch_groups(method_of(name)._derivation.scheme.system)
