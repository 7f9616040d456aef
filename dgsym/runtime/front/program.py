"""A printed system with the runtime's functions: the layout of its runs, and their entry points."""

import ctypes
import math
import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.compiler.bounds import DEBUG
from dgsym.runtime.compiler.functions import Function, SlotFunction
from dgsym.runtime.compiler.internals import COMPILER_LOCK
from dgsym.runtime.compiler.machine_code import has_wide_registers
from dgsym.runtime.contracts import Indices, Table, Vector
from dgsym.runtime.control.adaptive import ADAPTIVE
from dgsym.runtime.control.fixed import FIXED
from dgsym.runtime.control.rest import ENDLESS
from dgsym.runtime.events.location import EVENTS
from dgsym.runtime.front.interrupts import run_aside, takes_long
from dgsym.runtime.front.notice import notice_if_slow
from dgsym.runtime.linear.sparse_lu import SPARSE_LU
from dgsym.runtime.linking.bindings import flat_table
from dgsym.runtime.linking.fields import DATA_OFFSET
from dgsym.runtime.linking.layout import FIELDS, OFFSET, is_whole, lay_out, with_computed
from dgsym.runtime.linking.linker import Entry, Inlined, inlined_entry, linked_entry
from dgsym.runtime.results import Array, ArrayPlaces
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.solve.strategy import NEWTON
from dgsym.runtime.stepping.balance import ENERGY_BALANCE
from dgsym.runtime.stepping.inputs import KNOTS
from dgsym.runtime.stepping.loop import LOOP
from dgsym.runtime.stepping.status import GOING
from dgsym.runtime.stepping.switches import SWITCHES

# Slots that a run leaves empty unless it has Newton's method, and if its steps are bare.
_NEWTON_SLOTS = {"estimate_filtered_error", "solve_substep", "newton_step"}
_LANDING_SLOTS = {*EVENTS, *KNOTS, *SWITCHES, *ENERGY_BALANCE}
VARIED = "varied_"  # starts the names of the printed functions that carry sensitivities too
FEW_STATES = 16  # up to here, plain Python handles a state sooner than numpy does
_MOST_INLINED_FACTORS = 150  # entries; with more, calls by address cost little beside a solve


class Variant(NamedTuple):
    """What a run is compiled for."""

    adaptive: bool = False
    endless: bool = False
    has_newton: bool = False
    bare: bool = False  # steps land on nothing, and no work is summed
    inside: bool = False  # each lies within a step that was taken before


_PLAIN_VARIANT = Variant()


class Linked(NamedTuple):
    entry: Entry
    slots: Any  # the table that it needs in the workspace; None if it is inlined
    size: int  # of that workspace, with its scratch space


