"""The package has no import circle, even within a function, and imports no more than it needs."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import dgsym

ROOT = Path(dgsym.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def test_there_is_no_import_circle():
    graph = {name: set(imported_by(path)) & MODULES.keys() for name, path in MODULES.items()}
    order = list(TopologicalSorter(graph).static_order())  # raises CycleError, which shows it
    assert order.index("dgsym.graph.derivatives") < order.index("dgsym.graph.from_sympy")


def test_a_small_system_does_without_the_slow_imports():
    program = (
        "import sys, dgsym, sympy as sp; q, p = sp.symbols('q p')\n"
        "dgsym.derive([p, -sp.sin(q) - p], p**2 / 2 - sp.cos(q), order=8).compile()\n"
        "x, y = (sp.Function(name)(q) for name in 'xy'); u, v = x.diff(q), y.diff(q)\n"
        "dgsym.from_lagrangian(u**2 + v**2 + u * v * sp.cos(x - y) - x**2, [x, y]).compile()\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    slow = {"matplotlib", "scipy.integrate", "scipy.optimize", "scipy.special", "tqdm"}
    slow |= {"scipy.linalg", "scipy.sparse"}
    assert "sympy" in loaded and loaded & slow == set()


def test_no_stage_imports_a_later_one():
    stages = ["graph", "calculus", "system", "schemes", "codegen"]

    def stage(name):
        return next((k for k, s in enumerate(stages) if f"{name}.".startswith(f"dgsym.{s}.")), -1)

    for name, path in MODULES.items():
        later = [other for other in imported_by(path) if stage(other) > stage(name) >= 0]
        assert not later, f"{name} imports {later}"
