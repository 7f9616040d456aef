"""What sensitivities cost: beside heyoka's, in a fit beside differences, and on a lattice."""

import sys
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import heyoka
import numpy as np
import scipy.sparse
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import dgsym
from benchmarks.timing import best_times, marked, write_table

q, p, x, y, u, v, a, b, c = sp.symbols("q p x y u v a b c")
_ERRORS, _TOLERANCES = (1e-6, 1e-9), [10 ** (-k / 2) for k in range(4, 31)]
Work = Callable[[], np.ndarray]


class Small(NamedTuple):
    label: str
    states: list[sp.Symbol]
    V: sp.Expr
    L: Any
    params: dict[sp.Symbol, float]
    variables: list[sp.Symbol]
    y0: list[float]
    end: float

    def stepper(self, order: int) -> dgsym.Stepper:
        options = {"states": self.states, "params": self.params, "sensitivities": self.variables}
        return dgsym.derive(None, self.V, self.L, order=order, **options).compile()


_FRICTION, _J = [[0, 1], [-1, -a]], np.kron([[0, 1], [-1, 0]], np.eye(2, dtype=int))
_SWING, _WELLS = p**2 / 2 - b * sp.cos(q), (p**2 - q**2 + b * q**4 / 2) / 2
_KEPLER = (u**2 + v**2) / 2 - 1 / sp.sqrt(x**2 + y**2)
SMALL = [
    Small("Damped pendulum", [q, p], _SWING, _FRICTION, {a: 0.05, b: 1}, [a, b], [2, 0], 100),
    Small("Duffing", [q, p], _WELLS, _FRICTION, {a: 0.1, b: 100}, [a, b, q], [0.3, 0], 100),
    Small("Kepler", [x, y, u, v], _KEPLER, _J, {}, [x, y, u, v], [0.4, 0, 0, 2], 100),
]


def _taylor(case: Small, tol: float | None) -> Work:
    """The end state, then its derivatives. Without a tolerance, in extended precision."""
    kind = float if tol else np.longdouble
    names = {s: heyoka.make_vars(s.name) for s in case.states}
    names |= {s: heyoka.par[k] for k, s in enumerate(case.params)}
    f = sp.Matrix(case.L) * sp.Matrix([case.V]).jacobian(case.states).T
    rates = (heyoka.from_sympy(rate, names) for rate in f)
    system = [*zip(map(names.get, case.states), rates, strict=True)]
    solver = heyoka.taylor_adaptive(
        heyoka.var_ode_sys(system, [*map(names.get, case.variables)]),
        np.array(case.y0, kind),
        pars=np.array([*case.params.values()], kind),
        **({"tol": tol, "fast_math": True, "compact_mode": False} if tol else {"fp_type": kind}),
    )
    start = solver.state.copy()

    def work() -> np.ndarray:
        solver.time, solver.state[:] = kind(0), start
        solver.propagate_until(kind(case.end))
        return solver.state

    return work


def _ours(case: Small, stepper: dgsym.Stepper, tol: float) -> Work:
    def work() -> np.ndarray:
        sol = stepper.solve((0.0, case.end), case.y0, rtol=tol, atol=tol)
        return np.append(sol.y[:, -1], sol.sensitivity[..., -1])

    return work


def _small_rows(case: Small) -> Iterator[list[Any]]:
    """The error is that of the derivatives, over the largest by the same variable."""
    n, stepper = len(case.states), case.stepper(16)
    exact = _taylor(case, None)()[n:].astype(float).reshape(n, -1)

    def first_right(works: Iterator[Work], error: float) -> Work:
        allowed = error * np.abs(exact).max(axis=0)
        return next(w for w in works if (np.abs(w()[n:].reshape(n, -1) - exact) <= allowed).all())

    taylor = lru_cache(None)(lambda tol: _taylor(case, tol))
    for error in _ERRORS:
        works = {
            "dgsym": first_right((_ours(case, stepper, tol) for tol in _TOLERANCES), error),
            "heyoka": first_right(map(taylor, _TOLERANCES[::2]), error),
        }
        seconds = best_times(works, 12)
        label = f"{case.label}, {len(case.variables)} variables, error {error:g}"
        ratio = marked(seconds["dgsym"] / seconds["heyoka"], 1.5)
        yield [label, f"{1e3 * seconds['dgsym']:.2f}", "heyoka's variational equations", ratio, 1.5]


