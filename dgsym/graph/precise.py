"""Identities are tested at random points in high precision, never by simplifying."""

from __future__ import annotations

import operator
import random
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import mpmath
import sympy as sp

from dgsym.graph.derivatives import derivative, magnitude
from dgsym.graph.functions import Function, entropy, is_nearness_test, maximum, undefined
from dgsym.graph.nodes import ZERO, Kind, Node, var
from dgsym.graph.scales import natural_scales
from dgsym.graph.walk import Fold, instantiate, postorder

DIGITS = 60
EXACT = 1e-45  # a relative difference below this is rounding at DIGITS digits

_context = mpmath.mp.clone()
_context.dps = DIGITS
number = _context.mpf
NAN = _context.nan
_RELATIONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_FITTED_POINTS, _MOST_FORCED = 3, 4
_HUGE = number(10) ** 300
# A form for use near a root is exact only to doubles, so it serves here only where the other fails.
_AT_A_ROOT = 1e-30
# (size, whether signs are mixed), most telling first: many V are real for positive states only.
_REGIONS = [(1, False), (1, True), (0.05, True), (8, True), (1, True), (0.05, False), (8, False)]
_REGIONS += [(1, True), (300, True), (1e-4, True), (300, False), (1e5, True)]


def is_real(value: Any) -> bool:
    """Whether a value is finite, and no step towards it left the real numbers."""
    return isinstance(value, number) and _context.isfinite(value)


@cache
def _implementation(function: Function, arity: int) -> Callable[..., Any]:
    if function is maximum:
        return lambda u, v: u if u.real > v.real else v
    if function is entropy:
        return lambda u, v: u * mpmath.log(u / v) if u else u
    if function is undefined:
        return lambda: NAN
    args = sp.symbols(f"x:{arity}")
    if not function.code:  # sympy knows mpmath's name for each, or another way to evaluate it
        return lambda *values: function.symbolic(*values).evalf(DIGITS)._to_mpmath(_context.prec)
    return sp.lambdify(args, function.symbolic(*args), [{"jn": _spherical}, "mpmath"])


def _spherical(n: Any, x: Any) -> Any:
    series = mpmath.hyp0f1(n + 1.5, -x * x / 4) / mpmath.gamma(n + 1.5)
    return mpmath.sqrt(mpmath.pi) / 2 * (x / 2) ** n * series


@lru_cache(maxsize=4096, typed=True)
def _constant(value: sp.Expr) -> Any:
    return number(value.p) / value.q if value.is_Rational else number(value.evalf(DIGITS + 5))


def _apply(function: Function, args: list[Any]) -> Any:
    # mpmath would take for ever over a tower of exponentials or a Bessel function of huge order.
    if not all(abs(arg) < (_HUGE if function.code else 1000) for arg in args):
        return NAN
    try:
        with mpmath.workdps(DIGITS):
            value = _implementation(function, len(args))(*map(mpmath.mpmathify, args))
    except (ArithmeticError, ValueError, TypeError, AttributeError, mpmath.libmp.NoConvergence):
        return NAN
    value = _context.convert(value)
    return value if all(isinstance(arg, number) for arg in args) else _context.mpc(value)


