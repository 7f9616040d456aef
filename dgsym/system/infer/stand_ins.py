"""Each switch or pulse in time as an input of its own, while L is sought.

The searches tell terms apart by their values at a few points. There a switch may happen to be off,
and a pulse or a late tanh is constant to rounding.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, compare, product, var, where
from dgsym.graph.precise import EXACT, is_real, sample_points
from dgsym.graph.walk import Fold, degree_in, keep_or_rebuild, postorder, substitution, variables
from dgsym.system.record import Entries, System

_MOST_SPLIT = 4  # tests in one entry of L; each doubles its branches
_HIGHEST_POWER = 16  # of one exponential that another may be
# These are nowhere flat, and the searches may need their identities.
_LEFT_AS_THEY_ARE = fn.sin, fn.cos, fn.tan, fn.sqrt, fn.log


def _is_in_time(node: Node) -> bool:
    return node.has(Kind.TIME) and not node.has(Kind.STATE)


def _is_plain_exponential(node: Node) -> bool:
    """Of an argument that is linear in the time."""
    is_exponential = node.data is fn.exp and _is_in_time(node)
    return is_exponential and degree_in([var(Kind.TIME)])(node.args[0]) == 1


def _is_sum_with_exponential(node: Node) -> bool:
    parts = postorder([node]) if _is_in_time(node) and node.op != "call" else ()
    kinds = {part.data if part.op == "call" else part.op for part in parts if part.has(Kind.TIME)}
    return {"add", fn.exp} <= kinds


class StandIns:
    """`system` and `f` hold them. One that stands for a test is 1 where it holds, and else 0."""

    def __init__(self, system: System, f: list[Node]):
        self._first, self._of = 1 + len(system.symbols.inputs), dict[Node, Node]()
        hidden = Fold(self._hidden)
        self.system, self.f = system, f
        if any(node.has(Kind.TIME) for node in (system.V, *f)):
            self._points = sample_points(2)
            self._exponentials = sorted(
                filter(_is_plain_exponential, postorder([system.V, *f])),
                key=lambda node: abs(self._points[0](node.args[0])),
            )
            self.f, V = [*map(hidden, f)], hidden(system.V)
            inputs = (*system.symbols.inputs, *(sp.Dummy() for _ in self._of))
            self.system = replace(system, V=V, symbols=replace(system.symbols, inputs=inputs))
        self._meaning = {stand_in: node for node, stand_in in self._of.items()}

    def _stand_in(self, node: Node) -> Node:
        return self._of.setdefault(node, var(Kind.TIME, self._first + len(self._of)))

    def _indicator(self, test: Node) -> Node:
        match test.op:
            case "not":
                return 1 - self._indicator(test.args[0])
            case "and":
                return product(map(self._indicator, test.args))
            case "or":
                return 1 - product(1 - self._indicator(arg) for arg in test.args)
            case "compare" if test.data == "<=":
                return 1 - self._stand_in(compare(test.args[1], "<", test.args[0]))
        return self._stand_in(test)

    def _hidden(self, node: Node, args: list[Node]) -> Node:
        if node.op == "where" and _is_in_time(node.args[0]):
            indicator = self._indicator(node.args[0])
            then, otherwise = (ZERO if arg.data is fn.undefined else arg for arg in args[1:])
            return indicator * then + (1 - indicator) * otherwise
        if node.op == "div" and _is_sum_with_exponential(node.args[1]):  # as in a sigmoid
            return args[0] * self._stand_in(ONE / node.args[1])
        if node.op != "call" or node.data in _LEFT_AS_THEY_ARE or not _is_in_time(node):
            return keep_or_rebuild(node, args)
        if node.data is fn.power and not node.args[1].has(Kind.TIME):
            return keep_or_rebuild(node, args)
        return self._as_power(node) if node.data is fn.exp else self._stand_in(node)

    def _as_power(self, node: Node) -> Node:
        """So that exp(t) exp(-t) stays 1."""
        for other in self._exponentials if node in self._exponentials else ():
            tops, bottoms = ([point(e.args[0]) for point in self._points] for e in (node, other))
            if all(map(is_real, tops + bottoms)) and all(bottoms):
                k = round(tops[0] / bottoms[0])
                pairs = zip(tops, bottoms, strict=True)
                fits = all(abs(a - k * b) <= EXACT * abs(a) for a, b in pairs)
                if fits and 0 < abs(k) <= _HIGHEST_POWER:
                    return self._stand_in(other) ** k
        return self._stand_in(node)

    def restored(self, L: Entries) -> Entries:
        if not self._meaning:
            return L
        entries = {place: self._restored(entry) for place, entry in L.items()}
        return {place: entry for place, entry in entries.items() if entry is not ZERO}

    def _restored(self, entry: Node) -> Node:
        """Branch by branch, so that the sign of each can be read."""
        held = {v: self._meaning[v] for v in variables([entry], Kind.TIME) if v in self._meaning}
        tests = [v for v, node in held.items() if node.op == "compare"]
        if 0 < len(tests) <= _MOST_SPLIT:
            branches = (substitution({tests[0]: value})(entry) for value in (ONE, ZERO))
            return where(held[tests[0]], *map(self._restored, branches))
        return substitution(held | {v: where(held[v], ONE, ZERO) for v in tests})(entry)
