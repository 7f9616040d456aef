"""This checkout's times over an earlier commit's: `python -m benchmarks.earlier COMMIT`.

That commit writes its steppers in a process of its own, and both kinds then take turns in this one.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import sympy as sp

import dgsym
from benchmarks.large_systems import PhaseField
from benchmarks.mechanisms import chain_in_angles
from benchmarks.timing import DOCS, best_times, write_table
from examples import diode_circuit as circuit
from examples import poincare_section as section
from tests.bodies import SOLAR_START, gravity
from tests.published import system_of

_WRITER = """
import pickle, sys
from benchmarks.earlier import cases, method_of
sources = [method_of(case[0]).source() for case in cases(sys.argv[1]).values()]
pickle.dump(sources, sys.stdout.buffer)
"""


def _published(name, end, method, **steps):
    system = system_of(name)
    arguments = {key: system[key] for key in ("f", "V", "L", "states", "params")}
    return arguments | method, (0, end), system["y0"], steps


def _driven(method):
    q, p, t = sp.symbols("q p t")
    V, L = p**2 / 2 - sp.cos(q), [[0, 1], [-1, -0.25]]
    arguments = dict(f=None, V=V, L=L, states=[q, p], forcing=[0, sp.cos(t) / 4], time=t)
    return arguments | method, (0, 200), [1, 0], {}


@cache
def _membrane(n=3000):
    """It sags onto a wavy floor, with a kink of V at every node."""
    u, x = sp.symbols(f"u:{n}", real=True), np.linspace(0, 60 * np.pi, n)
    gaps = [node - floor for node, floor in zip(u, 0.3 * np.sin(x) - 0.5, strict=True)]
    contacts = (6 * (gap - sp.Abs(gap, evaluate=False)) ** 2 for gap in gaps)
    V = sp.Add(*((u[i] - u[i - 1]) ** 2 for i in range(n)), *u, *contacts)
    return dict(f=None, V=V, L=-1, states=u), 0.1 * np.cos(0.7 * x)


def _kinks(method, **steps):
    arguments, y0 = _membrane()
    return arguments | method, (0, 1), y0, steps | {"t_eval": [1]}


def _planets():
    return gravity()[0] | {"order": 16}, (0, 200_000), SOLAR_START, {"rtol": 1e-9}


def _grid(method, conserved=False):
    field = PhaseField((32, 32), conserved)
    return field.system() | method, (0, 5), field.start, {"t_eval": [5]}


def _chain():
    lagrangian, angles = chain_in_angles(3)
    arguments = dict(lagrangian=lagrangian, coordinates=angles, order=8)
    return arguments, (0, 10), [0.5, 0.75, 1, 0, 0, 0], {"rtol": 1e-9}


def _rod():
    t = sp.Symbol("t")
    x, y = (sp.Function(name)(t) for name in "xy")
    lagrangian, rod = (x.diff(t) ** 2 + y.diff(t) ** 2) / 2 - y, x**2 + y**2 - 1
    arguments = dict(lagrangian=lagrangian, coordinates=[x, y], constraints=[rod])
    return arguments, (0, 20), [1, 0, 0, 0], {}


def _section():
    arguments = dict(f=section.f, V=section.V, L=section.L, states=section.states, order=16)
    return arguments | {"events": section.options["events"]}, (0, 1000), section.y0, {"rtol": 1e-10}


def _circuit():
    arguments = {key: getattr(circuit, key) for key in ("f", "V", "L", "states", "params")}
    times = np.arange(10_000) / 48_000
    steps = {"h": 1 / 48_000, "inputs": {"u": (times, 2 * np.sin(2 * np.pi * 440 * times))}}
    return arguments | circuit.options, (0, times[-1]), 0, steps


def method_of(arguments):
    return (dgsym.from_lagrangian if "lagrangian" in arguments else dgsym.derive)(**arguments)


def cases(only):
    runs = {
        "Duffing, default, fixed steps": _published("duffing", 100, {}, h=0.01),
        "Duffing, default": _published("duffing", 100, {}),
        "Kepler, order 16": _published("kepler", 300, {"order": 16}, rtol=1e-9),
        "Rosenbrock, stiff": _published("rosenbrock", 10, {"stiff": True}, rtol=1e-9),
        "Rosenbrock, stiff, fixed steps": _published("rosenbrock", 10, {"stiff": True}, h=0.05),
        "Outer solar system, order 16": _planets(),
        "Allen-Cahn, order 4": _grid({"order": 4}),
        "Allen-Cahn, stiff": _grid({"stiff": True}),
        "Cahn-Hilliard, stiff": _grid({"stiff": True}, conserved=True),
        "Chain in angles, order 8": _chain(),
        "Pendulum on a constraint": _rod(),
        "Poincaré section, order 16": _section(),
        "Diode circuit, sampled input": _circuit(),
        "Driven pendulum, order 8": _driven({"order": 8}),
        "Driven pendulum, stiff": _driven({"stiff": True}),
        "3,000 kinks, default": _kinks({}, atol=1e-5),
        "3,000 kinks, order 4": _kinks({"order": 4}, atol=1e-6),
        "3,000 kinks, stiff": _kinks({"stiff": True}, atol=1e-6),
    }
    return {label: case for label, case in runs.items() if only in label}


@contextmanager
def checked_out(commit):
    """A folder with that commit's package."""
    command = ["git", "archive", commit, "dgsym", "templates"]
    archive = subprocess.check_output(command, cwd=DOCS.parent)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def _sources_at(commit, only):
    with checked_out(commit) as folder:
        # The working folder comes first on the path, so dgsym is that commit's.
        options = dict(cwd=folder, env=os.environ | {"PYTHONPATH": str(DOCS.parent)})
        command = [sys.executable, "-c", _WRITER, only]
        return pickle.loads(subprocess.check_output(command, **options))


def main(commit: str, only: str = "") -> None:
    chosen, sources, rows = cases(only), _sources_at(commit, only), []
    for (label, (arguments, span, y0, steps)), source in zip(chosen.items(), sources, strict=True):
        steppers = {"then": dgsym.Stepper(source), "now": method_of(arguments).compile()}
        works = {key: partial(own.solve, span, y0, **steps) for key, own in steppers.items()}
        times, counts = best_times(works, 15), [work().stats.steps for work in works.values()]
        rows.append(
            [label, *counts, f"{1e3 * times['now']:.3f}", f"{times['now'] / times['then']:.2f}"]
        )
    write_table("earlier", ["Run", "Steps then", "Steps now", "ms now", "Now ÷ then"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
