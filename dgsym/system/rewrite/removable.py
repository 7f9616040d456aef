"""Rewrites quotients such as (a - b)/(log a - log b) or sin(x)/x so that they have no 0/0.

A factor F(a) - F(b) is (a - b) F[b, a], where the divided difference is finite at a = b. After
that, what is common to the two sides of the quotient is a polynomial, and cancels.
Likewise any G(x) that is zero at x = r is (x - r) G[r, x].
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

import sympy as sp

from dgsym.calculus.differences import divided_difference
from dgsym.graph import functions as fn
from dgsym.graph import nodes
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, product, slope, split_number, var
from dgsym.graph.polynomials import Polynomials
from dgsym.graph.precise import EXACT, ZeroTest
from dgsym.graph.shapes import terms
from dgsym.graph.to_sympy import is_small
from dgsym.graph.walk import (
    Fold,
    abstract,
    degree_in,
    instantiate,
    keep_or_rebuild,
    postorder,
    size,
    substitution,
    variables,
)
from dgsym.system.record import Entries

_LARGEST_EXAMINED = 60


def without_removable_singularities(matrix: Entries) -> Entries:
    rewrite = Fold(_rule)
    return {place: rewrite(entry) for place, entry in matrix.items()}


def _rule(node: Node, args: list[Node]) -> Node:
    node = keep_or_rebuild(node, args)
    is_rational = node.op in ("add", "mul", "div") and len(node.args) <= 8
    if not (is_rational and node.has(Kind.STATE, Kind.NEW)):
        return node
    front, rest = nodes.split_coefficient(node)
    divides = any(below is not ONE for _, below in map(fraction_of, terms(rest)))
    if not divides or size([rest]) > _LARGEST_EXAMINED:
        return node
    template, slots = abstract(rest)
    cancelled = _cancelled(template)
    return node if cancelled is template else front * instantiate(cancelled, slots)


def fraction_of(node: Node) -> tuple[Node, Node]:
    if node.op == "div" and node.args[1].has(Kind.STATE, Kind.NEW, Kind.SLOT):
        return node.args[0], node.args[1]
    if node.op == "mul":
        (a, b), (c, d) = map(fraction_of, node.args)
        return a * c, b * d
    return node, ONE


@lru_cache(maxsize=1024)
def _cancelled(template: Node) -> Node:
    by_denominator = defaultdict(list)
    for top, bottom in map(fraction_of, terms(template)):
        by_denominator[bottom].append(top)
    quotients = {bottom: _cancel(add(tops), bottom) for bottom, tops in by_denominator.items()}
    if not any(quotients.values()):
        return template
    return add(quotients[bottom] or add(tops) / bottom for bottom, tops in by_denominator.items())


def factors_of(node: Node) -> list[Node]:
    if node.op == "mul":
        return [*factors_of(node.args[0]), *factors_of(node.args[1])]
    return factors_of(node.args[0]) * node.data if node.op == "power" else [node]


def _cancel(top: Node, bottom: Node) -> Node | None:
    """top/bottom without a factor that the two share, or None if they share none."""
    if bottom is ONE:
        return None
    above, below = ([_as_gap(factor) for factor in factors_of(side)] for side in (top, bottom))
    reduced = _lowest_terms(product(gap for gap, _ in above), product(gap for gap, _ in below))
    if reduced is not None:
        top_slopes, bottom_slopes = (product(s for _, s in side) for side in (above, below))
        return reduced[0] * top_slopes / (reduced[1] * bottom_slopes)
    if (pair := _without_linear_factor(top, bottom)) is not None:
        return pair[0] / pair[1]
    if (pair := _without_linear_factor(bottom, top)) is not None:
        return pair[1] / pair[0]
    return None


def _without_linear_factor(whole: Node, factored: Node) -> tuple[Node, Node] | None:
    """Both divided by a factor x - r of `factored`, if `whole` is zero at x = r too."""
    # A divided difference leaves out jumps, such as that of sign(x) in sign(x)/x.
    if any(node.op in ("slope", "where") or node.data is fn.floor for node in postorder([whole])):
        return None
    factors = factors_of(factored)
    for k, factor in enumerate(factors):
        for x in variables([factor]):
            rate = derivative(factor, x)
            if degree_in([x])(factor) != 1 or rate.op != "const" or rate is ZERO:
                continue
            root = -substitution({x: ZERO})(factor) / rate
            if ZeroTest(EXACT).vanishes_on_every_branch(substitution({x: root})(whole)):
                rest = rate * product([*factors[:k], *factors[k + 1 :]])
                return divided_difference(whole, x, root, root - x, {}), rest
    return None


def _as_gap(factor: Node) -> tuple[Node, Node]:
    """`factor` as (a - b) times a divided difference, or as itself times one."""
    parts = [split_number(term) for term in terms(factor)]
    scale = parts[0][0] if parts else ONE
    if all(part.data is fn.log and abs(c.data) == abs(scale.data) for c, part in parts):
        a = product(fraction_of(part.args[0])[c is not scale] for c, part in parts)
        b = product(fraction_of(part.args[0])[c is scale] for c, part in parts)
        return a - b, scale * slope(fn.log(var(Kind.SLOT)), b, a, a - b)
    calls = [(c, part) for c, part in parts if part.op == "call" and len(part.args) == 1]
    if not calls or len(parts) > 2:
        return factor, ONE
    scale, first = calls[0]
    function, a = first.data, first.args[0]
    b = calls[1][1].args[0] if len(calls) == 2 else ZERO
    if not function.slopes or not ZeroTest(EXACT).vanishes(factor - scale * (first - function(b))):
        return factor, ONE
    return a - b, scale * slope(function(var(Kind.SLOT)), b, a, a - b)


def _lowest_terms(top: Node, bottom: Node) -> tuple[Node, Node] | None:
    ring = Polynomials()
    numerator, denominator = ring.expression(top), ring.expression(bottom)
    if not is_small(sp.Mul(numerator, denominator, evaluate=False)):
        return None
    common = sp.gcd(*(sp.numer(sp.together(side)) for side in (numerator, denominator)))
    if common.is_number:
        return None
    return ring.node(sp.factor(numerator / common)), ring.node(sp.factor(denominator / common))
