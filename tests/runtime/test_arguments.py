"""What a stepper accepts, and what it refuses before any work."""

import numpy as np
import pytest
import sympy as sp

from tests.runtime.small_systems import small
from tests.support import stepper_of

NAN, INF = float("nan"), float("inf")
GOOD = {"t_span": (0, 1), "y0": [1, 0], "h": 0.1}
ADAPTIVE = {"h": None}


@pytest.mark.parametrize(
    "y0",
    [
        [1, 2],
        (1.0, 2.0),
        np.array([1, 2], np.int8),
        np.array([1, 2], np.float32),
        np.array([1, 2], ">f8"),
        np.array([[1.0], [2.0]]),
        np.array([1.0, 9.0, 2.0])[::2],
        np.broadcast_to([1.0, 2.0], 2),
        np.array([1.0, 2.0]),
        sp.Matrix([1, 2]),
    ],
    ids=repr,
)
def test_a_state_in_any_container_is_a_float64_array(y0):
    stepper, plain = small("oscillator"), np.array([1.0, 2.0])
    assert np.array_equal(stepper.solve((0, 1), y0, h=0.1).y, stepper.solve((0, 1), plain, h=0.1).y)
    assert np.array_equal(stepper.step(y0, 0.1), stepper.step(plain, 0.1))
    assert stepper.rhs(0, y0).tolist() == [2, -1]
    assert stepper.lyapunov(y0) == 2.5
    assert np.ravel(y0).tolist() == [1, 2]


def test_one_state_may_be_a_bare_number():
    stepper = small("logistic_implicit")
    assert np.array_equal(
        stepper.solve((0, 1), 2, h=1e-3).y, stepper.solve((0, 1), [2.0], h=1e-3).y
    )
    assert stepper.step(2, 1e-3).shape == (1,)


def test_a_result_shares_no_memory_with_the_arguments():
    y0, times = np.array([1.0, 0.0]), np.array([0.0, 1.0])
    run = small("oscillator").solve((0, 1), y0, h=0.1, t_eval=times)
    run.t[:], run.y[:] = 7, 7
    assert (y0.tolist(), times.tolist()) == ([1, 0], [0, 1])


@pytest.mark.parametrize("function", ["solve", "solve_batch"])
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"y0": [NAN, 0]}, "y0 must be finite"),
        ({"y0": [1, 0, 0]}, r"y0 has shape \(3,\)"),
        ({"y0": [1j, 0]}, "y0 must hold real"),
        ({"y0": ["1", "0"]}, "y0 must hold real"),
        ({"y0": [None, 0]}, "y0 must"),
        ({"y0": [[1, 0], [1]]}, "y0 must"),
        ({"h": 0}, "h is 0"),
        ({"h": 1e-300}, "h is 1e-300"),
        ({"h": -0.1}, "h is -0.1"),
        ({"h": NAN}, "h must be a finite"),
        ({"h": [0.1, 0.2]}, "h must be one number"),
        ({"h": 10**400}, "h must be a finite"),
        ({"rtol": 1e-3}, "h asks for fixed steps; rtol"),
        (ADAPTIVE | {"rtol": -1}, "rtol is -1"),
        (ADAPTIVE | {"rtol": 0, "atol": 0}, "rtol is 0"),
        (ADAPTIVE | {"atol": [1e-9] * 3}, "atol has shape"),
        (ADAPTIVE | {"atol": [[1], [1, 2]]}, "atol"),
        (ADAPTIVE | {"max_step": 0}, "max_step is 0"),
        ({"t_span": 1}, "t_span must be a pair"),
        ({"t_span": (0, 1, 2)}, "t_span must be a pair"),
        ({"t_span": (0, NAN)}, r"t_span\[1\] must be a finite"),
        ({"t_span": (-INF, 0)}, r"t_span\[0\] must be a finite"),
        ({"t_eval": [0.5, 0.2]}, "t_eval must be sorted"),
        ({"t_eval": [0.5, 1.5]}, "t_eval .* outside t_span"),
        ({"t_eval": [NAN]}, "t_eval must be finite"),
        ({"params": {"aa": 1}}, "'aa'.*Did you mean 'a'"),
        ({"params": {"a": NAN}}, r"params\['a'\] must be"),
        ({"params": [0.1]}, "params must be a dict"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_bad_argument_is_refused_by_name(function, wrong, message):
    with pytest.raises(ValueError, match=message):
        getattr(small("oscillator"), function)(**GOOD | wrong)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"y": [NAN, 0]}, "y must be finite"),
        ({"y": [1]}, "y has shape"),
        ({"h": 0}, "h is 0"),
        ({"t": INF}, "t must be a finite"),
    ],
)
def test_step_refuses_a_bad_argument(wrong, message):
    with pytest.raises(ValueError, match=message):
        small("oscillator").step(**{"y": [1, 0], "h": 0.1} | wrong)


@pytest.mark.parametrize("function", ["solve", "solve_batch"])
def test_an_infinite_span_is_refused_only_where_nothing_can_end_it(function):
    with pytest.raises(ValueError, match=r"t_span\[1\] must be a finite.*terminal event"):
        getattr(small("pendulum"), function)((0, INF), [1, 0])
    run = getattr(small("oscillator"), function)((0, INF), [1, 0], params={"a": 1})
    assert run.ending == "rest" and np.abs(run.y[..., -1]).max() < 1e-6


def test_a_parameter_with_no_default_must_be_given():
    stepper = small("circuit")
    assert stepper.PARAMS == {"a": None, "b": None}
    with pytest.raises(ValueError, match="params lacks 'b'"):
        stepper.solve(**GOOD, params={"a": 1})


def test_parameters_go_by_name_or_symbol_and_last_for_one_call():
    stepper = stepper_of("duffing")
    assert stepper.rhs(0, [1, 2], {"b": 3}).tolist() == [2, -2.2]
    assert stepper.rhs(0, [1, 2], {sp.Symbol("b"): sp.Integer(3)}).tolist() == [2, -2.2]
    assert stepper.rhs(0, [1, 2]).tolist() == [2, -99.2]


@pytest.mark.parametrize("steps", [{"h": 1e-6}, {"max_step": 1e-6}])
def test_a_result_too_large_to_hold_is_refused_at_once(steps):
    with pytest.raises(ValueError, match="t_eval"):
        small("oscillator").solve((0, 1e6), [1, 0], **steps)


def test_a_start_outside_the_domain_is_refused():
    with pytest.raises(ValueError, match="y0 .* outside the domain of V"):
        small("root").solve((0, 1), -1, h=0.1)
    with pytest.raises(ValueError, match="y .* outside the domain of V"):
        small("root").step(-1, 0.1)
