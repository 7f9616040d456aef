"""Simplifies a condition `expression >= 0` by dropping factors that cannot be negative."""

from __future__ import annotations

import math
from functools import lru_cache

import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.nodes import MINUS_ONE, ONE, ZERO, Node, nearest_double, product, split_number
from dgsym.graph.polynomials import Polynomials
from dgsym.graph.to_sympy import is_small
from dgsym.graph.walk import Fold, abstract, instantiate, written_size

Range = tuple[float, float]
_ANY, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)
_RANGES = {fn.exp: _POSITIVE, fn.sqrt: _POSITIVE, fn.absolute: _POSITIVE, fn.cosh: (1.0, math.inf)}
_RANGES |= {fn.sin: _UNIT, fn.cos: _UNIT, fn.tanh: _UNIT, fn.erf: _UNIT, fn.sech: (0.0, 1.0)}
_INCREASING = (fn.exp, fn.log, fn.sinh, fn.tanh, fn.atan, fn.asin, fn.asinh, fn.atanh, fn.erf)
_LONGEST_FACTORED = 600


def _range_rule(node: Node, ranges: list[Range]) -> Range:
    lows, highs = [r[0] for r in ranges], [r[1] for r in ranges]
    if node.op == "const":
        return nearest_double(node.data), nearest_double(node.data)
    if node.op == "add":
        return sum(lows), sum(highs)
    if node.op == "mul":
        corners = [a * b if a and b else 0.0 for a in ranges[0] for b in ranges[1]]
        return min(corners), max(corners)
    if node.op == "div" and lows[1] >= 0:
        return 0.0 if lows[0] >= 0 else -math.inf, 0.0 if highs[0] <= 0 else math.inf
    if node.op == "power" and (node.data % 2 == 0 or lows[0] >= 0):
        return 0.0, 1.0 if max(-lows[0], highs[0]) <= 1 else math.inf
    if node.op == "where":
        return min(lows[1:]), max(highs[1:])
    if node.op == "slope" and node.data.data in _INCREASING:
        return _POSITIVE
    if node.op == "slope" and node.data.data in (fn.sin, fn.cos):
        return _UNIT
    if node.op == "call" and node.data is fn.maximum:
        return max(lows), max(highs)
    if node.op == "call" and node.data is fn.power and lows[0] >= 0:
        return _POSITIVE
    return _RANGES.get(node.data, _ANY) if node.op == "call" else _ANY


def _deciding_factors(node: Node, bounds: Fold[Range]) -> list[Node]:
    low, high = bounds(node)
    if low >= 0 or high <= 0:
        return [] if low >= 0 else [MINUS_ONE]
    if node.op in ("mul", "div", "power"):
        return [factor for arg in node.args for factor in _deciding_factors(arg, bounds)]
    return [node]


@lru_cache(maxsize=1024)
def _factored(template: Node) -> Node:
    ring = Polynomials()
    expr = ring.expression(template)
    if not is_small(expr):
        return template
    number, factors = sp.factor_list(sp.Mul(*sp.fraction(sp.together(expr))))
    if number == 0:
        return ZERO
    result = ONE if number > 0 else MINUS_ONE
    for factor, multiplicity in factors:
        poly = sp.Poly(factor)
        if poly.is_univariate and poly.degree() <= 12 and poly.count_roots() == 0:
            result *= ONE if poly.LC() > 0 else MINUS_ONE
        elif multiplicity % 2:
            result *= ring.node(factor)
    return result


def deciding_part(node: Node, use_algebra: bool = True) -> Node:
    """An expression whose being >= 0 makes `node` >= 0. It is ONE if that always holds."""
    bounds = Fold(_range_rule)
    node = product(_deciding_factors(node, bounds))
    if use_algebra and node.kinds and written_size([node]) <= _LONGEST_FACTORED:
        number, rest = split_number(node)
        template, variables = abstract(rest)
        factored = number * instantiate(_factored(template), variables)
        node = product(_deciding_factors(factored, bounds))
    return node
