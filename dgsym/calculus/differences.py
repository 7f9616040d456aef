"""Divided differences by walking the expression, as forward differentiation does.

No rule subtracts two values of V, so none has a 0/0 or needs a threshold.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

from dgsym.graph import functions as fn
from dgsym.graph.nodes import (
    ONE,
    ZERO,
    Kind,
    Node,
    add,
    all_of,
    any_of,
    compare,
    mean,
    negate,
    slope,
    var,
    where,
)
from dgsym.graph.walk import Fold, abstract, postorder, substitution


def breaks(expr: Node, moving: Node) -> list[Node]:
    """The tests in `expr` whose outcome can change as `moving` does."""
    involved: Fold[bool] = Fold(lambda node, args: any(args), {moving: True})
    return [node for node in postorder([expr]) if node.op == "compare" and involved(node)]


def divided_difference(
    expr: Node, moving: Node, end: Node, move: Node, moved: Mapping[Node, Node]
) -> Node:
    """(expr after - expr before)/move, as `moving` goes to `end` and `moved` stay put."""
    before, after = substitution(moved), substitution({**moved, moving: end})
    tests = breaks(expr, moving)
    one_branch = branch_difference(expr, moving, end, move, moved, {t: before(t) for t in tests})
    if not tests:
        return one_branch

    def keeps_outcome(test: Node) -> Node:
        ends = before(test), after(test)
        return any_of([all_of(ends), negate(any_of(ends))])

    same = all_of(map(keeps_outcome, tests))
    template, (_, *others) = abstract(expr, first=[moving])
    return where(same, one_branch, slope(template, moving, end, move, *map(before, others)))


def branch_difference(
    expr: Node,
    moving: Node,
    end: Node,
    move: Node,
    moved: Mapping[Node, Node],
    outcomes: Mapping[Node, Node],
) -> Node:
    """As `divided_difference`, on the branch where the tests have these outcomes throughout."""
    fixed = {**moved, **outcomes}
    rules = _Rules(substitution(fixed), substitution({**fixed, moving: end}), move)
    return Fold(rules.apply, {moving: ONE} | dict.fromkeys(outcomes, ZERO))(expr)


class _Rules:
    def __init__(self, before: Callable[[Node], Node], after: Callable[[Node], Node], move: Node):
        self.before, self.after, self.move = before, after, move

    def apply(self, node: Node, slopes: list[Node]) -> Node:
        """The divided difference of `node`, from those of its arguments."""
        if all(inner is ZERO for inner in slopes):
            return ZERO
        if node.op == "add":
            return add(slopes)
        old, new = [*map(self.before, node.args)], [*map(self.after, node.args)]
        match node.op:
            case "mul":
                return slopes[0] * mean(old[1], new[1]) + slopes[1] * mean(old[0], new[0])
            case "div":
                return (slopes[0] - self.after(node) * slopes[1]) / old[1]
            case "power":
                return _power_slope(old[0], new[0], node.data) * slopes[0]
            case "where":
                return where(old[0], slopes[1], slopes[2])
        if node.data is fn.maximum:
            return _maximum_slope(old, new, slopes)
        # A function of several arguments moves them one at a time.
        return add(
            _function_slope(node.data, k, [*new[:k], *old[k:]], new[k], inner * self.move) * inner
            for k, inner in enumerate(slopes)
            if inner is not ZERO
        )


def _power_slope(a: Node, b: Node, k: int) -> Node:
    if k % 2 == 0:
        return (a ** (k // 2) + b ** (k // 2)) * _power_slope(a, b, k // 2)
    return add(a**i * b ** (k - 1 - i) for i in range(k))


def _maximum_slope(old: list[Node], new: list[Node], slopes: list[Node]) -> Node:
    """Across the kink, each branch counts by its fraction of the move."""
    if slopes[0] is ZERO:
        old, new, slopes = old[::-1], new[::-1], slopes[::-1]
    lead, late = old[0] - old[1], new[0] - new[1]
    above, below = fn.maximum(lead, late), fn.maximum(-lead, -late)
    mixed = (above * slopes[0] + below * slopes[1]) / (above + below)
    first = where(compare(below, "<=", ZERO), slopes[0], mixed)
    return where(compare(above, "<=", ZERO), slopes[1], first)


def _function_slope(function: fn.Function, k: int, args: list[Node], end: Node, move: Node) -> Node:
    """F[start, end] in argument k; `args` holds the start."""
    start = args[k]
    if function is fn.sqrt:
        return 1 / (fn.sqrt(start) + fn.sqrt(end))
    if function is fn.absolute:
        total = fn.absolute(start) + fn.absolute(end)
        return where(compare(total, "==", ZERO), ZERO, (start + end) / total)
    others = [arg for i, arg in enumerate(args) if i != k and arg.op != "const"]
    slots = [var(Kind.SLOT, others.index(arg) + 1) if arg in others else arg for arg in args]
    slots[k] = var(Kind.SLOT)
    return slope(function(*slots), start, end, move, *others)
