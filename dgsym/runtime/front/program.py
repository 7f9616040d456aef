"""A printed system with the runtime's functions: the layout of its runs, and their entry points."""

import ctypes
import math
import struct
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.compiler.bounds import DEBUG
from dgsym.runtime.compiler.functions import Function, SlotFunction
from dgsym.runtime.compiler.handle import DATA_OFFSET
from dgsym.runtime.compiler.internals import COMPILER_LOCK
from dgsym.runtime.compiler.machine_code import has_wide_registers
from dgsym.runtime.contracts import FIELDS, GOING, WORD, Indices, Table
from dgsym.runtime.control.adaptive import ADAPTIVE
from dgsym.runtime.control.fixed import FIXED
from dgsym.runtime.control.rest import ENDLESS
from dgsym.runtime.events.location import EVENTS
from dgsym.runtime.events.sides import WATCH_WORDS
from dgsym.runtime.front.interrupts import run_aside, takes_long
from dgsym.runtime.front.notice import notice_if_slow
from dgsym.runtime.linear.sparse_lu import SPARSE_LU
from dgsym.runtime.linking.bindings import flat_table
from dgsym.runtime.linking.linker import Entry, Inlined, inlined_entry, linked_entry
from dgsym.runtime.results import Array, ArrayPlaces
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.solve.strategy import CAREFUL
from dgsym.runtime.stepping.balance import BOOKS
from dgsym.runtime.stepping.inputs import KNOTS, PIECE_WORDS
from dgsym.runtime.stepping.switches import SWITCHES

_STATE_VECTORS = "y atol carry peak glimpse negligible floor speed move".split()
# Slots that a run leaves empty unless it has Newton's method, and if its steps are bare.
_CAREFUL_SLOTS = {"careful_error", "settle", "solve_substep"}
_LANDING_SLOTS = {*EVENTS, *KNOTS, *SWITCHES, *BOOKS}
VARIED = "varied_"  # starts the names of the printed functions that carry sensitivities too
FEW_STATES = 16  # up to here, plain Python handles a state sooner than numpy does
_MOST_INLINED_FACTORS = 150  # entries; with more, calls by address cost little beside a solve
_MOST_BORROWED = 40  # vectors of unknowns at one time, with a wide margin


class Variant(NamedTuple):
    """What a run is compiled for."""

    adaptive: bool = False
    endless: bool = False
    careful: bool = False
    bare: bool = False  # steps land on nothing, and nothing is booked
    inside: bool = False  # each lies within a step that was taken before


