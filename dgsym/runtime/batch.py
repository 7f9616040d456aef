"""Ensembles: chunks of members on threads, each tried in SIMD lanes and then, if hard, alone."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any

import numpy as np

from dgsym.runtime.arguments import Schedule, as_members, as_schedule, check_storage
from dgsym.runtime.driver import CAUSES, RISE_NOTICE, SPLIT_NOTICE, advance, new_runs, progress_bar
from dgsym.runtime.model import LANES, STATES, N, solve_in_lanes
from dgsym.runtime.results import Array, BatchSolution

# Columns of a member's outcome.
_STATUS, _SPLIT, _ROSE = range(3)
_CHUNKS_PER_THREAD = 4


def prepare_batch(
    t_span: Any, y0: Any, h: Any, rtol: Any, atol: Any, max_step: Any, t_eval: Any, params: Any
) -> tuple[Schedule, Array, Array]:
    schedule = as_schedule(t_span, h, rtol, atol, max_step, t_eval)
    if schedule.wanted is None:
        schedule = schedule._replace(wanted=1)
    states, values = as_members(y0, params)
    numbers = len(states) * (N + 1) * len(schedule.stops)
    check_storage(numbers, "Pass a shorter t_eval, or fewer members at a time.")
    return schedule, states, values


def solve_chunk(schedule: Schedule, states: Array, params: Array, cancel: Any) -> tuple[Array, Any]:
    """V and the state of each member, (k, 1 + n, m), and its outcome. `cancel[0]` stops it."""

    def check_cancelled(t: float) -> None:
        if cancel[0]:
            raise InterruptedError

    samples, hard = solve_in_lanes(schedule, states, params, cancel)
    outcomes = np.zeros((len(states), 3), np.int64)
    for k in np.flatnonzero(hard):
        check_cancelled(schedule.start)
        runs = new_runs(schedule, states[k], params[k])
        status, found = advance(runs, schedule, check_cancelled)
        samples[k] = np.nan
        samples[k, :, : len(found)] = found[:, 1 : N + 2].T
        outcomes[k] = status, runs["splits"][0], runs["rises"][0]
    return samples, outcomes


def finish_batch(schedule: Schedule, chunks: list[tuple[Array, Any]]) -> BatchSolution:
    """Joins the chunks, and warns once of each kind of trouble."""
    samples, outcomes = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    status, notices = outcomes[:, _STATUS].copy(), []

    def members(flags: Any) -> str:
        found = np.flatnonzero(flags)
        return f"{len(found)} of {len(flags)} members (the first is member {found[0]})"

    if status.any():
        cause = CAUSES[status[status != 0][0]]
        notices.append(f"{members(status)} failed, and are NaN from there on: {cause}.")
    if (split := outcomes[:, _SPLIT] * (status == 0)).any():
        notices.append(f"Split steps of {members(split)}: they {SPLIT_NOTICE}")
    if (rose := outcomes[:, _ROSE] * (status == 0)).any():
        notices.append(f"V rose in {members(rose)}: {RISE_NOTICE}")
    if notices:
        warnings.warn(" ".join(notices), RuntimeWarning, stacklevel=3)
    times = schedule.stops[: schedule.wanted]
    return BatchSolution(times, samples[:, 1:], samples[:, 0], status, STATES)


def solve_batch(
    t_span: Any,
    y0: Any,
    *,
    threads: int | None = None,
    h: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
    max_step: float | None = None,
    t_eval: Any = None,
    params: Any = None,
    progress: bool = False,
) -> BatchSolution:
    """Many trajectories, with the options of `solve`. The result does not depend on `threads`.

    `y0` is (k, n) or (n,), and each parameter a number or k numbers. Without `t_eval`, only the end
    state is kept. A member that fails has a nonzero `status`, and is NaN from there on.
    """
    if threads is None:
        threads = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
    if not isinstance(threads, Integral) or threads < 1:
        raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}.")
    schedule, states, values = prepare_batch(t_span, y0, h, rtol, atol, max_step, t_eval, params)
    count = max(50 if progress else 1, _CHUNKS_PER_THREAD * threads if threads > 1 else 1)
    size = max(1, -(-len(states) // (count * LANES))) * LANES
    cancel = np.zeros(1, np.int64)
    # Even one thread is a worker, so that this one stays free to see Ctrl-C.
    with ThreadPoolExecutor(threads) as pool, progress_bar(1.0, progress) as show:
        try:
            futures = [
                pool.submit(
                    solve_chunk, schedule, states[k : k + size], values[k : k + size], cancel
                )
                for k in range(0, max(1, len(states)), size)
            ]
            while pending := wait(futures, timeout=0.1).not_done:
                show(1.0 - len(pending) / len(futures))
            show(1.0)
        finally:
            cancel[0] = 1
    return finish_batch(schedule, [future.result() for future in futures])
