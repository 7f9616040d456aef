"""Takes out of the collocation equations the unknowns that follow from the others.

Positions follow from momenta. Without them, an iteration gains two orders at half the cost.
"""

from __future__ import annotations

from fractions import Fraction

from dgsym.graph.nodes import Kind, Node, add, split_coefficient
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold, keep_or_rebuild, size, variables
from dgsym.schemes.collocation import Collocation, linear_map
from dgsym.schemes.tableau import Table

_TIMES = "_times_"


def followers(image: list[Node]) -> list[int]:
    """States, cheapest first, whose equations hold none of these states' unknowns."""
    needs = [{k.data[1] for k in variables([entry], Kind.STAGE)} for entry in image]
    found: list[int] = []
    for i in sorted(range(len(image)), key=lambda i: size([image[i]])):
        if not any(j in needs[i] or i in needs[j] for j in [i, *found]):
            found.append(i)
    return sorted(found)


def elimination(values: dict[Node, Node]) -> Fold[Node]:
    """Substitutes for unknowns. Two tables in a row become one, to shorten the critical path."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "linear_map" and node.args[0] in values:
            parts = [*map(split_coefficient, terms(args[0]))]
            if all(rest.op == "linear_map" and _TIMES not in rest.data for _, rest in parts):
                return add(
                    weight * linear_map(node.data + _TIMES + rest.data, rest.args[0])
                    for weight, rest in parts
                )
        if node.op == "add" and node.args[0].op == "var" and args[1].op == "add":
            return add([args[0], *args[1].args, *args[2:]])  # what is fixed is summed once
        return keep_or_rebuild(node, args)

    return Fold(rule, values)


def table_named(collocation: Collocation, name: str) -> Table:
    """A table of the method, or the correctly rounded product of two."""
    if _TIMES not in name:
        return collocation.tables[name]
    left, right = (collocation.tables[part] for part in name.split(_TIMES))
    return [
        [
            float(sum(Fraction(a) * Fraction(b) for a, b in zip(row, column, strict=True)))
            for column in zip(*right, strict=True)
        ]
        for row in left
    ]
