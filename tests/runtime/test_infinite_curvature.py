"""Points where f has no Lipschitz constant."""

import numpy as np
import pytest
import sympy as sp

import dgsym


@pytest.mark.parametrize("options", [{"h": 0.001}, {"rtol": 1e-8, "atol": 1e-11}])
def test_a_run_goes_on_past_extinction(options):
    """x' = -1.5 sign(x) sqrt|x| reaches zero at t = 4/3."""
    x = sp.Symbol("x")
    stepper = dgsym.derive(None, sp.Abs(x) ** sp.Rational(3, 2), -1).compile()
    run = stepper.solve((0, 2), 1.0, **options)
    assert run.y[0] == pytest.approx(np.maximum(1 - 0.75 * run.t, 0) ** 2, abs=1e-5)
    assert np.diff(run.V).max() <= 1e-20


@pytest.mark.parametrize("order", [None, 4])
def test_a_start_on_the_singularity_is_solved_to_rounding(order):
    """The bound on the rounding of f is infinite at x = 1, and must not excuse a poor iterate."""
    x, p = sp.symbols("x p")
    V = p**2 / 2 + sp.Max(x - 1, 0) ** sp.Rational(3, 2) - x
    stepper = dgsym.derive(None, V, [[0, 1], [-1, 0]], states=[x, p], order=order).compile()
    for speed in (0.0, 0.5):
        x1, p1 = stepper.step([1.0, speed], 0.1)
        assert x1 > 1.004
        assert p1**2 / 2 + (x1 - 1) ** 1.5 - x1 == pytest.approx(speed**2 / 2 - 1, abs=1e-15)
