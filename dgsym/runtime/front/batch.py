"""Ensembles: parts of them on threads, each member tried in SIMD lanes and then, if hard, alone."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np

from dgsym.runtime.front.driver import ENDINGS, Integrator
from dgsym.runtime.front.evaluate import energies, evaluate
from dgsym.runtime.front.messages import (
    LOSS_NOTICE,
    SPLIT_NOTICE,
    STIFF_NOTICE,
    STIFF_STEPS,
    STUCK,
    cause,
    rise_notice,
    warn,
)
from dgsym.runtime.front.numbers import as_count, check_storage
from dgsym.runtime.front.program import Program, Variant, put
from dgsym.runtime.front.progress import progress_bar
from dgsym.runtime.front.run_setup import Setup, scheduled_workspace
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.front.signals import set_numbers
from dgsym.runtime.front.single import events_of
from dgsym.runtime.results import Array, BatchSolution
from dgsym.runtime.stepping.entries import integrate_lanes
from dgsym.runtime.stepping.status import AT_EVENT

_PARTS_PER_THREAD = 4  # so that a slow part does not leave the other threads idle
# Of some members: V and the states (k, 1 + n, m); their outcomes; and any events, by member.
Results = tuple[Array, Any, Any]
_OUTCOME = [
    ("t", float),
    ("status", "i1"),
    *((flag, "?") for flag in "split rose stiff lost".split()),
]


def new_part(program: Program, plan: Schedule, count: int) -> Results:
    times = 1 if plan.times is None else len(plan.times)
    advice = "Pass a shorter t_eval, or fewer members at a time."
    check_storage(count * (program.n + 1) * times, advice)
    # Without t_eval or events, the one sample is the state at the end.
    own_end = plan.times is not None or program.events
    outcomes = np.zeros(count, [*_OUTCOME, ("y", float, (program.n if own_end else 0,))])
    outcomes["t"] = plan.stops[-1]
    events = np.empty(count * bool(program.events), object)
    return np.empty((count, program.n + 1, times)), outcomes, events


def piece_of(whole: Any, members: slice) -> Any:
    """Of a Results; or of the states and the parameters, whose one row may serve all members."""
    shared = len(whole) == 2 and len(whole[1]) == 1
    return (whole[0][members], whole[1]) if shared else tuple(array[members] for array in whole)


def _in_lanes(
    program: Program, plan: Schedule, states: Array, params: Array, samples: Array, cancel: Array
) -> Array:
    """Returns for each member whether it was too hard, then its end. They fill the lanes."""
    hard, own = np.ones((len(states), 1 + program.n)), len(params) > 1
    states, params = np.ascontiguousarray(states), np.ascontiguousarray(params)
    wanted = samples.shape[2]
    workspace = scheduled_workspace(program, plan, params[0], wanted, wanted)
    put(workspace, samples=samples, source=states, target=hard, members=len(states), cancel=cancel)
    spread = np.repeat(workspace, program.lanes)
    put(workspace, member_params=params, own_params=own, first_state=spread)
    variant = Variant(adaptive=not plan.h, bare=True)
    program.entry(integrate_lanes, variant, program.lanes).entry(workspace)
    return hard


def _hard_members(
    program: Program, plan: Schedule, states: Array, params: Array, part: Results, cancel: Array
) -> Any:
    count, lanes, (samples, outcomes, _) = len(states), program.lanes, part
    if lanes == 1 or plan.endless or not count or (program.has("switches") and not plan.h):
        return range(count)
    whole = count - count % lanes
    hard = _in_lanes(program, plan, states[:whole], params[: whole or 1], samples, cancel)
    if whole < count:  # the last member fills the idle lanes
        rows = np.minimum(np.arange(whole, whole + lanes), count - 1)
        spare = np.empty((lanes, *samples.shape[1:]))
        own = params[rows] if len(params) > 1 else params
        hard = np.vstack([hard, _in_lanes(program, plan, states[rows], own, spare, cancel)])
        samples[whole:] = spare[: count - whole]
    outcomes["y"] = hard[:count, 1 : 1 + outcomes["y"].shape[1]]
    return np.flatnonzero(hard[:count, 0])


def _before_resets(integrator: Integrator) -> Array:
    log = integrator.logged()
    return log[log[:, 1] == integrator.read("t")][0, 2 : 2 + integrator.program.n]


def solve_part(
    program: Program, plan: Schedule, members: Any, part: Results, cancel: Array
) -> None:
    """Fills `part`. Setting `cancel[0]` stops it."""

    def check_cancelled(_: Any = None) -> None:
        if cancel[0]:
            raise InterruptedError

    (states, params), (samples, outcomes, events), n = members, part, program.n
    params, numbers = np.hsplit(params, [len(program.params)])
    if numbers.size:  # this part writes each member's inputs into a table of its own
        plan = plan._replace(signals=(plan.signals[0].copy(), plan.signals[1]))
    setup = Setup(program, plan, samples.shape[2])
    for k in _hard_members(program, plan, states, params, part, cancel):
        check_cancelled()
        if numbers.size:
            set_numbers(plan.signals[0], numbers[k % len(numbers)])
        integrator = Integrator(setup, states[k], params[k % len(params)])
        status, found = integrator.finish(check_cancelled), integrator.taken()
        samples[k], end = np.nan, integrator.state() if status in ENDINGS else np.full(n, np.nan)
        if plan.times is not None or status in ENDINGS:
            samples[k, :, : len(found)] = found[:, : n + 1].T
        if plan.times is None and status in ENDINGS and not len(found):
            y = _before_resets(integrator) if status == AT_EVENT else end
            t = integrator.read("t")
            V = evaluate(program, energies, integrator.workspace, t, np.array(y), 1)
            samples[k, :, 0] = V.item(), *y
        splits, rises, stiff_steps = map(integrator.read, ("splits", "rises", "stiff_steps"))
        troubles = splits, rises, stiff_steps >= STIFF_STEPS
        lost = integrator.has_lost_V()
        outcomes[k] = integrator.read("t"), status, *troubles, lost, end[: outcomes["y"].shape[1]]
        if program.events:
            events[k] = events_of(integrator)


def joined(program: Program, plan: Schedule, whole: Results) -> BatchSolution:
    """Warns once of each kind of trouble."""
    samples, outcomes, events = whole
    status, notices = np.maximum(outcomes["status"], 0).astype(np.int64), []

    def members(flags: Any) -> str:
        found = np.flatnonzero(flags)
        return f"{len(found)} of {len(flags)} members (the first is member {found[0]})"

    if status.any():
        why = cause(program, status[status != 0][0])
        notices.append(f"{members(status)} failed, and are NaN from there on: {why}.")
        notices += ["Solve one alone to learn more."] * bool(status[status != 0][0] in STUCK)
    if (split := outcomes["split"] & (status == 0)).any():
        notices.append(f"Split steps of {members(split)}: they {SPLIT_NOTICE}")
    if (rose := outcomes["rose"] & (status == 0)).any():
        notices.append(f"V rose in {members(rose)}: {rise_notice(program)}")
    if (lost := outcomes["lost"] & (status == 0)).any():
        notices.append(f"In {members(lost)}, {LOSS_NOTICE}")
    if notices := notices + [STIFF_NOTICE] * bool(outcomes["stiff"].any()):
        warn(" ".join(notices))
    times = plan.times
    if times is None:
        times = plan.stops * np.inf if plan.endless else plan.stops
    ending = np.full(len(status), "failed")
    for code, name in ENDINGS.items():
        ending[outcomes["status"] == code] = name
    batch = BatchSolution(times, samples[:, 1:], samples[:, 0], status, program.states)
    batch._t_end, batch._ending, batch._arrays = outcomes["t"], ending, program.state_arrays
    if outcomes["y"].shape[1]:
        batch._y_end = outcomes["y"][:, : program.n].copy()
    if program.events:
        batch.t_events, batch.y_events = ([own[side] for own in events] for side in (0, 1))
    return batch


def as_threads(threads: Any) -> int:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return as_count(threads, "threads", len(allowed) or os.cpu_count() or 1)


def solve_on_threads(
    program: Program, plan: Schedule, members: Any, threads: int, progress: bool, cancel: Array
) -> Results:
    """Each thread writes straight into the one result."""
    count, lanes = len(members[0]), program.lanes
    parts = max(50 if progress else 1, _PARTS_PER_THREAD * threads if threads > 1 else 1)
    size, whole = max(1, -(-count // (parts * lanes))) * lanes, new_part(program, plan, count)
    pieces = [slice(first, first + size) for first in range(0, count, size)]
    solve = partial(solve_part, program, plan, cancel=cancel)
    # Even one thread is a worker, so that this one stays free to see Ctrl-C.
    with ThreadPoolExecutor(threads) as pool, progress_bar(1.0, progress) as show:
        try:
            futures = [
                pool.submit(solve, piece_of(members, at), piece_of(whole, at)) for at in pieces
            ]
            while pending := wait(futures, timeout=0.1).not_done:
                show(1.0 - len(pending) / len(futures))
            show(1.0)
        except BaseException:
            cancel[0] = 1.0
            raise
    for future in futures:
        future.result()
    return whole
