"""Steppers, results and errors cross from one process to another."""

import pickle

import numpy as np
import pytest

import dgsym
from tests.runtime.small_systems import small
from tests.support import stepper_of


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_a_stepper_pickles():
    stepper = stepper_of("duffing")
    copy = copied(stepper)
    assert (copy.STATES, copy.PARAMS, copy.ORDER) == (stepper.STATES, stepper.PARAMS, 2)
    assert np.array_equal(copy.step([0.3, 0], 0.1), stepper.step([0.3, 0], 0.1))


def test_results_pickle_with_no_trace_of_their_module():
    stepper = stepper_of("duffing")
    for run in (f((0, 1), [0.3, 0], h=0.1) for f in (stepper.solve, stepper.solve_batch)):
        assert stepper.solve.__module__.encode() not in pickle.dumps(run)
        assert np.array_equal(copied(run)["q"], run["q"])
    assert copied(stepper.solve((0, 1), [0.3, 0], h=0.1)).stats.steps == 10


def test_an_error_pickles_with_its_solution():
    with pytest.raises(dgsym.StepError) as caught:
        small("blow_up").solve((0, 2), 1, h=0.1)
    copy = copied(caught.value)
    assert str(copy) == str(caught.value)
    assert np.array_equal(copy.solution.y, caught.value.solution.y)
