"""Forcings that switch in time: steps land on each switch, however short the pulse."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import dgsym

x, t, centre, width, kind = sp.symbols("x t centre width kind")
OPTIONS = [{}, {"order": 8}, {"stiff": True}]
each_family = pytest.mark.parametrize("options", OPTIONS, ids=str)


@cache
def decay(forcing, **options):
    return dgsym.derive(None, x**2 / 2, -1, forcing=forcing, time=t, **options).compile()


PULSE = sp.Piecewise((1, sp.Abs(t - centre) < width), (0, True))


@each_family
@pytest.mark.parametrize(("middle", "half"), [(5, 1), (7.3, 1e-3), (0.5, 0.5), (9, 1e-7)])
def test_a_pulse_is_not_stepped_over(options, middle, half):
    run = decay(PULSE, **options).solve(
        (0, 10), 0, rtol=1e-8, params={"centre": middle, "width": half}
    )
    exact = 2 * np.exp(middle - 10) * np.sinh(half)
    assert run["x"][-1] == pytest.approx(exact, rel=1e-4 if not options else 1e-7)
    assert np.abs(run.t - (middle + half)).min() < 1e-14
    assert run.V - run.V[0] == pytest.approx(run.work - run.dissipation, abs=1e-14 * run.V.max())


def test_a_pulse_backwards_and_in_an_ensemble():
    stepper, params = decay(PULSE, order=8), {"centre": 5, "width": 1}
    back = stepper.solve((10, 5), np.exp(-4) - np.exp(-6), rtol=1e-10, params=params)
    assert back["x"][-1] == pytest.approx(1 - np.exp(-1), rel=1e-8)
    batch = stepper.solve_batch((0, 10), [0], params={"centre": [3, 5, 7], "width": 0.01})
    assert batch["x"][:, 0] == pytest.approx(2 * np.exp([-7, -5, -3]) * np.sinh(0.01), rel=1e-6)


@pytest.mark.parametrize("options", OPTIONS[1:], ids=str)
def test_fixed_steps_are_cut_at_a_switch_and_keep_their_grid(options):
    stepper = decay(PULSE, **options)
    run = stepper.solve((0, 10), 0, h=0.1, params={"centre": 5.03, "width": 0.01})
    assert run["x"][-1] == pytest.approx(2 * np.exp(-4.97) * np.sinh(0.01), rel=1e-7)
    assert run.t == pytest.approx(np.sort([*np.linspace(0, 10, 101), 5.02, 5.03, 5.04]), abs=1e-14)
    assert len(stepper.solve((0, 10), 0, h=0.1, params={"centre": 5, "width": 1}).t) == 101


WAVES = {
    "sawtooth": (sp.Mod(t, 1), np.exp([-1, -2, -3]).sum()),
    "stairs": (sp.floor(t), 2 - np.exp(-1) - np.exp(-2)),
    "square": (sp.sign(sp.sin(sp.pi * t)), 1 - 2 * np.exp(-1) + 2 * np.exp(-2) - np.exp(-3)),
}


@pytest.mark.parametrize("name", WAVES)
def test_a_wave_that_jumps_again_and_again(name):
    forcing, exact = WAVES[name]
    run = decay(forcing, order=8).solve((0, 3), 0, rtol=1e-11)
    assert run["x"][-1] == pytest.approx(exact, rel=1e-10)
    assert run.stats.steps < 80


def test_a_switch_in_L():
    stepper = dgsym.derive(None, x**2 / 2, -sp.floor(t), time=t, order=8).compile()
    assert stepper.solve((0, 3.5), 1, rtol=1e-11)["x"][-1] == pytest.approx(np.exp(-4.5), rel=1e-10)
