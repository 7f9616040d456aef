"""Grids in 2-D and 3-D: python -m benchmarks.grids. Writes docs/large-systems.md."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import dgsym
from benchmarks.large_systems import PhaseField, in_new_process, marked, peak_memory
from benchmarks.timing import best_times, write_table

ERROR, ORDER = 1e-4, 7
# The shape, whether mass is conserved, and the end time.
RACES = [((48, 48), True, 100), ((128, 128), True, 100), ((64, 64), False, 200)]
RACES += [((14, 14, 14), False, 30)]
SIDES, CUBE = (64, 200), (22, 22, 22)
_TOLERANCES = np.logspace(-2, -9, 15)
_PATIENCE = 2  # BDF is stopped once one run has taken so many times as long as RK45's
_FIRST_TRY = {"dgsym": 0, "RK45": 5, "BDF": 5}  # of the tolerances; the search goes either way

Solver = Callable[[float], Any]


def _stepper(grid: PhaseField) -> Any:
    return dgsym.derive(**grid.system(), stiff=True, order=ORDER).compile()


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


def race(shape: tuple[int, ...], conserved: bool, end: float) -> list[str]:
    grid = PhaseField(shape, conserved)
    stepper, exact = _stepper(grid), _scipy(grid, end, "DOP853", math.inf, 1e-10).y[:, -1]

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


def _step_and_memory(side: int) -> tuple[int, float, float]:
    """The peak is that of all the work, from building V on."""
    grid = PhaseField((side, side), conserved=False)
    run = partial(_stepper(grid).solve, (0, 20), grid.start, rtol=ERROR, atol=ERROR, t_eval=[20])
    return grid.n, best_times({side: run}, rounds=3)[side] / run().stats["steps"], peak_memory()


def growth(sides: tuple[int, int]) -> Iterator[list[str]]:
    (few, *small), (many, *large) = (in_new_process(_step_and_memory, side) for side in sides)
    units = {"An adaptive step, ms": 1e3, "Peak memory, MiB": 1}
    for (name, unit), a, b in zip(units.items(), small, large, strict=True):
        yield [name, f"{unit * a:.3g}", f"{unit * b:.3g}", marked(b / a / (many / few), 1.5)]


def _delay(work: Callable[[], Any], after: float = 0.5) -> float:
    """From Ctrl-C to the KeyboardInterrupt."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    began = time.perf_counter()
    timer.start()
    try:
        work()
    except KeyboardInterrupt:
        return time.perf_counter() - began - after
    timer.cancel()
    raise RuntimeError("The run ended before it could be interrupted.")


def interruptions(shape: tuple[int, ...]) -> Iterator[list[str]]:
    grid = PhaseField(shape, conserved=False)
    solve = partial(_stepper(grid).solve, y0=grid.start)
    for name, options in {"Adaptive": {"max_step": 0.1}, "Fixed, h = 5": {"h": 5.0}}.items():
        solve((0, 1e-3), **options)  # compiles
        yield [name, marked(_delay(partial(solve, (0, 1e6), t_eval=[1e6], **options)), 2)]


def main() -> None:
    header = ["Grid", "dgsym, s", "RK45, s", "BDF, s", "dgsym / best"]
    write_table("grids-race", header, (race(*case) for case in RACES))
    header = ["Allen–Cahn", *(f"{side}²" for side in SIDES), "Growth / that of the states"]
    write_table("grids-growth", header, growth(SIDES))
    write_table("grids-interrupt", ["Steps", "Seconds to stop"], interruptions(CUBE))


if __name__ == "__main__":
    main()
