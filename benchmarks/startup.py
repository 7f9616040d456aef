"""A whole process to its first result, imports included, beside an earlier commit's.

`python -m benchmarks.startup [COMMIT [CASE]]`. The commits take turns, each with its own cache.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.earlier import checked_out
from benchmarks.timing import DOCS, marked, write_table

RELEASE = "ad0b640"
_TARGETS = 0.6, 0.7, 0.7
_REPEATS = 3  # of a start that compiles nothing

_START = """
import dgsym
import sympy as sp

x, y, u, v, t = sp.symbols("x y u v t")
a, b = sp.Function("a")(t), sp.Function("b")(t)
da, db = a.diff(t), b.diff(t)
J = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 0, 0, 0], [0, -1, 0, 0]]
"""
_ORBIT = """
method = dgsym.derive(None, (u**2 + v**2) / 2 + {}, J, states=[x, y, u, v], order=8)
solve = method.compile().solve
"""
_POTENTIALS = "-1 / sp.sqrt(x**2 + y**2)", "(x**2 + y**2) / 2 + x**2 * y**2"
# The program; what it holds for the system; and for another of its kind.
CASES = {
    "Kepler, order 8": (_ORBIT + "solve((0, 10), [0.4, 0, 0, 2])", *_POTENTIALS),
    "Kepler, order 8, dense output": (
        _ORBIT + "solve((0, 10), [0.4, 0, 0, 2], dense_output=True).sol(1.0)",
        *_POTENTIALS,
    ),
    "Rosenbrock, stiff": (
        "dgsym.derive(None, {}, -1, states=[x, y], stiff=True).compile().solve((0, 30), [-1.2, 1])",
        "(1 - x)**2 + 100 * (y - x**2)**2",
        "(x**2 - 1)**2 + 50 * (y - x)**2",
    ),
    "Double pendulum, order 8": (
        "dgsym.from_lagrangian({}, [a, b], order=8).compile().solve((0, 10), [1, 0.5, 0, 0])",
        "da**2 + db**2 / 2 + da * db * sp.cos(a - b) + 2 * sp.cos(a) + sp.cos(b)",
        "da**2 + db**2 / 2 + da * db * sp.cos(b) - a**2 + sp.cos(b)",
    ),
}


def _seconds(folder: Path, cache: Path, program: str) -> float:
    """The working folder comes first on the path, so dgsym is the one in `folder`."""
    environment, began = os.environ | {"DGSYM_CACHE_DIR": str(cache)}, time.perf_counter()
    subprocess.check_call([sys.executable, "-c", _START + program], env=environment, cwd=folder)
    return time.perf_counter() - began


def _starts(folders: list[Path], own: str, other: str) -> list[list[float]]:
    """With an empty cache, after another system, and seen before: the seconds in each folder."""
    with tempfile.TemporaryDirectory() as caches:

        def turn(cache: str, program: str) -> list[float]:
            places = (Path(caches, f"{cache}{k}") for k in range(len(folders)))
            return [_seconds(*pair, program) for pair in zip(folders, places, strict=True)]

        empty, _, later = turn("empty", own), turn("used", other), turn("used", own)
        again = [turn("used", own) for _ in range(_REPEATS)]
    return [empty, later, [*map(min, zip(*again, strict=True))]]


def main(commit: str = RELEASE, only: str = "") -> None:
    rows = []
    with checked_out(commit) as earlier:
        for folder in (folders := [DOCS.parent, earlier]):
            compileall.compile_dir(folder / "dgsym", quiet=1)  # as pip would
        for label, (program, *systems) in CASES.items():
            if only in label:
                times = _starts(folders, *map(program.format, systems))
                pairs = zip(times, _TARGETS, strict=True)
                ratios = (marked(now / then, target) for (now, then), target in pairs)
                print(f"{label}, over {commit}: {', '.join(ratios)}", flush=True)
                rows.append([label, *(f"{now:.1f}" for now, _ in times)])
    if not only:
        header = ["First result", "Empty cache, s", "After another, s", "Seen before, s"]
        write_table("startup", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
