"""Keeps an adaptive step from passing over an obstacle or a pulse that none of its nodes has seen.

A window lies between two zeros of the switching functions of one group. A step that leaves a window
may be at most twice as long as the state has been in it. The error estimate then has a point there,
and does the rest. So a step need not land on each zero, and a grid may have thousands of kinks.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import (
    EPS,
    TINY,
    Constant,
    Indices,
    Part,
    Real,
    Run,
    Vector,
    computed,
    fills,
)
from dgsym.runtime.control.contract import reject_step
from dgsym.runtime.control.tolerances import tolerance_of
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import REGISTER, round_down, usually, where
from dgsym.runtime.stepping.sampling import (
    LAST,
    PLACES,
    SHORTEST_INTERVAL,
    is_resolved,
    next_shortest,
    sample_path,
    sample_places,
)
from dgsym.runtime.stepping.status import shortest_step
from dgsym.runtime.vectors import finite_or_zero

_SIMULTANEOUS = 1e-10  # of a step: zeros that are closer are one, as those of x and 2 x are


class Windows(Part):
    switch_groups: Constant[int]
    switch_group: Indices  # of each switching function
    # When each group last had a zero, counted from the start; then when it would in this step.
    entered: Vector = computed(lambda c: 2 * c.switch_groups)

    def switch_values(self, t: Real, y: Vector, out: Vector) -> None: ...
    def enter_windows(self) -> None: ...
    def skips_window(self) -> bool: ...


@inlined
def enter_windows(run: Run) -> None:
    for g in range(2 * Windows(run).switch_groups):
        Windows(run).entered[g] = abs(run.t - run.first_t)


@inlined
def _sample_switches(run: Run, low: float, high: float, columns: Vector) -> None:
    run, path = scratch(run, run.n, sample_places(), 1)
    Windows(run).switch_values(sample_path(run, low, high, path), path, columns)


@compiled
def _find_tolerances(run: Run, tolerances: Vector) -> None:
    """What those of the states amount to in each switching function, from moves of mixed signs."""
    places = sample_places()
    run, points = scratch(run, run.n, places, 1)
    run, columns = scratch(run, run.switches, places, 1)
    for i in range(run.n):
        turns = (i % 997 + 1.0) * math.sqrt(places + 2.0)
        share = where(places == 0.0, 0.0, 4.0 * (turns - round_down(turns)) - 2.0)
        points[i] = run.y[i] + share * tolerance_of(run, i)
    Windows(run).switch_values(run.t + 0.5 * run.h + 0.0 * places, points, columns)
    for k in range(run.switches):
        change = total(abs(columns[k] - viewed(shifted(columns, k), 0.0)[0])) / REGISTER
        tolerances[k] = finite_or_zero(change)


@inlined
def _leave_window(run: Run, k: int, low: float, high: float, samples: Vector) -> float:
    """Notes the zero of switch k on this interval. Returns how long the step should be, or inf."""
    windows = Windows(run)
    j, length, elapsed = 1, abs(run.h), abs(run.t - run.first_t)
    while j < LAST and (samples[j] > 0.0) == (samples[0] > 0.0):
        j += 1
    share = samples[j - 1] / (samples[j - 1] - samples[j])
    place = low + (high - low) * (PLACES[j - 1] + share * (PLACES[j] - PLACES[j - 1]))
    latest = shifted(windows.entered, windows.switch_groups + windows.switch_group[k])
    before, zero = latest[0] - elapsed, place * length
    latest[0], stay = elapsed + max(before, zero), abs(zero - before)
    if not _SIMULTANEOUS * length + 4.0 * EPS * elapsed < stay < 0.5 * length:
        return math.inf
    return max(stay, 0.5 * (before + zero))


@compiled
def _safe_length(run: Run, columns: Vector, near: Vector, swings: Vector, count: int) -> float:
    """Follows the switches that are `near` zero. One that swings within its tolerance is idle."""
    run, tolerances = scratch(run, run.switches, 0.0, 1)
    values, low, high, shortest = viewed(columns, 0.0), 0.0, 1.0, SHORTEST_INTERVAL
    known = False  # the tolerances, which most steps do without
    while True:
        resolved, safe = True, math.inf
        for j in range(count):
            samples = shifted(values, int(near[j]) * REGISTER)
            if not is_resolved(samples, math.copysign(1.0, samples[0]), 0.0):
                if not known:
                    _find_tolerances(run, tolerances)
                known, resolved = True, resolved and swings[j] <= tolerances[int(near[j])]
        stride = high - low
        if not resolved and stride > shortest:
            high = low + 0.5 * stride
        else:
            for j in range(count):
                k = int(near[j])
                samples = shifted(values, k * REGISTER)
                if (samples[0] > 0.0) != (samples[LAST] > 0.0):
                    wanted = _leave_window(run, k, low, high, samples)
                    if wanted < safe and not known:
                        _find_tolerances(run, tolerances)
                        known = True
                    if wanted < safe and not swings[j] <= tolerances[k]:
                        safe = wanted
            if safe < math.inf or high == 1.0:
                return safe
            low, high = high, min(1.0, high + 2.0 * stride)
            shortest = next_shortest(shortest, resolved)
        _sample_switches(run, low, high, columns)


@inlined
def _keep_passed_zero(run: Run, g: int) -> None:
    """The zero that a group had in the last attempt counts, if the run has got past it."""
    entered = shifted(Windows(run).entered, g)
    latest = shifted(entered, Windows(run).switch_groups)
    if latest[0] <= abs(run.t - run.first_t):
        entered[0] = latest[0]
    latest[0] = entered[0]


@inlined
def skips_window(run: Run) -> bool:
    """Whether the step that has been solved must be taken again, shorter."""
    run, columns = scratch(run, run.switches, sample_places(), 1)
    run, near, swings = scratch(run, run.switches, 0.0, 2)
    _sample_switches(run, 0.0, 1.0, columns)
    count = 0
    for k in range(run.switches):
        samples = viewed(shifted(columns, k), 0.0)
        spread = total(abs(columns[k] - samples[0]))  # some times the function's range
        if not usually(spread <= abs(samples[0])):
            # A state that chatters on a kink is near it at both ends, whatever the path does.
            ends = abs(samples[0]) + abs(samples[LAST]) + TINY
            near[count], swings[count], count = k, min(spread, ends) / REGISTER, count + 1
            _keep_passed_zero(run, Windows(run).switch_group[k])
    length = _safe_length(run, columns, near, swings, count) if count else math.inf
    if length == math.inf or abs(run.h) <= 2.0 * shortest_step(run):
        return False
    reject_step(run, True, max(min(length, 0.999 * abs(run.h)), shortest_step(run)))
    return True


WINDOWS = fills(enter_windows, skips_window)
