"""A fast equilibrium must not hide a slow rate, nor cost the total mass."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import dgsym

A, B, C, D, kf, k = sp.symbols("A B C D kf k")
NETWORKS = {
    "drained": ([kf * (B - A), kf * A - (kf + k) * B, k * B], A + B + C),
    "drained, in floats": ([1e9 * (B - A), 1e9 * A - (1e9 + 1e-4) * B, 1e-4 * B], A + B + C),
    "open": ([-kf * A + kf * B, kf * A - kf * B - k * B], A**2 + B**2),
    # Its mass is an invariant of L, and not V.
    "two pairs": (
        [
            kf * (B - A),
            kf * A - kf * B - k * B + k * C,
            k * (B - C) - kf * C + kf * D,
            kf * (C - D),
        ],
        A**2 + B**2 + C**2 + D**2,
    ),
}


@cache
def network(name, **options):
    f, V = NETWORKS[name]
    return dgsym.derive(f, V, states=[A, B, C, D][: len(f)], **options).compile()


def exact(name, fast, end):
    f, _ = NETWORKS[name.partition(",")[0]]
    J = (
        sp.Matrix(f)
        .jacobian([A, B, C, D][: len(f)])
        .subs({kf: int(fast), k: sp.Rational(1, 10**4)})
    )
    with mpmath.workdps(80):
        return [float(x) for x in mpmath.expm(mpmath.matrix(J.tolist()) * end)[:, 0]]


def run(name, fast, end, options, **steps):
    stepper = network(name, **options)
    params = {kf: fast, k: 1e-4} if stepper.PARAMS else None
    return stepper.solve((0, end), np.eye(len(stepper.STATES))[0], params=params, **steps)


@pytest.mark.parametrize("steps", [{}, {"atol": 1e-9}, {"h": 500}], ids=str)
@pytest.mark.parametrize(
    ("name", "fast"),
    [(name, fast) for name in ("drained", "open", "two pairs") for fast in (1e3, 1e9, 1e13)]
    + [("drained, in floats", 1e9)],
)
def test_the_slow_motion_and_the_mass(name, fast, steps):
    sol = run(name, fast, 2e4, {"stiff": True}, **steps)
    assert_allclose(sol.y[:, -1], exact(name, fast, 2e4), rtol=2e-6)
    assert name == "open" or abs(sol.y.sum(axis=0) - 1).max() < 1e-12
    assert sol.stats.steps < 500


@pytest.mark.parametrize("fast", [1e3, 1e9])
def test_the_mass_outlasts_steps_in_which_newtons_matrix_has_lost_its_ones(fast):
    assert_allclose(run("two pairs", fast, 1e20, {"stiff": True}).y[:, -1], 0.25, rtol=1e-12)


def test_a_fixed_step_that_cannot_see_the_slow_mode_is_split():
    with pytest.warns(RuntimeWarning, match="Split"):
        sol = run("open", 1e15, 2e3, {"stiff": True}, h=1e3)
    assert_allclose(sol.y[:, -1], exact("open", 1e15, 2e3), rtol=1e-6)


def test_undamped_collocation_keeps_them_too():
    stepper, params = network("drained", order=4), {kf: 1e11, k: 1e-4}
    sol = stepper.solve((0, 2e4), [0.5, 0.5, 0], params=params, h=200)
    assert_allclose(sol.y[:, -1], exact("drained", 1e11, 2e4), rtol=1e-8)
    assert abs(sol.V - 1).max() < 1e-13


def test_a_run_that_loses_a_linear_V_says_so():
    """The floats of this f have lost the slow rate in one row before dgsym sees them."""
    f = [entry.subs({kf: 1e13, k: 1e-4}) for entry in NETWORKS["drained"][0]]
    stepper = dgsym.derive(f, A + B + C, states=[A, B, C], stiff=True).compile()
    for solve in (stepper.solve, stepper.solve_batch):
        with pytest.warns(RuntimeWarning, match="V is linear and must stay constant"):
            solve((0, 2e4), [1, 0, 0])
