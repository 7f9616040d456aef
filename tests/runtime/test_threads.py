"""What is built on first use is built once, and lasts as long as compiled code points to it.

Python 3.11 locks every `cached_property`, so some of these can fail only on later versions.
"""

import gc
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mpmath
import numba
import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym.calculus import quadrature
from tests.releases.folders import FOLDERS, imported, read

STORED = partial(read, FOLDERS[1])
RUN = {"t_span": (0, 0.02), "h": 0.01}


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


def ring(n):
    u = sp.symbols(f"u:{n}")
    V = sp.Add(*[(u[i] ** 2 - 1) ** 2 + (u[i] - u[i - 1]) ** 2 for i in range(n)])
    return dgsym.derive(None, V, -1, states=u)


@pytest.fixture(scope="module")
def source():
    return ring(512).source()


def never_called(source, count):
    return (dgsym.Stepper(source + "\n" * (k + 1)) for k in range(count))


def starts(stepper):
    return np.cos(np.arange(8 * len(stepper.STATES))).reshape(8, -1)


def at_once(*calls):
    barrier = threading.Barrier(len(calls))
    with ThreadPoolExecutor(len(calls)) as pool:
        return [*pool.map(lambda call: (barrier.wait(), call())[1], calls)]


def test_the_first_batch_of_a_large_system_on_threads(source):
    known = dgsym.Stepper(source)
    expected = known.solve_batch(y0=starts(known), threads=1, **RUN).y
    for stepper in never_called(source, 12):
        assert np.array_equal(stepper.solve_batch(y0=starts(known), threads=4, **RUN).y, expected)


def test_the_first_calls_of_all_functions_at_once(source):
    def calls(stepper):
        y = starts(stepper)[0]
        yield from [lambda: stepper.solve(y0=y, **RUN).y] * 2
        yield from [partial(stepper.rhs, 0, y), partial(stepper.lyapunov, y)] * 2

    expected = [call() for call in calls(dgsym.Stepper(source))]
    for stepper in never_called(source + "# at once", 6):
        np.testing.assert_equal(at_once(*calls(stepper)), expected)


def test_a_stepper_of_format_2_is_guarded(tmp_path):
    """Its own text makes its tables on first use, with no lock."""
    source = STORED("looped_stepper.py").decode()
    known = dgsym.Stepper(source)
    y0, expected = starts(known), known.solve_batch(y0=starts(known), threads=1, **RUN).y
    for stepper in never_called(source, 2):
        assert "template" in vars(stepper._facade.program)
        assert np.array_equal(stepper.solve_batch(y0=y0, threads=4, **RUN).y, expected)
    with imported(STORED, "looped", tmp_path) as module, ThreadPoolExecutor(4) as pool:
        assert np.array_equal(dgsym.sweep(module, y0=y0, executor=pool, **RUN).y, expected)
        dgsym.scipy_solver(module)
        assert "template" in vars(module.FACADE.program)


def test_threads_derive_what_one_thread_does():
    q, p = sp.symbols("q p")

    def derived(order):
        V = p**2 / 2 - sp.cos(q) + sp.erf(q) / 7
        method = dgsym.derive(None, V, [[0, 1], [-1, 0]], states=[q, p], order=order)
        return method.discrete_gradient, method.source()

    orders, state = (2, 4, 6, 4), (mpmath.mp.prec, sys.getrecursionlimit(), gc.isenabled())
    expected = [*map(derived, orders)]
    quadrature.gauss.cache_clear()
    assert at_once(*(partial(derived, order) for order in orders)) == expected
    assert (mpmath.mp.prec, sys.getrecursionlimit(), gc.isenabled()) == state


def test_a_compiled_caller_of_step_kernel_outlives_its_stepper(source):
    stepper = dgsym.Stepper(source + "# dropped")
    y, names = starts(stepper)[0], {"step_kernel": stepper.step_kernel}
    expected = stepper.step(y, 0.01)
    exec("def once(y, p, z): return step_kernel(0.0, y, 0.01, p, z)", names)
    once, z = numba.njit(names["once"]), np.empty_like(y)
    assert once(y, np.empty(0), z) == 0
    del stepper, names["step_kernel"]
    for _ in never_called(source + "# later", 6):
        gc.collect()
    litter = [np.full(size, np.nan) for size in range(1, 3000, 7)]  # reuses what was freed
    z[:] = litter[0]
    assert once(y, np.empty(0), z) == 0
    np.testing.assert_allclose(z, expected, rtol=1e-13)
