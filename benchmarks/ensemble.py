"""1,024 Henon-Heiles orbits to an error of 1e-9 on one thread, against heyoka's batch mode."""

from collections.abc import Callable, Iterable

import heyoka
import numpy as np

from benchmarks.solvers import TOLERANCES, taylor_system
from benchmarks.timing import best_times, marked, write_table
from tests.published import stepper_of, system_of

NAME, MEMBERS, END, ERROR = "henon_heiles", 1024, 100.0, 1e-9
Work = Callable[[], np.ndarray]


def _starts() -> np.ndarray:
    """Near the published orbit, and like it just below the escape energy."""
    shifts = np.random.default_rng(0).uniform(-0.005, 0.005, (MEMBERS, 4))
    return np.array(system_of(NAME)["y0"]) + shifts


def _heyoka(y0: np.ndarray, width: int, tol: float) -> Work:
    batches = y0.reshape(-1, width, 4).transpose(0, 2, 1).copy()
    solver = heyoka.taylor_adaptive_batch(taylor_system(NAME), batches[0], tol=tol, fast_math=True)

    def work() -> np.ndarray:
        ends = np.empty_like(batches)
        for batch, end in zip(batches, ends, strict=True):
            solver.set_time(0.0)
            solver.state[:] = batch
            solver.propagate_until(END)
            end[:] = solver.state
        return ends.transpose(0, 2, 1).reshape(-1, 4)

    return work


def _dgsym(y0: np.ndarray, **options: float) -> Work:
    solve = stepper_of(NAME, order=16).solve_batch
    return lambda: solve((0.0, END), y0, threads=1, **options).y[:, :, -1]


def main() -> None:
    y0 = _starts()
    exact = _heyoka(y0, 4, 1e-18)()

    def roughest(ladder: Iterable[Work]) -> Work:
        return next(work for work in ladder if np.abs(work() - exact).max() <= ERROR)

    tolerances = [tol for tol in TOLERANCES if tol < 1e-7]
    works = {
        f"heyoka, batches of {width}": roughest(_heyoka(y0, width, tol) for tol in tolerances)
        for width in (4, 8, 16)
    }
    works["dgsym, order 16, fixed h"] = roughest(_dgsym(y0, h=END / n) for n in range(50, 999, 3))
    works["dgsym, order 16, adaptive"] = roughest(_dgsym(y0, rtol=t, atol=t) for t in tolerances)
    seconds = best_times(works, rounds=15)
    peer = min(time for label, time in seconds.items() if "heyoka" in label)
    rows = [
        [label, f"{1e3 * time:.1f}", marked(time / peer, 1) if "dgsym" in label else ""]
        for label, time in seconds.items()
    ]
    write_table("ensemble", ["1,024 Hénon–Heiles orbits", "ms", "÷ heyoka's best"], rows)


if __name__ == "__main__":
    main()
