"""Runs the compiled loop in short chunks, so that Ctrl-C and the progress bar get their turn."""

import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dgsym.runtime.front.cancelled_states import size_cancelled_states
from dgsym.runtime.front.diagnosis import diagnosis
from dgsym.runtime.front.evaluate import evaluate
from dgsym.runtime.front.messages import STUCK, cause
from dgsym.runtime.front.numbers import MOST_STORED
from dgsym.runtime.front.program import put, read
from dgsym.runtime.front.projection import degeneracy
from dgsym.runtime.front.rest import review
from dgsym.runtime.front.run_setup import Setup
from dgsym.runtime.front.signals import knot_lies_ahead
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.boundaries import LIFT
from dgsym.runtime.stepping.output import EVERY_STEP
from dgsym.runtime.stepping.status import (
    AT_EVENT,
    AT_REST,
    EASY_AGAIN,
    FINISHED,
    GOING,
    NEEDS_SOLVER,
    NO_PROGRESS,
    NO_REST,
    OUT_OF_STORAGE,
    SINGULAR,
    SLOW,
)

_CHUNK_SECONDS = 0.05
_MOST_LOST = 1e-8  # of the terms of V
_FIRST_LOG = 64  # events
ENDINGS = {FINISHED: "end", AT_REST: "rest", AT_EVENT: "event"}
_put_integer: Any = struct.Struct("q").pack_into
_SAMPLES_BYTE, _STATUS_OFFSET = 8 * OFFSET["samples"], OFFSET["status"]


class Integrator:
    """One trajectory on its way. It keeps alive the arrays that its workspace points to."""

    __slots__ = "_first", "setup", "entry", "log", "plan", "program", "samples", "workspace"

    def __init__(self, setup: Setup, y: Any, params: Array | None):
        self.setup, self.plan, self._first = setup, setup.plan, y
        self.program = program = setup.program
        if (linked := setup.first) is None:
            linked = setup.first = setup.loop(setup.has_newton)
        self.entry, slots, _ = linked
        if slots is None:
            self.workspace = workspace = setup.workspace.copy()
        else:
            self.workspace = workspace = program.prepared(setup.workspace, linked, setup.has_newton)
        self.samples = samples = np.empty(setup.shape)
        _put_integer(workspace, _SAMPLES_BYTE, id(samples))
        if type(y) is list:
            program.put_few(workspace, 8 * program.start, *y)
        else:
            workspace[program.start : program.start + program.n] = y
        if params is not None:
            program.vector(workspace, "params")[:] = params
        if program.events:
            self.log = np.empty((_FIRST_LOG + program.constants["events"], 2 + 2 * program.n))
            put(workspace, log=self.log, log_capacity=len(self.log))

    def run_chunk(self) -> int:
        """Returns GOING, or how the run has ended."""
        self.entry(self.workspace)
        if (status := self.workspace.item(_STATUS_OFFSET)) == FINISHED and not self.plan.endless:
            return FINISHED
        return self.attend(int(status))

    def attend(self, status: int) -> int:
        """Does what the loop has asked for. Returns GOING, or how the run has ended."""
        if status in (NEEDS_SOLVER, EASY_AGAIN):
            linked = self.setup.loop(status == NEEDS_SOLVER)
            self.workspace = self.program.prepared(self.workspace, linked, status == NEEDS_SOLVER)
            self.entry = linked.entry
            put(self.workspace, hands_back=not self.program.has("large"))
            self.workspace[_STATUS_OFFSET] = status = GOING
        elif status == SLOW:  # the next chunk takes the last sample, whatever the verdict
            waits = knot_lies_ahead(self.plan.signals, self.read("t"))
            put(self.workspace, status=review(self.program, self.workspace, self.plan.start, waits))
            return GOING
        elif status == NO_PROGRESS and self.plan.atol is None:
            span = abs(self.plan.stops[-1] - self.plan.start)
            if size_cancelled_states(self.program, self.workspace, span):
                self.workspace[_STATUS_OFFSET] = status = GOING
        if status == GOING or self._is_full():
            return GOING if self._make_space() else OUT_OF_STORAGE
        if status in STUCK and self.program.has("has_mass_matrix"):
            block = self.program.snapshot(self.workspace)
            first = np.array(self._first, float)
            if evaluate(self.program, degeneracy, block, self.plan.start, first, 1).item():
                return SINGULAR
        return NO_REST if status == FINISHED else status

    def _is_full(self) -> bool:
        full = self.setup.wanted == EVERY_STEP and self.read("count") == len(self.samples)
        return full and self.read("count") <= self.read("steps")

    def _make_space(self) -> bool:
        if self._is_full():
            if not _grow(self.samples):
                return False
            put(self.workspace, capacity=len(self.samples))
        most = self.program.has("events")
        if self.program.events and self.read("logged") + most > len(self.log):
            if not _grow(self.log):
                return False
            put(self.workspace, log_capacity=len(self.log))
        return True

    def finish(self, on_pause: Callable[["Integrator"], Any] = id) -> int:
        """Runs to the end or to a failure."""
        budget, began = self.program.first_budget, time.perf_counter()
        while (status := self.run_chunk()) == GOING:
            on_pause(self)
            now = time.perf_counter()
            growth, began = min(4.0, _CHUNK_SECONDS / (now - began + 1e-9)), now
            budget = max(2, min(int(budget * growth), 1000 * self.program.first_budget))
            put(self.workspace, budget=budget)
        return status

    def read(self, name: str) -> Any:
        return read(self.workspace, name)

    def cause(self, status: int) -> str:
        """Of the failure with which it has ended."""
        if status not in STUCK:
            return cause(self.program, status)
        block, first = self.program.snapshot(self.workspace), np.array(self._first, float)
        return cause(self.program, status, diagnosis(self.program, block, self.plan, first))

    def state(self) -> Array:
        """The present one, with empty species at zero."""
        y = self.program.vector(self.workspace, "y")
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
    """In place, so that the workspace's pointer to it stays good."""
    capacity = min(2 * len(rows), MOST_STORED // rows.shape[1])
    if capacity <= len(rows):
        return False
    rows.resize((capacity, rows.shape[1]), refcheck=False)
    return True
