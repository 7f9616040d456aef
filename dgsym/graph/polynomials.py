"""Graphs as rational functions for sympy's algebra, with everything else hidden in symbols."""

from __future__ import annotations

from fractions import Fraction

import sympy as sp

from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Node
from dgsym.graph.to_sympy import is_small, operation
from dgsym.graph.walk import Fold, written_size

_LONGEST_FACTORED = 600


class Polynomials:
    """A two-way translation. Floats become the simple fractions that they were typed for."""

    def __init__(self) -> None:
        self.generators: dict[sp.Symbol, Node] = {}
        self.expression = Fold(self._rule)

    def _rule(self, node: Node, args: list[sp.Expr]) -> sp.Expr:
        is_rational = node.op == "const" and node.data.is_Rational
        if is_rational or node.op in ("add", "mul", "div", "power"):
            return operation(node, args)
        if node.op == "const" and node.data.is_Float:
            simple = Fraction(float(node.data)).limit_denominator(10**6)
            is_simple = float(simple) == float(node.data)
            return sp.Rational(simple if is_simple else repr(float(node.data)))
        symbol = sp.Symbol(f"g{len(self.generators):06}")
        self.generators[symbol] = node
        return symbol

    def node(self, expr: sp.Expr) -> Node:
        return Converter(self.generators)(expr)


def factored(node: Node) -> Node:
    """`node` as a product in lowest terms, if it is small enough for that to be quick."""
    if written_size([node]) > _LONGEST_FACTORED:
        return node
    ring = Polynomials()
    expr = ring.expression(node)
    return ring.node(sp.factor(expr)) if is_small(expr) else node
