"""The public functions for one trajectory."""

import math
import warnings
from typing import Any

import numpy as np

from dgsym.runtime.arguments import Schedule, as_array, as_number, as_params, as_schedule, as_state
from dgsym.runtime.driver import (
    CAUSES,
    RISE_NOTICE,
    SPLIT_NOTICE,
    advance,
    counters,
    new_runs,
    progress_bar,
)
from dgsym.runtime.kernels import evaluate_energy, evaluate_field, evaluate_gradient
from dgsym.runtime.model import FORCED, STATES, TABLES, N
from dgsym.runtime.results import Array, Solution, Stats, StepError
from dgsym.runtime.run import OUTSIDE_DOMAIN, WORD


def solve(
    t_span: Any,
    y0: Any,
    *,
    h: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
    max_step: float | None = None,
    t_eval: Any = None,
    params: Any = None,
    progress: bool = False,
) -> Solution:
    """The trajectory from `y0` over `t_span`, forwards or backwards.

    Steps are fixed if `h` is given, and otherwise adaptive (`rtol=1e-6`, `atol=1e-9`). They land on
    each time of `t_eval`; without it, every step is returned. `params` maps names to values.
    Raises StepError, with the part before as `.solution`, if no step can be made.
    """
    schedule = as_schedule(t_span, h, rtol, atol, max_step, t_eval)
    runs = new_runs(schedule, as_state(y0, "y0"), as_params(params))
    if progress:
        with progress_bar(float(schedule.stops[-1]) - schedule.start) as show:
            status, samples = advance(runs, schedule, lambda t: show(t - schedule.start))
            show(float(runs["t"][0]) - schedule.start)
    else:
        status, samples = advance(runs, schedule)
    if status == OUTSIDE_DOMAIN:
        raise ValueError(f"y0 cannot start a run: {CAUSES[status]}.")
    steps, rejections, splits, iterations, rises = counters(runs, "steps", 5)
    stats = Stats(steps=steps, rejections=rejections, splits=splits, iterations=iterations)
    columns = samples.T
    balance = columns[N + 2 :] if FORCED else None
    start_V = runs.base[WORD["start_V"]]
    solution = Solution(columns[0], columns[2 : N + 2], columns[1], stats, STATES, start_V, balance)
    if rises:
        solution.first_rise = float(runs["first_rise"][0])
    if status:
        raise StepError(f"Stopped at t = {runs['t'][0]:.15g}: {CAUSES[status]}.", solution)
    if splits:
        first = runs["first_split"][0]
        message = f"Split {splits} of the steps, the first at t = {first:.9g}: they {SPLIT_NOTICE}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if rises:
        message = f"V rose in the step from t = {solution.first_rise:.9g}: {RISE_NOTICE}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return solution


def step(y: Any, h: float, *, t: float = 0.0, params: Any = None) -> Array:
    """The state after one step of exactly size `h`. Raises StepError if there is none."""
    t, h = as_number(t, "t"), as_number(h, "h")
    if h == 0.0 or (FORCED and t + h == t):
        raise ValueError(f"h is {h:g}, which cannot advance the time. Use a larger step.")
    start = t if FORCED else 0.0
    schedule = Schedule(start, np.array([start + h]), 0, h, 0.0, 0.0, math.inf)
    runs = new_runs(schedule, as_state(y, "y"), as_params(params))
    status, _ = advance(runs, schedule, may_split=False)
    if status == OUTSIDE_DOMAIN:
        raise ValueError(f"y cannot start a step: {CAUSES[status]}.")
    if status:
        raise StepError(f"No step of size {h:g}: {CAUSES[status]}.")
    return runs.base[:N].copy()


def rhs(t: float, y: Any, params: Any = None) -> Array:
    """f(t, y), in the form that SciPy's `solve_ivp` calls."""
    out = np.empty(N)
    evaluate_field(
        as_number(t, "t"), as_state(y, "y", finite=False), as_params(params), TABLES, out
    )
    return out


def lyapunov(y: Any, params: Any = None) -> Any:
    """V at one state, or at each column of an (n, m) array such as `solution.y`."""
    array = as_array(y, "y", finite=False)
    many = array.ndim == 2 and array.shape[0] == N and array.shape[1] != 1
    states = np.ascontiguousarray(array.T) if many else as_state(array, "y", finite=False)[None]
    out = np.empty(len(states))
    evaluate_energy(states, as_params(params), TABLES, out)
    return out if many else float(out[0])


def discrete_gradient(y: Any, z: Any, params: Any = None) -> Array:
    """The vector g with g.(z - y) = V(z) - V(y), which is grad V at z = y."""
    y, z, out = as_state(y, "y"), as_state(z, "z"), np.empty(N)
    evaluate_gradient(y, z, z - y, as_params(params), TABLES, out)
    return out
