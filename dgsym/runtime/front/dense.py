"""Dense output. A value between two steps is a shorter step from the earlier one.

That has the method's order, where a collocation polynomial has only half of it.
"""

from typing import Any

import numpy as np

from dgsym.runtime.contracts import EPS
from dgsym.runtime.front.messages import cause
from dgsym.runtime.front.numbers import as_array
from dgsym.runtime.front.program import Program, Variant, put, read
from dgsym.runtime.front.run_setup import scheduled_workspace
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.results import Array, StepError
from dgsym.runtime.stepping.entries import step_to_stops
from dgsym.runtime.stepping.status import GOING, NEEDS_SOLVER


def states_at(program: Program, record: dict[str, Any], t: Any) -> Array:
    """`record` has the `times` and the `states` of all steps, and the `starts` that follow them."""
    wanted, times = as_array(t, "t", finite=False), record["times"]
    if not np.isfinite(wanted).all():
        raise ValueError("t must be a finite time, or an array of them.")
    flat, sense = wanted.reshape(-1), 1.0 if times[-1] >= times[0] else -1.0
    low, high = sorted((times[0], times[-1]))
    slack = 8.0 * EPS * max(abs(low), abs(high))
    if record.get("beyond"):  # SciPy's interpolants also extrapolate
        low, high = -np.inf, np.inf
    if len(flat) and not low - slack <= flat.min() <= flat.max() <= high + slack:
        raise ValueError(
            f"t runs from {flat.min():.15g} to {flat.max():.15g}, outside the solution, which "
            f"covers {low:.15g} to {high:.15g}."
        )
    flat = flat.clip(low, high)
    before = np.searchsorted(sense * times, sense * flat, "right").clip(1) - 1
    states = record["states"][before]
    between = np.flatnonzero(flat != times[before])
    for first in range(0, len(between), program.first_budget):  # so that Ctrl-C gets its turn
        part = between[first : first + program.first_budget]
        starts = np.column_stack([times[before[part]], record["starts"][before[part]]])
        states[part] = _shorter_steps(program, record, starts, flat[part])
    return states.T.reshape(program.n, *wanted.shape)


def _shorter_steps(program: Program, record: dict[str, Any], starts: Array, ends: Array) -> Array:
    samples, count = np.empty((len(ends), program.sample_size)), len(ends)
    plan = Schedule(0.0, ends, None, 0.0, signals=record["signals"])
    workspace = scheduled_workspace(program, plan, record["params"], count, count)
    # Newton's method is compiled only if some step needs it.
    for has_newton in (program.starts_with_newton[0], True):
        put(workspace, status=GOING, samples=samples, source=starts)
        variant = Variant(has_newton=has_newton, bare=True, inside=True)
        workspace = program.call(step_to_stops, workspace, variant)
        if (status := int(read(workspace, "status"))) != NEEDS_SOLVER:
            break
    if status != GOING:
        t = read(workspace, "t")
        raise StepError(f"No value after t = {t:.15g}: {cause(program, status)}.")
    return samples[:, 1 : program.n + 1]
