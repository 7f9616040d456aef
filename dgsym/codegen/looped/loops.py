"""Functions that are made of loops: one for each family of expressions of one shape."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.graph.nodes import ZERO, Node, add, var
from dgsym.graph.shapes import Shape
from dgsym.graph.walk import substitution, variables

_SOURCES = {"y": "state", "z": "new", "d": "move", "g": "vector", "p": "params[0]"}


@dataclass(frozen=True, eq=False)
class Family:
    """A shape, with its members in the order in which a loop should visit them."""

    template: Node
    count: int
    # Per member: an index for each variable of the template, or the number for one of kind c.
    columns: dict[Node, np.ndarray]

    @classmethod
    def of(cls, shape: Shape, leading: Mapping[Node, np.ndarray] | None = None) -> Family:
        """`leading` has further columns, for all of the grouped expressions."""
        columns = {slot: column[shape.members] for slot, column in (leading or {}).items()}
        for slot in sorted(shape.columns, key=lambda slot: (not slot.has("y"), slot.data)):
            if not slot.has("th"):
                columns[slot] = np.array(shape.columns[slot])
        order = np.lexsort([shape.members, *reversed(columns.values())])
        return cls(shape.template, len(order), {k: v[order] for k, v in columns.items()})

    @property
    def states(self) -> list[Node]:
        """The template's states, in the order in which they move."""
        return [slot for slot in self.columns if slot.has("y")]

    def column(self, variable: Node) -> np.ndarray:
        """A new state or a move that is no slot of its own belongs to the old state's slot."""
        return self.columns[variable if variable in self.columns else var("y", variable.data[1])]


@dataclass(frozen=True, eq=False)
class Sums:
    """What each member of a family adds to elements of `out`, and to the function's result."""

    family: Family
    elements: Sequence[tuple[np.ndarray, Node]] = ()
    result: Node = ZERO


class Loops:
    """The body of one function."""

    def __init__(self, printer: Printer, tables: Tables):
        self.body = printer.body(**{kind: f"{array}[{{}}]" for kind, array in _SOURCES.items()})
        self.member, self._name = printer.names.fresh("m"), printer.names.fresh
        self._tables, self._indices = tables, dict[str, str]()

    def table(self, values: np.ndarray, stem: str) -> str:
        return f"params[1].{self._tables.name_of(values, stem)}"

    def index(self, column: np.ndarray) -> str:
        """The code for the present member's entry of an index column."""
        first, steps = column[0], np.unique(np.diff(column))
        if not steps.any():
            return str(first)
        if len(steps) == 1 and steps[0] > 0:
            stride = self.member if steps[0] == 1 else f"{steps[0]} * {self.member}"
            return f"{stride} + {first}" if first else stride
        table = self.table(column, "index")
        if table not in self._indices:
            self._indices[table] = self._name(f"i{len(self._indices)}")
            self.body.line(f"{self._indices[table]} = {table}[{self.member}]")
        return self._indices[table]

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self._indices = {}
        with self.body.block(header):
            yield

    def load(self, family: Family, values: Iterable[Node]) -> None:
        """Gives the variables in `values` the present member's values, until the block ends."""
        needed = sorted(variables(values, "cpyzdg"), key=lambda variable: variable.data)
        columns = {variable: family.column(variable) for variable in needed}
        shared = {
            p: var("p", int(c[0])) for p, c in columns.items() if p.has("p") and not np.ptp(c)
        }
        for slot, name in zip(shared, self.body.write(*shared.values()), strict=True):
            self.body.bind(slot, name)
        for variable in (variable for variable in needed if variable not in shared):
            (kind, number), column = variable.data, columns[variable]
            if kind == "c":
                source = f"{self.table(column, 'number')}[{self.member}]"
            else:
                source = f"{_SOURCES[kind]}[{self.index(column)}]"
            self.body.line(f"{self._name(f'{kind}{number}')} = {source}")
            self.body.bind(variable, self._name(f"{kind}{number}"))

    def function(self, signature: str, purpose: str, parts: Iterable[Sums], result: bool) -> str:
        """The whole definition. With `result`, it returns the sum of the parts' results."""
        total, carry, body = self._name("total"), self._name("carry"), self.body
        parts = [part for part in parts if _values(part)]
        if summed := any(part.result is not ZERO for part in parts):
            body.line(f"{total} = {carry} = 0.0")
        for part in (part for part in parts if part.family.count > 1):
            with self.block(f"for {self.member} in range({part.family.count}):"):
                self.load(part.family, _values(part))
                self._add(part)
        # These come last: they use the states' own variables, which loops use as slots.
        for part in (part for part in parts if part.family.count == 1):
            self._add(_written_out(part))
        if result:
            body.line(f"return {total} + {carry}" if summed else "return 0.0")
        return body.function(signature, purpose, "compiled")

    def _add(self, part: Sums) -> None:
        elements = defaultdict(list)
        for column, value in part.elements:
            if value is not ZERO:
                elements[f"out[{self.index(column)}]"].append(value)
        totals = {target: add(values) for target, values in elements.items()}
        self.body.assign(totals, "+=", later=[part.result])
        if part.result is not ZERO:
            total, carry, term = map(self._name, ("total", "carry", "term"))
            self.body.assign({term: part.result})
            self.body.line(f"{total}, {carry} = accumulate({total}, {carry}, {term})")


def _values(part: Sums) -> list[Node]:
    values = [part.result, *(value for _, value in part.elements)]
    return [value for value in values if value is not ZERO]


def _written_out(part: Sums) -> Sums:
    """A family of one, in the system's own variables."""
    slots = variables(_values(part), "pyzdg")
    own = substitution({v: var(v.data[0], int(part.family.column(v)[0])) for v in slots})
    return Sums(part.family, [(at, own(value)) for at, value in part.elements], own(part.result))
