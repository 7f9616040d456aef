"""Reverse differentiation: a whole gradient at a few times the cost of the formula itself."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from dgsym.graph.derivatives import exact_gradient, partial
from dgsym.graph.nodes import ONE, Kind, Node, add
from dgsym.graph.walk import postorder


def reverse_gradient(root: Node, states: Sequence[Node]) -> list[Node]:
    nodes = [node for node in postorder([root]) if node.has(Kind.STATE)]
    if any(node.op == "where" for node in nodes):  # a weight of zero would not hide a NaN below it
        return exact_gradient(root, states)
    weights: dict[Node, list[Node]] = defaultdict(list, {root: [ONE]})
    for node in reversed(nodes):
        weight = add(weights[node])
        for position, arg in enumerate(node.args):
            if not arg.has(Kind.STATE):
                continue
            if node.op == "div":
                weights[arg].append((-node * weight if position else weight) / node.args[1])
            else:
                weights[arg].append(partial(node, position) * weight)
    return [add(weights[y]) for y in states]
