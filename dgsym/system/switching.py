"""Switching functions: smooth functions of time and state, between whose zeros a formula is smooth.

A kink, a jump or a pole has one zero. A pulse such as exp(-u) is smooth, but as easy to step over,
so it has a zero each time that u has grown fourfold.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from dgsym.graph import functions as fn
from dgsym.graph.intervals import PI
from dgsym.graph.nodes import HALF, ONE, ZERO, Kind, Node, compare, split_coefficient, var
from dgsym.graph.shapes import terms
from dgsym.graph.walk import Fold, degree_in, postorder, variables
from dgsym.system.record import System

_TIME = var(Kind.TIME)
# These change only where their argument is near zero. The slopes of the first kind are monotone.
_CONVEX = {fn.exp, fn.expm1, fn.cosh, fn.logcosh}
_SIGMOIDS = {fn.tanh, fn.erf, fn.erfc, fn.atan}
_LOCALISED = {*_CONVEX, *_SIGMOIDS, fn.sech}
_HIGH_POWER = 12  # of a wave, from which on its peaks are narrow pulses
_PULSE_REACH = 40  # an argument at which exp has fallen below rounding


def branch_tests(node: Node) -> Iterator[Node]:
    """The comparisons and floors that are constant while this one operation stays smooth."""
    if node.op == "compare" or node.data is fn.floor:
        yield node
    elif node.op != "call":
        return
    elif node.data is fn.maximum:
        yield compare(node.args[1], "<", node.args[0])
    elif node.data in (fn.absolute, fn.sign, fn.atan2):
        yield compare(node.args[0], "<", ZERO)
        if node.data is fn.sign:
            yield compare(ZERO, "<", node.args[0])
    elif node.data in (fn.asin, fn.acos) and node.args[0].data in (fn.sin, fn.cos):
        wave = node.args[0]  # a triangle wave
        yield fn.floor(wave.args[0] / PI + (HALF if wave.data is fn.sin else ZERO))
    elif node.data is fn.atan:  # of a tangent or a cotangent, a sawtooth
        for part in postorder(node.args):
            if part.data is fn.tan:
                yield fn.floor(part.args[0] / PI + HALF)
            elif part.op == "div":
                yield compare(part.args[1], "<", ZERO)


def moves(node: Node) -> bool:
    return node.has(Kind.STATE, Kind.TIME)


def gap_of(test: Node) -> Node:
    """What is zero where a comparison or a sign changes."""
    sides = [side for side in test.args if side is not ZERO]
    return sides[0] if len(sides) == 1 else sides[0] - sides[1]


def breaks(node: Node) -> Iterator[Node]:
    """The switching functions of one operation's kinks and jumps."""
    for test in branch_tests(node):
        if moves(test) and not fn.is_nearness_test(test):
            yield fn.sin(PI * test.args[0]) if test.data is fn.floor else gap_of(test)


def factors_of(node: Node) -> Iterator[Node]:
    """Those that move, without their powers and roots."""
    if node.op == "mul":
        for arg in node.args:
            yield from factors_of(arg)
    elif node.op == "power" or node.data in (fn.sqrt, fn.power):
        yield from factors_of(node.args[0])
    elif moves(node):
        yield node


def _divisors(node: Node) -> Iterator[Node]:
    if node.op == "div" or node.data is fn.power:  # whose exponent may be negative
        yield from factors_of(node.args[node.op == "div"])


def jumps_of_events(system: System) -> list[Node]:
    """The system's `kinks`, and the switching functions at which an event jumps or has a pole."""
    found = [*system.kinks]
    for node in postorder(event.expression for event in system.events):
        if node.op == "compare" or node.data in (fn.floor, fn.sign, fn.atan2):
            found += breaks(node)
        elif node.data is fn.tan and moves(node):
            found.append(fn.cos(*node.args))
        else:
            found += (part for part in _divisors(node) if part.data not in _LOCALISED)
    return [*dict.fromkeys(found)]


