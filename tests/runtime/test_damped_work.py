"""The energy balance of the damped family, where a right end state says little about the path."""

import numpy as np
import pytest
import sympy as sp

import dgsym

x, t, tether = sp.symbols("x t tether")


@pytest.mark.parametrize("rtol", [1e-5, 1e-6, 1e-8])
def test_the_work_of_a_moving_trap_is_right_across_a_kink(rtol):
    """A bead lags a millionth behind its trap, so the work is what its tether has stored."""
    V = (x - t) ** 2 / 2 + sp.Max(x - tether, 0) ** 2 / 20
    stepper = dgsym.derive(None, V, -1e6, states=[x], time=t, stiff=True).compile()
    for length in np.random.default_rng(0).uniform(0.1, 0.9, 20):
        run = stepper.solve((0, 1), -1e-6, params={tether: length}, rtol=rtol)
        friction = 1e-6 * (length + (1 - length) / 1.1**2)
        exact = (1 - length) ** 2 / 22 + friction
        assert run.work[-1] == pytest.approx(exact, abs=10 * rtol + 1e-10)


def test_fixed_steps_stay_at_a_chemical_equilibrium_in_any_units():
    A, B, C, rate, K = sp.symbols("A B C rate K")
    flux, V = rate * (A * B - K * C), sum(y * (sp.log(y) - 1) for y in (A, B, C)) + C * sp.log(K)
    stepper = dgsym.derive([-flux, -flux, flux], V, states=[A, B, C], stiff=True).compile()
    free = np.sqrt(0.14**2 + 3 * 0.28) - 0.14
    for unit in 1e-6, 1, 1e9:
        params = {rate: 13 / unit, K: 0.28 * unit}
        run = stepper.solve((0, 5), unit * np.array([1, 1, 2]), params=params, h=0.05)
        assert run.y_end / unit == pytest.approx([free, free, 3 - free], rel=1e-12)
        assert run.stats.steps == 100 and run.stats.iterations < 500
