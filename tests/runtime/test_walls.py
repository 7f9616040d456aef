"""Steps in which V changes although its gradient is zero at every node of the quadrature."""

import warnings

import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.support import stepper_of, system_of, worst_violation

EPS = np.finfo(float).eps
x, y, u, v, t = sp.symbols("x y u v t")
CANONICAL = np.kron([[0, 1], [-1, 0]], np.eye(2, dtype=int))


def wall(depth):
    return 1e4 * sp.Max(depth, 0) ** sp.Rational(5, 2)


def assert_keeps(stepper, start, h):
    end = stepper.step(start, h)
    assert stepper.lyapunov(end) == pytest.approx(stepper.lyapunov(start), rel=8 * EPS, abs=0)


@pytest.mark.parametrize("order", [8, 16])
def test_bounces_keep_the_energy_at_every_tolerance(order):
    stepper, system = stepper_of("contact_oscillator", order=order), system_of("contact_oscillator")
    for rtol in 10 ** -np.arange(4, 11, 0.75):
        run = stepper.solve((0, 20), system["y0"], rtol=rtol)
        assert worst_violation("contact_oscillator", run.y) <= 8


@pytest.mark.parametrize("options", [{"gradient": "avf"}, {"order": 4}, {"order": 16}], ids=str)
def test_a_step_leaves_a_round_wall(options):
    V = (u**2 + v**2) / 2 + wall(1 - sp.sqrt(x**2 + y**2))
    stepper = dgsym.derive(None, V, CANONICAL, states=[x, y, u, v], **options).compile()
    assert_keeps(stepper, [0.5999, 0.7999, 0.6, 0.8], 0.1)


def test_a_mechanism_leaves_a_wall():
    q = sp.Function("q")(t)
    stepper = dgsym.from_lagrangian(q.diff(t) ** 2 - wall(q), [q]).compile()
    assert_keeps(stepper, [1e-4, -1], 0.1)


def test_a_long_sum_leaves_a_wall():
    q, p = sp.symbols("q:20"), sp.symbols("p:20")
    V = sp.Add(*(w**2 for w in p)) / 2 + wall(sp.Add(*(w**2 for w in q)) / 20 - 1)
    L = np.kron([[0, 1], [-1, 0]], np.eye(20, dtype=int))
    stepper = dgsym.derive(None, V, L, states=q + p, gradient="avf").compile()
    assert_keeps(stepper, np.repeat([1.0001, -1], 20), 0.1)


@pytest.mark.parametrize("options", [{"gradient": "avf"}, {"order": 4}], ids=str)
def test_a_smooth_ledge_between_two_nodes_is_not_climbed_for_free(options):
    V = (u**2 + v**2) / 2 + sp.erf(1e3 * (x + y**2)) / 10
    stepper = dgsym.derive(None, V, CANONICAL, states=[x, y, u, v], **options).compile()
    with warnings.catch_warnings(action="ignore"):  # of the split
        run = stepper.solve((0, 1), [-0.5, 0, 1, 0], h=1)
    assert run["x"][-1] > 0.01 and run["u"][-1] == pytest.approx(np.sqrt(0.6), rel=1e-12)


@pytest.mark.parametrize("options", [{"gradient": "avf"}, {"order": 4}], ids=str)
def test_a_gradient_that_rounds_to_zero_fails_no_step(options):
    V = (u**2 + v**2) / 2 + sp.tanh(x + y**2) + sp.sqrt(1 + x**2 + y**2) - x
    stepper = dgsym.derive(None, V, CANONICAL, states=[x, y, u, v], **options).compile()
    assert stepper.solve((0, 1), [1e9, 0, 1, 0], h=0.25)["x"][-1] == 1e9 + 1


@pytest.mark.filterwarnings("ignore:Split")
@pytest.mark.parametrize(("name", "h"), [("contact_oscillator", 0.9), ("lotka_volterra_2d", 1.87)])
def test_a_root_too_rough_to_keep_the_energy_is_not_taken(name, h):
    system = system_of(name)
    run = stepper_of(name, order=12).solve((0, system["T"]), 1.01 * np.array(system["y0"]), h=h)
    assert worst_violation(name, run.y) <= 8
