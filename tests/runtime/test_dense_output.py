"""`sol.sol` has the method's order, and follows resets, inputs and parameters."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dgsym
from tests.runtime.small_systems import small
from tests.runtime.test_events import ball, bounces
from tests.runtime.test_inputs import SIGNALS, lag, response
from tests.support import FAMILIES, each_family, tight


def circle(t):
    return np.array([np.cos(t), -np.sin(t)])


@pytest.mark.parametrize(
    ("family", "h"), [("default", 0.02), ("order 8", 0.6), ("order 16", 4.0), ("stiff", 0.1)]
)
def test_the_order_between_steps_is_the_methods(family, h):
    stepper, errors = small("oscillator", **FAMILIES[family]), []
    for size in (h, h / 1.5):
        times = np.linspace(0, 12 * h, 1001)
        sol = stepper.solve((0, 12 * h), [1, 0], h=size, dense_output=True)
        errors.append(np.hypot(*(sol.sol(times) - circle(times))).max())
    assert np.log(errors[0] / errors[1]) / np.log(1.5) == pytest.approx(stepper.ORDER, rel=0.04)


@each_family
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("end", [5, -5])
def test_values_and_shapes(family, fixed, end):
    (options, error), stepper = tight(family, fixed), small("oscillator", **FAMILIES[family])
    sol = stepper.solve((0, end), [1, 0], dense_output=True, **options)
    times = end * np.random.default_rng(0).random(50)
    assert_allclose(sol.sol(times), circle(times), rtol=0, atol=error)
    assert_array_equal(sol.sol(sol.t), sol.y)
    assert_array_equal(sol.sol(times[7]), sol.sol(times)[:, 7])
    assert sol.sol([]).shape == (2, 0) and sol.sol([0]).shape == (2, 1)
    plain = stepper.solve((0, end), [1, 0], **options)
    assert plain.sol is None and np.array_equal(plain.y, sol.y)


def test_t_eval_chooses_the_samples_and_not_the_range():
    options = dict(t_eval=[0.5, 0.5, 2], rtol=1e-11)
    solve = small("oscillator", order=8).solve
    sol = solve((0, 9), [1, 0], dense_output=True, **options)
    assert_array_equal(sol.y, solve((0, 9), [1, 0], **options).y)
    assert_allclose(sol.sol([0.1, 8.5]), circle([0.1, 8.5]), atol=1e-10)
    assert solve((2, 2), [1, 0], dense_output=True).sol(2).tolist() == [1, 0]


@each_family
@pytest.mark.parametrize("sense", [1, -1])
def test_it_follows_resets_up_to_a_failure(family, sense):
    with pytest.raises(dgsym.StepError) as caught:
        ball(family).solve((0, 9 * sense), [1, 0], params={"e": 0.5}, dense_output=True)
    times, hits = np.linspace(0.46, 1.3, 300), bounces(12, 0.5)
    last = np.searchsorted(hits, times) - 1
    heights = 9.81 / 2 * (times - hits[last]) * (hits[last + 1] - times)
    sol = pickle.loads(pickle.dumps(caught.value)).solution
    assert_allclose(sol.sol(sense * times)[0], heights, rtol=0, atol=1e-12)
    assert_array_equal(sol.sol(sol.t_events[0]).T, sol.y_events[0])


@each_family
@pytest.mark.parametrize("n", [1, 20])
def test_it_follows_an_input_that_jumps(family, n):
    (signal, _), (options, error) = SIGNALS["hold"], tight(family)
    sol = lag(family, n).solve(
        (0, 3), np.ones(n), inputs={"u": signal}, dense_output=True, **options
    )
    times = np.linspace(0.01, 3, 40)
    assert_allclose(sol.sol(times)[-1], [response(signal, 0, t, 1.0) for t in times], atol=error)


def test_long_stiff_steps_to_rest():
    sol = lag("stiff").solve(
        (0, np.inf), 0, params={"k": 1e9}, inputs={"u": 1e9}, dense_output=True
    )
    times = np.geomspace(1e-12, sol.t[-1], 50)
    assert_allclose(sol.sol(times)[0], -np.expm1(-1e9 * times), rtol=1e-5)


def test_it_survives_in_another_process_and_its_arguments_changing():
    times, values = np.array([0.0, 2]), np.array([1.0, 1])
    options = dict(params={"k": 2}, inputs={"u": (times, values)}, rtol=1e-11)
    sol = lag("order 8").solve((0, 2), 0, dense_output=True, **options)
    values[:] = sol.y[:] = sol.t[:] = 7
    program = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).sol(0.777))"
    out = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(sol))
    assert float(out) == pytest.approx(-np.expm1(-2 * 0.777) / 2, rel=1e-10)


@pytest.mark.parametrize(
    ("t", "message"),
    [(1.1, "outside the solution"), ([0, -1], "outside"), (np.nan, "finite"), ("0", "real")],
)
def test_a_bad_time_is_refused(t, message):
    with pytest.raises(ValueError, match=message):
        small("oscillator").solve((0, 1), [1, 0], dense_output=True).sol(t)
