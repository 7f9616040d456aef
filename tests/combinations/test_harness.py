"""The harness itself: its reference is right, truncation error passes, and faults do not."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp

from tests.combinations.draw import Model
from tests.combinations.judge import Wrong, judge_adaptive, judge_fixed
from tests.combinations.plants import canonical
from tests.combinations.reference import Unfit
from tests.combinations.system import FAMILIES, TIME, Event, System


def model_of(system, end):
    return Model("by hand", system, {}, None, end, False, {}, None, False)


@cache
def ball(threshold=0.5):
    """Dropped from 1, it lands at t = 1, and again at t = 2.6."""
    s = System(FAMILIES[0])
    q, p = s.state("q", 1), s.state("p")
    s.V, s.L, s.forcing = p**2 / 2 + 2 * q, canonical(1), [0, 0]
    s.events = [Event([], q, -1, reset={p: -0.8 * p}), Event([], q - threshold, 1)]
    return model_of(s, 2.8)


def test_the_reference_agrees_with_a_bouncing_balls_closed_form():
    run = ball().reference.path.run([2.8])
    assert np.allclose(run.t_events[0], [1, 2.6], rtol=1e-10)
    assert np.allclose(run.t_events[1], 1.8 - np.sqrt(0.14), rtol=1e-10)
    assert np.allclose(run.y[:, 0], [1.28 * 0.2 - 0.04, 1.28 - 0.4], rtol=1e-10)
    assert np.allclose(run.work, 2 * (0.64**2 - 1), rtol=1e-10)


def test_the_reference_agrees_with_the_closed_form_of_a_short_window_and_a_dose():
    s = System(FAMILIES[0], switches=[1, 1.001])
    x = s.state("x")
    s.V, s.L = x**2 / 2, sp.Matrix([[-1]])
    s.forcing = [1000 * (sp.Heaviside(TIME - 1) - sp.Heaviside(TIME - 1.001))]
    s.events = [Event([], times=[2], reset={x: x + 1})]
    run = model_of(s, 3).reference.path.run([3])
    filled = -1000 * np.expm1(-0.001)
    assert np.allclose(run.y, filled * np.exp(-1.999) + np.exp(-1), rtol=1e-9)
    assert np.allclose(run.work, 1000 * (1 - filled) + filled * np.exp(-0.999) + 0.5, rtol=1e-9)


def test_a_graze_is_no_fair_test():
    with pytest.raises(Unfit, match="grazes"):
        _ = ball(threshold=0.639).reference


def solver(spoil):
    """The truth, with the error of a method of order 2 or of a tolerance, and then a fault."""

    def solve(options):
        run = ball().reference.path.run(np.linspace(0, 2.8, 30))
        error = options["h"] ** 2 if "h" in options else 30 * options["rtol"]
        return spoil(replace(run, y=run.y * (1 + error), steps=30), options)

    return solve


FAULTS = {
    "state": lambda run, _: replace(run, y=run.y + [[1e-3], [0]]),
    "NaN": lambda run, _: replace(run, y=run.y * np.nan),
    "work": lambda run, _: replace(run, work=run.work * 1.01),
    "late event": lambda run, _: replace(run, t_events=[np.add(t, 1e-3) for t in run.t_events]),
    "lost event": lambda run, _: replace(run, t_events=[run.t_events[0], []]),
}
JUDGES = {
    "adaptive": lambda solve: judge_adaptive(solve, {"rtol": 1e-7}, ball().reference),
    "fixed": lambda solve: judge_fixed(solve, {"h": 0.01}, ball().reference, order=2),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("steps", JUDGES)
def test_a_methods_error_passes_and_a_fault_does_not(steps, fault):
    JUDGES[steps](solver(lambda run, _: run))
    with pytest.raises(Wrong):
        JUDGES[steps](solver(FAULTS[fault]))


def test_a_fault_at_one_step_size_is_not_taken_for_truncation_error():
    def spoil(run, options):
        return FAULTS["lost event"](run, options) if options["h"] == 0.01 else run

    with pytest.raises(Wrong, match="half the step"):
        JUDGES["fixed"](solver(spoil))
