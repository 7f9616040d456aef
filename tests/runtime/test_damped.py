"""The damped family, against closed forms, SciPy's Radau and V in high precision."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import dgsym
from tests.runtime.small_systems import small
from tests.runtime.test_orders import errors
from tests.support import reference, stepper_of, system_of, worst_violation
from tests.systems import SYSTEMS

EPS = np.finfo(float).eps
ORDERS = 1, 3, 5, 7, 9
CONSTANT_L = [name for name in SYSTEMS if not system_of(name)["L"].has(*system_of(name)["states"])]
x, k = sp.symbols("x k")


def precise_end(name, end):
    """By mpmath's Taylor series: order 9 is at rounding before SciPy's answer is."""
    system = system_of(name)
    f = sp.lambdify([system["states"]], list(system["f"].subs(system["params"])), "mpmath")
    with mpmath.workdps(22):
        return [*map(float, mpmath.odefun(lambda t, y: f(y), 0, system["y0"])(end))]


# Enough steps to be asymptotic, and few enough to stay above rounding.
COUNTS = {1: [2048, 4096], 3: [128, 256], 5: [48, 96], 7: [24, 48], 9: [12, 24]}


@pytest.mark.parametrize(
    ("name", "end", "order"),
    [("hopfield_abe", 3, order) for order in ORDERS]  # its L depends on the state
    + [("damped_pendulum", 3, order) for order in (3, 7)],
)
def test_the_measured_order_is_the_claimed_one(name, end, order):
    stepper = stepper_of(name, stiff=True, order=order)
    found = errors(
        stepper, (0, end), system_of(name)["y0"], cache(precise_end)(name, end), COUNTS[order]
    )
    assert stepper.ORDER == order
    assert np.log2(found[0] / found[1]) == pytest.approx(order, abs=0.15)


@cache
def spring(order):
    return dgsym.derive(None, k * x**2 / 2, -1, states=[x], stiff=True, order=order).compile()


@pytest.mark.parametrize("order", ORDERS)
def test_one_step_kills_a_fast_mode(order):
    assert abs(spring(order).step(1, 1, params={"k": 1e6})[0]) < 1e-4


def test_on_a_convex_quadratic_it_is_radau_iia():
    z = -2.5
    pade = (1 + 2 * z / 5 + z**2 / 20) / (1 - 3 * z / 5 + 3 * z**2 / 20 - z**3 / 60)
    assert spring(5).step(1, 1, params={"k": -z})[0] == pytest.approx(pade, rel=1e-14)


@pytest.mark.filterwarnings("ignore:Split")
@pytest.mark.parametrize("name", CONSTANT_L)
def test_V_does_not_rise_at_any_step(name):
    system, stepper = system_of(name), stepper_of(name, stiff=True)
    for factor in (1, 100, 10_000):
        h = factor * system["h"]
        if name == "kepler" and factor == 10_000:  # so much damping drops it into the sun
            continue
        run = stepper.solve((0, min(max(system["T"], 2 * h), 100 * h)), system["y0"], h=h)
        assert worst_violation(name, run.y, rises_only=True) <= 8


@pytest.mark.parametrize("name", SYSTEMS)
def test_V_does_not_rise_at_a_loose_tolerance_and_a_tight_one_agrees_with_scipy(name):
    system, stepper = system_of(name), stepper_of(name, stiff=True)
    loose = stepper.solve((0, system["T"]), system["y0"], rtol=1e-2)
    assert worst_violation(name, loose.y, rises_only=True) <= 8
    tight = stepper.solve((0, system["T"] / 10), system["y0"], rtol=1e-9)
    assert np.abs(tight.y[:, -1] - reference(name, system["T"] / 10)).max() <= 1e-6


def test_V_does_not_rise_where_plain_radau_raises_it():
    """At the end of the pendulum's swing, V is concave, and implicit Euler climbs."""

    def V(y):
        return y[1] ** 2 / 2 - np.cos(y[0])

    y, h = np.array([3.0, 1.0]), 0.5
    plain = fsolve(lambda z: z - y - h * np.array([z[1], -np.sin(z[0])]), y, xtol=1e-14)
    assert V(plain) > V(y) + 1e-3
    assert -128 * EPS <= V(small("pendulum", stiff=True, order=1).step(y, h)) - V(y) <= 0


