"""A gap between a printed system and the runtime shows when the module is rendered."""

import inspect
from dataclasses import replace

import pytest
import sympy as sp

import dgsym
from dgsym.codegen import render
from dgsym.runtime.front.facade import Facade

x = sp.Symbol("x")


def without(name):
    return lambda own: replace(own, functions=[f for f in own.functions if f"def {name}(" not in f])


def rewritten(old, new):
    return lambda own: replace(own, functions=[f.replace(old, new) for f in own.functions])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (without("field"), "nothing supplies field"),
        (without("solve_easy_step"), "nothing supplies solve_easy_step"),
        (rewritten("def energy(run, t,", "def energy(run,"), "energy does not fit a slot"),
        (rewritten("def gradient(", "def gradeint("), "gradeint does not fit a slot"),
        (rewritten("state[0]", "sttae[0]"), "Nothing in the module defines sttae"),
        (lambda own: replace(own, constants=own.constants | {"nn": 1}), "nn is no constant"),
        (lambda own: replace(own, parts=[*own.parts, "LOOPED"]), "two functions fill energy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_layout_is_named(monkeypatch, spoil, message):
    whole = render.unrolled_layout
    monkeypatch.setattr(render, "unrolled_layout", lambda *args: spoil(whole(*args)))
    with pytest.raises(AssertionError, match=message):
        dgsym.derive(None, x**4, -1).source()


@pytest.mark.parametrize("name", "solve solve_batch step rhs lyapunov discrete_gradient".split())
def test_a_stepper_has_the_signatures_of_the_facade_and_passes_all_on(name):
    def parameters(owner):
        found = inspect.signature(getattr(owner, name)).parameters.values()
        return [(one.name, one.kind, one.default) for one in found][1:]

    def received(*args, **options):
        return inspect.signature(getattr(Facade, name)).bind(None, *args, **options).arguments

    assert parameters(dgsym.Stepper) == parameters(Facade)
    stepper, given = object.__new__(dgsym.Stepper), {one: one for one, *_ in parameters(Facade)}
    stepper._facade = type("Recorder", (), {name: staticmethod(received)})
    assert getattr(stepper, name)(**given) == given | {"self": None}
