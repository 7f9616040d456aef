"""The contestants. Each offers a ladder of settings, from rough to accurate."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import heyoka
import numba
import numbalsoda
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from benchmarks.cases import Case, stepper_of, system_of

heyoka.llvm_state.set_diskcache_enabled(False)  # so that its compile times are real

TOLERANCES = [10 ** (-k / 2) for k in range(4, 28)]


@dataclass(frozen=True)
class Setting:
    label: str
    end_state: Callable[[], np.ndarray]
    # The states at these times, one per column.
    states_at: Callable[[np.ndarray], np.ndarray]


# From tolerances to settings.
Ladder = Callable[[Sequence[float]], Iterator[Setting]]


def _equations(name: str) -> tuple[sp.Symbol, list[sp.Symbol], list[sp.Expr]]:
    """Time, the states and f. Peers get the parameters as numbers, which compilers can fold."""
    system = system_of(name)
    t = system.get("options", {}).get("time", sp.Dummy())
    return t, system["states"], list(system["f"].subs(system["params"]))


def _shared_parts(formulas: Any) -> Any:
    """sympy's own names for them, x0 and so on, could be taken for a state's."""
    return sp.cse(formulas, sp.numbered_symbols("shared"), list=False)


def dgsym_ladder(case: Case, order: int, tolerances: Sequence[float]) -> Iterator[Setting]:
    solve = stepper_of(case.name, order=order, stiff=case.stiff).solve
    span, y0 = (0.0, case.end), case.y0

    def setting(rtol: float) -> Setting:
        atol = case.atol(rtol)
        return Setting(
            f"order {order}",
            lambda: solve(span, y0, rtol=rtol, atol=atol).y[:, -1],
            lambda times: solve(span, y0, t_eval=times, rtol=rtol, atol=atol).y,
        )

    return map(setting, tolerances)


def scipy_ladder(case: Case, method: str, tolerances: Sequence[float]) -> Iterator[Setting]:
    t, states, f = _equations(case.name)
    rhs = sp.lambdify([t, states], f, "math", cse=_shared_parts)
    jacobian = sp.lambdify([t, states], sp.Matrix(f).jacobian(states).tolist(), "math")
    options = {"method": method} | ({} if method == "DOP853" else {"jac": jacobian})

    def setting(tol: float) -> Setting:
        def run(times: Any = None) -> np.ndarray:
            span, atol = (0.0, case.end), case.atol(tol)
            return solve_ivp(rhs, span, case.y0, rtol=tol, atol=atol, t_eval=times, **options).y

        return Setting(method, lambda: run()[:, -1], run)

    return map(setting, tolerances)


@cache
def _c_function(name: str) -> Any:
    t, states, f = _equations(name)
    f = [sp.Function("float")(rate) if rate.is_number else rate for rate in f]  # one type for all
    rates, n = (
        numba.njit(sp.lambdify([t, *states], tuple(f), "math", cse=_shared_parts)),
        len(states),
    )
    spread = numba.np.unsafe.ndarray.to_fixed_tuple

    @numba.cfunc(numbalsoda.lsoda_sig, error_model="numpy", fastmath=True)
    def rhs(t, y, out, data):
        for i, rate in enumerate(rates(t, *spread(numba.carray(y, n), n))):
            out[i] = rate

    return rhs


def numbalsoda_ladder(case: Case, method: str, tolerances: Sequence[float]) -> Iterator[Setting]:
    solver, address, y0 = getattr(numbalsoda, method), _c_function(case.name).address, case.y0
    ends, data = np.array([0.0, case.end]), np.zeros(1)

    def setting(tol: float) -> Setting:
        def run(times: np.ndarray) -> np.ndarray:
            return solver(address, y0, times, data, tol, case.atol(tol), 10**7)[0]

        return Setting(method.upper(), lambda: run(ends)[-1], lambda times: run(times).T)

    return map(setting, tolerances)


def taylor_system(name: str) -> list[tuple[Any, Any]]:
    _, states, f = _equations(name)
    return [
        (heyoka.from_sympy(y), heyoka.from_sympy(sp.nfloat(r, 17)))
        for y, r in zip(states, f, strict=True)
    ]


def heyoka_ladder(case: Case, tolerances: Sequence[float]) -> Iterator[Setting]:
    def setting(tol: float) -> Setting:
        y0 = case.y0
        solver = heyoka.taylor_adaptive(taylor_system(case.name), y0, tol=tol, fast_math=True)

        def end_state() -> np.ndarray:
            solver.time, solver.state[:] = 0.0, y0
            solver.propagate_until(case.end)
            return solver.state

        def states_at(times: np.ndarray) -> np.ndarray:
            solver.time, solver.state[:] = 0.0, y0
            return solver.propagate_grid(times)[-1].T

        return Setting(f"order {solver.order}", end_state, states_at)

    return map(setting, tolerances[::2])  # its order, and so its work, changes only every e^2


def exact_end_state(case: Case) -> np.ndarray:
    """In extended precision; if it is stiff, by SciPy's Radau."""
    if case.stiff:
        return next(scipy_ladder(case, "Radau", [1e-12])).end_state()
    y0 = case.y0.astype(np.longdouble)
    solver = heyoka.taylor_adaptive(taylor_system(case.name), y0, fp_type=np.longdouble)
    solver.propagate_until(np.longdouble(case.end))
    return solver.state.astype(float)


def ladders(case: Case) -> dict[str, list[Ladder]]:
    """Each solver is judged by the best of its ladders."""
    if case.stiff:
        return {
            "dgsym": [partial(dgsym_ladder, case, order) for order in (5, 7, 9)],
            "numbalsoda": [partial(numbalsoda_ladder, case, "lsoda")],
        }
    return {
        "dgsym": [partial(dgsym_ladder, case, 16)],
        "numbalsoda": [partial(numbalsoda_ladder, case, "dop853")],
        "heyoka": [partial(heyoka_ladder, case)],
        "SciPy": [partial(scipy_ladder, case, "DOP853")],
    }


def first_result_seconds(ladder: Ladder) -> float:
    """Setting up and compiling, at a tolerance of 1e-6, if this ladder was not climbed before."""
    began = time.perf_counter()
    next(ladder([1e-6])).end_state()
    return time.perf_counter() - began