@dataclass(eq=False)
class Program:
    """`parts` are the runtime's functions for its slots, and `printed` ones go by their names."""

    states: tuple[str, ...]
    params: dict[str, float | None]
    inputs: tuple[str, ...]
    state_arrays: dict[str, ArrayPlaces]
    param_arrays: dict[str, ArrayPlaces]
    constants: dict[str, Any]
    parts: Iterable[Mapping[str, Function]]
    printed: Iterable[Callable[..., Any]]
    lanes: int  # members of an ensemble side by side
    rows: int  # of collocation's columns, without their padding
    V_needs: tuple[int, ...]  # 0 for the time, and k + 1 for input k
    advice: dict[str, str]  # what to say when V has a "rise", a run is "stuck", or it is "restless"

    def __post_init__(self) -> None:
        self.constants = with_computed(self.constants)
        self.n, self.has = len(self.states), self.constants.__getitem__
        parts = [LOOP, *self.parts] + [SPARSE_LU] * (not self.has("iterates"))
        self.functions = {slot: f for part in parts for slot, f in part.items()}
        self.functions |= {f.__name__.removeprefix(VARIED): SlotFunction(f) for f in self.printed}
        self.defaults = np.array([math.nan if v is None else v for v in self.params.values()])
        self.lacks_defaults = None in self.params.values()
        self.sample_size = self.n + (4 if self.has("sums_work") else 2)
        if self.lanes > 1 and not has_wide_registers():  # more would not fit in the registers
            self.lanes = 4 if self.constants["width"] > 1 else 8
        self.offsets, self._lengths = lay_out(self.constants)
        # Workspaces hold the addresses of its tables, so it is made before any thread can ask.
        self.template = self._new_template()
        self.events = self.has("events") - self.has("event_switches")  # the user's
        self.keeps_linear_V = len(self.has("V_weights")) > 0
        self.multipliers = self.has("multipliers")
        self.start = self.offsets["y"]
        hard = not self.has("solves_easy_steps")
        # With fixed steps, and with adaptive ones.
        self.starts_with_newton = hard, hard and not self._inlines_inexact_steps()
        self.first_budget = 2 + min(2000, 500_000 // self.constants["unknowns"] ** 2)
        self.put_few: Any = struct.Struct(f"{self.n}d").pack_into
        self._entries: dict[Any, Linked] = {}
        self.loops: dict[tuple[bool, ...], Linked] = {}

    def _inlines_inexact_steps(self) -> bool:
        """Events, and rest in finite time, need Newton's method too often."""
        plain = self.has("damped") and not any(map(self.has, ("large", "events", "steep")))
        return bool(plain) and len(self.constants["lu_column"]) <= _MOST_INLINED_FACTORS

    def _placed(self, end: int) -> dict[str, Any]:
        """The constants with the offsets, for a workspace whose vectors end here."""
        constants = self.constants | self.offsets | {"scratch_end": self.offsets["scratch_start"]}
        if DEBUG:  # which checks indices by these
            sizes = {name: np.size(value) for name, value in self.constants.items()}
            for name, size in self._lengths.items():
                sizes[name] = size if self.offsets[name] < end else 0
            constants["lengths"] = [sizes.get(name, 0) for name in OFFSET]
        return constants

    def _new_template(self) -> Array:
        """The start of every workspace: all but what a call asks for."""
        workspace, self._tables = np.zeros(self.offsets["state_end"]), {}
        integers = workspace.view(np.int64)
        for name, value in self._placed(self.offsets["scratch_start"]).items():
            if (kind := FIELDS[name].kind) in (int, bool, float, Vector):
                (workspace if kind is float else integers)[OFFSET[name]] = value
            else:
                table = flat_table(name, value) if kind == Table else value
                self._tables[name] = np.array(table, np.uint32 if kind == Indices else float)
                integers[OFFSET[name]] = id(self._tables[name])
        workspace[OFFSET["status"]] = GOING
        self.vector(workspace, "params")[:] = self.defaults
        return workspace

    def vector(self, workspace: Array, name: str) -> Array:
        start = self.offsets[name]
        return workspace[start : start + self._lengths[name]]

    def snapshot(self, workspace: Array) -> Array:
        """A copy with the same options and state, in which functions may be evaluated."""
        return workspace[: len(self.template)].copy()

    def widened(self, workspace: Array, size: int) -> Array:
        """A workspace of this size with the same options and state, aligned for its packs."""
        array, kept = np.empty(size + REGISTER), len(self.template)
        skipped = -ctypes.c_size_t.from_address(id(array) + DATA_OFFSET).value // 8 % REGISTER
        block = array[skipped : skipped + size]
        block[:kept] = workspace[:kept]
        if DEBUG:
            block[kept:] = math.nan
            put(block, scratch_end=size)
        return block

    def functions_for(self, variant: Variant) -> dict[str, Function]:
        """By slot. One that this variant never calls is left empty, and so is not compiled."""
        functions = (ADAPTIVE if variant.adaptive else FIXED) | (ENDLESS if variant.endless else {})
        functions |= (NEWTON if variant.has_newton else {}) | self.functions
        empty = set(_LANDING_SLOTS if variant.bare else ())
        empty |= set() if variant.has_newton else _NEWTON_SLOTS
        if not variant.has_newton and (variant.bare or not variant.adaptive):
            empty |= {"settle"}  # it is for rejected steps of one trajectory
        empty |= set() if variant.adaptive else {"skips_window", "inexact_step", "projected_step"}
        empty |= {"predict_by_descent"} if variant.adaptive else set()
        empty |= set() if self.has("projects") else {"energy_change"}
        if variant.endless:
            empty |= {"projected_step"}
        elif variant.adaptive and self.has("projects") and not self.has("events"):
            empty |= {"solve_easy_step"}  # only an event is located with steps that go to rounding
        if self.has("impulses") and not variant.inside:  # no step may pass one
            empty -= {*KNOTS, *SWITCHES}
        return {slot: function for slot, function in functions.items() if slot not in empty}

    def known(self, variant: Variant, lanes: int = 1) -> Inlined:
        with_newton = self.has("damped") and variant.adaptive
        end = self.offsets["scratch_start" if with_newton else "state_end"]
        constants = self._placed(end) | {"lockstep": not variant.adaptive}
        rows = self.constants["width"] if lanes == 1 else self.rows
        return Inlined(constants, self.functions_for(variant), rows, lanes, end)

    def entry(self, root: Function, variant: Variant, lanes: int = 0) -> Linked:
        """Inlined, if `lanes` says for how many members."""
        if (key := (root, variant, lanes)) not in self._entries:
            with COMPILER_LOCK:  # never replaced, as workspaces hold its table's address
                if key not in self._entries:
                    with notice_if_slow():
                        self._entries[key] = self._new_entry(*key)
        return self._entries[key]

    def _new_entry(self, root: Function, variant: Variant, lanes: int) -> Linked:
        if lanes:
            return Linked(inlined_entry(root, self.known(variant, lanes)), None, 0)
        constants = self.constants | self.offsets
        entry, slots, more = linked_entry(root, self.functions_for(variant), constants)
        if takes_long(self.has("factor_work"), self.has("sweep_work")):
            entry = partial(run_aside, entry)
        return Linked(entry, slots, self.offsets["scratch_start"] + more)

    def prepared(self, workspace: Array, linked: Linked, has_newton: bool) -> Array:
        """The workspace, or a larger one, made ready for this entry point."""
        if linked.slots is not None:
            if len(workspace) < linked.size:
                workspace = self.widened(workspace, linked.size)
            put(workspace, slots=linked.slots, has_newton=has_newton)
        return workspace

    def call(
        self, root: Function, workspace: Array, variant: Variant = _PLAIN_VARIANT, **job: Any
    ) -> Array:
        """Runs a linked entry point once, with these fields set. Returns the workspace."""
        linked = self.entry(root, variant)
        workspace = self.prepared(workspace, linked, variant.has_newton)
        put(workspace, **job)
        linked.entry(workspace)
        return workspace


_WHOLE = frozenset(filter(is_whole, FIELDS))


def put(workspace: Array, **fields: Any) -> None:
    """The caller must keep the arrays alive."""
    integers = workspace.data.cast("B").cast("q")
    for name, value in fields.items():
        if name in _WHOLE:
            integers[OFFSET[name]] = id(value) if isinstance(value, np.ndarray) else int(value)
        else:
            workspace[OFFSET[name]] = value


def read(workspace: Array, name: str) -> Any:
    return (workspace.view(np.int64) if name in _WHOLE else workspace).item(OFFSET[name])


def reader(*names: str) -> Callable[[Any], tuple[Any, ...]]:
    """The function that reads these fields, several times sooner than `read` would one by one."""
    stored, layout, end = sorted(names, key=OFFSET.__getitem__), "", 0
    for name in stored:
        layout, end = f"{layout}{8 * (OFFSET[name] - end)}x{'dq'[name in _WHOLE]}", OFFSET[name] + 1
    unpack, reorder = struct.Struct(layout).unpack_from, itemgetter(*map(stored.index, names))
    return unpack if stored == [*names] else lambda workspace: reorder(unpack(workspace))
