"""Compiled looped steppers, against SciPy, high precision and the unrolled code."""

from functools import cache
from itertools import pairwise

import mpmath
import numba
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from dgsym.schemes import scheme as scheme_module
from tests.large import systems as s

EPS = np.finfo(float).eps


@cache
def stepper(system, **options):
    return dgsym.derive(**s.arguments(system), **options).compile()


def numeric(system, module="numpy"):
    """V and f, from sympy alone."""
    given = s.arguments(system)
    V = given["V"].subs({k: sp.Rational(value) for k, value in given["params"].items()})
    L = given["L"] * sp.eye(s.N) if isinstance(given["L"], int) else sp.Matrix(given["L"].toarray())
    gradient = sp.Matrix([V.diff(state) for state in s.x])
    return [sp.lambdify([s.x], e, module) for e in (V, [*gradient], [*(L * gradient)])]


def changes_of_V(system, states):
    """From step to step, in high precision and in roundings."""
    (V, gradient, _), precise = numeric(system), numeric(system, "mpmath")[0]
    rounding = EPS * max(abs(V(y)) + np.abs(y * gradient(y)).sum() for y in states.T)
    with mpmath.workdps(40):
        values = [precise([*map(mpmath.mpf, y)]) for y in states.T.tolist()]
        return np.array([float(b - a) for a, b in pairwise(values)]) / rounding


def reference(system, end):
    f = numeric(system)[2]
    return solve_ivp(lambda t, y: f(y), (0, end), s.start(), "DOP853", rtol=1e-12, atol=1e-13).y[
        :, -1
    ]


def test_a_sweep_with_a_mean_field_converges_at_first_order():
    exact = reference(s.mean_field, 1)
    ends = [stepper(s.mean_field).solve((0, 1), s.start(), h=h).y[:, -1] for h in (2e-3, 1e-3)]
    coarse, fine = (np.abs(end - exact).max() for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.05)


def test_a_sweep_never_raises_V_down_to_rest():
    changes = changes_of_V(s.mean_field, stepper(s.mean_field).solve((0, 300), s.start(), h=0.5).y)
    assert changes.max() <= 1
    assert changes[0] < -1e12 < -1 < changes[-1]


def test_members_of_a_batch_are_single_runs():
    compiled, starts = stepper(s.mean_field), np.array([s.start(), -s.start()[::-1], s.start() / 2])
    batch = compiled.solve_batch((0, 1), starts, h=0.1, params={"a": [0.5, 1, 2]}, threads=2)
    for member, start, a in zip(batch.y, starts, [0.5, 1, 2], strict=True):
        alone = compiled.solve((0, 1), start, h=0.1, params={"a": a})
        np.testing.assert_array_equal(member[:, -1], alone.y[:, -1])


def test_stiff_adaptive_collocation_keeps_the_mass_and_meets_its_tolerance():
    run = stepper(s.conserving_ring, order=6).solve((0, 20), s.start(), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(run.y[:, -1], reference(s.conserving_ring, 20), rtol=0, atol=1e-6)
    assert run.stats["steps"] < 150
    assert np.ptp(run.y.sum(axis=0)) <= 2 * EPS * np.abs(run.y).sum(axis=0).max()
    assert changes_of_V(s.conserving_ring, run.y).max() <= 1


def test_a_chain_in_blocks_conserves_V_at_large_steps():
    run = stepper(s.chain, gradient="avf").solve((0, 200), s.start(), h=1.0)
    assert np.abs(changes_of_V(s.chain, run.y)).max() <= 2


def test_step_kernel_is_step():
    compiled = stepper(s.chain, gradient="avf")
    kernel, y = compiled.step_kernel, s.start()
    assert numba.njit(lambda y, p: kernel(0.0, y, 0.3, p, y))(y, np.array([0.7])) == 0
    np.testing.assert_allclose(y, compiled.step(s.start(), 0.3), rtol=0, atol=2 * EPS)


def test_looped_and_unrolled_runs_agree_and_balance(monkeypatch):
    x, runs = s.x[:3], []
    V = sum(sp.cosh(x[i] - x[i - 1]) + x[i] ** 2 for i in range(3))
    L = [[-s.a * x[1] ** 2, 1, 0], [-1, 0, x[0]], [0, -x[0], -1]]
    for most in (3, 0):
        monkeypatch.setattr(scheme_module, "MOST_UNROLLED_STATES", most)
        method = dgsym.derive(
            None, V, L, states=x, forcing=[sp.cos(s.t), 0, x[0]], time=s.t, order=4
        )
        assert method._derivation.scheme.looped == (most == 0)
        runs.append(method.compile().solve((0, 2), s.start(3), h=0.05, params={"a": 0.5}))
    unrolled, looped = runs
    for name in ("y", "V", "work", "dissipation"):
        np.testing.assert_allclose(
            getattr(looped, name), getattr(unrolled, name), rtol=0, atol=1e-14
        )
    balance = looped.V - looped.V[0] - looped.work + looped.dissipation
    assert np.abs(balance).max() < 1e-14
