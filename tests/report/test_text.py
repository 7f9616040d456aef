"""The plain-text report."""

import os
import subprocess
import sys

import pytest
import sympy as sp

import dgsym
from dgsym.report.text import advice
from tests.support import method_of
from tests.systems import SYSTEMS

y, a, q, p, t = sp.symbols("y a q p t")
EXPLICIT_LOGISTIC = (a * y * (1 - y), (1 - y) ** 2 / 2, -a * y)


def flowed(method):
    return " ".join(repr(method).split())


def test_the_whole_report():
    assert repr(dgsym.derive(*EXPLICIT_LOGISTIC, params={a: 1000})).splitlines() == [
        "Discrete gradient method of order 1 for y' = f = L grad V.",
        "",
        "States:     y",
        "Parameters: a = 1000",
        "V:          (1 - y)**2/2",
        "f:          y' = a*y*(1 - y)",
        "L:          -a*y",
        "Scheme:     z - y = h L_tilde g(y, z), where g is the Itoh-Abe discrete gradient.",
        "            L_tilde is L at the start of the step.",
        'Order:      1. For order 2, pass L_tilde="predictor" (or L_tilde="midpoint").',
        "C_GD:       a**2*y*(y - 1)**2/2",
        "Step:       Explicit: one linear equation.",
        "Guarantee:  V cannot rise, at any step size, provided that, at the start of the step, "
        "a*y >= 0.",
    ]


@pytest.mark.parametrize("name", SYSTEMS)
def test_it_fits_a_page_and_its_remedy_works(name):
    text, method = repr(method_of(name)), method_of(name)
    assert max(map(len, text.splitlines())) <= 96
    assert len(text.splitlines()) < 60
    remedies = {"gradient": "symmetric-itoh-abe", "L_tilde": "predictor"}
    options = {key: value for key, value in remedies.items() if f'{key}="{value}"' in text}
    assert bool(options) == (method.order == 1)
    assert method_of(name, **options).order == 2


@pytest.mark.parametrize(
    ("name", "options", "phrase"),
    [
        ("duffing", {}, "provided that a >= 0."),
        ("kepler", {}, "V is conserved"),
        ("kepler", {"order": 8}, "Collocation at 4 Gauss points"),
        ("rosenbrock", {"coordinate_order": ("y", "x")}, "moved in the order y, x"),
        ("hopfield_abe", {}, "Explicit: 4 linear equations, one after another."),
        ("hopfield_abe", {"order": 4}, "at each stage of the step, 1 - s1**2 >= 0"),
        ("replicator", {}, "more conditions in method.condition"),
    ],
)
def test_what_it_says(name, options, phrase):
    assert phrase in flowed(method_of(name, **options))


def test_forcing_qualifies_the_guarantee():
    method = dgsym.derive(None, y**2, -1, states=[y], forcing=sp.sin(t), time=t)
    assert "on y: sin(t)" in flowed(method)
    assert "Without the forcing: V cannot rise" in flowed(method)


def test_the_general_formula_is_said_to_be_singular():
    f = [-q + p * sp.exp(q * p), -p - q * sp.exp(q * p)]
    assert "singular where grad V = 0" in flowed(dgsym.derive(f, q**2 + p**2, None, states=[q, p]))


def test_an_indefinite_L_promises_nothing():
    method = dgsym.derive(None, q**2 + p**2, [[-1, 0], [0, 1]], states=[q, p])
    assert "A step may raise V" in flowed(method)
    assert (
        "Pass an L whose symmetric part is negative semidefinite" in advice(method._prose())["rise"]
    )


def test_advice_names_the_condition_and_the_fix():
    assert advice(method_of("duffing")._prose())["rise"] == (
        "The guarantee requires that a >= 0. Check the parameters."
    )
    said = advice(dgsym.derive(*EXPLICIT_LOGISTIC)._prose())["rise"]
    assert "a*y >= 0" in said and "smaller steps" in said


def test_a_name_cannot_break_a_line_or_drive_the_terminal():
    x = sp.Symbol("one\ntwo\x1b[2J")
    assert r"States:     one\ntwo\x1b[2J" in repr(dgsym.derive(-x, x**2 / 2, -1)).splitlines()


def test_a_large_system_is_abridged():
    u = sp.symbols("u:300")
    V = sp.Add(*((u[i] - u[i - 1]) ** 2 + u[i] ** 4 for i in range(300)))
    method = dgsym.derive(
        None, V, sp.SparseMatrix(300, 300, {(i, i): -x for i, x in enumerate(u)}), states=u
    )
    assert "(600 terms)" in flowed(method) and "296 more conditions" in flowed(method)
    assert len(repr(method)) < 2000 and len(method._repr_markdown_()) < 5000


def test_another_process_writes_the_same_text():
    code = "from tests.support import method_of; print(method_of('rigid_body'))"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed == f"{method_of('rigid_body')}\n"
