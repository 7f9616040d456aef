"""An exception inside a special function reaches the caller as itself."""

import sys

import numba
import numpy as np
import pytest
import scipy.special
import sympy as sp

import dgsym
from dgsym.runtime.front.interrupts import run_aside

x = sp.Symbol("x")


@pytest.fixture(scope="module")
def stepper():
    return dgsym.derive(None, -sp.besselj(0, x), -1).compile()


def fail_after(count, error, monkeypatch):
    real, calls = scipy.special.jv, []

    def jv(*args):
        calls.append(args)
        if len(calls) > count:
            raise error
        return real(*args)

    monkeypatch.setattr(scipy.special, "jv", jv)
    return calls


@pytest.mark.parametrize("error", [MemoryError, TimeoutError, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("function", ["solve", "solve_batch", "rhs"])
def test_it_ends_the_call_and_leaves_no_trace(stepper, function, error, monkeypatch):
    def call():
        if function == "rhs":
            return stepper.rhs(0, 1)
        return getattr(stepper, function)((0, 1), [1], h=0.1).y

    expected, count = call(), 0 if function == "rhs" else 50
    with monkeypatch.context() as patch, pytest.raises(error, match="the cause"):
        calls = fail_after(count, error("the cause"), patch)
        call()
    assert len(calls) == count + 1
    assert np.array_equal(call(), expected)


def test_it_leaves_a_compiled_caller_of_step_kernel(stepper, monkeypatch):
    step_kernel = stepper.step_kernel

    @numba.njit
    def steps(y):
        for _ in range(10):
            step_kernel(0.0, y, 0.1, np.empty(0), y)
        return y[0]

    assert steps(np.ones(1)) == pytest.approx(stepper.solve((0, 1), 1, h=0.1).y[0, -1], rel=1e-14)
    fail_after(50, TimeoutError("the cause"), monkeypatch)
    with pytest.raises(TimeoutError, match="the cause"):
        steps(np.ones(1))


def test_it_leaves_the_thread_of_a_long_step():
    with pytest.raises(ZeroDivisionError):
        run_aside(lambda words: 1 / 0, np.zeros(1000))


def test_a_module_that_lacks_scipy_says_so(stepper, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.special", None)
    with pytest.raises(ImportError, match="calls scipy.special.jv.*needs scipy"):
        dgsym.Stepper(stepper._source + "# without scipy")


def test_a_module_sees_the_special_function_that_another_has_made():
    """Two modules that stand alone share it, though each has its own classes."""
    source = dgsym.derive(None, -sp.bessely(0, x), -1).source()
    for name in ("first", "second"):
        exec(source, names := {"__name__": __name__})
        assert names["calls_python"](names["FACADE"].program.functions.values()), name
