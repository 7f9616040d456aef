"""`python -m benchmarks` runs them all. It needs the `peers` extra, and an idle machine."""

import os
import platform
import tempfile
from importlib.metadata import version

from llvmlite.binding import get_host_cpu_name

from benchmarks import (
    bodies,
    ensemble,
    events,
    grids,
    large,
    mechanics,
    race,
    sensitivities,
    splitting,
    startup,
    steps,
)
from benchmarks.timing import write_block

if __name__ == "__main__":
    packages = (
        f"{name} {version(name)}" for name in ("numba", "scipy", "heyoka", "numbalsoda", "rebound")
    )
    write_block(
        "machine",
        f"Measured on {os.cpu_count()} cores ({get_host_cpu_name()}), with Python "
        f"{platform.python_version()}, {', '.join(packages)}.",
    )
    with tempfile.TemporaryDirectory() as cache:
        os.environ["DGSYM_CACHE_DIR"] = cache  # so that compile times are real
        small = race, steps, ensemble, bodies, events, startup
        for benchmark in (*small, large, grids, splitting, mechanics, sensitivities):
            benchmark.main()
