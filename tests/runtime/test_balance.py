"""The warning when V rises, and the balance of V with work and dissipation."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.runtime.small_systems import small
from tests.support import stepper_of, system_of

EPS = np.finfo(float).eps


@pytest.mark.parametrize("steps", [{"h": 0.1}, {}])
def test_a_rise_gives_one_warning_with_the_time_and_the_cause(steps):
    with pytest.warns(RuntimeWarning, match="V rose .* t = 3:.*a >= 0") as caught:
        run = stepper_of("duffing").solve((3, 9), [0.3, 0.5], params={"a": -0.01}, **steps)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert (run.first_rise, run.t[-1]) == (3, 9)
    assert run.V[-1] > run.V[0]


def test_a_rise_between_two_samples_is_noticed():
    with pytest.warns(RuntimeWarning, match="V rose"):
        small("logistic_explicit").solve((0, 0.007), 5, h=7e-4, t_eval=[0.007])


def test_an_adaptive_run_avoids_a_rise_by_smaller_steps():
    """So loose a tolerance allows steps to x < 0, where L has the wrong sign."""
    run = small("logistic_explicit").solve((0, 0.1), 5, rtol=1, atol=10)
    assert run.y.min() > 0
    assert run.first_rise is None


@pytest.mark.parametrize(
    ("name", "span", "params"),
    [
        ("duffing", (0, 2000), {}),
        ("duffing", (10, 0), {}),
        ("duffing", (0, 100), {"a": 0}),
        ("damped_pendulum", (0, 10000), {}),
        ("rigid_body", (0, 1000), {}),
        ("replicator", (0, 2000), {}),
        ("mass_action", (0, 200), {}),
        ("hopfield_abe", (0, 200), {}),
    ],
)
def test_no_false_alarm_at_rest_backwards_or_when_V_is_conserved(name, span, params):
    system = system_of(name)
    run = stepper_of(name).solve(span, system["y0"], h=system["h"], params=params)
    assert run.first_rise is None


def test_no_false_alarm_at_rest_with_adaptive_collocation():
    """L has its sign only on the simplex, so every step is watched."""
    run = stepper_of("replicator", order=8).solve((0, 2000), system_of("replicator")["y0"])
    assert run.first_rise is None


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, {"h": 0.2}),
        ({"L_tilde": "midpoint"}, {"h": 0.2}),
        ({"order": 6}, {"h": 0.5}),
        ({"order": 6}, {}),
    ],
    ids=str,
)
def test_the_energy_balance_holds_to_rounding_in_every_step(options, steps):
    run = small("driven", **options).solve((0, 40), [1, 0.5], **steps)
    with mpmath.workdps(40):
        V = [mpmath.mpf(p) ** 2 / 2 - mpmath.cos(q) for q, p in run.y.T.tolist()]
        changes = np.array([float(after - before) for before, after in pairwise(V)])
    size = 1 + (run.y**2).sum(axis=0).max() + np.abs(run.work) + run.dissipation
    assert (
        np.abs(changes - np.diff(run.work) + np.diff(run.dissipation)) <= 8 * EPS * size[1:]
    ).all()
    assert np.diff(run.dissipation).min() >= 0
    assert changes.max() > 0.01


def test_work_and_dissipation_are_the_integrals_of_their_powers():
    def f(t, y):
        q, p, friction, drive = y[0], y[1], 0.3 * (1 + y[0] ** 2) * y[1], np.cos(2 * t)
        return [p, drive - np.sin(q) - friction, drive * p, friction * p]

    times = [2, 5, 11]
    exact = solve_ivp(f, (1, 11), [1, 0.5, 0, 0], "DOP853", times, rtol=1e-13, atol=1e-14).y
    run = small("driven", order=6).solve((1, 11), [1, 0.5], h=0.02, t_eval=times)
    assert np.vstack([run.y, run.work, run.dissipation]) == pytest.approx(exact, abs=1e-10)


def test_a_forced_step_starts_at_t():
    stepper = small("driven")
    expected = stepper.solve((3, 3.25), [1, 0.5], h=0.25).y[:, 1]
    assert stepper.step([1, 0.5], 0.25, t=3) == pytest.approx(expected, abs=4 * EPS)
    assert stepper.rhs(3, [0, 0]) == pytest.approx([0, np.cos(6)])


def test_an_unforced_run_does_no_work():
    run = stepper_of("duffing").solve((0, 10), [0.3, 0], h=0.1, t_eval=[5, 10])
    assert not run.work.any()
    assert run.dissipation == pytest.approx(0.1575 - run.V)
