"""Steps that are tiny, badly scaled, huge or impossible."""

import numpy as np
import pytest

import dgsym
from tests.runtime.small_systems import small

EPS = np.finfo(float).eps


@pytest.mark.parametrize("offset", [0, 1e8])
@pytest.mark.parametrize("amplitude", [1e-8, 1e-100])
def test_a_tiny_swing_has_full_relative_accuracy(amplitude, offset):
    pendulum, options = small("pendulum"), {"h": 0.1, "params": {"a": offset}}
    run = pendulum.solve((0, 10), [amplitude, 0], **options)
    angle = 2 * np.arctan(0.05) * np.arange(101)
    assert run.y / amplitude == pytest.approx(np.array([np.cos(angle), -np.sin(angle)]), abs=1e-14)
    assert run.stats.iterations <= pendulum.solve((0, 10), [1, 0], **options).stats.iterations


@pytest.mark.parametrize("steps", [{"h": 0.1}, {"h": 100}, {}])
def test_rest_at_the_minimum_stays_exactly_at_rest(steps):
    run = small("pendulum").solve((0, 1000), [0, 0], **steps)
    assert not run.y.any()
    assert run.stats.iterations <= 2 * (run.stats.steps + run.stats.rejections)


def in_both_units(steps, scaled_steps):
    """A charge of 1e-8 on 1 nF beside a current of 1; and the same with 1e-8 as the unit."""
    circuit = small("circuit")
    run = circuit.solve((0, 1e-5), [1e-8, 1], params={"a": 1e-9, "b": 1e-5}, **steps)
    return run, circuit.solve((0, 1e3), [1, 1], params={"a": 100, "b": 1}, **scaled_steps)


def test_units_change_neither_the_answer_nor_the_work():
    run, scaled = in_both_units({"h": 1e-7}, {"h": 10})
    assert run.y * [[1e8], [1]] == pytest.approx(scaled.y, abs=1e-11)
    assert run.stats.iterations == pytest.approx(scaled.stats.iterations, rel=0.02)
    assert np.ptp(run.V) <= 16 * EPS * run.V[0]


def test_atol_may_have_the_units_of_each_state():
    run, scaled = in_both_units({"rtol": 0, "atol": [1e-14, 1e-6]}, {"rtol": 0, "atol": 1e-6})
    assert run.stats.steps == pytest.approx(scaled.stats.steps, rel=0.01)
    assert run.y[:, -1] * [1e8, 1] == pytest.approx(scaled.y[:, -1], abs=1e-6)


def test_a_pendulum_released_at_179_degrees_never_goes_over_the_top():
    start = np.radians(179)
    run = small("pendulum").solve((0, 5e5), [start, 0], h=0.5)
    assert run.stats.steps == 10**6
    assert np.abs(run["q"]).max() <= start + 1e-10
    assert run["q"].min() < -3


def test_a_step_with_no_root_raises():
    stepper = small("blow_up")
    assert issubclass(stepper.StepError, RuntimeError)
    with pytest.raises(stepper.StepError, match="no solution") as caught:
        stepper.step(1, 1)
    assert caught.value.solution is None


@pytest.mark.parametrize(("steps", "accuracy"), [({"h": 0.01}, 1e-3), ({"rtol": 1e-8}, 1e-4)])
def test_a_blow_up_raises_with_the_part_before(steps, accuracy):
    with pytest.raises(dgsym.StepError, match="blow up") as caught:
        small("blow_up").solve((0, 2), 1, **steps)
    run = caught.value.solution
    early = run.t <= 0.8
    assert run.y[0, early] == pytest.approx(1 / (1 - run.t[early]), rel=accuracy)
    assert run.t[-1] == pytest.approx(1, abs=0.02)
    assert np.isfinite(run.y).all()
    assert (np.diff(run.t) > 0).all()


def test_a_step_with_no_solution_is_split_with_one_warning():
    """On the separatrix, the branch of roots folds back before h = 5."""
    with pytest.raises(dgsym.StepError):
        small("pendulum").step([0, 2], 5)
    with pytest.warns(RuntimeWarning, match="Split .* first at t = 0") as caught:
        run = small("pendulum").solve((0, 20), [0, 2], h=5)
    assert len(caught) == 1
    assert run.stats.splits >= 1
    assert {0, 5, 10, 15, 20} < set(run.t)
    assert run.V == pytest.approx(1, abs=16 * EPS)


def test_newton_backs_out_of_the_domain_of_V():
    """The first iterate from x = 1 is negative, where x^(4/3) is not real."""
    h, (z,) = 0.98, small("root").step(1, 0.98)
    assert (z - 1) ** 2 == pytest.approx(-h * (z ** (4 / 3) - 1), rel=8 * EPS)
