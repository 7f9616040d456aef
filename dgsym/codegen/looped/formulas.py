"""Many formulas, or long ones, as loops: the events and resets of a large system."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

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
        loops.follow(
            "lists",
            sums=len(self._depths),
            rounds=map(_round, self._rounds),
            outer=map(_with_counter, self._outer),
            case=case,
            TARGET=_TARGET,
            CASE=_CASE,
        )
        return loops.body.function(signature, purpose)


def _round(parts: list[tuple[int, Node]]) -> tuple[Iterator[tuple[Family, str]], np.ndarray]:
    """The families of these terms, and the sums that they make."""
    sums = np.array([k for k, _ in parts])
    families = families_of([part for _, part in parts], leading={_TARGET: sums})
    return map(_with_counter, families), np.unique(sums)


def _with_counter(family: Family) -> tuple[Family, str]:
    places = [family.columns[slot] for slot in (_TARGET, _CASE) if slot in family.columns]
    return family, "member" if family.differs_in([family.template], places) else "_"
