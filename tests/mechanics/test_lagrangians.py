"""`from_lagrangian` against sympy's `LagrangesMethod`, solved by SciPy."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.physics.mechanics import LagrangesMethod, dynamicsymbols

import dgsym
from benchmarks.mechanisms import chain_in_angles
from dgsym.cli.system_file import load

EXAMPLES = Path(__file__).parents[2] / "examples"
t, d = dynamicsymbols._t, sp.Symbol("d")
x, y = dynamicsymbols("x y")
u, v = x.diff(t), y.diff(t)


def reference(lagrangian, coordinates, start, end, pushes=None):
    method = LagrangesMethod(lagrangian, coordinates)
    method.form_lagranges_equations()
    forcing = method.forcing + sp.Matrix(pushes or [0] * len(coordinates))
    both = sp.lambdify((t, [*coordinates, *method.u]), (method.mass_matrix, forcing))

    def rates(time, state):
        return np.append(state[len(coordinates) :], np.linalg.solve(*both(time, state)))

    return solve_ivp(rates, (0, end), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("options", [{}, {"order": 8}, {"stiff": True}])
def test_the_double_pendulum(options):
    (lagrangian, angles), start = chain_in_angles(2), [2.0, 1.0, 0.0, 0.0]
    method = dgsym.from_lagrangian(lagrangian, angles, **options)
    stepper = method.compile()
    assert stepper.STATES == ("q0", "q1", "q0'", "q1'")
    end = stepper.solve((0, 3), start, rtol=1e-11).y[:, -1]
    assert end == pytest.approx(reference(lagrangian, angles, start, 3), abs=1e-7)
    run = stepper.solve((0, 200), start, h=0.05)
    # The angles wind up, and V's slopes in them turn their rounding into energy.
    slopes = 3 * 9.81 + 2 * abs(run.y[2] * run.y[3]).max()
    assert np.diff(run.V).max() < slopes * np.spacing(abs(run.y).max())
    assert method.conservative == (np.ptp(run.V) < 1e-11) == ("stiff" not in options)
    y0, z = run.y[:, 5], run.y[:, 9]
    change = stepper.lyapunov(z) - stepper.lyapunov(y0)
    assert stepper.discrete_gradient(y0, z) @ (z - y0) == pytest.approx(change, abs=1e-13)


def test_a_slow_iteration_is_not_taken_for_one_that_has_reached_rounding():
    """Chaos makes each run another sample. A stall is rare, and shows once the angles wind up."""
    stepper = dgsym.from_lagrangian(*chain_in_angles(2)).compile()
    for start in [2, 1, 0, 0] + np.random.default_rng(0).normal(0, 1e-9, (60, 4)):
        run = stepper.solve((0, 200), start, h=0.05)
        slopes = 3 * 9.81 + 2 * abs(run.y[2] * run.y[3]).max()
        assert abs(np.diff(run.V)).max() < slopes * np.spacing(abs(run.y).max())


@cache
def cart_and_pole():
    return load(EXAMPLES / "cart_pole.py", {})


def test_the_cart_and_pole():
    method, names = cart_and_pole()
    lagrangian, (_, theta) = names["lagrangian"].subs(names["params"]), names["coordinates"]
    exact = reference(lagrangian, names["coordinates"], names["y0"], 5, [0, -0.01 * theta.diff(t)])
    run = method.compile().solve((0, 5), names["y0"], rtol=1e-11)
    assert run.y[:, -1] == pytest.approx(exact, abs=1e-8)
    assert np.diff(run.V).max() < 0


def test_the_report_has_the_energy_the_mass_matrix_and_a_short_condition():
    method, names = cart_and_pole()
    assert method.condition == (d >= 0)
    assert "Mass:       [M + m, l*m*cos(theta)]" in repr(method)
    assert "provided that d >= 0" in repr(method)
    assert "The mass matrix $M$" in method._repr_markdown_()
    assert "The damping matrix $D$" in method.latex()
    potential = names["m"] * names["g"] * names["tip"][1]
    assert sp.expand(method.V - names["lagrangian"] - 2 * potential) == 0
    assert pickle.loads(pickle.dumps(method)).source() == method.source()


SQUARE = u**2 + v**2
OTHERS = {
    "magnetic": SQUARE / 2 + (1 + x**2) * (x * v - y * u) - x**2,
    "relativistic": -sp.sqrt(1 - SQUARE) - (x**2 + 2 * y**2) / 2,
    "rotating, with a mass that grows": (1 + t) * ((u - y) ** 2 + (v + x) ** 2) / 2 - x**4,
    "indefinite": u * v - x * y - x**3 / 10,
}


@pytest.mark.parametrize("name", OTHERS)
def test_any_regular_lagrangian(name):
    start = [0.5, 0.2, 0.1, -0.3]
    stepper = dgsym.from_lagrangian(OTHERS[name], [x, y]).compile()
    end = stepper.solve((0, 2), start, h=0.005).y[:, -1]
    assert end == pytest.approx(reference(OTHERS[name], [x, y], start, 2), abs=1e-8)
    run = stepper.solve((0, 2), start, h=0.1)
    assert run.V - run.V[0] == pytest.approx(run.work, abs=1e-13)


def test_drag_a_moving_damper_and_an_input():
    lagrangian, start = (2 + sp.cos(x)) * SQUARE / 2 - x**2 - y**2, [1.0, 0.5, 0.0, 0.0]
    drag = d * SQUARE ** sp.Rational(3, 2) / 3
    assert dgsym.from_lagrangian(lagrangian, [x, y], damping=drag).condition == (d >= 0)
    damping, force = drag + (u - sp.sin(t)) ** 2 + sp.log(sp.cosh(v)), dynamicsymbols("F")
    method = dgsym.from_lagrangian(lagrangian, [x, y], damping=damping, forces=[0, force])
    ramp = {"F": ([0, 3], [0, 6])}
    run = method.compile().solve((0, 3), start, params={d: 1}, inputs=ramp, rtol=1e-10)
    pushes = [-damping.diff(u).subs(d, 1), 2 * t - damping.diff(v).subs(d, 1)]
    assert run.y[:, -1] == pytest.approx(reference(lagrangian, [x, y], start, 3, pushes), abs=1e-7)
    assert run.V - run.V[0] == pytest.approx(run.work - run.dissipation, abs=1e-12)


def test_a_steady_rotation_stays_steady():
    """Every power is then rounding, as is the defect that the correction spreads."""
    place = sp.Matrix([sp.sin(x) * sp.cos(y), sp.sin(x) * sp.sin(y), -sp.cos(x)])
    stepper = dgsym.from_lagrangian(place.diff(t).dot(place.diff(t)) / 2 - place[2], [x, y])
    run = stepper.compile().solve((0, 50), [1, 0, 0, np.cos(1) ** -0.5], h=0.1)
    assert run.y[0] == pytest.approx(1, abs=1e-12)
    assert run.stats.iterations < 10 * run.stats.steps


@pytest.mark.parametrize("steps", [{}, {"h": 0.01}])
@pytest.mark.parametrize("stiff", [False, True])
def test_a_mass_that_vanishes_stops_the_run(stiff, steps):
    stepper = dgsym.from_lagrangian(x * u**2 / 2, [x], stiff=stiff).compile()
    with pytest.raises(dgsym.StepError, match="mass matrix is singular here") as error:
        stepper.solve((0, 2), [1, -1], **steps)
    assert error.value.solution.t[-1] == pytest.approx(2 / 3, abs=0.011)
    with pytest.raises(ValueError, match="mass matrix is singular there"):
        stepper.solve((0, 2), [0, 1], **steps)


def test_a_step_may_not_jump_over_a_singular_mass():
    stepper = dgsym.from_lagrangian((u**2 + x * v**2) / 2, [x, y]).compile()
    with pytest.raises(dgsym.StepError, match="mass matrix is singular") as error:
        stepper.solve((0, 2), [1, 0, -1, 0], h=0.3)
    assert error.value.solution.t[-1] == pytest.approx(0.9)


def test_nor_over_a_mass_that_only_touches_zero():
    polar = dgsym.from_lagrangian((u**2 + x**2 * v**2) / 2, [x, y]).compile()
    for steps in ({}, {"h": 0.3}, {"h": 0.25}):
        with pytest.raises(dgsym.StepError, match="mass matrix is singular"):
            polar.solve((0, 2), [1, 0, -1, 0], **steps)
    near_miss = polar.solve((0, 2), [1, 0, -1, 1e-6], rtol=1e-9)
    assert near_miss.y[:2, -1] == pytest.approx([1, np.pi - 2e-6], abs=1e-7)


def test_the_other_examples_run():
    method, names = load(EXAMPLES / "sphere_flow.py", {})
    run = method.compile().solve(names["t_span"], names["y0"])
    assert -2 * run.multipliers[0, -1] == pytest.approx(2 - np.sqrt(2))
    method, names = load(EXAMPLES / "large" / "finite_element_cahn_hilliard.py", {})
    run = method.compile().solve(names["t_span"], names["y0"])
    assert np.ptp(names["M"].sum(axis=0) @ run.y) < 1e-11
    assert np.diff(run.V).max() < 1e-13
    assert run.y[:, -1].min() < -0.95 < 0.95 < run.y[:, -1].max()
