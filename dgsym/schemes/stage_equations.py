"""The collocation equations with every mode an unknown of its own, for users to read."""

from __future__ import annotations

from dgsym.graph.nodes import Kind, Node, const, dot, rebuild, var
from dgsym.graph.walk import Fold
from dgsym.schemes.collocation import Collocation


def stage_unknowns(collocation: Collocation) -> list[list[Node]]:
    """For each mode, the unknown of each state."""
    n = collocation.system.n
    return [
        [var(Kind.STAGE, j * n + i) for i in range(n)] for j in range(collocation.scheme.stages)
    ]


def stage_residual(collocation: Collocation) -> list[Node]:
    """In the order of `stage_unknowns`."""

    def rule(node: Node, columns: list[list[Node]]) -> list[Node]:
        if node.op == "linear_map":
            table = collocation.tables[node.data]
            column = columns[0] * (len(table[0]) // len(columns[0]))
            return [dot(map(const, row), column) for row in table]
        rows = max(map(len, columns), default=0)
        spread = (column * (rows // len(column)) for column in columns)
        return [rebuild(node, list(args)) for args in zip(*spread, strict=True)] or [node]

    unknowns = stage_unknowns(collocation)
    columns = Fold(rule, {k: [mode[i] for mode in unknowns] for i, k in enumerate(collocation.k)})
    image = collocation.image(collocation.correction)
    residuals = [columns(k - value) for k, value in zip(collocation.k, image, strict=True)]
    return [column[j] for j in range(len(unknowns)) for column in residuals]
