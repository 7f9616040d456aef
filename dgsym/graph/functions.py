"""The table of functions that a graph can call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from dgsym.graph.nodes import HALF, ONE, ZERO, Kind, Node, call, compare, const, where


@dataclass(frozen=True, eq=False)
class Function:
    """A real function of one or more real arguments."""

    symbolic: Callable[..., sp.Expr]
    # Its name in generated code; empty for a function that scipy.special evaluates.
    code: str = ""
    # Its partial derivatives; None if it has `one_partial` instead.
    partials: Callable[..., list[Node]] | None = None
    # Per argument, the function of runtime/functions/slopes.py that gives the divided difference.
    # With none, the general rule applies.
    slopes: tuple[str, ...] = ()
    # The derivative in the argument at one position, for a function that may not have them all.
    one_partial: Callable[[tuple[Node, ...], int], Node] | None = None

    def __call__(self, *args: Node) -> Node:
        return call(self, *args)


def _elementary(name: str, derivative: Callable[[Node], Node], module: str = "math.") -> Function:
    def partials(u: Node) -> list[Node]:
        return [derivative(u)]

    return Function(getattr(sp, name), module + name, partials, (f"{name}_slope",))


def _circle(u: Node) -> Node:
    return sqrt((1 - u) * (1 + u))


def _arcsecant_derivative(u: Node) -> Node:
    return 1 / (absolute(u) * sqrt((u - 1) * (u + 1)))


def _bell(u: Node) -> Node:
    return const(2 / sp.sqrt(sp.pi)) * exp(-(u**2))


def _larger(u: Node, v: Node) -> list[Node]:
    first = compare(v, "<", u)
    return [where(first, ONE, ZERO), where(first, ZERO, ONE)]


def _angle_partials(y: Node, x: Node) -> list[Node]:
    return [x / (x**2 + y**2), -y / (x**2 + y**2)]


def _power_partials(u: Node, v: Node) -> list[Node]:
    return [v * power(u, v - 1), log(u) * power(u, v)]


def _spherical_partials(n: Node, u: Node) -> list[Node]:
    lower = ZERO if n is ZERO else n * spherical_bessel(n - 1, u)
    return [ZERO, (lower - (n + 1) * spherical_bessel(n + 1, u)) / (2 * n + 1)]


exp: Function = _elementary("exp", lambda u: exp(u))
log: Function = _elementary("log", lambda u: 1 / u)
sin: Function = _elementary("sin", lambda u: cos(u))
cos: Function = _elementary("cos", lambda u: -sin(u))
tan: Function = _elementary("tan", lambda u: 1 + tan(u) ** 2)
sinh: Function = _elementary("sinh", lambda u: cosh(u))
cosh: Function = _elementary("cosh", lambda u: sinh(u))
tanh: Function = _elementary("tanh", lambda u: sech(u) ** 2)
asin = _elementary("asin", lambda u: 1 / _circle(u))
acos = _elementary("acos", lambda u: -1 / _circle(u))
atan = _elementary("atan", lambda u: 1 / (1 + u**2))
asinh = _elementary("asinh", lambda u: 1 / sqrt(1 + u**2))
acosh = _elementary("acosh", lambda u: 1 / sqrt((u - 1) * (u + 1)))
atanh = _elementary("atanh", lambda u: 1 / ((1 - u) * (1 + u)))
erf = _elementary("erf", _bell)
erfc = _elementary("erfc", lambda u: -_bell(u))
sech: Function = _elementary("sech", lambda u: -sech(u) * tanh(u), "")
asec = _elementary("asec", _arcsecant_derivative, "")
acsc = _elementary("acsc", lambda u: -_arcsecant_derivative(u), "")
asech = _elementary("asech", lambda u: -1 / (u * _circle(u)), "")
acoth = _elementary("acoth", lambda u: 1 / ((1 - u) * (1 + u)), "")

sqrt: Function = Function(sp.sqrt, "math.sqrt", lambda u: [HALF / sqrt(u)])
sign = Function(sp.sign, "sign", lambda u: [ZERO])
floor = Function(sp.floor, "round_down", lambda u: [ZERO])
absolute = Function(sp.Abs, "abs", lambda u: [sign(u)])
maximum = Function(sp.Max, "maximum", _larger)
atan2 = Function(sp.atan2, "math.atan2", _angle_partials, ("atan2_y_slope", "atan2_x_slope"))
power: Function = Function(sp.Pow, "math.pow", _power_partials, ("base_slope", "exponent_slope"))
log1p = Function(lambda u: sp.log(1 + u), "math.log1p", lambda u: [1 / (1 + u)], ("log1p_slope",))
expm1 = Function(lambda u: sp.exp(u) - 1, "math.expm1", lambda u: [exp(u)], ("exp_slope",))
logcosh = Function(lambda u: sp.log(sp.cosh(u)), "logcosh", lambda u: [tanh(u)], ("logcosh_slope",))
entropy = Function(
    lambda u, v: u * sp.log(u / v),
    "entropy",
    lambda u, v: [log(u / v) + 1, -u / v],
    ("entropy_slope", "entropy_reference_slope"),
)
entropy1p = Function(
    lambda u: (1 + u) * sp.log(1 + u), "entropy1p", lambda u: [log1p(u) + 1], ("entropy1p_slope",)
)
# The identity on u >= 0. It marks a test that chooses between two forms of one smooth function.
nearness = Function(lambda u: u, "abs", lambda u: [ONE])
spherical_bessel: Function = Function(
    lambda n, u: sp.sinc(u) if n == 0 else sp.jn(n, u), "spherical_bessel", _spherical_partials
)
# The value of a Piecewise where none of its conditions holds.
undefined = Function(lambda: sp.nan, "undefined", list)

# Those with a kink or a jump.
BREAKING = (absolute, maximum, sign, floor)


def is_nearness_test(node: Node) -> bool:
    return node.op == "compare" and node.args[0].data is nearness


def is_break(node: Node) -> bool:
    """Whether it has a kink or a jump."""
    if node.op == "compare":
        return not is_nearness_test(node)
    return node.op == "call" and node.data in BREAKING


def larger(u: Node, v: Node) -> Node:
    """Max(u, v), with a constant last so that ties fall on the flat side."""
    return maximum(v, u) if not u.has(Kind.STATE, Kind.SLOT) else maximum(u, v)


_DIRECT = [exp, log, sin, cos, tan, sinh, cosh, tanh, sech, asin, acos, atan, asinh, acosh, atanh]
_DIRECT += [asec, acsc, asech, acoth, erf, erfc, absolute, atan2]

FROM_SYMPY: dict[Any, Callable[..., Node]] = {
    **{function.symbolic: function for function in _DIRECT},
    sp.sec: lambda u: 1 / cos(u),
    sp.csc: lambda u: 1 / sin(u),
    sp.cot: lambda u: 1 / tan(u),
    sp.csch: lambda u: 1 / sinh(u),
    sp.coth: lambda u: 1 / tanh(u),
    sp.acot: lambda u: atan(1 / u),
    sp.acsch: lambda u: asinh(1 / u),
    sp.sinc: lambda u: spherical_bessel(ZERO, u),
    sp.re: lambda u: u,
    sp.conjugate: lambda u: u,
    sp.UnevaluatedExpr: lambda u: u,
    sp.im: lambda u: ZERO,
}
