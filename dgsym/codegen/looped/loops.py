"""Functions that are made of loops: one for each family."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from dgsym.codegen.looped.family import Family, Sums
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.graph.nodes import ZERO, Kind, Node, add, var
from dgsym.graph.walk import substitution, variables
from dgsym.runtime.linking.layout import SLOTS

_ARRAYS = {
    Kind.STATE: "state",
    Kind.NEW: "new",
    Kind.MOVE: "move",
    Kind.VECTOR: "vector",
    Kind.PARAMETER: "run.params",
}


class Loops:
    """The body of one function. If `named`, its arrays are indexed by the system's states."""

    def __init__(self, printer: Printer, tables: Tables, named: bool = True):
        self.body = printer.body()
        self._name, self._tables, self._named = printer.names.fresh, tables, named
        self.member = self._name("m")
        self._indices: dict[str, str] = {}

    def entry(self, values: np.ndarray, at: str) -> str:
        """The code for one entry of a table."""
        name, start = self._tables.place_of(values)
        return f"run.{name}[{start} + {at}]" if start else f"run.{name}[{at}]"

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self._indices = {}
        with self.body.block(header):
            yield

    def load(self, family: Family, values: Iterable[Node]) -> None:
        """Gives the variables in `values` the present member's values, until the block ends."""
        needed = sorted(
            variables(
                values, Kind.NUMBER, Kind.PARAMETER, Kind.STATE, Kind.NEW, Kind.MOVE, Kind.VECTOR
            ),
            key=lambda variable: variable.data,
        )
        columns = {variable: family.column(variable) for variable in needed}
        shared = [
            p for p, column in columns.items() if p.has(Kind.PARAMETER) and not np.ptp(column)
        ]
        names = self.body.write(*(var(Kind.PARAMETER, int(columns[slot][0])) for slot in shared))
        for slot, name in zip(shared, names, strict=True):
            self.body.bind(slot, name)
        for variable in (variable for variable in needed if variable not in shared):
            (kind, number), column = variable.data, columns[variable]
            if kind == Kind.NUMBER:
                source = self.entry(column, self.member)
            else:
                source = f"{_ARRAYS[kind]}[{self.index(column)}]"
            self.body.line(f"{self._name(f'{kind}{number}')} = {source}")
            self.body.bind(variable, self._name(f"{kind}{number}"))

    def function(self, signature: str, purpose: str, parts: list[Sums]) -> str:
        """It adds all these parts to `out`, and returns the sum of their results, if any."""
        sums = [self._name("total"), self._name("carry")]
        has_result = any(part.result is not ZERO for part in parts)
        if has_result:
            self.body.line(f"{' = '.join(sums)} = 0.0")
        self._loops(parts)
        if has_result or SLOTS[signature.partition("(")[0]][1][-1]:
            self.body.line(f"return {' + '.join(sums) if has_result else 0.0}")
        return self.body.function(signature, purpose)

    def _loops(self, parts: Iterable[Sums]) -> None:
        singles = []
        for part in parts:
            if self._named and part.family.count == 1:
                singles.append(_in_own_variables(part))
                continue
            counter = self.member if part.family.differs_in(part.values, part.places) else "_"
            with self.block(f"for {counter} in range({part.family.count}):"):
                self.load(part.family, part.values)
                self.add(part)
        for part in singles:  # last, since loops use the same variables as slots
            self.add(part)

    def add(self, part: Sums) -> None:
        """Adds what the present member gives."""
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

    def index(self, column: np.ndarray) -> str:
        """The code for the present member's entry of an index column."""
        first, steps = column[0], np.diff(column)
        if not steps.any():
            return str(first)
        if steps[0] > 0 and not np.ptp(steps):
            stride = self.member if steps[0] == 1 else f"{steps[0]} * {self.member}"
            return f"{stride} + {first}" if first else stride
        table = self.entry(column, self.member)
        if table not in self._indices:
            self._indices[table] = self._name(f"i{len(self._indices)}")
            self.body.line(f"{self._indices[table]} = {table}")
        return self._indices[table]


def _in_own_variables(part: Sums) -> Sums:
    slots = variables(part.values, Kind.PARAMETER, Kind.STATE, Kind.NEW, Kind.MOVE, Kind.VECTOR)
    own = substitution({v: var(v.data[0], int(part.family.column(v)[0])) for v in slots})
    return Sums(part.family, [(at, own(value)) for at, value in part.elements], own(part.result))
