"""From `derive` to the first trajectory in a new process, by what the machine has seen before."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import DOCS, marked, write_table

_PROGRAM = """
import time
import numba
import dgsym
from benchmarks.large_systems import PhaseField, fput
from tests.published import system_of

def small(name):
    system = system_of(name)
    return {{key: system[key] for key in ("f", "V", "L", "states", "params")}}, system["y0"]

def grid(shape, conserved):
    field = PhaseField(shape, conserved=conserved)
    return field.system(), field.start

arguments, y0 = {system}
began = time.perf_counter()
dgsym.derive(**arguments, {method}).compile().solve((0, {end}), y0)
print(time.perf_counter() - began)
"""
# The system; another of its kind; the method; the end; and the target for the second time's share.
RUNS = {
    "Kepler, order 8": ("small('kepler')", "small('duffing')", "order=8", 10, None),
    "Rosenbrock, order 6": ("small('rosenbrock')", "small('cahn_hilliard')", "order=6", 30, 0.6),
    "Rosenbrock, stiff": ("small('rosenbrock')", "small('duffing')", "stiff=True", 30, 0.6),
    "Allen–Cahn 32², order 4": (
        *("grid((32, 32), False)", "grid((12, 12), True)", "order=4", 1, 1 / 3),
    ),
}


def _seconds(cache: str, **parts: object) -> float:
    environment = os.environ | {"DGSYM_CACHE_DIR": cache}
    command = [sys.executable, "-c", _PROGRAM.format(**parts)]
    return float(subprocess.check_output(command, env=environment, cwd=DOCS.parent))


def main() -> None:
    rows = []
    for label, (system, other, method, end, target) in RUNS.items():
        with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as used:
            first, again = (_seconds(empty, system=system, method=method, end=end) for _ in "12")
            _seconds(used, system=other, method=method, end=end)
            later = _seconds(used, system=system, method=method, end=end)
        share = marked(later / first, target or 1)
        rows.append([label, f"{first:.1f}", f"{later:.1f}", share, f"{again:.1f}"])
    header = ["First trajectory", "Empty cache, s", "After another, s", "Ratio", "Seen before, s"]
    write_table("startup", header, rows)


if __name__ == "__main__":
    main()
