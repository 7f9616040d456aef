"""Each part of a run owns its state, and a step can be taken from within a step."""

import ast
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.front.program import Variant
from dgsym.runtime.linking.layout import FIELDS, PARTS, SLOTS
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.entries import Call, nested
from tests.slots import within

RUNTIME = Path(dgsym.__file__).parent / "runtime"
FOLDERS = {part.__name__: part.__module__.split(".")[2] for part in PARTS}


def compiled_attributes():
    """Of each attribute in a function that takes a run: its folder, its function and its node."""
    for path in RUNTIME.glob("*/*.py"):
        for function in ast.parse(path.read_text()).body:
            if isinstance(function, ast.FunctionDef) and function.args.args[:1]:
                nodes = ast.walk(function) if function.args.args[0].arg == "run" else ()
                yield from ((path.parent.name, function.name, node) for node in nodes)


def test_state_is_written_only_in_the_folder_that_declares_it():
    writes = []
    for folder, function, node in compiled_attributes():
        if isinstance(getattr(node, "ctx", None), ast.Store):
            target = node.value if isinstance(node, ast.Subscript) else node
            if getattr(target, "attr", None) in FIELDS:
                writes.append((FIELDS[target.attr], folder, f"{function}: {target.attr}"))
    owned = [write for write in writes if write[0].part != "Run" and write[0].role == "state"]
    assert len(owned) > 100
    assert [what for field, folder, what in owned if FOLDERS[field.part] != folder] == []


def test_no_slot_is_called_on_a_part_that_was_kept():
    """It would not know of scratch space that has been taken since, and would overwrite it."""
    calls = [node for *_, node in compiled_attributes() if getattr(node, "attr", None) in SLOTS]
    owners = {getattr(node.value, "id", "Part(run)") for node in calls}
    assert len(calls) > 100 and owners == {"run", "Part(run)"}


@pytest.fixture(scope="module")
def pendulum():
    q, p = sp.symbols("q p")
    return dgsym.derive([p, -sp.sin(q)], p**2 / 2 - sp.cos(q), states=[q, p], order=8).compile()


def called(stepper, root, y=(1.0, 0.5), h=0.4):
    program, out = stepper._facade.program, np.full(6, np.nan)
    words = program.template.copy()
    program.vector(words, "y")[:] = y
    job = dict(h=h, fixed_h=h, to_rounding=1.0, target=out)
    program.call(within(stepper._module, root), words, Variant(bare=True), **job)
    return out


def half_steps_within_a_step(run):
    Solver(run).find_speeds()
    Solver(run).solve_easy_step(run.t, run.y, run.h, Solver(run).x)
    run, inner = nested(run)
    inner.h = 0.5 * run.h
    for _ in range(2):
        Solver(inner).solve_easy_step(inner.t, inner.y, inner.h, Solver(inner).x)
        inner.t += inner.h
        for i in range(run.n):
            inner.y[i] += inner.move[i]
    for i in range(run.n):
        Call(run).target[i], Call(run).target[2 + i] = run.y[i] + run.move[i], inner.y[i]
    Call(run).target[4], Call(run).target[5] = run.t, Solver(run).known_h


def test_a_step_within_a_step_leaves_the_outer_one_alone(pendulum):
    whole, halves, (t, h) = called(pendulum, half_steps_within_a_step).reshape(3, 2)
    twice = pendulum.step(pendulum.step([1.0, 0.5], 0.2), 0.2)
    np.testing.assert_allclose([whole, halves], [pendulum.step([1.0, 0.5], 0.4), twice], 0, 1e-15)
    assert (t, h) == (0.0, 0.4) and np.abs(whole - halves).max() > 1e-13


def reads_another_part(run):
    Call(run).target[0] = run.known_h


def writes_a_constant(run):
    run.n = 3


def has_no_constant_length(run):
    run, own = scratch(run, run.next_stop, 0.0, 1)
    own[0] = 1.0


@pytest.mark.parametrize(
    ("root", "message"),
    [
        (reads_another_part, "known_h"),
        (writes_a_constant, "Run.n is no state"),
        (has_no_constant_length, "length of a scratch vector"),
    ],
)
def test_a_broken_contract_does_not_compile(pendulum, root, message):
    with pytest.raises(Exception, match=message):
        called(pendulum, root)
