"""A huge step has several roots. The right one is found here by slow continuation in h."""

from functools import cache

import numpy as np
import pytest
from numpy.polynomial import Polynomial, legendre

import dgsym
from tests.runtime.small_systems import small
from tests.support import stepper_of

MEMBERS, STRIDES = 120, 600


def gauss(count):
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def step_equations(stages, force, damping):
    """The collocation residual for q' = p, p' = -force(q) - damping p, and the weights.

    With one stage it is also the Itoh-Abe step, as V is a sum of one-variable terms.
    """
    (c, b), (nodes, weights) = gauss(stages), gauss(24)
    basis = [Polynomial(column) for column in np.linalg.inv(np.vander(c, increasing=True)).T]
    to_path = np.array([lagrange.integ()(nodes) for lagrange in basis])
    to_means = (np.array([lagrange(nodes) for lagrange in basis]) * weights / b[:, None]).T

    def residual(K, y, h):
        q, p = (y[:, [i]] + part @ to_path for i, part in enumerate(np.hsplit(K, 2)))
        return K - h[:, None] * np.hstack([p @ to_means, (-force(q) - damping * p) @ to_means])

    return residual, b


def continued(stages, force, damping, y, h):
    """The end of the branch from z = y; whether it is well clear of a fold; whether it met one."""
    residual, b = step_equations(stages, force, damping)
    K = last = np.zeros((len(y), 2 * stages))
    least = np.ones(len(y))
    for fraction in np.linspace(0, 1, STRIDES + 1)[1:]:
        K, last = np.where(least[:, None] > 0, 2 * K - last, K), K
        for _ in range(2):
            nudged = [residual(K + 1e-30j * e, y, fraction * h) for e in np.eye(2 * stages)]
            jacobian = 1e30 * np.stack(nudged, axis=2).imag
            least = np.minimum(least, np.linalg.det(jacobian))
            update = np.linalg.solve(jacobian, nudged[0].real[..., None])[..., 0]
            K = np.where(least[:, None] > 0, K - update, K)
    return y + K.reshape(len(y), 2, stages) @ b, least > 0.05, least <= 0


def step_or_nan(stepper, y, h):
    try:
        return stepper.step(y, h)
    except dgsym.StepError:
        return [np.nan, np.nan]


def duffing_force(q):
    return 100 * q * q * q - q


CASES = {
    "pendulum": (lambda: small("pendulum"), (1, np.sin, 0), [3.1, 2.5], 12),
    "duffing": (lambda: stepper_of("duffing"), (1, duffing_force, 0.1), [0.15, 0.05], 12),
    "order 4": (lambda: stepper_of("duffing", order=4), (2, duffing_force, 0.1), [0.2, 0.1], 8),
}


@cache
def steps_of(case):
    stepper, equations, box, longest = CASES[case]
    random = np.random.default_rng(0)
    y, h = random.uniform(-1, 1, (MEMBERS, 2)) * box, random.uniform(0.5, longest, MEMBERS)
    found = np.array([step_or_nan(stepper(), *start) for start in zip(y, h, strict=True)])
    return found, *continued(*equations, y, h)


@pytest.mark.parametrize("case", CASES)
def test_a_returned_step_is_on_the_branch_from_its_start(case):
    found, expected, regular, folded = steps_of(case)
    returned = np.isfinite(found[:, 0])
    assert (regular & returned).sum() > MEMBERS / 2
    assert found[regular & returned] == pytest.approx(expected[regular & returned], abs=1e-9)
    assert not (folded & returned).any()


STALLS = pytest.mark.xfail(strict=True, reason="simplified Newton can stall on so long a step")


@pytest.mark.parametrize("case", ["pendulum", "duffing", pytest.param("order 4", marks=STALLS)])
def test_a_root_well_clear_of_any_fold_is_found(case):
    found, _, regular, _ = steps_of(case)
    assert regular.sum() > MEMBERS / 2
    assert np.isfinite(found[regular]).all()
