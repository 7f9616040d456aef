"""The compiled step in a user's own loop."""

import numba
import numpy as np
import pytest

from tests.runtime.small_systems import small
from tests.support import stepper_of


def test_a_users_njit_loop_repeats_solve():
    stepper = small("driven", order=4)
    step_kernel = stepper.step_kernel

    @numba.njit
    def march(y, h, p, steps):
        for k in range(steps):
            if step_kernel(k * h, y, h, p, y) != 0:
                return k
        return steps

    y, params = np.array([1.0, 0.5]), {"a": 0.2, "b": 2.0}
    assert march(y, 0.1, np.array([params[name] for name in stepper.PARAMS]), 50) == 50
    expected = stepper.solve((0, 5), [1, 0.5], h=0.1, params=params).y[:, -1]
    assert y == pytest.approx(expected, abs=1e-13)


def test_a_hard_step_is_the_one_that_step_takes():
    stepper, y, z = stepper_of("duffing"), np.array([30.0, 0.0]), np.empty(2)
    assert stepper.step_kernel(0.0, y, 1.0, np.array([0.1, 100.0]), z) == 0
    assert z == pytest.approx(stepper.step(y, 1.0), rel=1e-14)
    assert y.tolist() == [30, 0]


@pytest.mark.parametrize(
    ("y", "h", "p", "status"),
    [([1.0], 1.0, [], 1), ([np.nan], 0.1, [], 1), ([1.0, 2.0], 0.1, [], 5), ([1.0], 0.1, [1.0], 5)],
)
def test_a_failure_is_a_status_and_leaves_z_alone(y, h, p, status):
    z = np.array([7.0])
    assert small("blow_up").step_kernel(0.0, np.array(y), h, np.array(p, float), z) == status
    assert z.tolist() == [7]
