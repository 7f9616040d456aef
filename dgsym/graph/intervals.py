"""Interval arithmetic as graphs: bounds on a formula as one of its variables runs through a range.

Nothing is rounded outwards. Bounds take the same operations as the formula, and rounding keeps
order, so they hold for its value in doubles up to the last bit or so.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from dgsym.graph import functions as fn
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
    add,
    all_of,
    any_of,
    compare,
    const,
    negate,
    var,
    where,
)
from dgsym.graph.walk import Fold, instantiate, substitution

PI = const(sp.pi)
_INCREASING = {fn.exp, fn.expm1, fn.log, fn.log1p, fn.sqrt, fn.sinh, fn.tanh, fn.erf, fn.sign}
_INCREASING |= {fn.asin, fn.atan, fn.asec, fn.asinh, fn.acosh, fn.atanh, fn.floor}
_DECREASING = {fn.acos, fn.acsc, fn.asech, fn.acoth, fn.erfc}
# Functions with one extremum, and where it is.
_TURNS = {fn.absolute: ZERO, fn.cosh: ZERO, fn.logcosh: ZERO, fn.sech: ZERO, fn.nearness: ZERO}
_TURNS[fn.entropy1p] = const(1 / sp.E - 1)
_DOMAINS: dict[fn.Function, tuple[Node, Node | None]] = {
    **dict.fromkeys([fn.log, fn.sqrt], (ZERO, None)),
    **dict.fromkeys([fn.asin, fn.acos, fn.atanh], (MINUS_ONE, ONE)),
    **dict.fromkeys([fn.log1p, fn.entropy1p], (MINUS_ONE, None)),
    fn.acosh: (ONE, None),
    fn.asech: (ZERO, ONE),
}
_OUTSIDE_UNIT = (fn.asec, fn.acsc, fn.acoth)
_GAMMA_LIKE = (sp.gamma, sp.loggamma, sp.polygamma, sp.beta)
_CHIRPS = (sp.fresnels, sp.fresnelc, sp.airyai, sp.airybi, sp.airyaiprime, sp.airybiprime)
_PANELS = 4  # per unit of a special function's argument: 25 to a period of a Bessel function


class Range(NamedTuple):
    """For a test, `low` says that it holds throughout, and `high` that it may hold somewhere."""

    low: Node
    high: Node
    # The bounds hold. False where the interval may have a pole, or the edge of a domain.
    valid: Node = TRUE
    # The value is NaN throughout.
    void: Node = FALSE


class Enclosure:
    """Gives the `Range` of a node as the variable `moving` runs from `start` up to `end`."""

    def __init__(self, moving: Node, start: Node, end: Node):
        self.moves: Fold[bool] = Fold(lambda node, args: any(args), {moving: True})
        self._jumps: Fold[bool] = Fold(lambda node, args: any(args) or self._may_jump(node))
        self._ends = [substitution({moving: place}) for place in (start, end)]
        self._derivative, self._width = gradient_in([moving]), end - start
        self._plain = Fold(self._rule, {moving: Range(start, end)})
        self._tight = Fold(self._tightened, {moving: Range(start, end)})

    def __call__(self, node: Node) -> Range:
        return self._tight(node)

    def _may_jump(self, node: Node) -> bool:
        breaks = node.op == "compare" or node.data in (fn.sign, fn.floor, fn.atan2)
        return breaks and self.moves(node)

    def _tightened(self, node: Node, args: list[Range]) -> Range:
        """Where a monotone formula has the variable twice, its ends bound it far better."""
        plain = self._rule(node, args)
        repeated = node.op in ("add", "mul", "div") and sum(map(self.moves, node.args)) > 1
        if not repeated or self._jumps(node):
            return plain
        slope = self._plain(self._derivative(node).get(0, ZERO))
        one_way = any_of([compare(ZERO, "<=", slope.low), compare(slope.high, "<=", ZERO)])
        monotone = all_of([slope.valid, one_way])
        low, high = _hull(at(node) for at in self._ends)
        # Otherwise it strays from an end by no more than its slope allows.
        reach = self._width * (slope.high - slope.low)
        raised = all_of([slope.valid, compare(plain.low, "<", low - reach)])
        lowered = all_of([slope.valid, compare(high + reach, "<", plain.high)])
        lowest = where(raised, low - reach, plain.low)
        highest = where(lowered, high + reach, plain.high)
        return plain._replace(low=where(monotone, low, lowest), high=where(monotone, high, highest))

    def _rule(self, node: Node, args: list[Range]) -> Range:
        if not self.moves(node):
            return Range(node, node)
        match node.op:
            case "compare":
                gap = Range(args[0].low - args[1].high, args[0].high - args[1].low)
                return _comparison(node.data, _inheriting(gap, args))
            case "and" | "or":
                join = all_of if node.op == "and" else any_of
                return Range(join(u.low for u in args), join(u.high for u in args))
            case "not":
                return Range(negate(args[0].high), negate(args[0].low))
            case "where":
                return _choice(*args)
            case "slope":
                return self._slope(node, args)
        return _inheriting(_arithmetic(node.op, node.data, args), args)

    def _slope(self, node: Node, args: list[Range]) -> Range:
        """The plain quotient; where that may be 0/0, the derivative between the two points."""
        start, end, move, *others = node.args
        before, after = (instantiate(node.data, [u, *others]) for u in (start, end))
        quotient = self._plain((after - before) / move)
        between = var(Kind.SLOT, -1)
        slope = gradient_in([between])(instantiate(node.data, [between, *others])).get(0, ZERO)
        known = dict(zip(others, args[3:], strict=True))
        known[between] = _inheriting(Range(*_hull([*args[0][:2], *args[1][:2]])), args)
        self.moves.results[between] = True
        mean = Fold(self._rule, known)(slope)
        return _either(quotient.valid, quotient, mean)


def is_nan(value: Node) -> Node:
    return compare(value, "!=", value)


def is_undefined(u: Range) -> Node:
    """Also by a NaN among the fixed values, or by overflow."""
    return any_of([u.void, all_of([u.valid, is_nan(u.low), is_nan(u.high)])])


def _not_below(a: Node, b: Node) -> Node:
    """True of NaN too, which then shows in the bounds."""
    return negate(compare(a, "<", b))


def _hull(values: Iterable[Node]) -> tuple[Node, Node]:
    """The least and the greatest, passing over a NaN such as zero times infinity."""
    distinct = list(dict.fromkeys(values))
    low = reduce(lambda a, b: where(any_of([compare(b, "<", a), is_nan(a)]), b, a), distinct)
    high = reduce(lambda a, b: where(any_of([compare(a, "<", b), is_nan(a)]), b, a), distinct)
    return low, high


def _inheriting(result: Range, args: list[Range]) -> Range:
    known = all_of(u.valid for u in args)
    void = any_of([*(u.void for u in args), all_of([known, result.void])])
    return Range(result.low, result.high, all_of([known, result.valid]), void)


def _either(test: Node, a: Range, b: Range) -> Range:
    def truth(u: Node, v: Node) -> Node:
        return u if u is v else any_of([all_of([test, u]), all_of([negate(test), v])])

    bounds = where(test, a.low, b.low), where(test, a.high, b.high)
    return Range(*bounds, truth(a.valid, b.valid), truth(a.void, b.void))


def _choice(test: Range, then: Range, otherwise: Range) -> Range:
    if test.low is test.high:
        return _either(test.low, then, otherwise)
    low, high = _hull([then.low, otherwise.low])[0], _hull([then.high, otherwise.high])[1]
    both = Range(low, high, all_of([then.valid, otherwise.valid]))
    return _either(test.low, then, _either(test.high, both, otherwise))


def _comparison(relation: str, gap: Range) -> Range:
    above, below = compare(ZERO, "<", gap.low), compare(gap.high, "<", ZERO)
    at_least, at_most = compare(ZERO, "<=", gap.low), compare(gap.high, "<=", ZERO)
    always, never = {"<": (below, at_least), "<=": (at_most, above)}.get(
        relation, (all_of([at_least, at_most]), any_of([above, below]))
    )
    always = all_of([gap.valid, always])
    never = any_of([all_of([gap.valid, never]), is_undefined(gap)])
    return Range(never, negate(always)) if relation == "!=" else Range(always, negate(never))


def _arithmetic(op: str, data: Any, args: list[Range]) -> Range:
    match op:
        case "add":
            return Range(add(u.low for u in args), add(u.high for u in args))
        case "mul":
            return _product(*args)
        case "div":
            top, bottom = args
            pole = FALSE if bottom.low is bottom.high else _holds(bottom, ZERO)
            return Range(*_hull(a / b for a in top[:2] for b in bottom[:2]), negate(pole))
        case "power" if data % 2:
            return Range(args[0].low ** data, args[0].high ** data)
        case "power":
            return Range(*_hull(u**data for u in _with_turn(args[0], ZERO)))
    return _call(data, args)


def _product(a: Range, b: Range) -> Range:
    if a.low is not a.high:
        return Range(*_hull(u * v for u in a[:2] for v in b[:2]))
    flips, low, high = compare(a.low, "<", ZERO), a.low * b.low, a.low * b.high
    return Range(where(flips, high, low), where(flips, low, high))


def _holds(u: Range, value: Node) -> Node:
    return all_of([compare(u.low, "<=", value), compare(value, "<=", u.high)])


def _with_turn(u: Range, turn: Node) -> list[Node]:
    """The ends, and the one place between them at which a function may turn."""
    return [u.low, u.high, where(_holds(u, turn), turn, u.low)]


def _crosses(u: Range, period: Node, phase: Node) -> Node:
    """Whether it reaches (k + phase) * period for a whole k."""
    return compare(fn.floor(u.low / period - phase), "<", fn.floor(u.high / period - phase))


def _call(function: fn.Function, args: list[Range]) -> Range:
    u = args[-1]
    if function in _INCREASING or function in _DECREASING:
        low, high = (u.low, u.high) if function in _INCREASING else (u.high, u.low)
        return Range(function(low), function(high), *_domain(function, u))
    if function in _TURNS:
        return Range(*_hull(map(function, _with_turn(u, _TURNS[function]))), *_domain(function, u))
    if function in (fn.sin, fn.cos):
        peak = HALF / 2 if function is fn.sin else ZERO
        low, high = _hull(map(function, u[:2]))
        low = where(_crosses(u, 2 * PI, peak + HALF), MINUS_ONE, low)
        return Range(low, where(_crosses(u, 2 * PI, peak), ONE, high))
    if function is fn.tan:
        low, high = map(function, u[:2])
        return Range(low, high, all_of([_not_below(high, low), negate(_crosses(u, PI, HALF))]))
    if function is fn.maximum:
        return Range(function(args[0].low, u.low), function(args[0].high, u.high))
    if function is fn.entropy:
        ratio = _arithmetic("div", None, args)
        turned = [function(w, ONE) for w in _with_turn(ratio, const(1 / sp.E))]
        bounds = _product(u, Range(*_hull(turned)))
        return _inheriting(Range(*bounds[:2], *_domain(fn.log, ratio)), [ratio])
    if function is fn.atan2:
        return _angle(*args)
    return _power(*args) if function is fn.power else _sampled(function, args)


def _domain(function: fn.Function, u: Range) -> tuple[Node, Node]:
    """Whether all of `u` is in the domain, and whether none is."""
    if function in _OUTSIDE_UNIT:
        one_side = any_of([_not_below(u.low, ONE), _not_below(MINUS_ONE, u.high)])
        return one_side, all_of([compare(MINUS_ONE, "<", u.low), compare(u.high, "<", ONE)])
    if function not in _DOMAINS:
        return TRUE, FALSE
    first, last = _DOMAINS[function]
    inside, outside = [_not_below(u.low, first)], [compare(u.high, "<", first)]
    if last is not None:
        inside.append(_not_below(last, u.high))
        outside.append(compare(last, "<", u.low))
    return all_of(inside), any_of(outside)


def _angle(y: Range, x: Range) -> Range:
    low, high = _hull(fn.atan2(a, b) for a in y[:2] for b in x[:2])
    crosses = compare(y.low, "<", ZERO), compare(ZERO, "<=", y.high)
    cut = all_of([compare(x.low, "<=", ZERO), *crosses])
    return Range(where(cut, -PI, low), where(cut, PI, high))


def _power(base: Range, exponent: Range) -> Range:
    """A negative base is in the domain only under a fixed whole exponent."""
    whole = all_of(compare(fn.floor(exponent.low), "==", v) for v in exponent[:2])
    pole = all_of([compare(exponent.low, "<", ZERO), _holds(base, ZERO)])
    valid = any_of([_not_below(base.low, ZERO), all_of([whole, negate(pole)])])
    places = [base.low] if base.low is base.high else _with_turn(base, ZERO)
    bounds = _hull(fn.power(u, v) for u in places for v in exponent[:2])
    return Range(*bounds, valid, all_of([compare(base.high, "<", ZERO), negate(whole)]))


def _sampled(function: fn.Function, args: list[Range]) -> Range:
    """Values on a grid, widened by their second differences: eight times what a chord errs by.

    This is an estimate, and so is valid only for a short interval that has no pole.
    """
    axes = [_grid(u) for u in args]
    places = list(product(*(range(len(axis)) for axis in axes)))
    values = {p: function(*(axis[i] for axis, i in zip(axes, p, strict=True))) for p in places}

    def bend(place: tuple[int, ...], k: int) -> Node:
        left, right = (values[*place[:k], place[k] + step, *place[k + 1 :]] for step in (-1, 1))
        return fn.absolute((left - values[place]) + (right - values[place]))

    moving = [k for k, axis in enumerate(axes) if len(axis) > 1]
    slack = add(_hull(bend(p, k) for p in places if 0 < p[k] < _PANELS)[1] for k in moving)
    low, high = _hull(values.values())
    resolved = all_of(_resolves(function, args[k]) for k in moving)
    missing = [is_nan(value) for value in values.values()]
    valid = all_of([resolved, negate(any_of(missing))])
    return Range(low - slack, high + slack, valid, all_of([resolved, *missing]))


def _grid(u: Range) -> list[Node]:
    if u.low is u.high:
        return [u.low]
    return [u.low, *(u.low + (u.high - u.low) * k / _PANELS for k in range(1, _PANELS)), u.high]


def _resolves(function: fn.Function, u: Range) -> Node:
    frequency = 1 + fn.absolute(u.low) if function.symbolic in _CHIRPS else ONE
    pole = _holds(u, ZERO) if function.symbolic is sp.Ei else FALSE
    if function.symbolic in _GAMMA_LIKE:
        pole = all_of([compare(u.low, "<=", ZERO), compare(-fn.floor(-u.low), "<=", u.high)])
    return all_of([compare((u.high - u.low) * frequency, "<=", ONE), negate(pole)])
