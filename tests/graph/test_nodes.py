"""Graphs: sharing, folding, differentiation, and the test for zero."""

import pytest
import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ONE, ZERO, Kind, compare, const, var, where
from dgsym.graph.precise import EXACT, Point, ZeroTest, is_real, number
from dgsym.graph.walk import size, substitution, written_size

x = sp.Symbol("x", real=True)
X = var(Kind.STATE)
SPECIAL = [sp.gamma, sp.loggamma, sp.airyai, sp.Si, sp.Shi, sp.Ei, sp.LambertW, sp.erfinv]
SPECIAL += [sp.erfi, sp.elliptic_k, sp.elliptic_e, sp.fresnels, sp.sinc]
ELEMENTARY = [sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.erf, sp.erfc]
ELEMENTARY += [sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch, sp.asin, sp.acos, sp.atan]
ELEMENTARY += [sp.acot, sp.asinh, sp.atanh, sp.asech, sp.acsch]
BEYOND_ONE = [sp.asec(-3 * x), sp.acsc(-3 * x), sp.acosh(3 * x), sp.acoth(3 * x)]


@pytest.mark.parametrize(
    "expr",
    [*(f(x) for f in ELEMENTARY + SPECIAL), *BEYOND_ONE, x**x, sp.atan2(x, 1 - x**2)],
    ids=str,
)
def test_values_and_two_derivatives_agree_with_sympy(expr):
    node, point = Converter({x: X})(expr), Point(values={X: number(5) / 8})
    for order in range(3):
        exact = expr.diff(x, order).subs(x, sp.Rational(5, 8)).evalf(50)
        assert abs(point(node) - number(exact)) < 1e-40
        node = derivative(node, X)


@pytest.mark.parametrize("function", [sp.Si, sp.LambertW])
def test_derivatives_that_sympy_writes_as_zero_over_zero(function):
    assert Point(values={X: number(0)})(derivative(Converter({x: X})(function(x)), X)) == 1


def test_work_is_linear_in_the_distinct_nodes():
    node = X
    for _ in range(5000):
        node = node * fn.sin(node)
    assert size([node]) == 10_000 and written_size([node]) > 2**5000
    assert substitution({X: ZERO})(node) is ZERO


def test_equal_expressions_are_one_node():
    assert fn.exp(2 * X) is fn.exp(X + X) and X - X is ZERO
    assert const(2.0) is const(2) and const(0.1) is not const(sp.Rational(1, 10))


def test_zero_test():
    zero = ZeroTest(EXACT)
    assert zero.vanishes(fn.sin(X) ** 2 + fn.cos(X) ** 2 - 1)
    assert not zero.vanishes(fn.sin(X) ** 2 + fn.cos(X) ** 2 - 1 + X / 10**35)
    assert not zero.vanishes(fn.absolute(X) - X)
    assert not zero.vanishes_on_every_branch(where(compare(const(1e20), "<", X), ONE, ZERO))
    tower = fn.exp(fn.exp(fn.exp(X**2 + 10)))
    assert not is_real(Point()(tower)) and not zero.vanishes_on_every_branch(tower)
