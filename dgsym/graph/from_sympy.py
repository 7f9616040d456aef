"""sympy expressions as graphs. Whatever has no compiled form is refused here, by name."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache, lru_cache, partial, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from dgsym.errors import DerivationError, brief
from dgsym.graph import functions as fn
from dgsym.graph import nodes
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import (
    FALSE,
    HALF,
    MINUS_ONE,
    ONE,
    TRUE,
    ZERO,
    Kind,
    Node,
    compare,
    const,
    var,
    where,
)
from dgsym.graph.special import scipy_evaluates, special_partial
from dgsym.graph.walk import instantiate, variables

# Repeated multiplication loses about one rounding per unit of the exponent.
LARGEST_MULTIPLIED_POWER = 16
_ROUNDING = (sp.floor, sp.ceiling, sp.frac, sp.Mod)


class Converter:
    """Turns expressions into nodes, given the node for each of their variables."""

    def __init__(self, variables: Mapping[sp.Basic, Node]):
        self._nodes = dict(variables)

    def __call__(self, expr: sp.Basic) -> Node:
        node = self._nodes.get(expr)
        if node is None:
            node = self._nodes[expr] = self._convert(expr)
            if not node.kinds and isinstance(expr, sp.Expr):
                _check_constant(expr, node)
        return node

    def _convert(self, expr: sp.Basic) -> Node:
        if expr.is_Atom and expr.is_number:
            return const(expr)
        if expr.is_Add:
            return nodes.add([self(arg) for arg in expr.args])
        if expr.is_Mul or expr.is_Pow:
            return self._quotient(expr.args if expr.is_Mul else (expr,))
        if isinstance(expr, sp.logic.boolalg.Boolean):
            return self._condition(expr)
        if isinstance(expr, sp.Piecewise):
            result = nodes.make("call", data=fn.undefined)
            for value, test in reversed(expr.args):
                result = where(self(test), self(value), result)
            return result
        return self._function(expr)

    def _quotient(self, factors: tuple[sp.Expr, ...]) -> Node:
        above, below = [], []
        for factor in factors:
            if not factor.is_Pow:
                above.append(self(factor))
            elif factor.exp.is_Number and factor.exp < 0:
                below.append(_power(self(factor.base), -self(factor.exp), inverted=True))
            else:
                above.append(_power(self(factor.base), self(factor.exp), inverted=False))
        front, top = nodes.split_coefficient(nodes.product(above))
        back, bottom = nodes.split_coefficient(nodes.product(below))
        return front / back * (top / bottom)

    def _condition(self, test: sp.Basic) -> Node:
        if test is sp.true or test is sp.false:
            return TRUE if test else FALSE
        args = [self(arg) for arg in test.args]
        if test.is_Relational and ">" in test.rel_op:
            return compare(args[1], test.rel_op.replace(">", "<"), args[0])
        if test.is_Relational:
            return compare(args[0], test.rel_op, args[1])
        if isinstance(test, sp.And | sp.Or):
            return (nodes.all_of if isinstance(test, sp.And) else nodes.any_of)(args)
        if isinstance(test, sp.Not):
            return nodes.negate(args[0])
        if isinstance(test, sp.ITE | sp.Xor | sp.Implies | sp.Equivalent):
            return self(test.to_nnf(simplify=False))
        raise DerivationError(
            f"The condition {brief(test)} has no compiled form. Use <, >, & and |."
        )

    def _rounded(self, expr: sp.Basic) -> Node:
        if isinstance(expr, sp.Mod):
            top, bottom = map(self, expr.args)
            ratio = top / bottom
        else:
            top, bottom = map(self, sp.fraction(sp.together(expr.args[0])))
            ratio = self(expr.args[0])
        if isinstance(expr, sp.ceiling):
            top, ratio = -top, -ratio
        # 49 * (1/49) is below 1 in doubles. That moves the switch of a smooth ratio by a rounding,
        # but would give a stepwise one the wrong value throughout a step.
        rates = gradient_in(variables([ratio], Kind.STATE, Kind.TIME))
        stepwise = bottom is not ONE and not rates(ratio)
        whole = fn.floor(ratio + HALF if stepwise else ratio)
        if stepwise:
            whole = where(compare((top - bottom * whole) / bottom, "<", ZERO), whole - 1, whole)
        if isinstance(expr, sp.Mod):
            return top - bottom * whole if stepwise else bottom * (ratio - whole)
        if isinstance(expr, sp.frac):
            return (top - bottom * whole) / bottom if stepwise else ratio - whole
        return -whole if isinstance(expr, sp.ceiling) else whole

    def _function(self, expr: sp.Basic) -> Node:
        kind: Any = type(expr)
        if isinstance(expr, AppliedUndef):
            raise DerivationError(
                f"{brief(expr)} is an undefined function, and not a state. Put its formula in "
                "its place, or a symbol if it is constant."
            )
        if kind in _ROUNDING:
            return self._rounded(expr)
        if kind is sp.KroneckerDelta:
            raise DerivationError(
                f"{brief(expr)} jumps at single points, which no step can see. Write jumps with "
                "Piecewise, Heaviside, sign or floor."
            )
        if kind is sp.factorial:
            return special(sp.gamma)(self(expr.args[0]) + 1)
        if kind in fn.FROM_SYMPY:
            return fn.FROM_SYMPY[kind](*map(self, expr.args))
        if kind is sp.Max:
            return reduce(fn.larger, map(self, expr.args))
        if kind is sp.Min:
            return -reduce(fn.larger, [-self(arg) for arg in expr.args])
        if kind is sp.sign:
            return _step(self(expr.args[0]), MINUS_ONE, ZERO)
        if kind is sp.arg:  # sympy's derivative of Abs(log(x)) has it, unless x is positive
            return where(compare(self(expr.args[0]), "<", ZERO), const(sp.pi), ZERO)
        if kind is sp.Heaviside:
            return _step(self(expr.args[0]), ZERO, self(expr.args[1]))
        if kind is sp.SingularityFunction:
            return self(expr.rewrite(sp.Heaviside))
        if kind is sp.Integral:
            raise DerivationError(
                f"{brief(expr)} has no compiled form. Put its closed form in its place, which "
                ".doit() may find."
            )
        if kind.__module__ == "sympy.codegen.cfunctions":
            return self(expr.rewrite(sp.log, sp.exp, sp.Pow).expand(func=True, deep=False))
        if isinstance(expr, sp.Function) and scipy_evaluates(kind, len(expr.args)):
            return special(kind)(*map(self, expr.args))
        raise DerivationError(
            f"{kind.__name__} has no compiled form, in {brief(expr)}. Write it with elementary "
            "functions, or with special functions that scipy.special has."
        )


@cache
def special(symbolic: Any) -> fn.Function:
    """The entry for a sympy function that scipy.special evaluates."""
    return fn.Function(symbolic, one_partial=partial(_special_partial, symbolic))


def _special_partial(symbolic: Any, args: tuple[Node, ...], position: int) -> Node:
    numbers = tuple(arg.data if arg.op == "const" else None for arg in args)
    return instantiate(_partial_template(symbolic, numbers, position), args)


@lru_cache(maxsize=256)
def _partial_template(symbolic: Any, numbers: tuple[sp.Expr | None, ...], position: int) -> Node:
    symbols = [sp.Symbol(f"x{i}", real=True) for i in range(len(numbers))]
    args = [symbol if n is None else n for symbol, n in zip(symbols, numbers, strict=True)]
    slots = {symbol: var(Kind.SLOT, i) for i, symbol in enumerate(symbols)}
    try:
        return Converter(slots)(special_partial(symbolic(*args), symbols[position]))
    except DerivationError:
        raise DerivationError(
            f"The derivative of {symbolic.__name__} in argument {position + 1} has no compiled "
            "form. Keep the states out of that argument."
        ) from None


def _step(u: Node, below: Node, at_zero: Node) -> Node:
    not_below = where(compare(ZERO, "<", u), ONE, at_zero)
    return where(compare(u, "<", ZERO), below, not_below)


def _power(base: Node, exponent: Node, inverted: bool) -> Node:
    if exponent.op == "const" and base.op != "const":
        doubled = const(2 * exponent.data).data
        if doubled.is_Integer and abs(doubled) <= 2 * LARGEST_MULTIPLIED_POWER:
            if doubled % 2 == 0:
                return base ** int(doubled // 2)
            if inverted or doubled == 1:  # else 0/0 at a base of zero, where u**1.5 is smooth
                return fn.sqrt(base) ** int(doubled)
    return fn.power(base, exponent)


def _check_constant(expr: sp.Expr, node: Node) -> None:
    value = nodes.nearest_double(node.data) if node.op == "const" else math.nan
    if math.isnan(value) or (value == 0 and node.data.is_Number and node is not ZERO):
        raise DerivationError(
            f"The constant {brief(expr.evalf(6) if expr.is_Number else expr)} is complex, infinite "
            "or outside the range of a double. Use real numbers, in units that fit."
        )
