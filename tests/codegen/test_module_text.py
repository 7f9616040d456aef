"""What a generated module holds, read as text."""

import ast
import os
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
import sympy as sp

import dgsym
from dgsym.codegen.bundle import sections
from tests.support import method_of

ROOT = Path(__file__).parents[2]
AWKWARD_NAMES = [
    *("lambda", r"\alpha", "θ", "y'", "x_{1}", "np", "math", "solve", "h", "l", "max", "None", "1"),
    *('"""\nraise SystemExit\n"""', "a\\", "\0\r\x0c\u2028\u202e\ud800", " ", "# TODO: noqa"),
    *("x" * 500, "x" * 501, "漢" * 150, "a b " * 60, "😀" * 70, "\\" * 101, "\U000e0001" * 30),
]


def chain(states, params, **options):
    V = sum(a * x**4 for a, x in zip(params, states, strict=True)) + sp.cos(states[0] - states[-1])
    return dgsym.derive(None, V, -params[0], states=states, **options)


def awkward(names, **options):
    symbols = [*map(sp.Symbol, names)]
    half = len(names) // 2
    return chain(symbols[:half], symbols[half : 2 * half], **options)


@cache
def methods():
    x, t = sp.symbols("x t")
    return {
        "duffing": method_of("duffing"),
        "explicit": method_of("hopfield_abe"),
        "corrected": method_of("kepler", gradient="gonzalez"),
        "kink": method_of("contact_oscillator", order=4),
        "removable": method_of("mass_action", order=12),
        "no quick step": method_of("cahn_hilliard"),
        "forced": dgsym.derive(None, x**4, -1, forcing=sp.sin(t), time=t),
        "piecewise": dgsym.derive(None, sp.Piecewise((x**2, x < 0), (x**4, True)), -1),
        "names": awkward(AWKWARD_NAMES),
        "names exchanged": awkward(AWKWARD_NAMES[::-1], order=4),
        "special": dgsym.derive(None, sp.besselj(0, x), -1),
        "events": dgsym.derive(
            None,
            (x - sp.Function("u")(t)) ** 4,
            -1,
            states=[x],
            time=t,
            stiff=True,
            events=[dgsym.Event(x - 1, reset={x: 0}), sp.sin(t)],
        ),
        "large": awkward([*AWKWARD_NAMES[::-1], *(f"u{i}" for i in range(120))]),
    }


def sources():
    return {name: method.source() for name, method in methods().items()}


def test_modules_pass_the_projects_linter(tmp_path):
    for name, source in sources().items():
        (tmp_path / f"{name}.py").write_text(source, "utf-8")
    ruff = [sys.executable, "-m", "ruff", "check", "--no-cache", "--output-format=concise"]
    run = subprocess.run(
        [*ruff, "--config", ROOT / "pyproject.toml", tmp_path], capture_output=True
    )
    assert run.returncode == 0, run.stdout.decode()


def test_modules_import_only_numpy_numba_and_the_standard_library():
    for name, source in sources().items():
        imported = {
            (getattr(node, "module", None) or alias.name).partition(".")[0]
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for alias in node.names
        }
        optional = {"scipy"} if name in ("special", "large") else set()
        assert imported - sys.stdlib_module_names - optional == {"numba", "numpy"}, name


def test_names_stay_text():
    for names, source in [
        (AWKWARD_NAMES, sources()["names"]),
        (AWKWARD_NAMES[::-1], sources()["names exchanged"]),
    ]:
        stepper, half = dgsym.Stepper(source), len(names) // 2
        assert stepper.STATES == tuple(names[:half])
        assert set(stepper.PARAMS) == set(names[half : 2 * half])


def test_the_bytes_do_not_depend_on_the_hash_seed():
    program = (
        "import hashlib; from tests.codegen.test_module_text import sources; "
        "print({k: hashlib.sha256(text.encode()).hexdigest() for k, text in sources().items()})"
    )
    one, other = (
        subprocess.check_output(
            [sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert one == other


def test_no_name_is_defined_twice_in_the_runtime():
    """A module is one namespace, for what the files define and for what they import."""
    meanings = {}
    for file, section in sections().items():
        for name in (name for definition in section.definitions for name in definition.names):
            meanings.setdefault(name, set()).add(file)
        for name, origin in section.imports.items():
            meanings.setdefault(name, set()).add(origin)
    assert len(meanings) > 300
    assert {name: found for name, found in meanings.items() if len(found) > 1} == {}


@pytest.mark.parametrize("name", ["duffing", "kink", "names", "events", "large"])
def test_no_name_is_defined_twice_in_a_module(name):
    defined = Counter()
    for statement in ast.parse(sources()[name]).body:
        if isinstance(statement, ast.Assign):
            defined.update(
                n.id for t in statement.targets for n in ast.walk(t) if isinstance(n, ast.Name)
            )
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            defined[statement.name] += 1
        elif isinstance(statement, ast.Import | ast.ImportFrom):
            defined.update(alias.asname or alias.name for alias in statement.names)
    assert [name for name, count in defined.items() if count > 1] == []


def test_a_step_reads_like_the_paper():
    """It names its parts in their order, and its only numbers are those of the system."""
    (step,) = (
        node
        for node in ast.parse(sources()["duffing"]).body
        if getattr(node, "name", "") == "solve_easy_step"
    )
    (iteration,) = (node for node in step.body if isinstance(node, ast.For))
    assigned = [node.targets[0].id for node in iteration.body if isinstance(node, ast.Assign)]
    parts = ["q_new", "g_q", "g_p", "r_q", "r_p", "J_p_q", "pivot_p", "d_q", "d_p"]
    assert [name for name in assigned if name in parts] == parts
    for test in (node for node in ast.walk(step) if isinstance(node, ast.Compare)):
        assert not any(isinstance(node, ast.Constant) for node in ast.walk(test))


@pytest.mark.parametrize("power", [2, 3, 4], ids=["linear", "quadratic", "newton"])
def test_a_symbol_cannot_take_a_name_that_a_template_assigns(power):
    names = "solved finished converged root A1 r_x g_x pivot_x x_new next_d_x iteration".split()
    x, params = sp.Symbol("x"), sp.symbols(names)
    source = dgsym.derive(None, sum(params) * x**power, -1, states=[x]).source()
    (step,) = (
        node for node in ast.parse(source).body if getattr(node, "name", "") == "solve_easy_step"
    )
    assignments = [node for node in ast.walk(step) if isinstance(node, ast.Assign)]
    targets = Counter(ast.unparse(node.targets[0]) for node in assignments)
    loaded = [ast.unparse(n.targets[0]) for n in assignments if "run.params" in ast.unparse(n)]
    assert [targets[name] for name in loaded] == [1] * len(names)