@pytest.mark.parametrize("order", ORDERS)
def test_rosenbrocks_flow_ends_at_the_minimum_in_few_huge_steps(order):
    run = stepper_of("rosenbrock", stiff=True, order=order).solve((0, 3000), [-1.2, 1], h=100)
    assert run.stats.steps <= 40
    assert run.y[:, -1] == pytest.approx([1, 1], abs=1e-9)


@pytest.mark.parametrize("order", [3, 5])
def test_a_huge_step_a_few_last_digits_from_the_minimum_has_a_root(order):
    stepper, rng = stepper_of("rosenbrock", stiff=True, order=order), np.random.default_rng(0)
    for along in rng.integers(-300, 300, 100):
        start = 1 + (along * np.array([1, 2]) + rng.integers(-2, 3, 2)) * 2.0**-53
        assert stepper.step(start, 100) == pytest.approx([1, 1], rel=0, abs=2e-13)


def robertson_rates(A, B, C):
    return [-0.04 * A + 1e4 * B * C, 0.04 * A - 1e4 * B * C - 3e7 * B**2, 3e7 * B**2]


@cache
def robertson(**options):
    states = sp.symbols("A B C")
    return dgsym.derive(robertson_rates(*states), sum(states), None, states=states, **options)


def test_robertson_takes_no_more_than_twice_the_steps_of_radau():
    method, problem = robertson(stiff=True), ((0, 1e11), [1, 0, 0])
    run = method.compile().solve(*problem, rtol=1e-6, atol=1e-16)
    radau = solve_ivp(lambda t, y: robertson_rates(*y), *problem, "Radau", rtol=1e-6, atol=1e-16)
    assert method.conservative
    assert run.y[:2, -1] == pytest.approx([2.08334e-8, 8.33336e-14], rel=1e-5)
    assert run.stats.steps + run.stats.rejections <= 2 * (len(radau.t) - 1)
    mass = run.y.sum(axis=0)  # each step rounds, and those roundings add up at random
    assert np.abs(np.diff(mass)).max() <= 8 * EPS
    assert np.abs(mass - 1).max() <= 2 * EPS * np.sqrt(run.stats.steps)


def test_an_undamped_run_that_stiffness_holds_back_says_so_once():
    with pytest.warns(RuntimeWarning, match="stiff=True") as caught:
        robertson(order=4).compile().solve((0, 1e11), [1, 0, 0], rtol=1e-6, atol=1e-16)
    assert [warning.filename for warning in caught] == [__file__]


def test_only_a_linear_V_is_conserved():
    q, p = sp.symbols("q p")
    method = dgsym.derive(None, (q**2 + p**2) / 2, [[0, 1], [-1, 0]], states=[q, p], stiff=True)
    assert not method.conservative and method.order == 5
    assert "damping takes some" in " ".join(repr(method).split())


@pytest.mark.parametrize("steps", [{"h": 0.5}, {"rtol": 1e-3}, {"rtol": 1e-9}], ids=str)
def test_V_changes_by_work_less_dissipation(steps):
    run = small("driven", stiff=True).solve((0, 40), [1, 0.5], **steps)
    assert run.V - run.V[0] == pytest.approx(run.work - run.dissipation, abs=2e-14)
    assert np.diff(run.dissipation).min() >= 0
    undamped = small("driven", order=6).solve((0, 40), [1, 0.5], rtol=1e-11)
    assert run.work[-1] == pytest.approx(
        undamped.work[-1], rel=1e-2 if steps.get("rtol", 1) > 1e-6 else 1e-7
    )


def test_ensembles_and_scipy_take_the_same_steps():
    stepper, y0 = stepper_of("rosenbrock", stiff=True), [-1.2, 1]
    run = stepper.solve((0, 5), y0)
    assert stepper.solve_batch((0, 5), [y0] * 3).y[2, :, 0].tolist() == run.y[:, -1].tolist()
    through = solve_ivp(stepper.rhs, (0, 5), y0, method=dgsym.scipy_solver(stepper))
    assert through.y.tolist() == run.y.tolist()


@pytest.mark.parametrize("order", [1, 5])
def test_long_steps_near_rest_are_not_split(order):
    run = stepper_of("duffing", stiff=True, order=order).solve((0, 400), [0.1 + 1e-9, 0], h=10)
    assert run.stats.steps == 40
    assert run.y[:, -1] == pytest.approx([0.1, 0], abs=1e-15)
