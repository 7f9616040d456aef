"""Writes u log(u) and the like with one function, which has their limit at u = 0."""

from __future__ import annotations

from collections import defaultdict

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, product, split_coefficient
from dgsym.graph.precise import ZeroTest
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold, keep_or_rebuild, postorder, variables
from dgsym.system.rewrite.removable import factors_of, fraction_of

# A logarithm of these never meets zero, and has a form that does not overflow.
_EXPONENTIAL = (fn.exp, fn.cosh, fn.sech)


def with_entropy_terms(V: Node, tolerance: float) -> Node:
    if not any(map(_is_log, postorder([V]))):
        return V
    return Fold(_Rewriting(tolerance).rule)(V)


def _is_log(node: Node) -> bool:
    return node.data is fn.log and node.has(Kind.STATE)


class _Rewriting:
    def __init__(self, tolerance: float):
        self._zero = ZeroTest(tolerance, thorough=False)

    def rule(self, node: Node, args: list[Node]) -> Node:
        node = keep_or_rebuild(node, args)
        if node.op == "mul" and node.has(Kind.STATE):
            return self._product(factors_of(node)) or node
        return self._sum(node) if node.op == "add" else node

    def _product(self, factors: list[Node]) -> Node | None:
        """Also where the logarithm is one term of a factor, as in u (log u - 1)."""
        for k, factor in enumerate(factors):
            others, parts = [*factors[:k], *factors[k + 1 :]], terms(factor)
            found = [self._pair(others, part) for part in parts]
            if any(found):
                rest = add(part for part, new in zip(parts, found, strict=True) if not new)
                return add([*filter(None, found), product(others) * rest])
        return None

    def _sum(self, node: Node) -> Node:
        """Gathers a product that was multiplied out, as log(1 - u) - u log(1 - u)."""
        parts, cofactors = terms(node), defaultdict[Node, dict[int, Node]](dict)
        for k, part in enumerate(parts):
            factors = factors_of(part)
            if len(logs := [*filter(_is_log, factors)]) == 1:
                cofactors[logs[0]][k] = product(f for f in factors if f is not logs[0])
        changed = False
        for log, members in cofactors.items():
            if len(members) > 1 and (whole := self._pair([add(members.values())], log)):
                for k in members:
                    parts[k], whole, changed = whole, ZERO, True
        return add(parts) if changed else node

    def _pair(self, factors: list[Node], term: Node) -> Node | None:
        """The product of `factors` and `term`, if that is a logarithm that one of them tames."""
        front, log = split_coefficient(term)
        if not _is_log(log) or any(node.data in _EXPONENTIAL for node in postorder([log])):
            return None
        top, bottom = fraction_of(log.args[0])
        inner = factors_of(top)
        for j, u in enumerate(inner):
            for k, factor in enumerate(factors if inner.count(u) == 1 else ()):
                if (ratio := self._ratio(factor, u)) is not None:
                    reference = bottom / product([*inner[:j], *inner[j + 1 :]])
                    rest = product([*factors[:k], *factors[k + 1 :]])
                    return front * ratio * rest * fn.entropy(u, reference)
        return None

    def _ratio(self, a: Node, b: Node) -> Node | None:
        """a/b, if it is free of the states."""
        states = variables([a], Kind.STATE)
        if not states or set(states) != set(variables([b], Kind.STATE)):
            return None
        if a is b:
            return ONE
        slopes = derivative(a, states[0]), derivative(b, states[0])
        if ZERO in slopes or any(slope.has(Kind.STATE) for slope in slopes):
            return None
        ratio = slopes[0] / slopes[1]
        return ratio if self._zero.vanishes(a - ratio * b) else None
