"""Measured orders, against SciPy and closed forms."""

from math import factorial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.runtime.small_systems import small
from tests.support import reference, stepper_of, system_of

# Steps, by order: enough to be asymptotic, and few enough to stay above rounding.
COUNTS = {1: [1024, 2048, 4096], 2: [128, 256, 512], 4: [32, 64, 128], 6: [16, 32], 8: [8, 16]}
COLLOCATION = [({"order": order}, order) for order in (4, 6, 8)]
CASES = [
    ("kuramoto", 2.0, {}, 1),
    ("damped_pendulum", 4.0, {}, 2),
    *(("damped_pendulum", 4.0, *case) for case in COLLOCATION),
    ("kepler", 1.0, {}, 1),
    *(("kepler", 1.0, {"gradient": g}, 2) for g in ("symmetric-itoh-abe", "gonzalez", "avf")),
    *(("kepler", 1.0, *case) for case in COLLOCATION),
    ("lotka_volterra_2d", 0.5, {}, 1),
    *(("lotka_volterra_2d", 0.5, {"L_tilde": where}, 2) for where in ("midpoint", "predictor")),
    *(("lotka_volterra_2d", 0.5, *case) for case in COLLOCATION),
]


def errors(stepper, span, y0, exact, counts):
    """`exact` is the end state, or has a column for the end of each equal part of the span."""
    exact = np.reshape(exact, (len(y0), -1))
    times = np.linspace(*span, exact.shape[1] + 1)[1:]
    runs = (stepper.solve(span, y0, h=(span[1] - span[0]) / n, t_eval=times) for n in counts)
    return np.array([np.abs(run.y - exact).max() for run in runs])


def check_order(stepper, order, span, y0, exact):
    assert stepper.ORDER == order
    found = errors(stepper, span, y0, exact, COUNTS[order])
    assert np.log2(found[:-1] / found[1:]) == pytest.approx(order, abs=0.15 if order <= 2 else 0.5)


@pytest.mark.parametrize(("name", "end", "options", "order"), CASES, ids=str)
def test_the_measured_order_is_the_claimed_one(name, end, options, order):
    y0, exact = system_of(name)["y0"], reference(name, end, rtol=3e-14)
    check_order(stepper_of(name, **options), order, (0, end), y0, exact)


@pytest.mark.parametrize(
    ("options", "order"), [({}, 1), ({"L_tilde": "midpoint"}, 2), *COLLOCATION], ids=str
)
def test_forcing_keeps_the_order(options, order):
    def f(t, y):
        return [y[1], -np.sin(y[0]) - 0.3 * (1 + y[0] ** 2) * y[1] + np.cos(2 * t)]

    span, y0, times = (1, 5), [1, 0.5], np.linspace(1.5, 5, 8)
    exact = solve_ivp(f, span, y0, "DOP853", times, rtol=3e-14, atol=1e-15).y
    check_order(small("driven", **options), order, span, y0, exact)


@pytest.mark.parametrize("order", [10, 12])
@pytest.mark.parametrize("h", [0.5, 3.0, 40.0])
def test_a_linear_step_is_the_pade_approximant(order, h):
    s, A = order // 2, h * np.array([[0, 1], [-1, -0.3]])
    weights = [factorial(2 * s - k) / (factorial(k) * factorial(s - k)) for k in range(s + 1)]
    top, bottom = (
        sum(w * np.linalg.matrix_power(M, k) for k, w in enumerate(weights)) for M in (A, -A)
    )
    z = small("oscillator", order=order).step([1, 0.5], h, params={"a": 0.3})
    assert z == pytest.approx(np.linalg.solve(bottom, top @ [1, 0.5]), abs=1e-14)


@pytest.mark.parametrize("order", [10, 12])
def test_the_highest_orders_on_a_nonlinear_problem(order):
    """An orbit with a = 1 closes after 2 pi."""
    y0 = [0.8, 0, 0, np.sqrt(1.2 / 0.8)]
    found = errors(stepper_of("kepler", order=order), (0, 2 * np.pi), y0, y0, [8, 16])
    assert np.log2(found[0] / found[1]) == pytest.approx(order, abs=1)
    assert found[1] < 1e-8
