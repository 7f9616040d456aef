"""The runs in the paper of Hernández-Solano and Atencia."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.runtime.small_systems import small
from tests.support import system_of


@pytest.fixture(scope="module")
def fast_duffing():
    """The paper multiplies f and L by 1000."""
    system = system_of("duffing")
    f, V, L = (system[key] for key in "fVL")
    return dgsym.derive(1000 * f, V, 1000 * sp.Matrix(L), params=system["params"]).compile()


@pytest.mark.parametrize("h", [1e-3, 5e-4, 1e-4, 5e-5, 1e-5, 5e-6, 1e-6])
def test_duffings_V_never_rises(fast_duffing, h):
    run = fast_duffing.solve((0, 0.3), [0.3, 0], h=h)
    assert run.stats.steps == round(0.3 / h)
    assert np.diff(run.V).max() <= 4e-18
    q, p = run.y
    assert np.abs(run.V - (p**2 - q**2 + 50 * q**4) / 2).max() < 1e-16
    assert np.abs(np.abs(run.y[:, -1]) - [0.1, 0]).max() < 1e-4


def test_duffings_exact_V_never_rises(fast_duffing):
    states = fast_duffing.solve((0, 0.3), [0.3, 0], h=1e-4).y.T.tolist()
    V = [(p**2 - q**2 + 50 * q**4) / 2 for q, p in (map(Fraction, state) for state in states)]
    assert max(after - before for before, after in pairwise(V)) <= 4e-18


def test_the_implicit_logistic_method_converges_where_euler_blows_up():
    run = small("logistic_implicit").solve((0, 0.07), 5, h=7e-4)
    assert run.y[0, -1] == pytest.approx(1, abs=1e-15)
    assert np.diff(run.V).max() <= 1e-16
    y, z, ah = run.y[0, :-1], run.y[0, 1:], 0.7
    equation = ah / 3 * z**2 + (1 - ah / 2 + ah * y / 3) * z + (ah * y / 3 - ah / 2 - 1) * y
    assert np.abs(equation).max() < 1e-14


def test_the_explicit_logistic_method_leaves_its_region_and_says_so():
    with pytest.warns(RuntimeWarning, match=r"V rose in the step from t = 0\.0007") as caught:
        run = small("logistic_explicit").solve((0, 0.007), 5, h=7e-4)
    assert len(caught) == 1
    assert "a*x >= 0" in str(caught[0].message)
    assert run.t[-1] == 0.007
    assert run.first_rise == 7e-4
    y, ah = run.y[0, :-1], 0.7
    assert run.y[0, 1] < 0
    assert run.y[0, 1:] == pytest.approx(y * (2 + 2 * ah - ah * y) / (2 + ah * y), rel=1e-13)
