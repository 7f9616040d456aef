"""Refuses a V that jumps."""

from __future__ import annotations

from collections import defaultdict

from dgsym.errors import DerivationError
from dgsym.graph.functions import floor, is_break
from dgsym.graph.jumps import CHECKED_PER_SHAPE, jumps_across
from dgsym.graph.nodes import Kind, Node, add
from dgsym.graph.shapes import group, terms
from dgsym.graph.walk import postorder, variables
from dgsym.system.record import System


def check_continuous(system: System) -> None:
    for node in postorder([system.V]):
        if node.op == "call" and node.data is floor and node.has(Kind.STATE):
            raise DerivationError(
                f"V holds {system.symbols.show(node)}, which jumps as the states move, so no "
                "discrete gradient exists. In V, keep the states out of floor, ceiling, frac and "
                "Mod; L and the forcing may have them."
            )
    # Terms may jump where their sum does not, so all terms in the moving state count.
    broken = defaultdict(list)
    tests: dict[Node, None] = {}
    if not any(node.op == "where" for node in postorder([system.V])):
        return
    for term in terms(system.V):
        parts = postorder([term])
        found = [p for p in parts if p.op == "compare" and p.has(Kind.STATE) and is_break(p)]
        tests |= dict.fromkeys(found)
        for state in variables([term], Kind.STATE) if found else ():
            broken[state].append(term)
    listed = list(tests)
    for shape in group(listed):
        for test in (listed[k] for k in shape.members[:CHECKED_PER_SHAPE]):
            for state in variables([test], Kind.STATE)[:2]:
                _check_break(system, add(broken[state]), test, state)


def _check_break(system: System, part: Node, test: Node, state: Node) -> None:
    gap = test.args[0] - test.args[1]
    if jumps_across([part], gap, state, system.tolerance):
        raise DerivationError(
            f"V jumps where {system.symbols.show(gap)} = 0, so no discrete gradient exists. Make V "
            "continuous there, for all values of its parameters."
        )
