"""From `derive` to the first trajectory in a new process, with a cold cache and a warm one."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import DOCS, write_table

_PROGRAM = """
import time
import numba
from tests.support import stepper_of, system_of
system = system_of({name!r})
began = time.perf_counter()
stepper_of({name!r}, order={order}).solve((0, system["T"]), system["y0"], h={h})
print(time.perf_counter() - began)
"""
RUNS = {
    "Duffing, fixed h": ("duffing", None, 0.1),
    "Kepler, order 8, adaptive": ("kepler", 8, None),
    "Rosenbrock, order 6, adaptive (stiff)": ("rosenbrock", 6, None),
}


def _seconds(program: str, cache: str) -> float:
    environment = os.environ | {"DGSYM_CACHE_DIR": cache}
    command = [sys.executable, "-c", program]
    return float(subprocess.check_output(command, env=environment, cwd=DOCS.parent))


def main() -> None:
    rows = []
    for label, (name, order, h) in RUNS.items():
        with tempfile.TemporaryDirectory() as cache:
            program = _PROGRAM.format(name=name, order=order, h=h)
            rows.append([label, *(f"{_seconds(program, cache):.2f}" for _ in range(2))])
    write_table("startup", ["First trajectory", "Cold, s (target 5)", "Warm, s (target 1)"], rows)


if __name__ == "__main__":
    main()
