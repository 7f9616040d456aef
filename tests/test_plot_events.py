"""Plots of runs that have events, or a V that depends on time."""

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

from dgsym import derive, plot

q, p, t = sp.symbols("q p t")
ZEROS = np.pi * np.array([0.5, 1.5, 2.5])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def trap():
    """It starts as cos t, and its V holds both time and an input."""
    V = (p**2 + (q - sp.Function("u")(t)) ** 2) / 2 + t
    return derive(None, V, [[0, 1], [-1, 0]], states=[q, p], order=6, events=q).compile()


def marks(ax):
    (line,) = (line for line in ax.lines if line.get_label() == "events")
    return line.get_xydata().T


def scipy_run():
    events = [lambda t, y: y[0], lambda t, y: y[0] - 5]
    return solve_ivp(
        lambda t, y: [y[1], -y[0]], (0, 9), [1, 0], events=events, rtol=1e-9, atol=0.1**9
    )


def test_scipy_events_on_a_trajectory(ax):
    np.testing.assert_allclose(
        marks(plot.trajectory(scipy_run(), 1, ax=ax)), [ZEROS, [-1, 1, -1]], 1e-6
    )


def test_scipy_events_on_a_phase_portrait(ax):
    plot.phase_portrait(scipy_run(), ax=ax)
    np.testing.assert_allclose(marks(ax), [[0, 0, 0], [-1, 1, -1]], atol=1e-6)


def test_scipy_events_below_V_leave_its_range_alone(ax):
    run = scipy_run()
    run.V = 100 - run.t
    np.testing.assert_allclose(marks(plot.lyapunov(run, ax=ax))[0], ZEROS, 1e-6)
    assert ax.get_ylim()[0] > 90


@pytest.mark.parametrize("inputs", [None, {"u": 0}])
def test_a_run_with_its_own_V_needs_no_inputs(trap, ax, inputs):
    run = trap.solve((0, 9), [1, 0], h=0.05, inputs={"u": 0})
    np.testing.assert_allclose(
        marks(plot.lyapunov(run, trap, inputs=inputs, ax=ax))[0], ZEROS, 1e-6
    )
    assert not ax.collections  # V rises, but by work alone
    portrait = plot.phase_portrait(run, trap, inputs=inputs, ax=Figure().subplots())
    assert len(portrait.collections) == (1 if inputs is None else 2)  # the start, and the levels


def test_another_solvers_run_gets_V_at_its_times(trap, ax):
    run = scipy_run()
    with pytest.raises(ValueError, match="inputs="):
        plot.lyapunov(run, trap, ax=ax)
    plot.lyapunov(run, trap, inputs={"u": 0}, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.5 + run.t, 1e-6)
