"""Runs without an end."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym.codegen.common import traits
from tests.runtime.small_systems import small
from tests.runtime.test_damped import robertson
from tests.support import reference, stepper_of, system_of

FOR_EVER = (0, np.inf)
FAMILIES = [{}, {"order": 8}, {"stiff": True}]
each_family = pytest.mark.parametrize("options", FAMILIES, ids=str)
x, y, a, t = sp.symbols("x y a t")


@cache
def flow(V, forcing=None, **options):
    states = [x, y] if V.has(y) else [x]
    return dgsym.derive(None, V, -1, states=states, forcing=forcing, time=t, **options).compile()


@each_family
@pytest.mark.parametrize("name", ["rosenbrock", "damped_pendulum", "hopfield_abe"])
def test_a_flow_ends_where_scipy_does(name, options):
    if name == "hopfield_abe" and not options:  # a first-order step overshoots 1, where L turns
        warnings.filterwarnings("ignore", "V rose")
    run = stepper_of(name, **options).solve(FOR_EVER, system_of(name)["y0"])
    assert run.ending == "rest"
    assert run.y[:, -1] == pytest.approx(cache(reference)(name, 300, 1e-10), abs=1e-5)


@pytest.mark.parametrize("name", ["mass_action", "kuramoto", "cahn_hilliard"])
def test_rest_on_a_line_of_equilibria(name):
    system = system_of(name)
    run = stepper_of(name, stiff=True).solve(FOR_EVER, system["y0"])
    later = stepper_of(name, stiff=True).solve((0, 1e6), system["y0"], rtol=1e-9)
    assert run.ending == "rest"
    assert run.y[:, -1] == pytest.approx(later.y[:, -1], abs=2e-5)


def test_fixed_steps_a_finite_end_and_t_eval():
    stepper = stepper_of("rosenbrock", stiff=True)
    run = stepper.solve(FOR_EVER, [-1.2, 1], h=0.5)
    assert run.ending == "rest" and run.y[:, -1] == pytest.approx([1, 1], abs=2e-6)
    assert stepper.solve((0, 1e3), [-1.2, 1]).ending == "end"
    assert stepper.solve(FOR_EVER, [-1.2, 1], t_eval=[1, 1e3]).t.tolist() == [1, 1e3]


@each_family
@pytest.mark.parametrize("atol", [None, 1e-6])
@pytest.mark.parametrize("offset", [1e-12, -1e-30])
def test_passing_slowly_by_a_saddle_is_not_rest(offset, atol, options):
    run = flow((x**2 - 1) ** 2 / 4 + y**2 / 2, **options).solve(FOR_EVER, [offset, 1], atol=atol)
    assert run.ending == "rest"
    assert run.y[:, -1] == pytest.approx([np.sign(offset), 0], abs=1e-5)


@each_family
def test_a_run_that_ends_on_a_saddle_is_at_rest(options):
    run = flow((x**2 - 1) ** 2 / 4 + y**2 / 2, **options).solve(FOR_EVER, [0, 1])
    assert run.ending == "rest" and run.y[:, -1] == pytest.approx([0, 0], abs=1e-9)


def test_a_slow_mode_is_waited_for():
    run = flow(x**2 / 2 + a * (y - 2) ** 2 / 2, stiff=True).solve(
        FOR_EVER, [1, 1], params={"a": 1e-13}
    )
    assert run.y[:, -1] == pytest.approx([0, 2], abs=1e-5)


def test_kinetics_come_to_rest_though_they_conserve_their_mass():
    run = robertson(stiff=True).compile().solve(FOR_EVER, [1, 0, 0])
    assert run.ending == "rest" and run.y[:, -1] == pytest.approx([0, 0, 1], abs=1e-8)


def test_a_pulse_that_is_yet_to_come_is_waited_for():
    run = flow(x**2 / 2, sp.Heaviside(t - 500), stiff=True).solve(FOR_EVER, 1)
    assert run.ending == "rest" and run["x"][-1] == pytest.approx(1, abs=2e-6)


def test_each_member_ends_at_its_own_time():
    stepper = flow((x**2 - 1) ** 2 / 4 + y**2 / 2, stiff=True)
    batch = stepper.solve_batch(FOR_EVER, [[0.5, 1], [-1e-9, 1], [1, 0]])
    assert batch.ending.tolist() == ["rest"] * 3 and not batch.status.any()
    assert batch.y[..., 0] == pytest.approx(np.array([[1, 0], [-1, 0], [1, 0]]), abs=2e-6)
    assert batch.V[:, 0] == pytest.approx(0, abs=1e-11)
    assert batch.t_end[0] == stepper.solve(FOR_EVER, [0.5, 1]).t[-1] < batch.t_end[1]


@pytest.mark.parametrize("name", ["kepler", "rigid_body"])
def test_a_conservative_system_is_refused_at_once(name):
    with pytest.raises(ValueError, match="never comes to rest"):
        stepper_of(name).solve(FOR_EVER, system_of(name)["y0"])


RESTLESS = {
    "no friction": lambda: small("oscillator", order=8).solve(FOR_EVER, [1, 0]),
    "driven": lambda: small("driven", order=6).solve(FOR_EVER, [1, 0]),
    "runs off": lambda: flow(sp.exp(-x), stiff=True).solve(FOR_EVER, 0),
    "falls for ever": lambda: flow(-x, order=4).solve(FOR_EVER, 0),
}


@pytest.mark.parametrize("name", RESTLESS)
def test_a_run_that_cannot_rest_says_so_and_keeps_the_part_before(name):
    with pytest.raises(dgsym.StepError, match="does not come to rest") as caught:
        RESTLESS[name]()
    assert caught.value.solution.ending == "failed" and len(caught.value.solution.t) > 10


def mean_field(n):
    """The mean m of the states obeys m' = -a m - m^3, and all else dies at the rate 1."""
    u = sp.symbols(f"u:{n}")
    mean = sp.Add(*u) / n
    V = sp.Add(*(v**2 for v in u)) / 2 + n * ((a - 1) * mean**2 / 2 + mean**4 / 4)
    return dgsym.derive(None, V, -1, states=u).compile()