class Linked(NamedTuple):
    entry: Entry
    slots: Any  # the table that it needs in the block; None if it is inlined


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
    spare: int  # floats that its own functions borrow, per lane
    V_needs: tuple[int, ...]  # 0 for the time, and k + 1 for input k
    advice: dict[str, str]  # what to say when V has a "rise", a run is "stuck", or it is "restless"

    def __post_init__(self) -> None:
        self.n, self.has = len(self.states), self.constants.get
        self.functions = {slot: f for part in (SPARSE_LU, *self.parts) for slot, f in part.items()}
        self.functions |= {f.__name__.removeprefix(VARIED): SlotFunction(f) for f in self.printed}
        self.defaults = np.array([math.nan if v is None else v for v in self.params.values()])
        self.lacks_defaults = None in self.params.values()
        self.sample_size = self.n + (4 if self.has("booked") else 2)
        if self.lanes > 1 and not has_wide_registers():  # more would not fit in the registers
            self.lanes = 4 if self.constants["width"] > 1 else 8
        self._lay_out()
        # Blocks hold the addresses of its tables, so it is made once, before any thread can ask.
        self.template = self._new_template()
        self.events = self.has("events", 0) - self.has("event_switches", 0)  # the user's
        self.start = self.places["y"]
        hard = not self.has("has_quick_step")
        # With fixed steps, and with adaptive ones.
        self.starts_careful = hard, hard and not self._inlines_rough_steps()
        self.first_budget = 2 + min(2000, 500_000 // self.constants["unknowns"] ** 2)
        self.put_few: Any = struct.Struct(f"{self.n}d").pack_into
        self._entries: dict[Any, Linked] = {}
        self.marches: dict[tuple[bool, ...], Linked] = {}

    def _inlines_rough_steps(self) -> bool:
        """Events, and rest in finite time, need Newton's method too often."""
        plain = self.has("damped") and not any(map(self.has, ("large", "events", "steep")))
        return bool(plain) and len(self.constants["lu_column"]) <= _MOST_INLINED_FACTORS

    def _lay_out(self) -> None:
        n, known, width = self.n, self.constants, self.constants["width"]
        sizes = dict.fromkeys(_STATE_VECTORS, n) | {"params": len(self.params)}
        sizes |= {
            "held": PIECE_WORDS * len(self.inputs),
            "watch": WATCH_WORDS * self.has("events", 0),
            "first_rate": n * bool(self.has("switches")),
            "entered": 2 * self.has("switch_groups", 0),
            "noise": n * self.has("implicit", 0),
            "kept": self.has("kept_words", 0),
        }
        sizes |= {"x": n * width * (width > 1), "jacobian_entries": len(known["jacobian_column"])}
        entries, rows = self.has("lu_entries") or len(self.has("lu_column", ())), known["rows"]
        sizes |= {"pivots": rows * width, "factors": entries * width}
        if self.has("iterates"):  # room that is never written takes no memory
            sizes |= {"shift": width, "units": rows, "pattern": entries // 2 + rows + 1}
        sampled = self.has("events", 0) + self.has("switches", 0)
        widest = REGISTER if sampled else width
        sizes["free"] = widest * (_MOST_BORROWED * (known["rows"] + sampled) + self.spare) + 512
        self.places, end = {}, len(FIELDS)
        for name, size in sizes.items():
            aligned = name in ("x", "factors", "pivots", "shift", "free") and width * widest > 1
            self.places[name] = end = end + (-end % REGISTER if aligned or name == "free" else 0)
            end += size
        self.quick_words, self.all_words = self.places["jacobian_entries"], end
        self.places["x"] = self.places["x" if width > 1 else "move"]
        self._sizes = sizes | {"x": n * width}

    def _lengths(self, words: int) -> dict[str, Any]:
        """The constant by which DGSYM_DEBUG checks indices, in a block of so many words."""
        if not DEBUG:
            return {}
        sizes = {name: np.size(value) for name, value in self.constants.items()}
        sizes |= {name: size * (self.places[name] < words) for name, size in self._sizes.items()}
        return {"lengths": [sizes.get(name, 0) for name in FIELDS]}

    def _new_template(self) -> Array:
        """The start of every block: all but what a call asks for."""
        words, self._tables = np.zeros(self.quick_words), {}
        integers = words.view(np.int64)
        for name, value in (self.constants | self._lengths(self.all_words)).items():
            if FIELDS[name] in (int, bool):
                integers[WORD[name]] = value
            elif FIELDS[name] is float:
                words[WORD[name]] = value
            else:
                table = flat_table(name, value) if FIELDS[name] == Table else value
                self._tables[name] = np.array(
                    table, np.uint32 if FIELDS[name] == Indices else float
                )
                integers[WORD[name]] = id(self._tables[name])
        for name, place in self.places.items():
            integers[WORD[name]] = place
        words[WORD["status"]] = GOING
        self.vector(words, "params", len(self.params))[:] = self.defaults
        return words

    def vector(self, words: Array, name: str, size: int | None = None) -> Array:
        start = self.places[name]
        return words[start : start + (self.n if size is None else size)]

    def widened(self, words: Array) -> Array:
        """The block with the room that a linked run needs, aligned for its packs."""
        if len(words) == self.all_words:
            return words
        room = np.empty(self.all_words + REGISTER)
        skipped = -ctypes.c_size_t.from_address(id(room) + DATA_OFFSET).value // 8 % REGISTER
        block = room[skipped : skipped + self.all_words]
        block[: len(words)] = words
        if DEBUG:
            block[len(words) :] = math.nan
        return block

    def functions_for(self, variant: Variant) -> dict[str, Function]:
        functions = (ADAPTIVE if variant.adaptive else FIXED) | (ENDLESS if variant.endless else {})
        functions |= (CAREFUL if variant.careful else {}) | self.functions
        empty = set(_LANDING_SLOTS if variant.bare else ())
        empty |= set() if variant.careful else _CAREFUL_SLOTS
        empty |= set() if variant.adaptive else {"skips_window", "rough_step"}
        empty |= {"scout"} if variant.adaptive else set()
        if self.has("impulses") and not variant.inside:  # no step may pass one
            empty -= {*KNOTS, *SWITCHES}
        return {slot: function for slot, function in functions.items() if slot not in empty}

    def known(self, variant: Variant, lanes: int = 1) -> Inlined:
        constants = self.constants | self.places | {"state_words": self.quick_words}
        constants["lockstep"] = not variant.adaptive
        rows = self.constants["width"] if lanes == 1 else self.rows
        functions = self.functions_for(variant)
        longest = max(self.n, self.has("events", 0), self.has("switches", 0), self.spare)
        words = self.places["free"] if self.has("damped") and variant.adaptive else self.quick_words
        return Inlined(constants | self._lengths(words), functions, rows, lanes, words, longest)

    def entry(self, root: Function, variant: Variant, lanes: int = 0) -> Linked:
        """Inlined, if `lanes` says for how many members."""
        if (key := (root, variant, lanes)) not in self._entries:
            with COMPILER_LOCK:  # an entry is never replaced, as blocks hold its table's address
                if key not in self._entries:
                    with notice_if_slow():
                        self._entries[key] = self._new_entry(*key)
        return self._entries[key]

    def _new_entry(self, root: Function, variant: Variant, lanes: int) -> Linked:
        if lanes:
            return Linked(inlined_entry(root, self.known(variant, lanes)), None)
        entry, slots = linked_entry(root, self.functions_for(variant), self.constants["width"])
        long = takes_long(self.has("factor_work", 0), self.has("sweep_work", 0))
        return Linked(partial(run_aside, entry) if long else entry, slots)

    def prepared(self, words: Array, linked: Linked, variant: Variant) -> Array:
        """The block, made ready for this entry point."""
        if linked.slots is None:
            return words
        words = self.widened(words)
        integers = words.view(np.int64)
        integers[WORD["slots"]], integers[WORD["careful"]] = id(linked.slots), variant.careful
        return words

    def call(
        self, root: Function, words: Array, variant: Variant | None = None, **job: Any
    ) -> Array:
        """Runs a linked entry point once, on these integers and arrays. Returns the block."""
        linked = self.entry(root, variant or Variant())
        words = self.prepared(words, linked, variant or Variant())
        put(words, **job)
        linked.entry(words)
        return words


def put(words: Array, **job: Any) -> None:
    """The caller must keep the arrays alive."""
    integers = words.view(np.int64)
    for name, value in job.items():
        integers[WORD[name]] = id(value) if isinstance(value, np.ndarray) else value
