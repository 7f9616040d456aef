"""The times, the layout and the counts of a trajectory."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dgsym
from tests.runtime.small_systems import small
from tests.support import reference, stepper_of, system_of

EPS = np.finfo(float).eps
STEPS = [{"h": 0.3}, {"rtol": 1e-6}]


def rotation(steps):
    """The oscillator from (1, 0): a step of size h turns it by 2 atan(h/2)."""
    angle = np.cumsum([0, *(2 * np.arctan(np.asarray(steps) / 2))])
    return np.array([np.cos(angle), -np.sin(angle)])


def test_a_solution_is_laid_out_as_scipys():
    stepper = stepper_of("duffing")
    assert (stepper.STATES, stepper.PARAMS, stepper.ORDER) == (("q", "p"), {"a": 0.1, "b": 100}, 2)
    run = stepper.solve((0, 1), [0.3, 0], h=0.1)
    assert isinstance(run, dgsym.Solution)
    assert (run.t.shape, run.y.shape, run.V.shape) == ((11,), (2, 11), (11,))
    assert run.y[:, 0].tolist() == [0.3, 0]
    assert np.array_equal(run["p"], run.y[1])
    assert run.V == pytest.approx(stepper.lyapunov(run.y), abs=1e-16)
    assert (run.stats["steps"], run.stats["rejections"], run.stats["splits"]) == (10, 0, 0)
    assert run.stats.iterations >= 10
    with pytest.raises(KeyError, match="q, p"):
        run["x"]


@pytest.mark.parametrize(
    ("span", "h", "steps"),
    [
        ((0, 1), 0.1, [0.1] * 10),
        ((0, 1), 0.3, [0.3, 0.3, 0.3, 0.1]),
        ((1, 0), 0.1, [-0.1] * 10),
        ((1, 0), -0.3, [-0.3, -0.3, -0.3, -0.1]),
        ((0, 0), 0.1, []),
        ((0, 1), 5, [1]),
        ((0, 0.3), 0.1, [0.1] * 3),
        ((-7.7, 7.7), 0.7, [0.7] * 22),
    ],
)
def test_fixed_steps_end_exactly_at_the_end(span, h, steps):
    run = small("oscillator").solve(span, [1, 0], h=h)
    assert (run.t[0], run.t[-1]) == span
    assert np.diff(run.t) == pytest.approx(steps, abs=1e-14)
    assert run.y == pytest.approx(rotation(steps), abs=1e-14)


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("times", [[0, 0.25, 1 / 3, 2], [0.7, 1.1], [1e-12, 1, 1 + 1e-12], []])
def test_samples_are_at_t_eval_and_are_never_interpolated(steps, sign, times):
    times = sign * np.array(times)
    run = small("oscillator").solve((0, 2 * sign), [1, 0], t_eval=times, **steps)
    assert np.array_equal(run.t, times)
    assert run.y == pytest.approx(np.array([np.cos(times), -np.sin(times)]), abs=0.02)
    assert (run.y**2).sum(axis=0) == pytest.approx(1, abs=4 * EPS)


def test_an_empty_span_gives_the_start_alone_with_adaptive_steps():
    run = small("oscillator").solve((2, 2), [1, 0])
    assert (run.t.tolist(), run.y.tolist()) == ([2], [[1], [0]])


def test_solve_repeats_step():
    stepper, y = stepper_of("duffing"), [0.3, 0]
    for expected in stepper.solve((0, 2), y, h=0.1, params={"b": 50}).y.T[1:]:
        y = stepper.step(y, 0.1, params={"b": 50})
        assert y == pytest.approx(expected, abs=1e-14)


def test_the_default_tolerances():
    stepper, problem = stepper_of("duffing"), ((0, 5), [0.3, 0])
    assert np.array_equal(stepper.solve(*problem).y, stepper.solve(*problem, rtol=1e-6).y)


def test_without_atol_the_steps_know_no_units():
    unit, tiny = (small("oscillator").solve((0, 20), [size, 0]) for size in (1, 2.0**-100))
    assert np.array_equal(tiny.t, unit.t) and np.array_equal(tiny.y, 2.0**-100 * unit.y)


@pytest.mark.parametrize("name", ["duffing", "damped_pendulum"])
def test_the_error_follows_the_tolerance(name):
    stepper, exact = stepper_of(name, order=8), reference(name, 10)
    y0 = {"duffing": [0.3, 0], "damped_pendulum": [0, 2.8]}[name]
    for tolerance in (1e-4, 1e-7, 1e-10):
        run = stepper.solve((0, 10), y0, rtol=tolerance, atol=tolerance)
        assert np.abs(run.y[:, -1] - exact).max() <= run.stats.steps * tolerance


def test_adaptive_steps_run_backwards():
    stepper = stepper_of("duffing", order=8)
    run = stepper.solve((5, 0), reference("duffing", 5), rtol=1e-10, atol=1e-12)
    assert run.t[-1] == 0
    assert run.y[:, -1] == pytest.approx([0.3, 0], abs=1e-8)


def test_max_step_bounds_every_step():
    run = small("oscillator").solve((0, 10), [1, 0], rtol=0.1, max_step=0.03)
    assert np.diff(run.t).max() <= 0.03 + 10 * EPS


def test_a_tolerance_below_rounding_raises_with_the_part_before():
    with pytest.raises(dgsym.StepError, match="rtol") as caught:
        small("oscillator").solve((0, 1), [1, 0], rtol=1e-20, atol=1e-30)
    assert caught.value.solution.y[:, 0].tolist() == [1, 0]


def test_rhs_fits_solve_ivp():
    run = solve_ivp(stepper_of("duffing").rhs, (0, 1), [0.3, 0], "DOP853", rtol=1e-11, atol=1e-13)
    assert run.y[:, -1] == pytest.approx(reference("duffing", 1), abs=1e-9)


def test_the_discrete_gradient_is_the_papers():
    (q, p), (z1, z2) = y, z = (0.3, -0.2), (0.1, 0.5)
    expected = [(z1 + q) * (100 * (z1**2 + q**2) / 2 - 1) / 2, (z2 + p) / 2]
    assert stepper_of("duffing").discrete_gradient(y, z) == pytest.approx(expected, rel=4 * EPS)
    assert stepper_of("duffing").discrete_gradient(y, y) == pytest.approx([2.4, p], rel=4 * EPS)


class Tensor:
    """Hashable, and yet it can change."""

    def __init__(self, value):
        self.value = value

    def __array__(self, dtype=None, copy=None):
        return np.array(self.value)


def test_a_run_owes_nothing_to_the_one_before():
    """Calls with equal options share their checks."""
    stepper, span, atol = stepper_of("duffing", order=8), [0, 1], np.array([1e-3, 1e-3])
    first = stepper.solve((0, 1), [0.3, 0])
    kept = first.y.copy()
    other = stepper.solve((0, 1), [0.1, 0.2], params={"a": 2})
    assert np.array_equal(stepper.solve((0, 1), [0.3, 0]).y, kept)
    assert np.array_equal(first.y, kept) and other.y[:, 0].tolist() == [0.1, 0.2]
    rough = stepper.solve(span, [0.3, 0], rtol=0, atol=atol)
    span[1], atol[:] = 2, 1e-12
    fine = stepper.solve(span, [0.3, 0], rtol=0, atol=atol)
    end = Tensor(1.0)
    assert stepper.solve((0, end), [0.3, 0]).t[-1] == 1
    end.value = 3.0
    assert stepper.solve((0, end), [0.3, 0]).t[-1] == 3
    assert fine.t[-1] == 2 and fine.stats.steps > 4 * rough.stats.steps


@pytest.mark.parametrize("name", ["duffing", "rigid_body"])
def test_a_loose_tolerance_does_not_make_every_other_step_fail(name):
    stats = stepper_of(name, order=16).solve((0, 300), system_of(name)["y0"], rtol=1e-3).stats
    assert stats.rejections < 0.2 * stats.steps
