"""One trajectory, from its checked options to its Solution."""

import math
from functools import partial
from typing import Any

import numpy as np

from dgsym.runtime.front.driver import ENDINGS, Integrator
from dgsym.runtime.front.evaluate import evaluate
from dgsym.runtime.front.messages import (
    LOSS_NOTICE,
    REFUSED_STARTS,
    SPLIT_NOTICE,
    STIFF_NOTICE,
    STIFF_STEPS,
    cause,
    rise_notice,
    warn,
)
from dgsym.runtime.front.program import reader
from dgsym.runtime.front.progress import progress_bar
from dgsym.runtime.front.projection import multipliers_at
from dgsym.runtime.front.run_setup import Setup, new_workspace
from dgsym.runtime.results import Array, Solution, Stats, StepError
from dgsym.runtime.stepping.status import FINISHED, GOING

_get_outcome = reader(*"status steps rejections iterations count start_V rises splits".split())


def events_of(integrator: Integrator) -> tuple[list[Array], list[Array]]:
    log, n = integrator.logged(), integrator.program.n
    rows = [log[log[:, 0] == k] for k in range(integrator.program.events)]
    # With sensitivities, the rest of a row has the derivatives of the time.
    end = None if integrator.program.has("variations") else n + 2
    return [own[:, 1] for own in rows], [own[:, 2:end] for own in rows]


def _finished(integrator: Integrator, progress: bool, status: int) -> int:
    """From the status that the loop left. Stiffness, which makes a run long, is told of early."""
    if (status := integrator.attend(status)) != GOING:
        return status
    told, start = False, integrator.plan.start

    def on_pause(integrator: Integrator) -> None:
        nonlocal told
        show(integrator.read("t") - start)
        if not told and integrator.read("stiff_steps") >= STIFF_STEPS:
            told = True
            warn(STIFF_NOTICE)

    with progress_bar(float(integrator.plan.stops[-1]) - start, progress) as show:
        status = integrator.finish(on_pause)
        on_pause(integrator)
    return status


def _dense_record(integrator: Integrator, params: Array | None) -> dict[str, Any]:
    samples, n = integrator.taken(), integrator.program.n
    times, states = samples[:, n + 1].copy(), samples[:, 1 : n + 1].copy()
    starts = states
    if any(integrator.program.has("resets")):
        log, starts, sense = integrator.logged(), states.copy(), np.sign(times[-1] - times[0])
        starts[np.searchsorted(sense * times, sense * log[:, 1])] = log[:, n + 2 :]
    signals = integrator.plan.signals
    return dict(times=times, states=states, starts=starts, params=params, signals=signals)


def _at_stops(integrator: Integrator, count: int) -> Array:
    """Of all steps, those at the first so many stops."""
    samples, stops = integrator.taken(), integrator.plan.stops
    sense = 1.0 if stops[-1] >= integrator.plan.start else -1.0
    rows = np.searchsorted(sense * samples[:, integrator.program.n + 1], sense * stops[:count])
    return samples[rows[rows < len(samples)]]


def solve_one(setup: Setup, y: Any, params: Any, dense: Any, progress: bool) -> Solution:
    """`dense(record, t)` is the function behind dense output, or None."""
    integrator, program, times = Integrator(setup, y, params), setup.program, setup.plan.times
    if not progress:  # a short run needs only this one call
        integrator.entry(integrator.workspace)
    outcome = _get_outcome(integrator.workspace)
    if (status := outcome[0]) != FINISHED or setup.plan.endless:
        status = _finished(integrator, progress, int(status))
        outcome = _get_outcome(integrator.workspace)
        if status in REFUSED_STARTS and not integrator.read("steps"):
            raise ValueError(f"y0 cannot start a run: {cause(program, status)}.")
    _, steps, rejections, iterations, count, start_V, rises, splits = outcome
    kept = integrator.samples[:count]
    if dense and times is not None:
        kept = _at_stops(integrator, len(times))
    columns, n, whole = kept.T, program.n, math.floor  # quicker than int
    solution = Solution(
        columns[n + 1] if times is None else times[: len(kept)],
        columns[1 : n + 1],
        columns[0],
        Stats(
            steps=whole(steps),
            rejections=whole(rejections),
            splits=whole(splits),
            iterations=whole(iterations),
        ),
        program.states,
        start_V,
        columns[n + 2 :] if program.sample_size > n + 2 else None,
        integrator.read("first_rise") if rises else None,
        ENDINGS.get(status, "failed"),
        program.state_arrays,
    )
    if program.events or times is not None or status not in ENDINGS:  # else it is the last sample
        solution._y_end = integrator.state()
    if program.events:
        solution.t_events, solution.y_events = events_of(integrator)
    if count := program.multipliers:
        block = new_workspace(program, params, integrator.plan.signals)
        found = evaluate(program, multipliers_at, block, solution.t, solution.y.T, count)
        solution.multipliers = found.T
    if dense:
        solution.sol = partial(dense, _dense_record(integrator, params))
    if status not in ENDINGS:
        t = integrator.read("t")
        raise StepError(f"Stopped at t = {t:.15g}: {integrator.cause(status)}.", solution)
    if splits:
        first = integrator.read("first_split")
        warn(f"Split {splits:.0f} of the steps, the first at t = {first:.9g}: they {SPLIT_NOTICE}")
    if program.keeps_linear_V and integrator.has_lost_V():
        warn(LOSS_NOTICE)
    if rises:
        warn(f"V rose in the step from t = {solution.first_rise:.9g}: {rise_notice(program)}")
    return solution
