"""Sensitivities where f comes from a linear solve."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.sensitivities.differences import differences, error_of, scipy_run

t, g, d, m, length = sp.symbols("t g d m length")
x, y = sp.Function("x")(t), sp.Function("y")(t)
TIMES = np.linspace(0, 3, 4)


def test_a_lagrangian_whose_mass_varies():
    """A bead on the wire y = m x^2 / 2, under friction and a force."""
    v = x.diff(t)
    stepper = dgsym.from_lagrangian(
        (1 + m**2 * x**2) * v**2 / 2 - g * m * x**2 / 2,
        [x],
        damping=d * v**2 / 2,
        forces=[d * sp.cos(t)],
        time=t,
        order=8,
        sensitivities=[m, g, d, v],
    ).compile()

    def run(m, g, d, v0):
        def f(t, y):
            force = d * np.cos(t) - d * y[1] - g * m * y[0] - m**2 * y[0] * y[1] ** 2
            return [y[1], force / (1 + m**2 * y[0] ** 2)]

        return scipy_run(f, [1, v0], TIMES)

    exact = differences(run, [2, 3, 0.3, 0.5])
    for options in ({"rtol": 1e-10}, {"h": 0.02}):
        sol = stepper.solve((0, 3), [1, 0.5], t_eval=TIMES, params={m: 2, g: 3, d: 0.3}, **options)
        assert error_of(sol.sensitivity, exact) < 1e-8
        assert sol.V - sol.V[0] == pytest.approx(sol.work - sol.dissipation, abs=1e-13)


@cache
def rod(**options):
    speed = x.diff(t) ** 2 + y.diff(t) ** 2
    return dgsym.from_lagrangian(
        speed / 2 - g * y,
        [x, y],
        constraints=[x**2 + y**2 - length**2],
        damping=d * speed / 2,
        params={g: 9.81, length: 2.5, d: 0.4},
        sensitivities=[g, length, x, y.diff(t)],
        **options,
    ).compile()


START = np.array([1.5, -2, 0.8, 0.6])


@cache
def swing():
    """In the angle, from wherever `project` puts the start."""

    def run(gravity, reach, x0, vy0):
        x, y, vx, vy = rod(order=8).project([x0, *START[1:3], vy0], {length: reach})

        def f(t, z):
            return [z[1], -gravity / reach * np.sin(z[0]) - 0.4 * z[1]]

        angle, rate = scipy_run(f, [np.arctan2(x, -y), (x * vy - y * vx) / reach**2], TIMES)
        sine, cosine = reach * np.sin(angle), reach * np.cos(angle)
        return np.array([sine, -cosine, rate * cosine, rate * sine])

    return differences(run, [9.81, 2.5, START[0], START[3]])


def test_with_constraints_they_are_those_of_the_run_from_the_projected_start():
    for options in ({"rtol": 1e-10}, {"h": 0.05}):
        sol = rod(order=8).solve((0, 3), START, t_eval=TIMES, **options)
        assert error_of(sol.sensitivity, swing()) < 1e-8 and sol.multipliers.shape == (1, 4)
    batch = rod(order=8).solve_batch((0, 3), [START] * 2, t_eval=TIMES, rtol=1e-10)
    assert error_of(batch.sensitivity[1], swing()) < 1e-8
    with pytest.raises(ValueError, match="off the constraints"):
        rod(order=8).solve((0, 3), 1.1 * START)


def test_a_damped_mechanism_comes_to_rest():
    sol = rod(stiff=True).solve((0, 3), START, t_eval=TIMES, rtol=1e-9)
    assert error_of(sol.sensitivity, swing()) < 1e-7
    sol = rod(stiff=True).solve((0, np.inf), START, params={d: 3})
    hanging = np.zeros((4, 4))
    hanging[1, 1] = -1
    assert sol.ending == "rest" and sol.sensitivity[..., -1] == pytest.approx(hanging, abs=1e-5)
