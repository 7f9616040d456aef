"""f in twice the precision, for very stiff steps of a system whose rates may cancel.

In kf A - kf B - k B, plain doubles lose k once it is below eps kf, and a long step then loses the
slow motion and the total mass. `runtime/solve/cancellation.py` has the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer, invoke
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import ZERO, Kind, Node, add, const, make, nearest_double, var, where
from dgsym.graph.precise import DIGITS, EXACT, ZeroTest
from dgsym.graph.walk import Fold, postorder, size, substitution
from dgsym.schemes.derivation import Derivation
from dgsym.system.record import System
from dgsym.system.verify.invariants import linear_casimirs

_LARGEST = 600  # operations of f; the compensated form has four times as many

# A rounded value, and what rounding took from it. Nodes are made without folding, which reorders.
Pair = tuple[Node, Node]


def _sum(a: Pair, b: Pair) -> Pair:
    rounded = make("add", (a[0], b[0]))
    return rounded, add([invoke("sum_error", a[0], b[0], rounded), a[1], b[1]])


def _is_power_of_two(node: Node) -> bool:
    return node.op == "const" and abs(math.frexp(nearest_double(node.data))[0]) == 0.5


def _product(a: Pair, b: Pair) -> Pair:
    rounded, exact = make("mul", (a[0], b[0])), _is_power_of_two(a[0]) or _is_power_of_two(b[0])
    error = ZERO if exact else invoke("product_error", a[0], b[0], rounded)
    return rounded, add([error, a[0] * b[1], a[1] * b[0]])


def _rule(node: Node, args: list[Pair]) -> Pair:
    """A function's own rounding is the same wherever it stands, so it is like that of a rate."""
    match node.op:
        case "const":
            double = sp.Rational(nearest_double(node.data))
            return node, const(float(node.data.evalf(DIGITS) - double))
        case "add":
            return reduce(_sum, args)
        case "mul":
            return _product(*args)
        case "power" if node.data <= 4:
            return reduce(_product, args * node.data)
        case "div":
            rounded = make("div", (args[0][0], args[1][0]))
            back = _product((rounded, ZERO), args[1])
            remainder = make("add", (args[0][0], -back[0])) + (args[0][1] - back[1])
            return rounded, remainder / args[1][0]
        case "where":
            high, low = (where(node.args[0], *parts) for parts in zip(*args[1:], strict=True))
            return high, low
    return node, ZERO


def _terms_rule(node: Node, counts: list[int]) -> int:
    """How many there are when it is multiplied out; at most 3."""
    if node.op in ("add", "mul"):
        return min(3, sum(counts) if node.op == "add" else counts[0] * counts[1])
    return max(counts[1:]) if node.op == "where" else counts[0] if node.op == "div" else 1


def _keeps_exactly(system: System, f: Sequence[Node], C: Node) -> bool:
    """By arithmetic alone, with floats as they are."""
    calls = [node for node in postorder(f) if node.op in ("call", "slope")]
    free = substitution({node: var(Kind.VECTOR, k) for k, node in enumerate(calls)})
    parts = (make("mul", (c, free(f[i]))) for i, c in gradient_in(system.y)(C).items())
    return ZeroTest(EXACT, thorough=False).vanishes_on_every_branch(make("add", tuple(parts)))


class Compensation:
    """Whether a system gets it, and the `f` that its steps are to use."""

    def __init__(self, derivation: Derivation, f: list[Node]):
        system, family = derivation.scheme.system, derivation.scheme.family
        self.f, self.is_needed, self._system, self._kept = f, False, system, list[Node]()
        partials = gradient_in(system.y)
        # A slow mode hides where two states that relax quickly hand something back and forth.
        relaxing = sum(i in partials(v) for i, v in enumerate(f[: system.primal_n]))
        if not family or size(f) > _LARGEST or relaxing < 2:
            return
        invariants = linear_casimirs(system)
        if derivation.guarantee.conservative and derivation.is_linear_V:
            invariants = [system.V, *invariants] if not system.V.has(Kind.TIME) else invariants
        # Typed floats may have lost a slow rate in one row, as in 1e13 + 1e-4. L keeps it in two.
        for candidate in (f, system.f):
            kept = [C for C in invariants if _keeps_exactly(system, candidate, C)]
            if len(kept) > len(self._kept) and size(candidate) <= _LARGEST:
                self.f, self._kept = candidate, kept
        may_absorb = max(map(Fold(_terms_rule), self.f)) >= 3
        self.is_needed = may_absorb and (family.damped or bool(invariants))

    def field(self, printer: Printer, signature: str) -> str:
        if not self.is_needed:
            return printer.vector(signature, "The right-hand side f(y).", self.f)
        body = printer.body()
        with body.block("if every(NewtonMatrix(run).stiffness > COMPENSATED_FROM):"):
            pairs = enumerate(map(Fold(_rule), self.f))
            body.assign({f"out[{i}]": add(pair) for i, pair in pairs})
        with body.block("else:"):
            body.assign({f"out[{i}]": value for i, value in enumerate(self.f)})
        return body.function(signature, "f. A very stiff step gets it in twice the precision.")

    def layout(self, printer: Printer) -> Layout:
        if not (self.is_needed and self._kept):
            return Layout({"compensated": True} if self.is_needed else {})
        partials, changes = gradient_in(self._system.y), []
        for weights in map(partials, self._kept):
            moves = [c * var(Kind.MOVE, i) for i, c in weights.items()]
            terms = [*moves, *(c * self._system.y[i] for i, c in weights.items())]
            whole = add(map(fn.absolute, terms)) + make("underflow")
            changes.append(fn.absolute(add(moves)) / whole)
        purpose = "How far a move changes a linear invariant, relative to its terms."
        function = printer.scalar("drift(run, state, move)", purpose, reduce(fn.maximum, changes))
        return Layout({"compensated": True}, [function])
