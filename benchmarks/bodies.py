"""Many bodies with adaptive steps, against heyoka and REBOUND's IAS15, at equal measured error."""

from collections.abc import Callable, Iterable
from typing import Any

import heyoka
import numpy as np
import rebound

import dgsym
from benchmarks.timing import best_times, marked, write_table
from tests.bodies import MASSES, SOLAR_START, G, cluster, gravity

ERROR = 1e-6  # of every coordinate: in AU, or in the atoms' size
_TOLERANCES = [10 ** (-k / 2) for k in range(10, 30)]
Work = Callable[[], np.ndarray]


def _taylor_cluster(count: int) -> list[tuple[Any, Any]]:
    r = np.array(heyoka.make_vars(*(f"r{k}" for k in range(3 * count)))).reshape(count, 3)
    v = heyoka.make_vars(*(f"v{k}" for k in range(3 * count)))
    forces: list[list[Any]] = [[] for _ in v]
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        apart = r[i] - r[j]
        square = heyoka.sum([d * d for d in apart])
        push = 48.0 * square**-7.0 - 24.0 * square**-4.0
        for axis, d in enumerate(apart):
            forces[3 * i + axis].append(push * d)
            forces[3 * j + axis].append(-(push * d))
    return [*zip(r.flat, v, strict=True), *zip(v, map(heyoka.sum, forces), strict=True)]


def _taylor_planets() -> list[tuple[Any, Any]]:
    """Its own model, in our order of the states."""
    system = heyoka.model.nbody(len(MASSES), masses=MASSES, Gconst=G)
    return [row for half in (0, 1) for k, row in enumerate(system) if k % 6 // 3 == half]


def _heyoka(system: Any, y0: np.ndarray, end: float, tol: float) -> Work:
    compact = len(y0) > 60  # or it compiles for minutes
    solver = heyoka.taylor_adaptive(system, y0, tol=tol, fast_math=True, compact_mode=compact)

    def work() -> np.ndarray:
        solver.time, solver.state[:] = 0.0, y0
        solver.propagate_until(end)
        return solver.state[: len(y0) // 2].copy()

    return work


def _ias15(end: float, epsilon: float) -> Work:
    def work() -> np.ndarray:
        simulation = rebound.Simulation()
        simulation.G, simulation.dt, simulation.integrator.epsilon = G, 10.0, epsilon
        for mass, place, speed in zip(MASSES, *SOLAR_START.reshape(2, -1, 3), strict=True):
            simulation.add(m=mass)
            simulation.particles[-1].xyz, simulation.particles[-1].vxyz = place, speed
        simulation.integrate(end)
        return np.ravel([body.xyz for body in simulation.particles])

    return work


def _dgsym(stepper: dgsym.Stepper, y0: np.ndarray, end: float, rtol: float) -> Work:
    return lambda: stepper.solve((0, end), y0, rtol=rtol, t_eval=[end]).y[: len(y0) // 2, -1]


def _race(title: str, arguments: Any, y0: np.ndarray, end: float, taylor: Any) -> list[str]:
    exact = _heyoka(taylor, y0, end, 1e-17)()

    def good(ladder: Iterable[Work]) -> Iterable[Work]:
        return (work for work in ladder if np.abs(work() - exact).max() <= ERROR)

    def fastest(ladder: Iterable[Work], count: int) -> float:
        return min(best_times(dict(zip(range(count), good(ladder), strict=False))).values())

    stepper = dgsym.derive(**arguments, order=16).compile()
    peer = fastest((_heyoka(taylor, y0, end, tol) for tol in _TOLERANCES[4::2]), 1)
    ours = fastest((_dgsym(stepper, y0, end, tol) for tol in _TOLERANCES), 6)
    ias15 = ""
    if y0 is SOLAR_START:
        ias15 = marked(ours / fastest((_ias15(end, 10.0**-k) for k in range(2, 10)), 4), 1)
    return [title, f"{1e3 * ours:.2f}", marked(ours / peer, 1.5), ias15]


def main() -> None:
    rows = [_race("Outer solar system", gravity()[0], SOLAR_START, 2e5, _taylor_planets())]
    for count in (7, 30):
        arguments, _, y0 = cluster(count)
        rows.append(_race(f"{count} atoms", arguments, y0, 5.0, _taylor_cluster(count)))
    write_table("bodies", ["Case", "dgsym, ms", "÷ heyoka (target 1.5)", "÷ IAS15"], rows)


if __name__ == "__main__":
    main()
