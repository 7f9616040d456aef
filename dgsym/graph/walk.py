"""Traversals. None recurses, and each visits a shared node once."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from typing import Generic, TypeVar

from dgsym.graph.nodes import Kind, Node, rebuild, var

T = TypeVar("T")


def postorder(roots: Iterable[Node], known: Container[Node] = ()) -> Iterator[Node]:
    """Every node under `roots`, arguments first, without entering those in `known`."""
    seen: set[Node] = set()
    for root in roots:
        if root in seen or root in known:
            continue
        seen.add(root)
        stack = [(root, iter(root.args))]
        while stack:
            for arg in stack[-1][1]:
                if arg not in seen and arg not in known:
                    seen.add(arg)
                    stack.append((arg, iter(arg.args)))
                    break
            else:
                yield stack.pop()[0]


class Fold(Generic[T]):
    """A function of nodes, given by `rule(node, results for its arguments)` and remembered."""

    def __init__(self, rule: Callable[[Node, list[T]], T], known: Mapping[Node, T] | None = None):
        self.rule = rule
        self.results = dict(known or {})

    def __call__(self, root: Node) -> T:
        results = self.results
        if root not in results:
            for node in postorder([root], results):
                results[node] = self.rule(node, [results[arg] for arg in node.args])
        return results[root]


def keep_or_rebuild(node: Node, args: list[Node]) -> Node:
    return node if tuple(args) == node.args else rebuild(node, args)


def substitution(replacements: Mapping[Node, Node]) -> Fold[Node]:
    """The function that makes all these replacements at once."""
    return Fold(keep_or_rebuild, replacements)


def instantiate(template: Node, args: Iterable[Node]) -> Node:
    """`template` with `args` in place of s0, s1, ..."""
    return substitution({var(Kind.SLOT, i): arg for i, arg in enumerate(args)})(template)


def abstract(node: Node, first: Iterable[Node] = ()) -> tuple[Node, list[Node]]:
    """The inverse of `instantiate`: a template over the variables of `node`, and those."""
    args = list(dict.fromkeys([*first, *variables([node])]))
    return substitution({arg: var(Kind.SLOT, i) for i, arg in enumerate(args)})(node), args


def variables(roots: Iterable[Node], *kinds: Kind) -> list[Node]:
    """The variables under `roots`, of all kinds or of the given ones, in order of appearance."""
    return [n for n in postorder(roots) if n.op == "var" and (not kinds or n.data[0] in kinds)]


def size(roots: Iterable[Node]) -> int:
    """The number of operations that evaluating `roots` takes."""
    return sum(max(1, len(node.args) - 1) for node in postorder(roots) if node.args)


def written_size(roots: Iterable[Node]) -> int:
    """The length of `roots` written out in full, with shared parts repeated."""
    length: Fold[int] = Fold(lambda node, lengths: 1 + sum(lengths))
    return sum(map(length, roots))


def _degree_rule(node: Node, degrees: list[float]) -> float:
    if not any(degrees):
        return 0
    if node.op == "add" or (node.op == "where" and not degrees[0]):
        return max(degrees)
    if node.op == "mul" or (node.op == "div" and not degrees[1]):
        return sum(degrees)
    return degrees[0] * node.data if node.op == "power" else math.inf


def degree_in(unknowns: Collection[Node]) -> Fold[float]:
    """The function that gives a node's polynomial degree in `unknowns`, or infinity."""
    return Fold(_degree_rule, dict.fromkeys(unknowns, 1))
