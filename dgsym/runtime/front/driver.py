"""Runs the compiled loop in short bursts, so that Ctrl-C and the progress bar get their turn."""

import math
import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dgsym.runtime.contracts import (
    AT_EVENT,
    AT_REST,
    EASY_AGAIN,
    EVERY_STEP,
    FINISHED,
    GOING,
    NEEDS_SOLVER,
    NO_PROGRESS,
    NO_REST,
    NO_SOLUTION,
    OUT_OF_ROOM,
    SINGULAR,
    SLOW,
    STEP_TOO_SMALL,
    WORD,
)
from dgsym.runtime.front.evaluate import evaluate
from dgsym.runtime.front.numbers import MOST_STORED, check_storage
from dgsym.runtime.front.program import FEW_STATES, Program, Variant, put
from dgsym.runtime.front.projection import degeneracy
from dgsym.runtime.front.rest import first_deadline, review
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.march import march

_BURST_SECONDS = 0.05
_FIRST_LOG = 64  # events
ENDINGS = {FINISHED: "end", AT_REST: "rest", AT_EVENT: "event"}
# Python reads and writes neighbouring words several times quicker together than one by one.
_put_job: Any = struct.Struct("3d9q").pack_into  # from `fixed_h` to `budget`
_put_float: Any = struct.Struct("d").pack_into
_get_float: Any = struct.Struct("d").unpack_from
_get_integer: Any = struct.Struct("q").unpack_from
get_outcome: Any = struct.Struct("9d").unpack_from  # from `t` to `stiff_steps`
OUTCOME, _STATUS, _COUNT = (8 * WORD[name] for name in ("t", "status", "count"))


def new_block(program: Program, params: Array | None, signals: tuple[Array, ...]) -> Array:
    words = program.template.copy()
    if params is not None:
        program.vector(words, "params", len(params))[:] = params
    if signals:
        put(words, signals=signals[0], landings=signals[1])
    return words


def scheduled_block(
    program: Program, plan: Schedule, params: Array | None, wanted: int, samples: Array, room: int
) -> Array:
    start, stops, _, h, rtol, atol, max_step, endless, signals = plan
    words = new_block(program, params, signals)
    _put_job(
        words, 0, h, rtol, max_step, id(stops), len(stops), wanted, atol is None, endless, True,
        id(samples), room, program.first_budget,
    )  # fmt: skip
    _put_float(words, OUTCOME, start)
    if type(atol) is float and program.n <= FEW_STATES:
        program.put_few(words, 8 * program.places["atol"], *[atol] * program.n)
    elif atol is not None:
        program.vector(words, "atol")[:] = atol
    return words


def _room(program: Program, plan: Schedule, wanted: int) -> int:
    """How many samples to expect."""
    size = program.sample_size
    if wanted != EVERY_STEP:
        check_storage(wanted * size, "Pass a shorter t_eval.")
        return wanted
    if not plan.endless and (plan.h or plan.max_step < math.inf):
        count = abs((float(plan.stops[-1]) - plan.start) / (plan.h or plan.max_step)) + 2
        check_storage(count * size, "Pass t_eval to keep only the times that you need.")
        if plan.h:
            return math.ceil(count)
    return 4096 // size + 16


class Walk:
    """One trajectory on its way. It keeps alive the arrays that its block points to."""

    def __init__(
        self, program: Program, plan: Schedule, y: Any, params: Any, wanted: int, bare: bool = False
    ):
        self.program, self.plan, self.wanted, self.bare = program, plan, wanted, bare
        room = _room(program, plan, wanted)
        self.samples = np.empty((room, program.sample_size))
        self.words = words = scheduled_block(program, plan, params, wanted, self.samples, room)
        self._first = y
        if type(y) is list:
            program.put_few(words, 8 * program.start, *y)
        else:
            words[program.start : program.start + program.n] = y
        if program.events:
            self.log = np.empty((_FIRST_LOG + program.events, 2 + 2 * program.n))
            put(words, log=self.log, log_room=len(self.log))
        if plan.endless:
            words[WORD["deadline"]] = first_deadline(program)
        self._use(program.always_careful)

    def _use(self, careful: bool) -> None:
        program, key = self.program, (not self.plan.h, self.plan.endless, careful, self.bare)
        if (linked := program.marches.get(key)) is None:
            inlined = not (careful or program.has("large"))
            linked = program.marches[key] = program.entry(march, Variant(*key), int(inlined))
        self._entry = linked.entry
        if linked.slots is not None:
            self.words = program.prepared(self.words, linked, Variant(*key))

    def burst(self) -> int:
        """Returns GOING, or how the run has ended."""
        self._entry(self.words)
        status = int(_get_float(self.words, _STATUS)[0])
        if status == FINISHED and not self.plan.endless:
            return status
        if status in (NEEDS_SOLVER, EASY_AGAIN):
            self._use(status == NEEDS_SOLVER)
            put(self.words, hands_back=not self.program.has("large"))
            self.words[WORD["status"]] = status = GOING
        elif status == SLOW:  # the next burst takes the last sample, whatever the verdict
            self.words[WORD["status"]] = review(self.program, self.words, self.plan.start)
            return GOING
        if status == GOING or self._is_full():
            return GOING if self._make_room() else OUT_OF_ROOM
        if status in (NO_SOLUTION, STEP_TOO_SMALL, NO_PROGRESS) and self.program.has("implicit"):
            block, first = (
                self.words[: self.program.quick_words].copy(),
                np.array(self._first, float),
            )
            if evaluate(self.program, degeneracy, block, self.plan.start, first, 1).item():
                return SINGULAR
        return NO_REST if status == FINISHED else status

    def _integer(self, name: str) -> int:
        return _get_integer(self.words, 8 * WORD[name])[0]

    def _is_full(self) -> bool:
        full = self.wanted == EVERY_STEP and self._integer("count") == len(self.samples)
        return full and not self._integer("recorded")

    def _make_room(self) -> bool:
        if self._is_full():
            if not _grow(self.samples):
                return False
            put(self.words, room=len(self.samples))
        if self.program.events and self._integer("logged") + self.program.events > len(self.log):
            if not _grow(self.log):
                return False
            put(self.words, log_room=len(self.log))
        return True

    def finish(self, on_pause: Callable[["Walk"], Any] = id) -> int:
        """Runs to the end or to a failure."""
        budget, began = self.program.first_budget, time.perf_counter()
        while (status := self.burst()) == GOING:
            on_pause(self)
            now = time.perf_counter()
            growth, began = min(4.0, _BURST_SECONDS / (now - began + 1e-9)), now
            budget = max(2, min(int(budget * growth), 1000 * self.program.first_budget))
            put(self.words, budget=budget)
        return status

    def read(self, name: str) -> float:
        return float(self.words[WORD[name]])

    def taken(self) -> Array:
        return self.samples[: _get_integer(self.words, _COUNT)[0]]

    def logged(self) -> Array:
        return self.log[: self._integer("logged")]


def _grow(rows: Array) -> bool:
    """In place, so that the block's pointer to it stays good."""
    room = min(2 * len(rows), MOST_STORED // rows.shape[1])
    if room <= len(rows):
        return False
    rows.resize((room, rows.shape[1]), refcheck=False)
    return True