class _Pulses:
    """Gives the arguments that are near zero only during a pulse of one operation."""

    def __init__(self, system: System):
        inputs = [var(Kind.TIME, k + 1) for k in range(len(system.symbols.inputs))]
        self.degree = degree_in([*system.y, _TIME, *inputs])
        self._localised: Fold[bool] = Fold(lambda node, args: any(args) or node.data in _LOCALISED)

    def __call__(self, node: Node, in_V: bool) -> Iterator[Node]:
        if node.data in _LOCALISED and moves(node):
            yield node.args[0]
        if node.has(Kind.TIME) and not node.has(Kind.STATE):
            yield from self._of_high_power(node)
        for divisor in _divisors(node):
            if (in_V or not divisor.has(Kind.STATE)) and self._is_softened(divisor):
                fixed = [part for part in divisor.args if not moves(part)]
                yield divisor / fixed[0] - ONE

    def _of_high_power(self, node: Node) -> Iterator[Node]:
        if node.op == "power" or node.data is fn.power:
            base, exponent = node.args[0], ONE * node.data if node.op == "power" else node.args[1]
            low = exponent.op == "const" and exponent.data < _HIGH_POWER
            if self.degree(base) == math.inf and not (low or moves(exponent)):
                yield exponent * (ONE - base**2)

    def _is_softened(self, divisor: Node) -> bool:
        """As 1 + x^2 is, which makes a bump of a pole."""
        if divisor.op != "add" or all(map(moves, divisor.args)):
            return False
        return self.degree(divisor) > 1 and not self._localised(divisor)

    def is_monotone(self, term: Node, in_V: bool) -> bool:
        """Whether it adds to f a monotone function of a linear form, as a diode does."""
        rest = split_coefficient(term)[1]
        kinds = _CONVEX if in_V else _CONVEX | _SIGMOIDS
        return rest.data in kinds and self.degree(rest.args[0]) <= 1


def _terms(system: System) -> Iterator[tuple[Node, bool]]:
    """Those of f's formulas and of the events, and whether each is one of V's."""
    for formula in [*dict.fromkeys([*system.formulas, *(e.expression for e in system.events)])]:
        if moves(formula):
            yield from ((term, formula is system.V) for term in terms(formula))


def switch_groups(system: System) -> list[list[Node]]:
    """The switching functions that are followed along an adaptive step.

    Those of one term, or of the same states, may enclose a window between them, and form a group.
    Breaks of f in time alone are left out, since steps land on them.
    """
    pulses, groups = _Pulses(system), defaultdict[frozenset[Node], dict[Node, None]](dict)
    needed: set[frozenset[Node]] = set()
    of_f = set(postorder(system.formulas)) if system.events else None
    for term, in_V in _terms(system):
        found: list[Node] = []
        for node in postorder([term]):
            if of_f is not None and node not in of_f:  # an event's own jumps are landed on too
                found += breaks(node) if node.data in (fn.absolute, fn.maximum) else ()
            else:
                found += (s for s in breaks(node) if not in_time_alone(s))
            found += map(_ladder, pulses(node, in_V))
        if found:
            states = frozenset(variables(found, Kind.STATE))
            groups[states] |= dict.fromkeys(found)
            if len(groups[states]) > 1 or not pulses.is_monotone(term, in_V):
                needed.add(states)
    return [[*group] for states, group in groups.items() if states in needed]


def _ladder(u: Node) -> Node:
    """Zero where 4 + u^2 is a power of 16: first at about 3.5, where exp(-u) is 3%."""
    return fn.sin(fn.log(4 + u**2) * (math.pi / math.log(16)))


def in_time_alone(node: Node) -> bool:
    return variables([node], Kind.STATE, Kind.TIME) == [_TIME]


def awaited_tests(system: System) -> Iterable[Node]:
    """Comparisons whose change would end a rest: a pulse begins, or an event in time acts."""
    pulses = _Pulses(system)
    for node in postorder(formula for formula in system.formulas if formula.has(Kind.TIME)):
        if node.data in _LOCALISED and node.has(Kind.TIME):
            yield from (compare(u**2, "<", ONE * _PULSE_REACH**2) for u in pulses(node, False))
    for event in system.events:
        if (event.reset or event.terminal) and event.expression.has(Kind.TIME):
            yield compare(event.expression, "<", ZERO)
