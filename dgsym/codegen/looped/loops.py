"""Functions that are made of loops: one for each family."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from dgsym.codegen.algorithms import follow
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


class Members:
    """Which members of a family belong to each owner, for `templates/steps/members.py.jinja`.

    `differ` is whether the code for a member must know which one it is.
    """

    def __init__(self, members: np.ndarray, owners: np.ndarray, count: int, differ: bool):
        by_owner = np.argsort(owners, kind="stable")
        members, owners = members[by_owner], owners[by_owner]
        self.first, self.last, self.differ = owners[0], owners[-1], differ
        in_order = not differ or (members == np.arange(len(members))).all()
        one_each = in_order and (np.diff(owners) == 1).all()
        # The tables, where they are needed: each owner's first place, and each place's member.
        self.start = None if one_each else np.searchsorted(owners, np.arange(count + 1))
        self.order = None if in_order else members


class Loops:
    """The body of one function. If `named`, its arrays are indexed by the system's states."""

    def __init__(self, printer: Printer, tables: Tables, named: bool = True):
        self.body, self._tables, self._named = printer.body(), tables, named

    def follow(self, template: str, **context: Any) -> None:
        """Prints a template, which may use the methods of this class."""
        own = {"entry": self.entry, "index": self.index, "load": self.load, "add": self.add}
        follow(self.body, template, **own | {"write": self._write} | context)

    def _write(self, value: Node) -> str:
        return self.body.write(value)[0]

    def entry(self, values: np.ndarray, at: str) -> str:
        """The code for one entry of a table."""
        name, start = self._tables.place_of(values)
        return f"run.{name}[{start} + {at}]" if start else f"run.{name}[{at}]"

    def load(self, family: Family, values: Iterable[Node]) -> None:
        """Gives the variables in `values` the present member's values, until the block ends."""
        needed = sorted(variables(values, Kind.NUMBER, *_ARRAYS), key=lambda v: v.data)
        columns = {variable: family.column(variable) for variable in needed}
        shared = [p for p in needed if p.has(Kind.PARAMETER) and not np.ptp(columns[p])]
        names = self.body.write(*(var(Kind.PARAMETER, int(columns[slot][0])) for slot in shared))
        for slot, name in zip(shared, names, strict=True):
            self.body.bind(slot, name)
        for variable in (variable for variable in needed if variable not in shared):
            (kind, number), column = variable.data, columns[variable]
            name = self.body.names.fresh(f"{kind}{number}")
            self.body.line(f"{name} = {self.source(kind, column)}")
            self.body.bind(variable, name)

    def source(self, kind: Kind, column: np.ndarray) -> str:
        """The code for the present member's variable or number."""
        if kind == Kind.NUMBER:
            return self.entry(column, "member")
        return f"{_ARRAYS[kind]}[{self.index(column)}]"

    def function(self, signature: str, purpose: str, parts: list[Sums]) -> str:
        """It adds all these parts to `out`, and returns the sum of their results, if any."""
        singles = [part for part in parts if self._named and part.family.count == 1]
        has_result = any(part.has_result for part in parts)
        self.follow(
            "terms",
            families=[part for part in parts if part not in singles],
            single_terms=map(_in_own_variables, singles),
            has_result=has_result,
            returns=has_result or SLOTS[signature.partition("(")[0]][1][-1],
        )
        return self.body.function(signature, purpose)

    def add(self, part: Sums) -> None:
        """Adds to `out` what the present member gives."""
        elements = defaultdict(list)
        for column, value in part.elements:
            if value is not ZERO:
                elements[f"out[{self.index(column)}]"].append(value)
        totals = {target: add(values) for target, values in elements.items()}
        self.body.assign(totals, "+=", later=[part.result])

    def index(self, column: np.ndarray) -> str:
        """The code for the present member's entry of an index column."""
        first, steps = column[0], np.diff(column)
        if not steps.any():
            return str(first)
        if steps[0] > 0 and not np.ptp(steps):
            stride = "member" if steps[0] == 1 else f"{steps[0]} * member"
            return f"{stride} + {first}" if first else stride
        return self.body.recalled("i", self.entry(column, "member"))


def _in_own_variables(part: Sums) -> Sums:
    slots = variables(part.values, *_ARRAYS)
    own = substitution({v: var(v.data[0], int(part.family.column(v)[0])) for v in slots})
    return Sums(part.family, [(at, own(value)) for at, value in part.elements], own(part.result))
