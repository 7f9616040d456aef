"""Large sparse systems: python -m benchmarks.large [--states 10000]. Writes docs/large-systems.md.

With another number of states, the tables are only printed.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import dgsym
from benchmarks.large_systems import (
    EPS,
    AllenCahnRing,
    allen_cahn_grid,
    fput,
    fresh_processes,
    peak_memory,
)
from benchmarks.timing import best_times, marked, write_table

STATES, STEPS, H = 10_000, 100, 0.05
END, ERROR = 10.0, 1e-5


def _first_step(build: Any, n: int, options: dict[str, Any]) -> tuple[int, float, float, float]:
    """In a new process: the states, the seconds for sympy and for dgsym, and the peak in MiB."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["DGSYM_CACHE_DIR"] = cache
        began = time.perf_counter()
        system, start = build(n)
        typed = time.perf_counter()
        dgsym.derive(**system, **options).compile().step(start, H)
        ended = time.perf_counter()
    return len(start), typed - began, ended - typed, peak_memory()


def cold_starts(n: int) -> Iterator[list[Any]]:
    avf = {"gradient": "avf"}
    cases = [("FPUT chain", fput, size, avf) for size in (16, n)]
    cases += [("Allen-Cahn grid", allen_cahn_grid, n, {"stiff": True})]
    for name, build, size, options in cases:
        with fresh_processes(1) as pool:
            states, typing, seconds, peak = pool.submit(_first_step, build, size, options).result()
        method = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        yield [name, f"{states:,}", method, f"{typing:.1f}", f"{seconds:.1f}", f"{peak:.0f}"]


def _steps(stepper: Any, start: np.ndarray) -> Callable[[], Any]:
    return partial(stepper.solve, (0, STEPS * H), start, h=H, t_eval=[STEPS * H])


def _row(work: str, times: dict[str, float], target: float, most: bool, per: int = 1) -> list[str]:
    (ours, first), (theirs, second) = times.items()
    shown = [
        f"{name}: {1e3 * value / per:.3g} ms" for name, value in ((ours, first), (theirs, second))
    ]
    return [
        work,
        *shown,
        marked(second / first, target, most),
        f"at {'most' if most else 'least'} {target}",
    ]


def scaling(n: int) -> list[str]:
    works = {}
    for size in (n // 100 * 10, n // 100 * 100):
        system, start = fput(size)
        works[f"{size:,} states"] = _steps(dgsym.derive(**system, gradient="avf").compile(), start)
    return _row("One AVF step of the FPUT chain", best_times(works), 15, True, STEPS)


def against_splu(ring: AllenCahnRing) -> list[str]:
    ours = _steps(dgsym.derive(**ring.system(), gradient="avf").compile(), ring.start)
    step = ring.avf_stepper(H)

    def theirs() -> np.ndarray:
        y = ring.start
        for _ in range(STEPS):
            y = step(y)
        return y

    np.testing.assert_allclose(ours().y[:, -1], theirs(), rtol=0, atol=1e-10)
    times = best_times({"dgsym": ours, "numpy and `splu`": theirs})
    return _row(f"One AVF step of 1-D Allen-Cahn, {ring.n:,} states", times, 10, False, STEPS)


def _loosest(run: Callable[[float], Any], exact: np.ndarray) -> Callable[[], Any]:
    """`run` at the loosest tolerance, of four to a decade, that meets ERROR."""
    tolerances = np.logspace(-2, -11, 37)
    good = (tol for tol in tolerances if np.abs(run(tol).y[:, -1] - exact).max() <= ERROR)
    return partial(run, next(good))


def against_bdf(ring: AllenCahnRing) -> list[str]:
    stepper, problem = dgsym.derive(**ring.system(), stiff=True).compile(), ((0, END), ring.start)

    def ours(tol: float) -> Any:
        return stepper.solve(*problem, rtol=tol, atol=tol, t_eval=[END])

    def theirs(tol: float, method: str = "BDF") -> Any:
        return solve_ivp(ring.rhs, *problem, method, [END], rtol=tol, atol=tol, jac=ring.jacobian)

    exact = theirs(1e-11, "Radau").y[:, -1]
    works = {"dgsym, `stiff=True`": _loosest(ours, exact), "SciPy's BDF": _loosest(theirs, exact)}
    work = f"Adaptive 1-D Allen-Cahn to an error of {ERROR:g}, {ring.n:,} states"
    return _row(work, best_times(works), 1, False)


def promises() -> Iterator[list[str]]:
    """Changes of V as computed in double precision, which alone is worth about one rounding."""
    # Imported late, since each process of `cold_starts` would build these systems.
    from examples.large import allen_cahn, cahn_hilliard, hopfield
    from examples.large import fput as chain

    for example in (allen_cahn, cahn_hilliard, chain, hopfield):
        given = vars(example)
        system = {name: given.get(name) for name in ("f", "V", "L", "states", "params")}
        method = dgsym.derive(**system, **given.get("options", {}))
        stepper = method.compile()
        run = stepper.solve(example.t_span, example.y0, h=given.get("h"))
        moments = [np.abs(y * stepper.discrete_gradient(y, y)).sum() for y in run.y.T]
        changes = np.diff(run.V) / (EPS * (np.abs(run.V) + moments).max())
        worst = np.abs(changes).max() if method.conservative else max(0, changes.max())
        drift = np.ptp(np.ascontiguousarray(run.y.T).sum(axis=1)) / np.abs(run.y).sum(axis=0).max()
        mass = f"{drift:.1e}" if example is cahn_hilliard else ""
        name = example.__name__.rpartition(".")[2]
        yield [f"`{name}.py`", f"{len(run.y):,}", run.stats["steps"], f"{worst:.2f}", mass]


def main(n: int = STATES) -> None:
    prefix, ring = "large" if n == STATES else "unpublished", AllenCahnRing(n // 10)
    header = ["System", "States", "Method", "Building V, s", "To the first step, s", "Peak, MiB"]
    write_table(f"{prefix}-start", header, cold_starts(n))
    speeds = [scaling(n), against_splu(ring), against_bdf(ring)]
    write_table(f"{prefix}-speed", ["Work", "A", "B", "B / A", "Target"], speeds)
    header = ["Example", "States", "Steps", "Worst change of V, in roundings", "Drift of the mass"]
    write_table(f"{prefix}-promises", header, promises())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=STATES, help="the largest size, from 200")
    main(parser.parse_args().states)