def _fit_row() -> list[Any]:
    """Both start from one guess at one tolerance, and must find the same parameters."""
    stepper, times = SMALL[0].stepper(8), np.linspace(0, 20, 100)

    def by_scipy(guess: np.ndarray) -> np.ndarray:
        def f(t: float, y: np.ndarray) -> list[float]:
            return [y[1], -guess[1] * np.sin(y[0]) - guess[0] * y[1]]

        return solve_ivp(f, (0, 20), [1, 0], "DOP853", times, rtol=1e-8, atol=1e-10).y[0]

    data = by_scipy(np.array([0.2, 3.0])) + np.random.default_rng(0).normal(0, 0.01, len(times))

    def ours() -> np.ndarray:
        @lru_cache(1)
        def run(*guess: float) -> Any:
            params = dict(zip("ab", guess, strict=True))
            return stepper.solve((0, 20), [1, 0], t_eval=times, params=params, rtol=1e-8)

        misfit, jacobian = (lambda g: run(*g).y[0] - data), (lambda g: run(*g).sensitivity[0].T)
        return least_squares(misfit, [0.3, 2.8], jacobian).x

    def theirs() -> np.ndarray:
        return least_squares(lambda guess: by_scipy(guess) - data, [0.3, 2.8]).x

    assert np.allclose(ours(), theirs(), rtol=1e-4)
    seconds = best_times({"dgsym": ours, "SciPy": theirs})
    ratio = seconds["dgsym"] / seconds["SciPy"]
    shown = f"{ratio:.3f}" if ratio <= 0.05 else f"**{ratio:.3f} (missed)**"
    label, time = "Fitting a damped pendulum with `least_squares`", f"{1e3 * seconds['dgsym']:.1f}"
    return [label, time, "`solve_ivp` and differences", shown, 0.05]


def _lattice_rows(states: int) -> Iterator[list[Any]]:
    """A ring of springs under friction; and Allen-Cahn's equation on a square."""
    masses, side = states // 2, round(states**0.5)
    z = sp.symbols(f"z:{max(states, side**2)}")
    stretches = [z[i] - z[(i - 1) % masses] for i in range(masses)]
    springs = (a * s**2 / 2 + b * s**4 / 4 + c * s**3 / 3 for s in stretches)
    ring = sp.Add(*(w**2 / 2 for w in z[masses:states]), *springs)
    J = scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye_array(masses))
    grid = np.reshape(z[: side**2], (side, side))
    slopes = (a * s**2 / 2 for axis in (0, 1) for s in (grid - np.roll(grid, 1, axis)).flat)
    field = sp.Add(*slopes, *((w**2 - b) ** 2 / 4 + c * w for w in grid.flat))
    systems = {
        "Ring of springs, order 8": (ring, J, z[:states], {"order": 8}, [10]),
        "Allen-Cahn, stiff": (field, -1, z[: side**2], {"stiff": True}, [4, 10]),
    }
    for label, (V, L, own, options, ends) in systems.items():
        y0 = np.random.default_rng(0).uniform(-0.5, 0.5, len(own))
        options |= {"states": own, "params": {a: 2, b: 1, c: 0.1}}
        steppers = {
            k: dgsym.derive(None, V, L, sensitivities=[a, b, c][:k], **options).compile()
            for k in (0, 1, 3)
        }
        for end in ends:
            works = {k: partial(s.solve, (0, end), y0, t_eval=[end]) for k, s in steppers.items()}
            seconds, steps = best_times(works, 8), {k: w().stats.steps for k, w in works.items()}
            for k in (1, 3):
                work = f"{label}, {len(own):,} states, t = {end}, k = {k}: {steps[k]} steps"
                ratio, plain = marked(seconds[k] / seconds[0], 1 + k), f"{steps[0]} steps without"
                yield [work, f"{1e3 * seconds[k]:.0f}", plain, ratio, 1 + k]


def main(states: int = 10_000) -> None:
    rows = [*(row for case in SMALL for row in _small_rows(case)), _fit_row()]
    rows += _lattice_rows(states)
    write_table("sensitivities", ["Work", "ms", "Against", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
