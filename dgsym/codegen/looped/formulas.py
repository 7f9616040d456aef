"""Many formulas, or long ones, as loops: the events and resets of a large system."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from dgsym.codegen.looped.family import Family, families_of
from dgsym.codegen.looped.loops import Loops
from dgsym.graph.nodes import Kind, Node, var
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold, keep_or_rebuild

_LONGEST_INLINE = 12  # terms of a sum
# Slots for where a value goes, and for the case in which it does.
_TARGET, _CASE = var(Kind.STAGE), var(Kind.STAGE, 1)


class Formulas:
    """Values by (case, place in `out`). Their long sums are found first, in `vector`."""

    def __init__(self, values: Mapping[tuple[int, int], Node]):
        # The terms of the sums, in rounds: a sum that holds others comes in a later one.
        self._rounds: list[list[tuple[int, Node]]] = []
        self._depths: list[int] = []
        self._depth: Fold[int] = Fold(self._depth_rule)
        outer = [*map(Fold(self._without_long_sums), values.values())]
        cases, targets = np.array([*values]).T
        self._outer = families_of(outer, leading={_CASE: cases, _TARGET: targets})
        self.borrowed = 2 * len(self._depths)  # each sum, and what rounding takes from it

    def _depth_rule(self, node: Node, depths: list[int]) -> int:
        is_sum = node.op == "var" and node.has(Kind.VECTOR)
        return self._depths[node.data[1]] + 1 if is_sum else max(depths, default=0)

    def _without_long_sums(self, node: Node, args: list[Node]) -> Node:
        node = keep_or_rebuild(node, args)
        if node.op != "add" or len(parts := terms(node)) <= _LONGEST_INLINE:
            return node
        depth, k = self._depth(node), len(self._depths)
        self._depths.append(depth)
        self._rounds += [[]] * (depth == len(self._rounds))
        self._rounds[depth] += [(k, part) for part in parts]
        return var(Kind.VECTOR, k)

    def function(self, loops: Loops, signature: str, purpose: str, case: str = "") -> str:
        """`case` names the argument that says which of the values to write; by default all."""
        body = loops.body
        if self.borrowed:
            body.line(f"run, vector = borrow(run, {self.borrowed}, t, 1)")
            body.line(f"clear(vector, {self.borrowed})")
        for parts in self._rounds:
            self._add_up(loops, parts)
        for family in self._outer:
            with _members(loops, family):
                if case:
                    with body.block(f"if {loops.index(family.columns[_CASE])} != {case}:"):
                        body.line("continue")
                body.assign({f"out[{loops.index(family.columns[_TARGET])}]": family.template})
        return body.function(signature, purpose)

    def _add_up(self, loops: Loops, parts: list[tuple[int, Node]]) -> None:
        body, count, term = loops.body, len(self._depths), loops.body.names.fresh("term")
        sums = np.array([k for k, _ in parts])
        for family in families_of([part for _, part in parts], leading={_TARGET: sums}):
            with _members(loops, family):
                places = (loops.index(family.columns[_TARGET] + first) for first in (0, count))
                pair = ", ".join(f"vector[{place}]" for place in places)
                body.assign({term: family.template})
                body.statement(f"{pair} =", f"accumulate({pair}, {term})")
        found = np.unique(sums)
        with loops.block(f"for {loops.member if len(found) > 1 else '_'} in range({len(found)}):"):
            body.line(f"vector[{loops.index(found)}] += vector[{loops.index(found + count)}]")


@contextmanager
def _members(loops: Loops, family: Family) -> Iterator[None]:
    places = [family.columns[slot] for slot in (_TARGET, _CASE) if slot in family.columns]
    counter = loops.member if family.differs_in([family.template], places) else "_"
    with loops.block(f"for {counter} in range({family.count}):"):
        loops.load(family, [family.template])
        yield
