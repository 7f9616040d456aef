"""Where a system changes branch in time, for steps to land on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.intervals import Enclosure, is_undefined
from dgsym.graph.nodes import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Kind,
    Node,
    add,
    all_of,
    any_of,
    compare,
    negate,
    var,
    where,
)
from dgsym.graph.precise import EXACT, ZeroTest
from dgsym.graph.walk import Fold, keep_or_rebuild, postorder, substitution
from dgsym.system.switching import branch_tests

_TIME, _START, _END = var(Kind.TIME), var(Kind.SLOT, 0), var(Kind.SLOT, 1)
_MOST_PAIRED = 12  # terms of a switching function; each is compared with every other


def steady_between(roots: Iterable[Node], at_rest: bool = False) -> Node:
    """A test of the times s0 <= s1: no switch in time and parameters alone changes between them.

    It may fail for a long interval with no switch, but holds for a short one. The edge of a
    switching function's domain, or its pole, counts as a switch. `at_rest`, the states are
    fixed like the parameters.
    """
    fixed = (Kind.PARAMETER, Kind.STATE) if at_rest else (Kind.PARAMETER,)

    def rule(node: Node, args: list[bool]) -> bool:
        return any(args) or (node.op == "var" and node is not _TIME and not node.has(*fixed))

    foreign = Fold(rule)
    timed = (node for node in postorder(roots) if node.has(Kind.TIME))
    switches = dict.fromkeys(s for node in timed for s in branch_tests(node) if s.has(Kind.TIME))
    steadiness = _Steadiness()
    return all_of(steadiness(switch) for switch in switches if not foreign(switch))


class _Steadiness:
    """Every switch is tested, so each test may take those inside it to stay as they start."""

    def __init__(self) -> None:
        self._at_start = substitution({_TIME: _START})
        self._frozen = Fold(self._on_first_branch)
        self._range = Enclosure(_TIME, _START, _END)
        self._moves = self._range.moves
        self._zero = ZeroTest(EXACT)

    def __call__(self, switch: Node) -> Node:
        args = [self._frozen(arg) for arg in switch.args]
        level = args[0] - args[1] if switch.op == "compare" else args[0]
        if not self._moves(level) or self._is_identity(level):
            return TRUE
        if switch.op == "compare":
            outcome = self._range(compare(level, switch.data, ZERO))
            steady = [outcome.low, negate(outcome.high)]
        else:
            bounds = self._range(level)
            same = compare(fn.floor(bounds.low), "==", fn.floor(bounds.high))
            steady = [all_of([bounds.valid, same]), is_undefined(bounds)]
        # Bounds on terms that cancel never close up, however short the interval.
        return any_of([*steady, self._cancels(level, fixed_too=False)])

    def _on_first_branch(self, node: Node, args: list[Node]) -> Node:
        if not node.has(Kind.TIME):
            return node
        if node.op == "compare" or node.data in (fn.floor, fn.sign):
            return self._at_start(node)
        if node.data is fn.absolute:
            return where(self._at_start(next(branch_tests(node))), -args[0], args[0])
        if node.data is fn.maximum:
            return where(self._at_start(next(branch_tests(node))), *args)
        return keep_or_rebuild(node, args)

    def _is_identity(self, level: Node) -> bool:
        """Whether it is constant whatever the parameters, as sin(t)**2 + cos(t)**2 is."""
        if level.has(Kind.SLOT) or any(node.data is fn.atan2 for node in postorder([level])):
            return False
        poles = any(node.op == "div" or node.data is fn.tan for node in postorder([level]))
        return not poles and self._zero.vanishes_on_every_branch(derivative(level, _TIME))

    def _weights(self, node: Node) -> dict[Node, Node]:
        """`node` as a sum of functions of time, and of ONE, each with a fixed weight."""
        parts, stack = defaultdict[Node, list[Node]](list), [(ONE, node)]
        while stack and len(parts) + len(stack) <= 4 * _MOST_PAIRED:
            weight, part = stack.pop()
            if not self._moves(part):
                parts[ONE].append(weight * part)
            elif part.op == "add":
                stack += [(weight, arg) for arg in part.args]
            elif part.op == "where":
                test, then, otherwise = part.args
                stack += [(where(test, weight, ZERO), then), (where(test, ZERO, weight), otherwise)]
            elif part.op == "mul" and not all(map(self._moves, part.args)):
                fixed, rest = sorted(part.args, key=self._moves)
                stack.append((weight * fixed, rest))
            else:
                parts[part].append(weight)
        return {node: ONE} if stack else {part: add(weights) for part, weights in parts.items()}

    def _cancels(self, node: Node, fixed_too: bool = True) -> Node:
        """A test of the parameters: like terms cancel, as in sin(a t) - sin(b t) if a = b."""
        weights = self._weights(node)
        fixed = weights.pop(ONE, ZERO)
        if len(weights) > _MOST_PAIRED:
            return FALSE
        totals = [
            add(where(self._same(part, other), w, ZERO) for other, w in weights.items())
            for part in weights
        ]
        return all_of(compare(total, "==", ZERO) for total in [*totals, *[fixed][:fixed_too]])

    def _same(self, a: Node, b: Node) -> Node:
        if a is b or (a.op, a.data, len(a.args)) != (b.op, b.data, len(b.args)):
            return TRUE if a is b else FALSE
        return all_of(self._cancels(u - v) for u, v in zip(a.args, b.args, strict=True))
