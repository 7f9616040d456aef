"""Unevaluated derivatives, and the impulses that differentiation leaves at a kink or a jump.

An impulse is dropped only where its factor is zero, as in x DiracDelta(x). Any other is refused.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import DerivationError, brief
from dgsym.graph.derivatives import derivative, magnitude
from dgsym.graph.from_sympy import Converter
from dgsym.graph.jumps import brackets, find_jump
from dgsym.graph.nodes import Kind, Node, var
from dgsym.graph.precise import Point, is_real, number
from dgsym.graph.sympy_derivatives import ChainRule, Partials
from dgsym.graph.walk import variables

# Once the derivatives of compound expressions are taken, these are the variables.
_VARIABLES = sp.Symbol, sp.Indexed, MatrixElement, AppliedUndef, sp.Derivative
_FARTHER = 10**20  # a second pair of points is so many times as far from an impulse as the first


def _nodes_of(expr: sp.Expr) -> dict[sp.Basic, Node]:
    """Any variable may be the one that moves, so each is taken as a state."""
    return {v: var(Kind.STATE, k) for k, v in enumerate(sp.ordered(expr.atoms(*_VARIABLES)))}


def _at_whole_numbers(u: sp.Expr) -> sp.Expr:
    """The derivative of floor: a unit impulse at each whole number."""
    return sp.pi * sp.DiracDelta(sp.sin(sp.pi * u))


class _WithImpulses(ChainRule):
    def rule(self, expr: sp.Basic) -> Partials:
        if isinstance(expr, sp.SingularityFunction):
            return self(expr.rewrite(sp.Heaviside))
        if isinstance(expr, sp.Piecewise):
            nodes = _nodes_of(expr)
            moving = {node for v, node in nodes.items() if self(v)}
            if not expr.has(sp.DiracDelta) and find_jump([Converter(nodes)(expr)], moving, 1e-13):
                raise DerivationError(
                    f"{brief(expr)} jumps, so its derivative holds an impulse, which no step can "
                    "follow. Make it continuous, or use an Event whose reset makes the jump."
                )
        return super().rule(expr)

    def partials(self, expr: sp.Basic) -> list[tuple[sp.Basic, sp.Expr]]:
        u = expr.args[0] if expr.args else None
        match expr:
            case sp.sign():
                return [(u, 2 * sp.DiracDelta(u))]
            case sp.Heaviside():
                return [(u, sp.DiracDelta(u))]
            case sp.DiracDelta():
                return [(u, expr.fdiff())]
            case sp.floor() | sp.ceiling():
                return [(u, _at_whole_numbers(u))]
            case sp.frac():
                return [(u, 1 - _at_whole_numbers(u))]
            case sp.Mod():
                period, ratio = expr.args[1], u / expr.args[1]
                steps = _at_whole_numbers(ratio)
                return [(u, 1 - steps), (period, ratio * steps - sp.floor(ratio))]
            case sp.im() | sp.arg():
                return []
        return super().partials(expr)


def differentiated(expr: sp.Expr, unknowns: Iterable[sp.Expr]) -> sp.Expr:
    """By each unknown in turn. Variables are real, and q(t) varies with t."""
    for x in unknowns:
        known: dict[sp.Basic, Partials] = {}
        for v in expr.atoms(*_VARIABLES):
            varies = isinstance(v, AppliedUndef | sp.Derivative) and x in v.free_symbols
            known[v] = {0: sp.Derivative(v, x)} if varies else {}
        expr = _WithImpulses(known | {x: {0: sp.S.One}})(expr).get(0, sp.S.Zero)
    return expr


def check_partial(taken: Iterable[sp.Derivative], states: Collection[sp.Expr], time: Any) -> None:
    """sympy holds a plain symbol constant in time, and a state is not."""
    for rate in taken:
        for x in (x for x, _ in rate.variable_count if x not in states):
            is_time = x == time or str(x) == "t" or not rate.expr.has(x)
            held = [v for v in rate.expr.atoms(*_VARIABLES[:3]) if v in states]
            if is_time and held:
                raise DerivationError(
                    f"{brief(rate)} would hold the state {brief(min(held, key=str))} constant. For "
                    "a state's rate, write its entry of f; for a partial derivative, call .doit()."
                )


def without_impulses(expr: sp.Expr, tolerance: float) -> sp.Expr:
    """Impulses may cancel within a sum, so the largest parts are tried first."""

    @cache
    def cleaned(part: sp.Basic) -> sp.Basic:
        impulses = [*sp.ordered(part.atoms(sp.DiracDelta))]
        if not impulses:
            return part
        if isinstance(part, sp.DiracDelta):
            raise DerivationError(
                f"{brief(part)} is an impulse, which no step can follow. Use an Event whose reset "
                "makes the jump, or a narrow pulse. If differentiation left it, make the formula "
                "that was differentiated continuous."
            )
        if isinstance(part, sp.Expr):
            sizes = {delta: var(Kind.VECTOR, k) for k, delta in enumerate(impulses)}
            convert = Converter(_nodes_of(part) | sizes)
            gaps = tuple((convert(d.args[0]), int(sum(d.args[1:]))) for d in impulses)
            if _have_no_weight(convert(part), gaps, tolerance):
                return part.xreplace(dict.fromkeys(impulses, sp.S.Zero))
        return part.func(*map(cleaned, part.args))

    return cleaned(expr)


@lru_cache(maxsize=256)
def _have_no_weight(node: Node, gaps: tuple[tuple[Node, int], ...], tolerance: float) -> bool:
    """The k-th VECTOR variable of the node stands for an impulse, or its derivative, at gap k.

    A factor that jumps there counts by the mean of its two sides, as the chain rule needs.
    """
    size, none = magnitude()(node), {var(Kind.VECTOR, k): number(0) for k in range(len(gaps))}

    def effect(sides: list[Point], x: Node, of: Node) -> Any:
        crossed = [k for k, (gap, _) in enumerate(gaps) if sides[0](gap) * sides[1](gap) < 0]
        changes = []
        for side in sides:
            weights = {}
            for k in crossed:
                gap, order = gaps[k]
                slope = side(derivative(gap, x))
                weights[var(Kind.VECTOR, k)] = 1 / abs(slope * side(gap) ** order)
            changes.append(side.moved(weights)(of) - side(of))
        return sum(map(abs, changes)) if any(gaps[k][1] for k in crossed) else abs(sum(changes))

    for gap, _ in gaps:
        seen = False
        for x in variables([gap])[:2]:
            for point, (low, high) in brackets(gap, x):
                wider = (high - low) * _FARTHER
                near = [point.moved(none | {x: end}) for end in (low, high)]
                far = [point.moved(none | {x: end}) for end in (low - wider, high + wider)]
                if not all(is_real(side(gap)) for side in near + far for gap, _ in gaps):
                    continue
                weight = effect(near, x, node)
                if weight > tolerance * effect(near, x, size) and 2 * weight > effect(far, x, node):
                    return False
                seen |= is_real(weight)
        if not seen:
            return False
    return True
