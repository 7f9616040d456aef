"""Runs the compiled loop in short bursts, so that Ctrl-C and the progress bar get their turn."""

import math
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from dgsym.runtime.arguments import MOST_STORED, Schedule, check_storage
from dgsym.runtime.march import EVERY_STEP, MARCHES, SAMPLE_SIZE
from dgsym.runtime.model import CONDITION, HAS_QUICK_STEP, TABLES, UNKNOWNS
from dgsym.runtime.results import Array
from dgsym.runtime.run import (
    CANCELLATION,
    NEEDS_SOLVER,
    NO_SOLUTION,
    OUT_OF_ROOM,
    OUTSIDE_DOMAIN,
    PAUSED,
    RUN,
    STEP_TOO_SMALL,
    TOLERANCE_TOO_TIGHT,
    WORD,
)

_BURST_SECONDS = 0.05
_FIRST_BUDGET = 4 + min(3000, 1_000_000 // UNKNOWNS**2)

CAUSES = {
    NO_SOLUTION: "found no solution of the step that connects to the current state. The "
    "trajectory may blow up or leave the domain of V here; if not, use a smaller h",
    STEP_TOO_SMALL: "the step size fell to the spacing of the time. The solution may blow up or "
    "leave the domain of V here; if not, loosen rtol and atol",
    TOLERANCE_TOO_TIGHT: "the tolerance is below the rounding of the state. Raise rtol or atol",
    OUTSIDE_DOMAIN: "the state is outside the domain of V or f, which are not finite real numbers "
    "there. Check the state and the parameters",
    OUT_OF_ROOM: f"the result reached the limit of {MOST_STORED:.3g} numbers. Pass t_eval",
    CANCELLATION: "grad V cancels to rounding here and L magnifies that, so f is lost, as in a "
    "saturated neuron. Use states in which V is not flat, such as tanh(u) for u",
}
SPLIT_NOTICE = "had no solution within reach, so smaller steps covered them. Use a smaller h."
RISE_NOTICE = f"L_tilde was not negative semidefinite there. {CONDITION}"


def new_runs(schedule: Schedule, y: Any, params: Any) -> Any:
    """An array of one record, which is how compiled code takes it."""
    words = np.zeros(RUN.itemsize // 8)
    words[: WORD["params"]], words[WORD["params"] : WORD["atol"]] = y, params
    words[WORD["t"]], words[WORD["h"]] = schedule.start, schedule.h
    if not schedule.h:
        words[WORD["atol"] : WORD["t"]] = schedule.atol
        words[WORD["rtol"]], words[WORD["max_step"]] = schedule.rtol, schedule.max_step
    return np.frombuffer(words, RUN)


def counters(runs: Any, first: str, count: int = 1) -> tuple[int, ...]:
    """Consecutive integer fields of the record."""
    return struct.unpack_from(f"{count}q", runs.base, 8 * WORD[first])


def _room(schedule: Schedule) -> int:
    """How many samples to expect."""
    if schedule.wanted is not None:
        check_storage(schedule.wanted * SAMPLE_SIZE, "Pass a shorter t_eval.")
        return schedule.wanted
    count = (
        abs((float(schedule.stops[-1]) - schedule.start) / (schedule.h or schedule.max_step)) + 2
    )
    check_storage(count * SAMPLE_SIZE, "Pass t_eval to keep only the times that you need.")
    return math.ceil(count) if schedule.h else max(16, 4096 // SAMPLE_SIZE)


def advance(
    runs: Any, schedule: Schedule, on_pause: Callable[[float], Any] = id, may_split: bool = True
) -> tuple[int, Array]:
    """Runs to the end or to a failure. Returns the status and the samples."""
    samples = np.empty((_room(schedule), SAMPLE_SIZE))
    wanted = EVERY_STEP if schedule.wanted is None else schedule.wanted
    adaptive, careful = not schedule.h, not HAS_QUICK_STEP
    budget = _FIRST_BUDGET
    while True:
        began = time.perf_counter()
        status = MARCHES[adaptive, careful](
            runs, TABLES, schedule.stops, wanted, samples, budget, may_split
        )
        (count,) = counters(runs, "count")
        if status not in (PAUSED, NEEDS_SOLVER):
            return status, samples[:count]
        on_pause(float(runs.base[WORD["t"]]))
        if status == NEEDS_SOLVER:
            careful, budget = True, _FIRST_BUDGET
        elif wanted == EVERY_STEP and count == len(samples):
            room = min(2 * count, MOST_STORED // SAMPLE_SIZE)
            if room == count:
                return OUT_OF_ROOM, samples
            samples.resize((room, SAMPLE_SIZE), refcheck=False)
        else:
            growth = min(8.0, _BURST_SECONDS / (time.perf_counter() - began + 1e-9))
            budget = max(4, int(budget * growth))


@contextmanager
def progress_bar(total: float, wanted: bool = True) -> Iterator[Callable[[float], Any]]:
    """Yields the function to call with how much of `total` is done."""
    if not wanted:
        yield lambda done: None
        return
    try:
        tqdm = import_module("tqdm.auto").tqdm
    except ImportError:  # a generated module must run without it
        yield lambda done: print(f"\r{done / (total or 1):4.0%}", end="", file=sys.stderr)
        print(file=sys.stderr)
        return
    with tqdm(total=1.0, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda done: bar.update(min(1.0, done / total if total else 1.0) - bar.n)
