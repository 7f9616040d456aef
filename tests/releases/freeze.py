"""Stores what the users of this version hold: `python -m tests.releases.freeze format_N`.

Run it once, at a release. A stored folder is never made again: it stands for users' own files.
"""

import gzip
import json
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import sympy as sp

import dgsym

ROOT = Path(__file__).parents[2]
q, p, a, t, x = sp.symbols("q p a t x")
SPAN, H = (0.0, 2.0), 0.125


def methods():
    """Each with a start."""
    pendulum = {"V": p**2 / 2 - sp.cos(q), "L": [[0, 1], [-1, -a]], "states": [q, p]}
    pendulum |= {"f": None, "params": {a: 0.25}}
    u = sp.symbols("u:18")
    ring = sp.Add(*(u[i] ** 4 / 4 + a * (u[i] - u[i - 1]) ** 2 / 2 for i in range(len(u))))
    return {
        "unrolled": (dgsym.derive(**pendulum), [1.0, 0.5]),
        "collocation": (dgsym.derive(**pendulum, order=6), [1.0, 0.5]),
        "looped": (dgsym.derive(None, ring, -1, states=u, params={a: 0.25}), np.cos(range(18))),
        "forced": (dgsym.derive(**pendulum, forcing=[0, sp.cos(2 * t)], time=t), [1.0, 0.5]),
    }


def later_methods():
    """What format 1 did not have. Each comes with a start, and the options of its run."""
    A, B, C = sp.symbols("A B C")
    first, second = A / 25 - 10**4 * B * C, 3 * 10**7 * B**2
    reactions = [[0, -first, 0], [first, 0, -second], [0, second, 0]]
    robertson = dgsym.derive(None, A + B + C, reactions, states=[A, B, C], stiff=True)

    floor = dgsym.Event(q, direction=-1, reset={p: -a * p})
    ball = dgsym.derive([p, -2], p**2 / 2 + 2 * q, [[0, 1], [-1, 0]], order=4, events=[floor, p])

    u = sp.Function("u")(t)
    lag = dgsym.derive(u - q, q**2 / 2, -1, forcing=u, time=t, order=4)
    samples = [[0.0, 0.5, 1.0, 2.0], [0.0, 1.0, -1.0, 0.5]]

    X, Y = (sp.Function(name)(t) for name in "XY")
    lagrangian = (X.diff(t) ** 2 + Y.diff(t) ** 2) / 2 - Y
    rod = dgsym.from_lagrangian(lagrangian, [X, Y], constraints=[X**2 + Y**2 - 1])

    n, i = 1024, sp.Symbol("i")
    w = sp.IndexedBase("w", shape=n)
    wells = sp.Sum((w[i] ** 2 - 1) ** 2 / 4, (i, 0, n - 1))
    jumps = sp.Sum((w[i + 1] - w[i]) ** 2 / 2, (i, 0, n - 2))
    phases = dgsym.derive(None, wells + jumps, -1, states=w, stiff=True)
    return {
        "stiff": (robertson, [1.0, 0.0, 0.0], {}),
        "events": (ball, [0.2, 0.0], {"params": {"a": 0.8}}),
        "input": (lag, [0.5], {"inputs": {"u": samples}}),
        "constrained": (rod, [1.0, 0.0, 0.0, 0.0], {}),
        "large": (phases, np.cos(np.arange(n) / 7).tolist(), {"t_eval": [2.0]}),
    }


def store_later(store):
    runs = {}
    for name, (method, y0, options) in later_methods().items():
        store(f"{name}_stepper.py", method.source().encode())
        store(f"{name}_method.pickle", pickle.dumps(method))
        run = method.compile().solve(SPAN, y0, h=H, **options)
        store(f"{name}_solution.pickle", pickle.dumps(run))
        numbers = {key: getattr(run, key).tolist() for key in ("t", "y", "V", "work")}
        runs[name] = {"y0": y0, "options": options, "numbers": numbers}
        if name == "events":
            dense = method.compile().solve(SPAN, y0, dense_output=True, **options)
            store("dense.pickle", pickle.dumps(dense))
    store("runs.json", json.dumps(runs).encode())
    files = sorted((ROOT / "examples").rglob("*.py"))
    store("systems.json", json.dumps({f.name: f.read_text("utf-8") for f in files}).encode())


def step_error():
    try:
        dgsym.derive(None, -(x**3) / 3, -1).compile().solve((0, 2), 1.0, h=H)
    except dgsym.StepError as error:
        return error


def manual_examples():
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    example = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
    programs = {page.stem: "\n".join(example.findall(page.read_text("utf-8"))) for page in pages}
    return {name: program for name, program in programs.items() if program}


def freeze(folder):
    folder.mkdir()

    def store(name, data):
        (folder / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))

    numbers, made = {}, methods()
    for name, (method, y0) in made.items():
        store(f"{name}_stepper.py", method.source().encode())
        run = method.compile().solve(SPAN, y0, h=H)
        numbers[name] = {key: getattr(run, key).tolist() for key in ("t", "y", "V", "work")}
    method, y0 = made["forced"]
    stepper = method.compile()
    objects = {
        "method": method,
        "stepper": stepper,
        "solution": stepper.solve(SPAN, y0, h=H),
        "batch": stepper.solve_batch(SPAN, [y0, y0], h=H, t_eval=[1.0, 2.0]),
        "error": step_error(),
        "formula": method.discrete_gradient,
    }
    for name, value in objects.items():
        store(f"{name}.pickle", pickle.dumps(value))
    store("numbers.json", json.dumps(numbers).encode())
    store("manual.json", json.dumps(manual_examples()).encode())
    store_later(store)


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]))
