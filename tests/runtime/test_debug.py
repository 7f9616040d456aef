"""DGSYM_DEBUG=1 catches an index outside its vector. It is read once, so this starts a process."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import json, numpy as np, sympy as sp, dgsym
from types import FunctionType

x = sp.Symbol("x")
stepper = dgsym.derive(None, x**2 / 2, -6).compile()
module, program = stepper._module, stepper._facade.program
scratch, shifted, viewed = module.scratch, module.shifted, module.viewed
Call, NewtonMatrix = module.Call, module.NewtonMatrix

def within_all_bounds(run):
    run, own = scratch(run, 3, 0.0, 1)
    Call(run).target[0], own[2], run.y[0] = own[0], 5.0, 7.0
    Call(run).target[1] = shifted(own, 3)[-1] + run.y[NewtonMatrix(run).lu_order[0]]

def past_the_state(run):
    run.y[run.n] = 1.0

def before_a_borrowed_vector(run):
    run, first, second = scratch(run, 8, 0.0, 2)
    Call(run).target[0] = second[-1]

def past_the_callers_array(run):
    shifted(Call(run).target, 1)[1] = 1.0

def past_a_table(run):
    Call(run).target[0] = NewtonMatrix(run).lu_order[run.n]

def through_a_wider_view(run):
    Call(run).target[0] = viewed(NewtonMatrix(run).lu_order, 0.0)[0]

def borrows_too_much(run):
    run, own = scratch(run, 1000, 0.0, 1)
    own[999] = 1.0

entry = program.entry
def miscounted(root, variant):
    linked = entry(root, variant)
    return linked._replace(size=linked.size - 8 * (root.__name__ == "borrows_too_much"))
program.entry = miscounted

found = {}
for root in [value for value in globals().values() if isinstance(value, FunctionType)][:-1]:
    room = np.zeros(3)
    try:
        program.call(module.inlined(root), program.template.copy(), target=room[:2])
        found[root.__name__] = repr(room.tolist())
    except IndexError as error:
        found[root.__name__] = f"{error} {room[2]}"
broken = dgsym.Stepper(stepper._source.replace("x = state[0]", "x = state[1]", 1))
try:
    broken.lyapunov(1)
except IndexError as error:
    found["printed"] = str(error)
found["sound"] = stepper.rhs(0, 1).item()
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found():
    environment = os.environ | {"DGSYM_DEBUG": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment))


@pytest.mark.parametrize(
    "name",
    [
        "past_the_state",
        "before_a_borrowed_vector",
        "past_the_callers_array",
        "past_a_table",
        "through_a_wider_view",
    ],
)
def test_an_overrun_names_its_function_and_writes_nothing(found, name):
    assert found[name] == f"DGSYM_DEBUG: {name} used an index outside a vector. 0.0"


def test_an_overrun_in_a_printed_function_is_caught(found):
    assert found["printed"] == "DGSYM_DEBUG: energy used an index outside a vector."


def test_too_little_scratch_space_is_caught(found):
    assert found["borrows_too_much"].startswith("DGSYM_DEBUG: borrows_too_much ran out of scratch")


def test_sound_code_runs_and_finds_nan_in_fresh_scratch_space(found):
    assert (found["within_all_bounds"], found["sound"]) == ("[nan, 12.0, 0.0]", -6)
