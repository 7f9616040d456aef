"""Steppers share one solver, and a stepper that is dropped is freed."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym.codegen.module_text import without_solver

x = sp.Symbol("x")
MEMORY = """
import gc, os, random, dgsym, sympy as sp
x = sp.Symbol("x")
def megabytes_after(factors):
    for factor in factors:
        V = (factor + random.random() / 100) * x**4  # one that no cache has
        dgsym.derive(None, V, -1).compile().solve((0, 1), 1, h=0.1)
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
# A factor of 2 makes a hard step. Its solver is compiled once for all steppers, and stays.
before = megabytes_after([1, 2, 1, 1, 2])
print((megabytes_after([1, 2] * 5) - before) / 10)
"""


def decay(rate):
    return dgsym.derive(None, x**2 / 2, -rate)


def load_others():
    """The last few steppers stay loaded."""
    source = decay(1).source()
    for k in range(5):
        dgsym.Stepper(f"{source}# {k} {np.random.random()}").rhs(0, 1, {})
    gc.collect()


@pytest.mark.parametrize(
    "V", [x**4 / 23, sp.Piecewise((x**2, x < 0), (x**4 / 23, True)) + sp.cos(x)], ids=str
)
def test_a_dropped_stepper_is_freed(V):
    stepper = dgsym.derive(None, V, -1).compile()
    stepper.discrete_gradient(-1, 1, {})
    held = [*map(weakref.ref, (stepper._module, stepper._module.energy, stepper._facade.program))]
    del stepper
    load_others()
    assert [ref() for ref in held] == [None] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_dropped_steppers_leave_little_behind():
    assert float(subprocess.check_output([sys.executable, "-c", MEMORY])) < 1.5


def test_dense_output_outlives_its_stepper():
    sol = decay(6).compile().solve((0, 2), 4, h=1, dense_output=True)
    load_others()
    for copy in (sol, pickle.loads(pickle.dumps(sol))):
        assert copy.sol(1.5) == pytest.approx(-2 * (2 - 3) / (2 + 3))


def test_only_todays_unedited_solver_is_shared():
    source = decay(6).source()
    assert dgsym.Stepper(source)._module.Program is decay(14).compile()._module.Program
    system = without_solver(source)
    assert "class Program" not in system
    assert system.split("\n").index("_PROGRAM = {") == source.split("\n").index("_PROGRAM = {")
    assert without_solver(source.replace("class Program", "class  Program")) is None
