"""The node type, and constructors that fold constants. Equal nodes are the same object."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import StrEnum
from functools import lru_cache, reduce
from typing import Any
from weakref import WeakValueDictionary

import sympy as sp


class Kind(StrEnum):
    """What a variable stands for. The letters are the stems of their names in printed loops."""

    STATE = "y"  # before a step
    NEW = "z"  # after it
    MOVE = "d"  # z - y
    PARAMETER = "p"
    TIME = "t"  # number 0 is the time, and number 1 + k is input k at that time
    STEP = "h"
    VECTOR = "g"  # an entry of a vector that the formula is given, such as a gradient
    STAGE = "k"  # an unknown of collocation
    NUMBER = "c"  # a constant from a table
    SLOT = "s"  # an argument of a template, or a local of printed code


_KIND_BITS = {kind: 1 << i for i, kind in enumerate(Kind)}
_VARYING = tuple(set(Kind) - {Kind.PARAMETER, Kind.STEP, Kind.NUMBER})
_NEARLY_EQUAL = 1e-12  # well above the rounding that typed doubles may carry
_LARGEST_EXACT_POWER = 2000  # past it, an exact power or factorial has too many digits


@lru_cache
def _mask(kinds: tuple[Kind, ...]) -> int:
    return sum(_KIND_BITS[kind] for kind in kinds)


class Node:
    """An operation `op` on `args`; `data` holds what is not a node, such as an exponent."""

    __slots__ = ("__weakref__", "args", "data", "kinds", "op")
    op: str
    args: tuple[Node, ...]
    data: Any
    kinds: int

    def has(self, *kinds: Kind) -> bool:
        """Whether a variable of one of these kinds occurs in the expression."""
        return bool(self.kinds & _mask(kinds))

    def __add__(self, other: Operand) -> Node:
        return add([self, as_node(other)])

    def __radd__(self, other: Operand) -> Node:
        return as_node(other) + self

    def __sub__(self, other: Operand) -> Node:
        return _difference(self, as_node(other))

    def __rsub__(self, other: Operand) -> Node:
        return as_node(other) - self

    def __mul__(self, other: Operand) -> Node:
        return mul(self, as_node(other))

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Node:
        return div(self, as_node(other))

    def __rtruediv__(self, other: Operand) -> Node:
        return div(as_node(other), self)

    def __neg__(self) -> Node:
        return mul(MINUS_ONE, self)

    def __pow__(self, exponent: int) -> Node:
        return integer_power(self, exponent)


Operand = Node | int | float
_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def make(op: str, args: tuple[Node, ...] = (), data: Any = None) -> Node:
    """The one node with these parts, with no folding."""
    # A Float cannot be hashed while the interpreter shuts down, which is when most keys go.
    key = (op, args, (data._mpf_, data._prec) if type(data) is sp.Float else data)
    node = _NODES.get(key)
    if node is None:
        node = Node()
        node.op, node.args, node.data = op, args, data
        node.kinds = _KIND_BITS[data[0]] if op == "var" else 0
        for arg in args:
            node.kinds |= arg.kinds
        _NODES[key] = node
    return node


def var(kind: Kind, index: int = 0) -> Node:
    return make("var", data=(kind, index))


def const(value: Any) -> Node:
    """A real number, kept exactly as a sympy number."""
    number = sp.sympify(value, strict=True)
    if number.is_Float and abs(whole := float(number)) < 2**53 and whole.is_integer():
        if whole or number.is_zero:
            number = sp.Integer(int(whole))
    return make("const", data=number)


def as_node(value: Operand) -> Node:
    return value if isinstance(value, Node) else const(value)


@lru_cache(maxsize=4096, typed=True)
def nearest_double(number: sp.Expr) -> float:
    """The double nearest to a sympy number; NaN if it is not real or does not fit."""
    try:
        value = number.p / number.q if number.is_Rational else float(number.evalf(40))
    except (TypeError, OverflowError):
        return math.nan
    return value if math.isfinite(value) else math.nan


ZERO, ONE, MINUS_ONE, HALF = const(0), const(1), const(-1), const(sp.S.Half)
TRUE, FALSE = make("truth", data=True), make("truth", data=False)
# Zero in formulas; in compiled code, the size below which a sum of squares loses digits.
UNDERFLOW = make("underflow")


def add(terms: Iterable[Node]) -> Node:
    kept = [term for term in terms if term is not ZERO]
    numbers = [term.data for term in kept if term.op == "const"]
    if len(numbers) > 1:
        return add([*(term for term in kept if term.op != "const"), const(sp.Add(*numbers))])
    if len(kept) == 2:
        (a, left), (b, right) = split_number(kept[0]), split_number(kept[1])
        if left is right:
            return const(a.data + b.data) * left
    if len(kept) < 2:
        return kept[0] if kept else ZERO
    return make("add", tuple(kept))


def _difference(a: Node, b: Node) -> Node:
    """Like terms that differ by little stay apart, so that a test can see it may be rounding."""
    (left, rest), (right, other) = split_number(a), split_number(b)
    if rest is other and left is not right:
        u, v = nearest_double(left.data), nearest_double(right.data)
        if abs(u - v) < _NEARLY_EQUAL * abs(u) and left.data - right.data != 0:
            return make("add", (a, -b))
    return a + -b


def split_number(node: Node) -> tuple[Node, Node]:
    """`node` as a number times the rest."""
    if node.op == "const":
        return node, ONE
    if node.op == "mul" and node.args[0].op == "const":
        return node.args[0], node.args[1]
    return ONE, node


def split_coefficient(node: Node) -> tuple[Node, Node]:
    """`node` as a factor that is fixed during a step times the rest."""
    if not node.has(*_VARYING):
        return node, ONE
    if node.op == "mul" and not node.args[0].has(*_VARYING):
        return node.args[0], node.args[1]
    return ONE, node


def _product(a: Node, b: Node) -> Node:
    return b if a is ONE else a if b is ONE else make("mul", (a, b))


def _is_guarded(node: Node) -> bool:
    return node.op == "where" and ZERO in node.args[1:]


def mul(a: Node, b: Node) -> Node:
    """A product with its fixed factors gathered in front, where a compiler can hoist them."""
    if a is ZERO or b is ZERO:
        return ZERO
    if a is ONE or b is ONE:
        return _product(a, b)
    if a.op == b.op == "const":
        return const(a.data * b.data)
    for guarded, other in ((b, a), (a, b)):
        if _is_guarded(guarded):  # so that zero times an undefined factor stays zero
            test, then, otherwise = guarded.args
            return where(test, other * then, other * otherwise)
    split = split_coefficient if a.has(*_VARYING) or b.has(*_VARYING) else split_number
    (front_a, rest_a), (front_b, rest_b) = split(a), split(b)
    rest = rest_a**2 if rest_a is rest_b else _product(rest_a, rest_b)
    return _product(mul(front_a, front_b), rest)


def product(factors: Iterable[Node]) -> Node:
    return reduce(mul, factors, ONE)


def div(a: Node, b: Node) -> Node:
    if a is ZERO or b is ONE:
        return a
    if b.op == "const" and b is not ZERO:
        return const(1 / b.data) * a
    if a.has(*_VARYING) and not b.has(*_VARYING):
        return div(ONE, b) * a
    if _is_guarded(a):
        return where(a.args[0], a.args[1] / b, a.args[2] / b)
    return make("div", (a, b))


def integer_power(base: Node, exponent: int) -> Node:
    if exponent < 0:
        return ONE / integer_power(base, -exponent)
    if exponent < 2:
        return base if exponent else ONE
    if base.op == "const":
        return const(base.data**exponent)
    return make("power", (base,), exponent)


def call(function: Any, *args: Node) -> Node:
    """An entry of `functions` applied to `args`."""
    if all(arg.op == "const" for arg in args):
        numbers = [arg.data for arg in args]
        if function.symbolic in (sp.Pow, sp.gamma) and abs(numbers[-1]) > _LARGEST_EXACT_POWER:
            numbers = [number.evalf(70) for number in numbers]
        number = function.symbolic(*numbers)
        if not math.isnan(nearest_double(number)):
            return const(number)
    return make("call", args, function)


def compare(a: Node, relation: str, b: Node) -> Node:
    """`relation` is one of <, <=, == and !=."""
    if a.op == b.op == "const":
        return TRUE if sp.Rel(a.data, b.data, relation) is sp.true else FALSE
    return make("compare", (a, b), relation)


def _connect(op: str, neutral: Node, decisive: Node, tests: Iterable[Node]) -> Node:
    kept = tuple(dict.fromkeys(test for test in tests if test is not neutral))
    if decisive in kept:
        return decisive
    return make(op, kept) if len(kept) > 1 else kept[0] if kept else neutral


def all_of(tests: Iterable[Node]) -> Node:
    return _connect("and", TRUE, FALSE, tests)


def any_of(tests: Iterable[Node]) -> Node:
    return _connect("or", FALSE, TRUE, tests)


def negate(test: Node) -> Node:
    return make("truth", data=not test.data) if test.op == "truth" else make("not", (test,))


def where(test: Node, then: Node, otherwise: Node) -> Node:
    if test is TRUE or then is otherwise:
        return then
    return otherwise if test is FALSE else make("where", (test, then, otherwise))


def slope(template: Node, start: Node, end: Node, move: Node, *others: Node) -> Node:
    """The divided difference of `template` as s0 goes from `start` to `end`.

    `move` is `end - start`, computed without cancellation; `others` stand for s1, s2, ...
    """
    return make("slope", (start, end, move, *others), template)


def mean(a: Node, b: Node) -> Node:
    return a if a is b else HALF * (a + b)


def dot(left: Iterable[Node], right: Iterable[Node]) -> Node:
    return add(a * b for a, b in zip(left, right, strict=True))


def rebuild(node: Node, args: list[Node]) -> Node:
    """The operation of `node` on other arguments."""
    match node.op:
        case "add":
            return add(args)
        case "mul":
            return mul(*args)
        case "div":
            return div(*args)
        case "power":
            return integer_power(args[0], node.data)
        case "call":
            return call(node.data, *args)
        case "compare":
            return compare(args[0], node.data, args[1])
        case "and":
            return all_of(args)
        case "or":
            return any_of(args)
        case "not":
            return negate(args[0])
        case "where":
            return where(*args)
    return make(node.op, tuple(args), node.data)
