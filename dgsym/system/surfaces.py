"""The surfaces in time and state across which f may jump. Sensitivities jump there too.

A surface is left out only if f is shown to be continuous on every branch, since a jump that sample
points miss would give a wrong derivative. One too many costs only the time to locate it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.jumps import CHECKED_PER_SHAPE, jumps_across
from dgsym.graph.nodes import FALSE, ONE, TRUE, ZERO, Kind, Node, compare, make, where
from dgsym.graph.precise import ZeroTest
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold, abstract, keep_or_rebuild, postorder, substitution, variables
from dgsym.system.record import System
from dgsym.system.switching import breaks, factors_of, moves

# The two sides of a comparison, which are equal on its surface.
_Sides = tuple[Node, Node]


def jump_surfaces(entries: list[Node], zero: ZeroTest) -> Iterator[Node]:
    """Functions whose zeros hold all jumps of the entries. One may come more than once."""
    nodes = [node for node in postorder(entries) if moves(node)]
    for node in nodes:
        yield from _untested(node)
    continuous: dict[object, bool] = {}
    for term in _terms(entries) if any(map(_sides, nodes)) else ():
        surfaces = {frozenset(sides): sides for sides in map(_sides, postorder([term])) if sides}
        for sides in surfaces.values():
            template, slots = abstract(make("add", (term, *sides)))
            if (key := (template, *map(moves, slots))) not in continuous:
                others = [other for other in surfaces.values() if other is not sides]
                continuous[key] = _is_continuous(term, sides, others, zero)
            if not continuous[key]:
                yield sides[0] - sides[1]


def state_switches(system: System) -> Iterator[Node]:
    """For a message: of the first few that hold a state, those where f is seen to jump."""
    surfaces = dict.fromkeys(jump_surfaces(system.f, system.zero_test()))
    for surface in [s for s in surfaces if s.has(Kind.STATE)][:CHECKED_PER_SHAPE]:
        x = variables([surface], Kind.STATE)[0]
        entries = [entry for entry in system.f if x in postorder([entry])]
        if jumps_across(entries[:CHECKED_PER_SHAPE], surface, x, system.tolerance):
            yield surface


def _terms(entries: list[Node]) -> Iterable[Node]:
    return dict.fromkeys(term for entry in entries for term in terms(entry))


def _sides(node: Node) -> _Sides | None:
    """Of an inequality or a sign. The first moves."""
    is_test = node.op == "compare" and node.data in ("<", "<=") and not fn.is_nearness_test(node)
    if not (moves(node) and (is_test or node.data is fn.sign)):
        return None
    first, second = node.args if is_test else (node.args[0], ZERO)
    return (first, second) if moves(first) else (second, first)


def _untested(node: Node) -> Iterator[Node]:
    """Those of floors, of the cuts of arctangents, and of quotients such as u/|u|."""
    if node.data in (fn.floor, fn.atan, fn.atan2):
        yield from breaks(node)
    elif node.op == "div" or node.data is fn.power:
        divisor = node.args[node.op == "div"]
        if node.op == "div" or not (node.args[1].op == "const" and node.args[1].data > 0):
            for factor in factors_of(divisor):
                if factor.data is fn.absolute:
                    yield factor.args[0]
            for root in (part for part in postorder([divisor]) if part.data is fn.sqrt):
                if root.args[0].op == "power" and moves(root):
                    yield root.args[0].args[0]


def _is_continuous(term: Node, sides: _Sides, others: list[_Sides], zero: ZeroTest) -> bool:
    jump = _on_side(term, sides, True) - _on_side(term, sides, False)
    for replacement in _onto_surface(sides):
        there = substitution(replacement)
        if any(zero.vanishes(there(a - b)) for a, b in others):  # they would switch with it
            return False
        if zero.vanishes_on_every_branch(Fold(_in_branches)(there(jump))):
            return True
    return False


def _in_branches(node: Node, args: list[Node]) -> Node:
    """With comparisons, whose outcomes a test can force, for what no sample point may reach."""
    if node.data is fn.maximum:
        return where(compare(args[1], "<", args[0]), *args)
    if node.data in (fn.absolute, fn.sign):
        size = args[0] if node.data is fn.absolute else ONE
        return where(compare(args[0], "<", ZERO), -size, size)
    if node.data is fn.floor:
        return where(compare(args[0], "<", ZERO), fn.floor(*args), args[0])  # any value at all
    return keep_or_rebuild(node, args)


def _on_side(term: Node, sides: _Sides, below: bool) -> Node:
    """`term` where the first side is below the second, or above it."""
    outcomes = {}
    for node in postorder([term]):
        if node.data is fn.sign and (node.args[0], ZERO) == sides:
            outcomes[node] = -ONE if below else ONE
        elif node.op == "compare" and {*node.args} == {*sides}:
            less = (node.args == sides) == below
            outcomes[node] = TRUE if {"==": False, "!=": True}.get(node.data, less) else FALSE
    return substitution(outcomes)(term)


def _onto_surface(sides: _Sides) -> Iterator[dict[Node, Node]]:
    """Replacements that change nothing on it: of one side, or of a variable in which it is flat."""
    yield {sides[0]: sides[1]}
    gap = sides[0] - sides[1]
    for x in variables([gap], Kind.STATE, Kind.TIME):
        rate = derivative(gap, x)
        if rate is not ZERO and not moves(rate) and not any(map(fn.is_break, postorder([gap]))):
            yield {x: -substitution({x: ZERO})(gap) / rate}
            return
