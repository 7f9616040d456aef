"""Gives a quotient in V that is 0/0 at a root, such as sin(x)/x, a second form for use near it.

A factor G with a zero of order m at x = r is (x - r)^m times a mean of its m-th derivative between
r and x. The powers cancel, and Gauss quadrature gives the means to rounding. Unlike the divided
difference that serves in L, this form keeps its digits when it is differentiated and differenced.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache

from dgsym.calculus.quadrature import rule_exact_to
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import (
    FALSE,
    ONE,
    ZERO,
    Kind,
    Node,
    add,
    compare,
    const,
    make,
    product,
    var,
    where,
)
from dgsym.graph.precise import ZeroTest, is_real
from dgsym.graph.shapes import terms
from dgsym.graph.walk import (
    Fold,
    degree_in,
    keep_or_rebuild,
    postorder,
    size,
    substitution,
    variables,
)
from dgsym.system.rewrite.removable import factors_of, fraction_of

_LARGEST_EXAMINED = 60  # operations
_HIGHEST_ORDER = 4
# Eight points are exact to rounding while the argument of a function like exp changes by under 1,
# and that of another by under a quarter of its distance from a singularity.
_DEGREE, _SINGULAR_WEIGHT = 15, 4
_LIKE_EXP = (fn.exp, fn.sin, fn.cos, fn.sinh, fn.cosh, fn.spherical_bessel)
_SINGULAR_AT_ZERO = (fn.log, fn.sqrt, fn.power)


def with_forms_near_roots(V: Node, tolerance: float) -> Node:
    def rule(node: Node, args: list[Node]) -> Node:
        node = keep_or_rebuild(node, args)
        if node.op not in ("div", "add") or not node.has(Kind.STATE):
            return node
        return _in_sum(node, tolerance) if node.op == "add" else _mended([node], tolerance) or node

    return Fold(rule)(V)


def as_typed(nodes: list[Node]) -> list[Node]:
    """Without the forms near roots."""
    tests = filter(fn.is_nearness_test, postorder(nodes))
    return list(map(substitution(dict.fromkeys(tests, FALSE)), nodes))


def _in_sum(node: Node, tolerance: float) -> Node:
    """Terms whose poles cancel, as in coth(x) - 1/x."""
    parts, groups = terms(node), defaultdict(list)
    for k, part in enumerate(parts):
        if (bottom := fraction_of(part)[1]) is not ONE:
            groups[frozenset(variables([bottom], Kind.STATE))].append(k)
    changed = False
    for members in groups.values():
        if 1 < len(members) <= 4 and (whole := _mended([parts[k] for k in members], tolerance)):
            for k in members:
                parts[k], whole, changed = whole, ZERO, True
    return add(parts) if changed else node


def _mended(parts: list[Node], tolerance: float) -> Node | None:
    """The sum of `parts`, if it has a removable 0/0. Terms of one shape share the work."""
    whole = add(parts)
    is_pole = len(parts) == 1 and not fraction_of(parts[0])[0].has(Kind.STATE)
    if is_pole or size([whole]) > _LARGEST_EXAMINED:
        return None
    counts: Counter[Kind] = Counter()
    renamed = {}
    for variable in variables([whole]):
        renamed[variable] = var(variable.data[0], counts[variable.data[0]])
        counts[variable.data[0]] += 1
    mended = _mended_shape(substitution(renamed)(whole), tolerance)
    return mended and substitution({new: old for old, new in renamed.items()})(mended)


@lru_cache(maxsize=1024)
def _mended_shape(whole: Node, tolerance: float) -> Node | None:
    if any(n.op in ("where", "slope") or n.data in fn.BREAKING for n in postorder([whole])):
        return None
    fractions = [(top, Counter(factors_of(low))) for top, low in map(fraction_of, terms(whole))]
    below: Counter[Node] = Counter()
    for _, factors in fractions:
        below |= factors
    top = add(top * product((below - factors).elements()) for top, factors in fractions)
    sides, zero, result = (factors_of(top), [*below.elements()]), ZeroTest(tolerance), whole
    done: list[tuple[Node, Node]] = []
    for x, root in _roots([*sides[1], *sides[0]]):
        if not any(x is y and zero.vanishes(root - other) for y, other in done):
            done.append((x, root))
            if (near := _near_form(sides, x, root, zero)) is not None:
                result = where(_is_near(sides, x, root), near, result)
    return None if result is whole else result


def _roots(factors: list[Node]) -> Iterator[tuple[Node, Node]]:
    """What may serve as x, and where a factor or the argument of a function is then zero."""
    calls = [node for node in postorder(factors) if node.op == "call" and node.has(Kind.STATE)]
    arguments = (call.args[-1] - (ONE if call.data is fn.log else ZERO) for call in calls)
    for form in dict.fromkeys([*factors, *arguments]):
        linear = (x for x in variables([form], Kind.STATE) if degree_in([x])(form) == 1)
        if (x := next(linear, None)) is not None:
            if (slope := derivative(form, x)) is not ZERO:
                yield x, -substitution({x: ZERO})(form) / slope
        elif (
            form in factors and form.has(Kind.STATE) and (form.op == "add" or form.data is fn.sqrt)
        ):
            yield form, ZERO  # a distance, or its square


def _near_form(
    sides: tuple[list[Node], list[Node]], x: Node, root: Node, zero: ZeroTest
) -> Node | None:
    means, orders = [], []
    for side in reversed(sides):
        reduced = [_reduced(factor, x, root, zero) for factor in side]
        orders.append(sum(order for order, _ in reduced))
        means.append(product(mean for _, mean in reduced))
        if not 0 < orders[0] <= orders[-1]:
            return None
    near = (x - root) ** (orders[1] - orders[0]) * means[1] / means[0]
    at_root = substitution({x: root})(near)
    return near if any(is_real(point(at_root)) for point in zero.points) else None


def _reduced(factor: Node, x: Node, root: Node, zero: ZeroTest) -> tuple[int, Node]:
    """The order m of the factor's zero, and the factor over (x - root)^m."""
    slope, order = factor, 0
    while order < _HIGHEST_ORDER and _is_zero_at(slope, x, root, zero):
        slope, order = derivative(slope, x), order + 1
    if order == 0 or derivative(slope, x) is ZERO:
        return order, slope / math.factorial(order)
    return order, add(
        const(weight * (1 - place) ** (order - 1) / math.factorial(order - 1))
        * substitution({x: root + const(place) * (x - root)})(slope)
        for place, weight in rule_exact_to(_DEGREE + 2 * (order // 2))
    )


def _is_zero_at(node: Node, x: Node, root: Node, zero: ZeroTest) -> bool:
    # Folding would subtract rounded constants, and hide how large they were.
    unfolded: Fold[Node] = Fold(lambda part, args: make(part.op, tuple(args), part.data), {x: root})
    value = unfolded(node)
    return any(is_real(point(value)) for point in zero.points) and zero.vanishes(value)


def _is_near(sides: tuple[list[Node], list[Node]], x: Node, root: Node) -> Node:
    at_root, changes = substitution({x: root}), []
    for node in postorder([*sides[0], *sides[1]], {x}):
        if node.op == "call":
            relative = node.args[:1] if node.data in _SINGULAR_AT_ZERO else ()
            weight = 1 if node.data in _LIKE_EXP else _SINGULAR_WEIGHT
            arguments = node.args
        elif node.op == "div" or (node.op == "power" and node.data > _DEGREE):
            relative = arguments = node.args[-1:]
            weight = node.data or _SINGULAR_WEIGHT
        else:
            continue
        for u in (u for u in arguments if at_root(u) is not u):
            changes.append(weight * (u - at_root(u)) / (at_root(u) if u in relative else ONE))
    return compare(fn.nearness(add(change**2 for change in dict.fromkeys(changes))), "<", ONE)
