"""Runs the compiled loop in short bursts, so that Ctrl-C and the progress bar get their turn."""

import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dgsym.runtime.contracts import (
    AT_EVENT,
    AT_REST,
    EASY_AGAIN,
    FINISHED,
    GOING,
    NEEDS_SOLVER,
    NO_REST,
    OUT_OF_ROOM,
    SINGULAR,
    SLOW,
)
from dgsym.runtime.front.course import Course
from dgsym.runtime.front.diagnosis import diagnosis
from dgsym.runtime.front.evaluate import evaluate
from dgsym.runtime.front.messages import STUCK, cause
from dgsym.runtime.front.numbers import MOST_STORED
from dgsym.runtime.front.program import put, read
from dgsym.runtime.front.projection import degeneracy
from dgsym.runtime.front.rest import review
from dgsym.runtime.front.signals import knot_lies_ahead
from dgsym.runtime.linking.layout import WORD
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.boundaries import LIFT
from dgsym.runtime.stepping.output import EVERY_STEP

_BURST_SECONDS = 0.05
_MOST_LOST = 1e-8  # of the terms of V
_FIRST_LOG = 64  # events
ENDINGS = {FINISHED: "end", AT_REST: "rest", AT_EVENT: "event"}
_put_integer: Any = struct.Struct("q").pack_into
_SAMPLES_BYTE, _STATUS_WORD = 8 * WORD["samples"], WORD["status"]


class Walk:
    """One trajectory on its way. It keeps alive the arrays that its workspace points to."""

    __slots__ = "_first", "course", "entry", "log", "plan", "program", "samples", "words"

    def __init__(self, course: Course, y: Any, params: Array | None):
        self.course, self.plan, self._first = course, course.plan, y
        self.program = program = course.program
        if (linked := course.first) is None:
            linked = course.first = course.loop(course.careful)
        self.entry, slots, _ = linked
        self.words = words = (
            course.words.copy()
            if slots is None
            else program.prepared(course.words, linked, course.careful)
        )
        self.samples = samples = np.empty(course.shape)
        _put_integer(words, _SAMPLES_BYTE, id(samples))
        if type(y) is list:
            program.put_few(words, 8 * program.start, *y)
        else:
            words[program.start : program.start + program.n] = y
        if params is not None:
            program.vector(words, "params")[:] = params
        if program.events:
            self.log = np.empty((_FIRST_LOG + program.constants["events"], 2 + 2 * program.n))
            put(words, log=self.log, log_room=len(self.log))

    def burst(self) -> int:
        """Returns GOING, or how the run has ended."""
        self.entry(self.words)
        if (status := self.words.item(_STATUS_WORD)) == FINISHED and not self.plan.endless:
            return FINISHED
        return self.attend(int(status))

    def attend(self, status: int) -> int:
        """To why the loop has returned. Gives GOING, or how the run has ended."""
        if status in (NEEDS_SOLVER, EASY_AGAIN):
            linked = self.course.loop(status == NEEDS_SOLVER)
            self.words = self.program.prepared(self.words, linked, status == NEEDS_SOLVER)
            self.entry = linked.entry
            put(self.words, hands_back=not self.program.has("large"))
            self.words[_STATUS_WORD] = status = GOING
        elif status == SLOW:  # the next burst takes the last sample, whatever the verdict
            waits = knot_lies_ahead(self.plan.signals, self.read("t"))
            self.words[_STATUS_WORD] = review(self.program, self.words, self.plan.start, waits)
            return GOING
        if status == GOING or self._is_full():
            return GOING if self._make_room() else OUT_OF_ROOM
        if status in STUCK and self.program.has("implicit"):
            block = self.program.snapshot(self.words)
            first = np.array(self._first, float)
            if evaluate(self.program, degeneracy, block, self.plan.start, first, 1).item():
                return SINGULAR
        return NO_REST if status == FINISHED else status

    def _is_full(self) -> bool:
        full = self.course.wanted == EVERY_STEP and self.read("count") == len(self.samples)
        return full and self.read("count") <= self.read("steps")

    def _make_room(self) -> bool:
        if self._is_full():
            if not _grow(self.samples):
                return False
            put(self.words, room=len(self.samples))
        most = self.program.has("events")
        if most and self.read("logged") + most > len(self.log):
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

    def read(self, name: str) -> Any:
        return read(self.words, name)

    def cause(self, status: int) -> str:
        """Of the failure with which it has ended."""
        if status not in STUCK:
            return cause(self.program, status)
        block, first = self.program.snapshot(self.words), np.array(self._first, float)
        return cause(self.program, status, diagnosis(self.program, block, self.plan, first))

    def state(self) -> Array:
        """The present one, with empty species at zero."""
        y = self.program.vector(self.words, "y")
        return np.where(y == LIFT, 0.0, y)

    def taken(self) -> Array:
        return self.samples[: self.read("count")]

    def has_lost_V(self) -> bool:
        """Whether a linear V that must stay constant has changed by more than rounding explains."""
        weights, samples, n = self.program.has("V_weights"), self.taken(), self.program.n
        if not (len(weights) and len(samples)):
            return False
        start = self.read("start_V")
        if (change := abs(samples[-1, 0] - start)) <= _MOST_LOST * abs(start):
            return False
        sizes = np.abs(self._first) + np.abs(samples[-1, 1 : n + 1])
        return bool(change > _MOST_LOST * sizes @ weights)

    def logged(self) -> Array:
        return self.log[: self.read("logged")]


def _grow(rows: Array) -> bool:
    """In place, so that the block's pointer to it stays good."""
    room = min(2 * len(rows), MOST_STORED // rows.shape[1])
    if room <= len(rows):
        return False
    rows.resize((room, rows.shape[1]), refcheck=False)
    return True