def test_a_mean_field_hides_no_slow_mode_and_no_saddle():
    stepper, ripple = mean_field(80), np.resize([0.1, -0.1], 80)
    slow = stepper.solve(FOR_EVER, ripple + 1e-3, params={a: 1e-3}, atol=1e-5)
    assert slow.ending == "rest" and slow.y[:, -1] == pytest.approx(0, abs=2e-5)
    saddle = stepper.solve(FOR_EVER, ripple + 1e-9, params={a: -0.25}, atol=1e-5)
    assert saddle.ending == "rest" and abs(saddle.y[:, -1]) == pytest.approx(0.5, abs=2e-5)


def test_a_mean_field_too_large_to_review_is_refused():
    with pytest.raises(ValueError, match="slow drift. Derive with stiff=True"):
        mean_field(1001).solve(FOR_EVER, np.ones(1001), params={a: 1})


@pytest.mark.parametrize(
    ("base", "steep"),
    [("x**2 + 1e-6", False), ("3*x**2 + a**2", False), ("x**2 + a", False), ("x**2 - a", True),
     ("x**2 + (x - 1)**4", True), ("x + 1", True)],
)  # fmt: skip
def test_rest_in_finite_time_is_not_sought_under_a_smoothed_kink(base, steep):
    """The search follows each rejected step, and would take most of the time."""
    V = sp.sympify(base) ** sp.Rational(3, 4)
    method = dgsym.derive(None, V, -1, states=[sp.Symbol("x")], stiff=True)
    assert traits(method._derivation).constants["steep"] == steep


@cache
def two_capacitors():
    V = x**2 / 2 + (x - y) ** 2 / 2
    return dgsym.derive(None, V, sp.diag(-a, -1), states=[x, y]).compile()


@pytest.mark.filterwarnings("ignore:Stiffness is holding")
@pytest.mark.parametrize(("rate", "rtol"), [(30, 1e-5), (100, 1e-5), (300, 1e-4), (300, 1e-5)])
def test_a_steady_decay_in_short_steps_is_no_stall(rate, rtol):
    sol = two_capacitors().solve(FOR_EVER, [1, 2], params={"a": rate}, rtol=rtol)
    assert sol.ending == "rest" and abs(sol.y[:, -1]).max() < 1e-2 * rtol


def test_many_steps_before_the_last_sample_do_not_use_up_the_wait_for_rest():
    sol = two_capacitors().solve(FOR_EVER, [1, 2], params={"a": 10}, rtol=1e-8, t_eval=[6.0])
    assert sol.ending == "rest" and sol.stats.steps > 2**18


def test_a_reaction_that_slows_down_is_waited_for_though_its_V_cannot_fall():
    reaction = dgsym.derive([-x, x], x + y, states=[x, y]).compile()
    sol = reaction.solve(FOR_EVER, [1, 0], h=2e-5)
    assert sol.ending == "rest" and sol.stats.steps > 2**19
    assert np.allclose(sol.y[:, -1], [0, 1], atol=1e-6)