class Point(Fold[Any]):
    """Evaluates nodes. A variable without a given value draws one when it is first met."""

    def __init__(
        self,
        seed: int = 0,
        region: tuple[float, bool] = _REGIONS[0],
        values: Mapping[Node, Any] | None = None,
        scales: Mapping[Node, float] | None = None,
    ):
        super().__init__(self._evaluate, values)
        self._seed, self._region, self._values = seed, region, dict(values or {})
        self._scales = scales or {}

    def moved(self, values: Mapping[Node, Any]) -> Point:
        """The same point, with other values for some variables."""
        return Point(self._seed, self._region, {**self._values, **values}, self._scales)

    def _draw(self, variable: tuple[Kind, int]) -> Any:
        draws = random.Random(f"{self._seed}{str(variable[0]), variable[1]}")
        scale, mixed = self._region
        value = number(draws.uniform(0.1, 1.9))
        if variable[0] != Kind.PARAMETER or self._seed % 2:
            value *= scale
        return -value if mixed and draws.random() < 0.5 else value

    def _evaluate(self, node: Node, args: list[Any]) -> Any:
        match node.op:
            case "add":
                return sum(args[1:], args[0])
            case "mul":
                return args[0] * args[1]
            case "const":
                return _constant(node.data)
            case "var":
                return self._draw(node.data) * self._scales.get(node, 1)
            case "power":
                return args[0] ** node.data
            case "div":
                return args[0] / args[1] if args[1] else NAN
            case "call":
                return _apply(node.data, args)
            case "compare" if is_nearness_test(node):
                return args[0].real < _AT_A_ROOT
            case "compare":
                return _RELATIONS[node.data](args[0].real, args[1].real)
            case "where":
                return args[1] if args[0] else args[2]
            case "slope":
                start, end = (instantiate(node.data, [u, *node.args[3:]]) for u in node.args[:2])
                if args[2]:
                    return (self(end) - self(start)) / args[2]
                slope = derivative(node.data, var(Kind.SLOT))
                return self(instantiate(slope, node.args[1:2] + node.args[3:]))
            case "underflow":
                return number(0)
            case "truth":
                return node.data
        return {"and": all, "or": any, "not": lambda tests: not tests[0]}[node.op](args)


def sample_points(
    count: int = len(_REGIONS), scales: Mapping[Node, float] | None = None
) -> list[Point]:
    """Points at several multiples of `scales`, and signs; the same ones in every run."""
    return [Point(seed, _REGIONS[seed % len(_REGIONS)], scales=scales) for seed in range(count)]


class ZeroTest:
    """Decides whether expressions vanish identically, to a relative `tolerance`."""

    def __init__(
        self, tolerance: float, thorough: bool = True, scales: Mapping[Node, float] | None = None
    ):
        self.tolerance, self._fits_scales = tolerance, thorough and scales is None
        self.points = sample_points(len(_REGIONS) if thorough else 2, scales)
        self._magnitude = magnitude()

    def _differs(self, node: Node, point: Point) -> bool:
        value = abs(point(node))
        if node.op == "add" and value <= self.tolerance * max(abs(point(a)) for a in node.args):
            return False  # the common case, settled without building the magnitude
        return bool(value > self.tolerance * abs(point(self._magnitude(node))))

    def _points_for(self, *nodes: Node) -> list[Point]:
        """In units far from 1, the usual points may see one term alone, or only overflow."""
        scales = natural_scales(nodes, *Kind) if self._fits_scales else {}
        return [*self.points, *sample_points(_FITTED_POINTS, scales)] if scales else self.points

    def witnesses(self, node: Node, domain: Node = ZERO) -> Iterator[Point]:
        """The sample points at which `node` is not zero, among those where `domain` is real."""
        points = self._points_for(node, domain)
        real = [p for p in points if is_real(p(node)) and is_real(p(domain))]
        # Identities between analytic formulas still hold where the sample missed the domain.
        usable = real or [p for p in points if _context.isfinite(p(node))]
        return (point for point in usable if self._differs(node, point))

    def vanishes(self, node: Node, domain: Node = ZERO) -> bool:
        if node.op == "const":
            return node is ZERO
        return next(self.witnesses(node, domain), None) is None

    def vanishes_on_every_branch(self, node: Node) -> bool:
        """As `vanishes`, also on branches of a Piecewise or Max that no sample point reaches."""
        if node.op == "const" or not self.vanishes(node):
            return node is ZERO
        tests = [p for p in postorder([node]) if p.op == "compare" and not is_nearness_test(p)]
        forced = [point for point in _forcing(tests) if is_real(point(node))] if tests else []
        # What has a value nowhere has not been shown to vanish.
        seen = forced or any(_context.isfinite(point(node)) for point in self._points_for(node))
        return bool(seen) and not any(self._differs(node, point) for point in forced)


def _forcing(tests: Iterable[Node]) -> Iterator[Point]:
    """Every outcome of a few tests, or a sample of the outcomes of many."""
    draws, tests = random.Random(0), list(tests)
    for seed in range(max(8, 2 ** min(len(tests), _MOST_FORCED))):
        outcomes = seed if len(tests) <= _MOST_FORCED else draws.getrandbits(len(tests))
        yield Point(seed, values={test: bool(outcomes >> k & 1) for k, test in enumerate(tests)})
