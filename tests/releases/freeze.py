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


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]))
