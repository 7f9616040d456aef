"""The rough logarithm and exponential with which steps are sized."""

import numpy as np

from dgsym.runtime.control.logarithms import rough_exp, rough_log
from dgsym.runtime.stepping.entries import Call
from tests.published import stepper_of
from tests.slots import within


def both(run):
    call = Call(run)
    for k in range(call.members):
        call.target[2 * k] = rough_exp(call.source[k])
        call.target[2 * k + 1] = rough_log(call.target[2 * k])


def test_they_have_the_digits_that_they_claim():
    stepper = stepper_of("duffing")
    program, root = stepper._facade.program, within(stepper._module, both)
    x = np.append(0.0, np.random.default_rng(0).uniform(-40, 40, 10_000))
    out = np.empty((len(x), 2))
    program.call(root, program.template.copy(), source=x, target=out, members=len(x))
    assert out[0].tolist() == [1.0, 0.0]
    assert np.abs(out[:, 0] / np.exp(x) - 1).max() < 0.003
    assert np.abs(out[:, 1] - np.log(out[:, 0])).max() < 0.006
