"""One trajectory, from its checked options to its Solution."""

import math
from functools import partial
from typing import Any

import numpy as np

from dgsym.runtime.contracts import FINISHED, GOING
from dgsym.runtime.front.course import Course, new_block
from dgsym.runtime.front.driver import ENDINGS, Walk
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
from dgsym.runtime.results import Array, Solution, Stats, StepError

_get_outcome = reader(*"status steps rejections iterations count start_V rises splits".split())


def events_of(walk: Walk) -> tuple[list[Array], list[Array]]:
    log, n = walk.logged(), walk.program.n
    rows = [log[log[:, 0] == k] for k in range(walk.program.events)]
    end = None if walk.program.has("variations") else n + 2  # the rest has the times' derivatives
    return [own[:, 1] for own in rows], [own[:, 2:end] for own in rows]


def _finished(walk: Walk, progress: bool, status: int) -> int:
    """From the status that the loop left. Stiffness, which makes a run long, is told of early."""
    if (status := walk.attend(status)) != GOING:
        return status
    told, start = False, walk.plan.start

    def on_pause(walk: Walk) -> None:
        nonlocal told
        show(walk.read("t") - start)
        if not told and walk.read("stiff_steps") >= STIFF_STEPS:
            told = True
            warn(STIFF_NOTICE)

    with progress_bar(float(walk.plan.stops[-1]) - start, progress) as show:
        status = walk.finish(on_pause)
        on_pause(walk)
    return status


def _dense_record(walk: Walk, params: Array | None) -> dict[str, Any]:
    samples, n = walk.taken(), walk.program.n
    times, states = samples[:, n + 1].copy(), samples[:, 1 : n + 1].copy()
    starts = states
    if any(walk.program.has("resets")):
        log, starts, sense = walk.logged(), states.copy(), np.sign(times[-1] - times[0])
        starts[np.searchsorted(sense * times, sense * log[:, 1])] = log[:, n + 2 :]
    return dict(times=times, states=states, starts=starts, params=params, signals=walk.plan.signals)


def _at_stops(walk: Walk, count: int) -> Array:
    """Of all steps, those at the first so many stops."""
    samples, stops = walk.taken(), walk.plan.stops
    sense = 1.0 if stops[-1] >= walk.plan.start else -1.0
    rows = np.searchsorted(sense * samples[:, walk.program.n + 1], sense * stops[:count])
    return samples[rows[rows < len(samples)]]


def solve_one(course: Course, y: Any, params: Any, dense: Any, progress: bool) -> Solution:
    """`dense(record, t)` is the function behind dense output, or None."""
    walk, program, times = Walk(course, y, params), course.program, course.plan.times
    if not progress:  # a short run needs only this one call
        walk.entry(walk.words)
    status, steps, rejections, iterations, count, start_V, rises, splits = _get_outcome(walk.words)
    if status != FINISHED or course.plan.endless:
        status = _finished(walk, progress, int(status))
        _, steps, rejections, iterations, count, start_V, rises, splits = _get_outcome(walk.words)
        if status in REFUSED_STARTS and not steps:
            raise ValueError(f"y0 cannot start a run: {cause(program, status)}.")
    kept = _at_stops(walk, len(times)) if dense and times is not None else walk.samples[:count]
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
        walk.read("first_rise") if rises else None,
        ENDINGS.get(status, "failed"),
        program.state_arrays,
    )
    if program.events or times is not None or status not in ENDINGS:  # else it is the last sample
        solution._y_end = walk.state()
    if program.events:
        solution.t_events, solution.y_events = events_of(walk)
    if count := program.multipliers:
        block = new_block(program, params, walk.plan.signals)
        found = evaluate(program, multipliers_at, block, solution.t, solution.y.T, count)
        solution.multipliers = found.T
    if dense:
        solution.sol = partial(dense, _dense_record(walk, params))
    if status not in ENDINGS:
        raise StepError(f"Stopped at t = {walk.read('t'):.15g}: {walk.cause(status)}.", solution)
    if splits:
        first = walk.read("first_split")
        warn(f"Split {splits:.0f} of the steps, the first at t = {first:.9g}: they {SPLIT_NOTICE}")
    if program.keeps_linear_V and walk.has_lost_V():
        warn(LOSS_NOTICE)
    if rises:
        warn(f"V rose in the step from t = {solution.first_rise:.9g}: {rise_notice(program)}")
    return solution
