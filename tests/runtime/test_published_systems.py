"""The published systems from end to end, against V in high precision and against SciPy."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from tests.support import reference, stepper_of, system_of, worst_violation
from tests.systems import SYSTEMS

CONSTANT_L = [name for name in SYSTEMS if not system_of(name)["L"].has(*system_of(name)["states"])]


def check_run(name, h):
    system = system_of(name)
    run = stepper_of(name).solve((0, system["T"]), system["y0"], h=h)
    assert run.t[-1] == system["T"]
    assert worst_violation(name, run.y) <= 8


@pytest.mark.parametrize("name", SYSTEMS)
def test_V_keeps_its_promise_at_the_listed_step(name):
    check_run(name, system_of(name)["h"])


@pytest.mark.filterwarnings("ignore:Split")
@pytest.mark.parametrize("factor", [10, 100])
@pytest.mark.parametrize("name", CONSTANT_L)
def test_V_keeps_its_promise_at_huge_steps(name, factor):
    check_run(name, factor * system_of(name)["h"])


@pytest.mark.parametrize(
    "name", ["damped_pendulum", "kepler", "toda", "lotka_volterra_2d", "rigid_body", "hopfield_abe"]
)
def test_the_end_state_converges_to_scipys(name):
    system, stepper = system_of(name), stepper_of(name)
    end, exact = system["T"], reference(name, system["T"])
    coarse, fine = (
        np.abs(stepper.solve((0, end), system["y0"], h=h, t_eval=[end]).y[:, 0] - exact).max()
        for h in (system["h"] / 100, system["h"] / 1000)
    )
    # Over whole periods, Kepler's first-order error cancels.
    assert np.log10(coarse / fine) >= stepper.ORDER - 0.15


@pytest.mark.parametrize("name", SYSTEMS)
def test_order_8_keeps_the_promise_and_agrees_with_scipy(name):
    system, stepper = system_of(name), stepper_of(name, order=8)
    whole = stepper.solve((0, system["T"]), system["y0"], rtol=1e-9)
    assert worst_violation(name, whole.y) <= 8
    tenth = stepper.solve((0, system["T"] / 10), system["y0"], rtol=1e-9)
    assert np.abs(tenth.y[:, -1] - reference(name, system["T"] / 10)).max() <= 1e-6


@pytest.mark.parametrize("name", ["rosenbrock", "cahn_hilliard"])
def test_a_stiff_system_takes_at_most_three_times_the_steps_of_radau(name):
    system = system_of(name)
    f = sp.lambdify([system["states"]], list(system["f"].subs(system["params"])), "math")
    problem, tolerances = ((0, system["T"]), system["y0"]), {"rtol": 1e-6, "atol": 1e-9}
    radau = solve_ivp(lambda t, y: f(y), *problem, "Radau", **tolerances)
    run = stepper_of(name, order=8).solve(*problem, **tolerances)
    assert run.stats.steps + run.stats.rejections <= 3 * (len(radau.t) - 1)
    assert np.abs(run.y[:, -1] - radau.y[:, -1]).max() <= 1e-4


def test_a_million_kepler_steps_keep_the_energy():
    system = system_of("kepler")
    end = 1e6 * system["h"]
    run = stepper_of("kepler", order=4).solve((0, end), system["y0"], h=system["h"])
    assert run.stats.steps == 10**6
    energy = (run["p1"] ** 2 + run["p2"] ** 2) / 2 - 1 / np.hypot(run["q1"], run["q2"])
    assert np.abs(energy / -0.5 - 1).max() < 1e-13


def test_short_kepler_steps_carry_no_bias():
    """A bias of a thousandth of a rounding in each step would show here."""
    run = stepper_of("kepler", order=4).solve(
        (0, 2e4), system_of("kepler")["y0"], h=0.005, t_eval=np.linspace(0, 2e4, 9)
    )
    assert np.abs(run.V / -0.5 - 1).max() < 1e-13


@pytest.mark.parametrize(
    ("options", "steps"), [({"L_tilde": "midpoint"}, {"h": 0.1}), ({"order": 8}, {"rtol": 1e-4})]
)
def test_the_rigid_body_keeps_its_momentum(options, steps):
    run = stepper_of("rigid_body", **options).solve(
        (0, 100), system_of("rigid_body")["y0"], **steps
    )
    assert np.abs((run.y**2).sum(axis=0) - 1).max() <= 16 * np.finfo(float).eps


def test_cahn_hilliard_keeps_its_mass():
    system = system_of("cahn_hilliard")
    run = stepper_of("cahn_hilliard").solve((0, system["T"]), system["y0"], h=system["h"])
    assert np.ptp(run.y.mean(axis=0)) <= 16 * np.finfo(float).eps


@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
def test_a_wild_guess_does_not_loosen_what_counts_as_rounding(rtol):
    system = system_of("henon_heiles")
    run = stepper_of("henon_heiles", order=16).solve((0, system["T"]), system["y0"], rtol=rtol)
    assert worst_violation("henon_heiles", run.y) <= 8
