"""An adaptive step is solved only to the tolerance, and must keep every promise all the same."""

from functools import cache, partial

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests.runtime.small_systems import small
from tests.support import assert_balanced, method_of, stepper_of, system_of, worst_violation

EPS = np.finfo(float).eps
TOLERANCES = [1e-2, 1e-3, 1e-5, 1e-8, 1e-12]
x, y, u, v, m, a = sp.symbols("x y u v m a")
CANONICAL = np.kron([[0, 1], [-1, 0]], np.eye(2, dtype=int))
HAT = sp.Matrix([[0, -u, y], [u, 0, -x], [-y, x, 0]])


def projects(method):
    return method._derivation.collocation.projects


def runs(name, order=8):
    system, stepper = system_of(name), stepper_of(name, order=order)
    assert projects(method_of(name, order=order))
    for rtol in TOLERANCES:
        yield stepper.solve((0, system["T"]), system["y0"], rtol=rtol)
        yield stepper.solve((0, system["T"]), system["y0"], rtol=rtol, atol=rtol)


@pytest.mark.parametrize(
    ("name", "order"),
    [("henon_heiles", 16), *((name, 8) for name in ("kepler", "damped_pendulum", "toda"))],
)
def test_V_is_right_to_rounding_at_every_tolerance(name, order):
    assert max(worst_violation(name, run.y) for run in runs(name, order)) <= 8


def test_a_looser_tolerance_takes_fewer_iterations_in_a_step():
    stats = [run.stats for run in runs("henon_heiles", 16)]
    loose, tight = (s.iterations / (s.steps + s.rejections) for s in (stats[3], stats[-1]))
    assert loose < tight < 8  # to rounding, it takes about 15


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-13])
def test_V_does_not_drift_in_a_million_steps(rtol):
    solve = partial(stepper_of("damped_pendulum", order=8).solve, params={"c": 0}, rtol=rtol)
    end = 1.25e9 / solve((0, 1e3), [2, 0]).stats.steps
    run = solve((0, end), [2, 0], t_eval=np.linspace(0, end, 50))
    # Roundings that add up at random stay below this. A bias of a hundredth of one would not.
    assert run.stats.steps > 9e5 and np.abs(run.V / run.V[0] - 1).max() < 1e4 * EPS


def test_the_rigid_body_keeps_its_casimir_and_its_energy():
    for run in runs("rigid_body"):
        assert worst_violation("rigid_body", run.y) <= 8
        assert np.abs(np.diff((run.y**2).sum(axis=0))).max() <= 8 * EPS


def test_a_nearly_spherical_body_keeps_both_too():
    """The gradients of V and of the Casimir are nearly parallel, so V has hardly a slope."""
    V = (x**2 + y**2 / (1 + a) + u**2 / (1 + 2 * a)) / 2
    solve = dgsym.derive(None, V, HAT, states=[x, y, u], order=6).compile().solve
    for gap in (1e-4, 1e-6, 1e-7):
        run = solve((0, 100 / gap), [0.5, 0.6, 0.7], params={a: gap}, rtol=1e-2)
        for kept in (run.V, (run.y**2).sum(axis=0)):
            assert np.abs(np.diff(kept)).max() < 32 * EPS


def test_a_linear_invariant_is_kept():
    for run in runs("cahn_hilliard"):
        assert worst_violation("cahn_hilliard", run.y) <= 8
        assert np.ptp(run.y.mean(axis=0)) <= 16 * EPS


@pytest.mark.parametrize(
    ("L", "expected"),
    [
        (HAT + a * HAT**2, True),
        (HAT - a * sp.eye(3), False),  # it has a Casimir for a = 0 alone
        ([[0, x, 0], [-x, -a, 0], [0, 0, -(u**2)]], True),  # it has none
    ],
)
def test_a_step_is_projected_only_if_all_casimirs_are_known(L, expected):
    method = dgsym.derive(None, x**2 + y**4 + u, L, states=[x, y, u], params={a: 1}, order=8)
    assert projects(method) == expected


@pytest.mark.parametrize("rtol", TOLERANCES)
def test_work_and_dissipation_add_up_to_the_change_of_V(rtol):
    assert_balanced(small("driven", order=6).solve((0, 40), [1, 0.5], rtol=rtol))


@cache
def two_bodies():
    """The second is pulled along by the first, and has a spring whose gradient cancels."""
    V = u**2 / 2 + sp.exp(x) - x - 1 + v**2 / (2 * m) + m * (y - x) ** 2 / 2
    return dgsym.derive(None, V, CANONICAL, states=[x, y, u, v], order=8).compile()


@pytest.mark.parametrize("mass", [1e-6, 1e-20])
def test_a_light_body_is_as_accurate_as_a_heavy_one(mass):
    def f(t, s):
        return [s[2], s[3], -np.expm1(s[0]) + mass * (s[1] - s[0]), s[0] - s[1]]

    exact = solve_ivp(f, (0, 20), [1, 0, 0, 1], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    for rtol in (1e-4, 1e-8):
        end = two_bodies().solve((0, 20), [1, 0, 0, mass], params={m: mass}, rtol=rtol).y[:, -1]
        assert end / [1, 1, 1, mass] == pytest.approx(exact, abs=10 * rtol * np.abs(exact).max())


def test_a_gradient_that_cancels_costs_no_steps():
    wide, faint = (
        two_bodies().solve((0, 50), [size, 0, 0, 0], params={m: 1}).stats for size in (1e-2, 1e-8)
    )
    assert faint.steps + faint.rejections <= 1.2 * (wide.steps + wide.rejections)


def test_V_falls_in_a_motion_far_below_the_tolerance():
    run = stepper_of("damped_pendulum", order=8).solve((0, 120), [1, 0], rtol=1e-3, atol=1e-3)
    with mpmath.workdps(40):
        V = [mpmath.mpf(p) ** 2 / 2 + 1 - mpmath.cos(q) for q, p in run.y.T.tolist()]
        assert sorted(V, reverse=True) == V and V[-1] < 1e-9


def test_each_member_of_an_ensemble_is_projected_by_itself():
    stepper, times = stepper_of("rigid_body", order=8), np.linspace(0, 30, 7)
    random = np.random.default_rng(0)
    members = random.normal(size=(19, 3)) * 10 ** random.uniform(-3, 0.5, (19, 3))
    members[3], members[8] = [0, 0, 0], [0, 1, 0]
    batch = stepper.solve_batch((0, 30), members, rtol=1e-2, t_eval=times)
    for kept in (batch.V, (batch.y**2).sum(axis=1)):
        assert (np.ptp(kept, axis=1) <= 32 * EPS * kept[:, 0]).all()
    others = stepper.solve_batch((0, 30), members[:4:-1], rtol=1e-2, t_eval=times)
    assert np.array_equal(others.y, batch.y[:4:-1])
