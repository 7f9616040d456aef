"""x' = -1.5 sign(x) sqrt|x| reaches zero at t = 4/3, where f has no Lipschitz constant."""

import numpy as np
import pytest
import sympy as sp

import dgsym


@pytest.mark.parametrize("options", [{"h": 0.001}, {"rtol": 1e-8, "atol": 1e-11}])
def test_a_run_goes_on_past_extinction(options):
    x = sp.Symbol("x")
    stepper = dgsym.derive(None, sp.Abs(x) ** sp.Rational(3, 2), -1).compile()
    run = stepper.solve((0, 2), 1.0, **options)
    assert run.y[0] == pytest.approx(np.maximum(1 - 0.75 * run.t, 0) ** 2, abs=1e-5)
    assert np.diff(run.V).max() <= 1e-20
