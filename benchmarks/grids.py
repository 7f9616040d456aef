"""Grids in 2-D and 3-D: python -m benchmarks.grids. Writes docs/large-systems.md."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

import dgsym
from benchmarks.large_systems import PhaseField, fresh_processes, peak_memory
from benchmarks.timing import best_times, marked, write_table
from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Run
from dgsym.runtime.front.program import Program, Variant
from dgsym.runtime.linear.fill import find_fill
from dgsym.runtime.linear.sparse_lu import factor_sparse
from dgsym.runtime.solve.contract import Tableau

ERROR, ORDER = 1e-4, 7
# The shape of each grid, and whether its mass is conserved. The largest come first.
GRIDS = {
    "wide": ((200, 200), False),
    "wide mixture": ((128, 128), True),
    "large cube": ((22, 22, 22), False),
    "square": ((64, 64), False),
    "cube": ((14, 14, 14), False),
    "mixture": ((48, 48), True),
}
ENDS = {"mixture": 100, "wide mixture": 100, "square": 200, "cube": 30}
_TOLERANCES = np.logspace(-2, -9, 15)
_PATIENCE = 2  # BDF is stopped once one run has taken so many times as long as RK45's
_FIRST_TRY = {"dgsym": 0, "RK45": 5, "BDF": 5}  # of the tolerances; the search goes either way

Solver = Callable[[float], Any]


class Case(NamedTuple):
    grid: PhaseField
    stepper: Any
    peak: float  # in MiB, of a process that builds V, derives, compiles and solves


def _short_run(grid: PhaseField, stepper: Any) -> Any:
    return stepper.solve((0, 20), grid.start, rtol=ERROR, atol=ERROR, t_eval=[20])


def prepared(shape: tuple[int, ...], conserved: bool) -> Case:
    grid = PhaseField(shape, conserved)
    stepper = dgsym.derive(**grid.system(), stiff=True, order=ORDER).compile()
    _short_run(grid, stepper)
    return Case(grid, stepper, peak_memory())


def _loosest(solver: Solver, exact: np.ndarray, place: int) -> Callable[[], Any]:
    """At the loosest tolerance, of two to a decade, that meets ERROR."""

    def meets(k: int) -> bool:
        return np.abs(solver(_TOLERANCES[k]).y[:, -1] - exact).max() <= ERROR

    if meets(place):
        while place and meets(place - 1):
            place -= 1
    else:
        place = next(k for k in range(place + 1, len(_TOLERANCES)) if meets(k))
    return partial(solver, _TOLERANCES[place])


def _scipy(grid: PhaseField, end: float, method: str, seconds: float, tol: float) -> Any:
    deadline, options = time.perf_counter() + seconds, {"rtol": tol, "atol": tol}

    def hurried(t: float, u: np.ndarray) -> np.ndarray:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return grid.rhs(t, u)

    f, more = (hurried, {"jac": grid.jacobian}) if method == "BDF" else (grid.rhs, {})
    return solve_ivp(f, (0, end), grid.start, method, [end], **options, **more)


def race(case: Case, end: float) -> list[str]:
    grid, stepper, _ = case
    exact = _scipy(grid, end, "DOP853", math.inf, 1e-10).y[:, -1]

    def ours(tol: float) -> Any:
        return stepper.solve((0, end), grid.start, rtol=tol, atol=tol, t_eval=[end])

    solvers = {"dgsym": ours, "RK45": partial(_scipy, grid, end, "RK45", math.inf)}
    works = {name: _loosest(solver, exact, _FIRST_TRY[name]) for name, solver in solvers.items()}
    times = best_times(works, rounds=1 if grid.n > 10_000 else 3)
    limit = _PATIENCE * times["RK45"]
    try:
        bdf = _loosest(partial(_scipy, grid, end, "BDF", limit), exact, _FIRST_TRY["BDF"])
        times |= best_times({"BDF": bdf}, rounds=1)
    except TimeoutError:
        pass
    shown = [f"{times[k]:.3g}" if k in times else f"over {limit:.2g}" for k in _FIRST_TRY]
    return [
        f"{grid.name}, to t = {end}",
        *shown,
        marked(times.pop("dgsym") / min(times.values()), 1),
    ]


def growth(*cases: Case) -> Iterator[list[str]]:
    runs = {k: partial(_short_run, grid, stepper) for k, (grid, stepper, _) in enumerate(cases)}
    steps = [1e3 * seconds / runs[k]().stats["steps"] for k, seconds in best_times(runs).items()]
    rows = {"An adaptive step, ms": steps, "Peak memory, MiB": [case.peak for case in cases]}
    for name, (small, large) in rows.items():
        ratio = large / small / (cases[1].grid.n / cases[0].grid.n)
        yield [name, f"{small:.4g}", f"{large:.4g}", marked(ratio, 1.5)]


@inlined
def _factor(run: Run) -> None:
    find_fill(run)
    factor_sparse(run, Tableau(run).shifts)


def against_splu(case: Case) -> list[str]:
    """One step's factors, each with its symbolic part. SciPy takes the shifts one by one."""
    grid, given = case.grid, case.stepper._facade.program
    own = {field.name: getattr(given, field.name) for field in fields(given)}
    program, J = Program(**own | {"parts": [], "printed": []}), grid.jacobian(0, grid.start)
    block = program.prepared(program.template, program.entry(_factor, Variant()), False)
    program.vector(block, "jacobian_entries")[:] = J.tocsr().sorted_indices().data
    shifts = np.array(program.constants["shifts"]).view(complex)
    matrices = [(scipy.sparse.eye_array(grid.n) - shift * J).tocsc() for shift in shifts]
    factor = partial(splu, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    works = {
        "dgsym": partial(program.call, _factor, block),
        "splu": lambda: [factor(matrix, options={"SymmetricMode": True}) for matrix in matrices],
    }
    ours, theirs = best_times(works, rounds=1 if grid.n > 10_000 else 3).values()
    return [grid.name, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"]


def _delay(work: Callable[[], Any], after: float = 0.5) -> float:
    """From Ctrl-C to the KeyboardInterrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # REBOUND leaves its own behind
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    began = time.perf_counter()
    timer.start()
    try:
        work()
    except KeyboardInterrupt:
        return time.perf_counter() - began - after
    timer.cancel()
    raise RuntimeError("The run ended before it could be interrupted.")


def interruptions(case: Case) -> Iterator[list[str]]:
    solve = partial(case.stepper.solve, y0=case.grid.start)
    for name, options in {"Adaptive": {"max_step": 0.1}, "Fixed, h = 5": {"h": 5.0}}.items():
        solve((0, 1e-3), **options)  # compiles
        yield [name, marked(_delay(partial(solve, (0, 1e6), t_eval=[1e6], **options)), 2)]


def main() -> None:
    with fresh_processes(2) as pool:  # nothing is timed meanwhile
        tasks = {name: pool.submit(prepared, *grid) for name, grid in GRIDS.items()}
    cases = {name: task.result() for name, task in tasks.items()}
    header = ["Grid", "dgsym, s", "RK45, s", "BDF, s", "dgsym / best"]
    write_table("grids-race", header, (race(cases[name], end) for name, end in ENDS.items()))
    sizes = cases["square"], cases["wide"]
    header = ["", *(case.grid.name for case in sizes), "Growth / that of the states"]
    write_table("grids-growth", header, growth(*sizes))
    write_table("grids-interrupt", ["Steps", "Seconds to stop"], interruptions(cases["large cube"]))
    header = ["Grid", "dgsym, s", "`splu`, s", "dgsym / `splu`"]
    write_table("grids-factors", header, (against_splu(cases[name]) for name in ENDS))


if __name__ == "__main__":
    main()
