"""Inputs for which L grad V could differ from the typed f without any sign of it."""

import numba
import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.support import stepper_of

q, p, u = sp.symbols("q p u")


@pytest.mark.parametrize("L", [None, [[0, 1], [-1, -sp.sign(p) / p / 10]]])
def test_coulomb_friction_is_kept(L):
    method = dgsym.derive([p, -q - sp.sign(p) / 10], (p**2 + q**2) / 2, L, states=[q, p])
    assert method.compile().rhs(0, [1, 0.5]) == pytest.approx([0.5, -1.1], rel=1e-15)


def test_a_saturated_neuron_is_refused_and_not_frozen():
    V, L = u * sp.tanh(u) - sp.log(sp.cosh(u)), -(sp.cosh(u) ** 2)
    stepper = dgsym.derive(-u, V, L, order=4).compile()
    with pytest.raises(dgsym.StepError, match="cancels"):
        stepper.solve((0, 1), 25.0, h=0.01)
    with pytest.warns(RuntimeWarning, match="cancels"):
        batch = stepper.solve_batch((0, 1), [[25.0], [3.0]], h=0.01)
    assert batch.status.tolist() == [7, 0]
    assert batch.y[1, 0, 0] == pytest.approx(3 / np.e, rel=1e-7)


def test_a_large_L_alone_is_no_reason_to_stop():
    stepper = dgsym.derive(None, -sp.exp(-u), -sp.exp(u), order=4).compile()  # u' = -1
    assert stepper.solve((0, 1), 40.0, h=0.01).y[0, -1] == pytest.approx(39, rel=1e-9)


@pytest.mark.parametrize("state", [np.array([1, 0]), np.ones(2, np.float32)])
def test_step_kernel_refuses_an_array_that_would_truncate(state):
    with pytest.raises(numba.TypingError, match="must be float64"):
        stepper_of("duffing").step_kernel(0.0, state, 0.1, np.array([0.1, 100.0]), state)
