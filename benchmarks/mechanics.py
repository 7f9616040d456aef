"""A chain from its Lagrangian against DOP853, and how the cost of a step grows with the model."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.physics.mechanics import LagrangesMethod

import dgsym
from benchmarks import mechanisms
from benchmarks.timing import best_times, marked, write_table

LINKS, END, ORDER, ERROR = 10, 5.0, 16, 1e-8
START = np.r_[np.linspace(0.5, 1.0, LINKS), np.zeros(LINKS)]
Rates = Callable[[float, np.ndarray], np.ndarray]
Row = tuple[str, str, str]


def first_trajectory() -> None:
    """Prints the seconds from the Lagrangian to it."""
    chain, began = mechanisms.chain_in_angles(LINKS), time.perf_counter()
    dgsym.from_lagrangian(*chain, order=ORDER).compile().solve((0, END), START)
    print(time.perf_counter() - began)


def _cold_seconds() -> float:
    """In a new process with an empty cache, so that the shared solver is compiled as well."""
    script = "from benchmarks.mechanics import first_trajectory; first_trajectory()"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"DGSYM_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", script], env=environment))


def _from_sympy() -> Rates:
    """The equations that sympy derives from the same Lagrangian."""
    method = LagrangesMethod(*mechanisms.chain_in_angles(LINKS))
    method.form_lagranges_equations()
    return _lambdified([*method.q, *method.u], method.mass_matrix, [*method.forcing])


def _lambdified(states: list[Any], mass: sp.Matrix, forces: list[Any]) -> Rates:
    plain = dict(zip(states, sp.symbols(f"y:{len(states)}"), strict=True))
    formulas = mass.xreplace(plain).tolist(), [force.xreplace(plain) for force in forces]
    both = sp.lambdify([*plain.values()], formulas, "math", cse=True)
    return lambda t, y: np.concatenate([y[LINKS:], np.linalg.solve(*both(*y.tolist()))])


def _by_hand() -> Rates:
    """The equations in their simplest form."""
    q, v = sp.symbols(f"q:{LINKS}"), sp.symbols(f"v:{LINKS}")
    mass = sp.Matrix(LINKS, LINKS, lambda i, j: (LINKS - max(i, j)) * sp.cos(q[i] - q[j]))
    forces = [
        -mechanisms.GRAVITY * (LINKS - i) * sp.sin(q[i])
        - sum((LINKS - max(i, j)) * sp.sin(q[i] - q[j]) * v[j] ** 2 for j in range(LINKS))
        for i in range(LINKS)
    ]
    return _lambdified([*q, *v], mass, forces)


def _seconds_at(error: float, solve: Callable[[float], Any], exact: np.ndarray) -> float:
    """From a fit of the time against the error, over the tolerances that come near it."""
    tolerances = 10.0 ** -np.arange(4, 12.1, 0.5)
    errors = np.array([abs(solve(tol).y[:, -1] - exact).max() for tol in tolerances])
    near = np.argsort(abs(np.log(errors / error)))[:4]
    seconds = best_times({k: partial(solve, tolerances[k]) for k in near}, rounds=3)
    line = np.polyfit(np.log(errors[near]), np.log([*seconds.values()]), 1)
    return float(np.exp(np.polyval(line, np.log(error))))


def _race() -> Iterator[Row]:
    stepper = dgsym.from_lagrangian(*mechanisms.chain_in_angles(LINKS), order=ORDER).compile()

    def peer(rates: Rates, tolerance: float) -> Any:
        return solve_ivp(rates, (0, END), START, "DOP853", rtol=tolerance, atol=tolerance)

    def own(tolerance: float) -> Any:
        return stepper.solve((0, END), START, rtol=tolerance, atol=tolerance)

    exact = peer(_by_hand(), 3e-14).y[:, -1]
    ours = _seconds_at(ERROR, own, exact)
    peers = {"from `LagrangesMethod`": _from_sympy(), "simplified by hand": _by_hand()}
    for name, rates in peers.items():
        theirs = _seconds_at(ERROR, partial(peer, rates), exact)
        times = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms"
        measured = f"{marked(theirs / ours, 20, False)}: {times}"
        yield f"Its speed over DOP853's, on equations {name}", "at least 20", measured


def _growth(name: str, runs: dict[int, Callable[[], Any]]) -> Row:
    """The runs take the same number of steps."""
    (small, large), steps = best_times(runs).values(), next(iter(runs.values()))().stats.steps
    times = f"{1e3 * large / steps:.2g} ms against {1e3 * small / steps:.2g} ms"
    measured = f"{marked(large / small, 15)}: {times}"
    return f"A step of {name}, over one a tenth the size", "at most 15", measured


def _chain_run(links: int) -> Callable[[], Any]:
    start = mechanisms.cartesian_state(np.r_[np.linspace(0.5, 1.0, links), np.zeros(links)])
    return partial(mechanisms.cartesian_chain(links).compile().solve, (0, 0.5), start, h=0.002)


def _elements_run(nodes: int, stiff: bool) -> Callable[[], Any]:
    start = np.resize(np.random.default_rng(0).uniform(-0.1, 0.3, 1000), nodes)
    stepper = mechanisms.cahn_hilliard(nodes, stiff=stiff).compile()
    return partial(stepper.solve, (0, 10), start, h=0.5, t_eval=[10])


def main() -> None:
    first = f"A chain of {LINKS} links in angles, from its Lagrangian to the first trajectory, s"
    rows = [(first, "at most 30", marked(_cold_seconds(), 30)), *_race()]
    rows.append(_growth("a Cartesian chain of 100 links", {n: _chain_run(n) for n in (10, 100)}))
    for stiff in (False, True):
        name = "Cahn-Hilliard on 10,000 nodes" + ", with `stiff=True`" * stiff
        rows.append(_growth(name, {n: _elements_run(n, stiff) for n in (1000, 10_000)}))
    write_table("mechanics", ["Work", "Target", "Measured"], rows)


if __name__ == "__main__":
    main()
