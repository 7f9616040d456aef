"""Graphs as sympy expressions, for users to read and work with."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from dgsym.errors import DerivationError
from dgsym.graph import functions as fn
from dgsym.graph.bracket import BOUND, DividedDifference
from dgsym.graph.nodes import Kind, Node, var
from dgsym.graph.walk import Fold, postorder

_LARGEST_FACTORED = 120  # terms after expansion
_LARGEST_FRACTION = 600  # terms over a common denominator
_MOST_FACTORED_SYMBOLS = 10
_LARGEST_TIDIED = 400  # operations
# Symbols and operations, written out. sympy takes seconds to simplify a longer test or kink.
LONGEST_EVALUATED = 60
_LONGEST_WRITTEN = 2_000_000  # past which printing or substituting in one entry takes minutes


class Lengths:
    """The length of an expression written out, found without walking a shared part twice."""

    def __init__(self) -> None:
        self._known: dict[sp.Basic, int] = {}

    def __call__(self, expr: sp.Basic) -> int:
        if expr not in self._known:
            self._known[expr] = 1 + sum(map(self, expr.args))
        return self._known[expr]


def check_length(length: int) -> None:
    if length > _LONGEST_WRITTEN:
        raise DerivationError(
            f"This formula is too large to write out in sympy: an entry has over "
            f"{_LONGEST_WRITTEN:,} symbols and operations. The stepper does not need it; to read "
            "one, use fewer terms or a lower order."
        )


def piecewise(branches: list[tuple[sp.Basic, sp.Basic]], long: bool) -> sp.Expr:
    """If `long`, as it stands: sympy would multiply out the branches that its tests hold."""
    if not long:
        return sp.Piecewise(*branches)
    return sp.Basic.__new__(sp.Piecewise, *(sp.Basic.__new__(ExprCondPair, *b) for b in branches))


def operation(node: Node, args: list[sp.Basic]) -> sp.Basic:
    """The operation of `node` on sympy arguments."""
    match node.op:
        case "const":
            return node.data
        case "underflow":
            return sp.S.Zero
        case "truth":
            return sp.true if node.data else sp.false
        case "add":
            return sp.Add(*args)
        case "mul":
            return sp.Mul(*args)
        case "div":
            return args[0] / args[1]
        case "power":
            return args[0] ** node.data
        case "call":
            return node.data.symbolic(*args)
        case "compare":
            return sp.Rel(args[0], args[1], node.data)
        case "and" | "or" | "not":
            return {"and": sp.And, "or": sp.Or, "not": sp.Not}[node.op](*args)
        case "where" if _spans_a_break(node.args[2]):
            return args[2]  # which also holds on one branch, where the other is only quicker
        case "where":
            return sp.Piecewise((args[1], args[0]), (args[2], True))
        case "slope":
            slots = {var(Kind.SLOT, i): arg for i, arg in enumerate([BOUND, *args[3:]])}
            return DividedDifference(sp.Lambda(BOUND, Fold(operation, slots)(node.data)), *args[:2])
    raise KeyError(f"no symbol for {node.op} {node.data}")


def _spans_a_break(node: Node) -> bool:
    return node.op == "slope" and any(part.op == "compare" for part in postorder([node.data]))


def symbolic(symbols: Mapping[Node, sp.Basic]) -> Callable[[Node], sp.Basic]:
    """The function that writes nodes in these symbols."""
    length: Fold[int] = Fold(lambda node, lengths: 1 + sum(lengths))

    def rule(node: Node, args: list[sp.Basic]) -> sp.Basic:
        has_long_test = node.op == "where" and length(node.args[0]) > LONGEST_EVALUATED
        if has_long_test and not _spans_a_break(node.args[2]):
            return piecewise([(args[1], args[0]), (args[2], sp.true)], long=True)
        if node.data is fn.maximum and any(isinstance(arg, sp.Max) for arg in args):
            flat = (u for arg in args for u in (arg.args if isinstance(arg, sp.Max) else [arg]))
            return sp.Max(*flat, evaluate=False)  # sympy would compare every pair
        if length(node) > LONGEST_EVALUATED:
            if node.op == "compare":
                return sp.Rel(args[0], args[1], node.data, evaluate=False)
            if node.data in fn.BREAKING:
                return node.data.symbolic(*args, evaluate=False)
        return operation(node, args)

    written = Fold(rule, symbols)

    def checked(node: Node) -> sp.Basic:
        check_length(length(node))
        return written(node)

    return checked


def expanded_terms(expr: sp.Basic) -> float:
    """A bound on the number of terms in `expand(expr)`, found without expanding."""
    if expr.is_Add:
        return sum(map(expanded_terms, expr.args))
    if expr.is_Pow and expr.exp.is_Number:
        exponent = max(1.0, abs(float(expr.exp)))
        return min(expanded_terms(expr.base) ** exponent, 1e9) if exponent <= 16 else 1e9
    count = 1.0
    for arg in expr.args:
        count = min(count * expanded_terms(arg), 1e9)
    return count


def is_small(expr: sp.Basic) -> bool:
    """Whether sympy's polynomial algorithms are sure to be quick on `expr`."""
    terms = expanded_terms(expr)
    if terms > _LARGEST_FACTORED or len(expr.free_symbols) > _MOST_FACTORED_SYMBOLS:
        return False
    divisors = {part.base for part in expr.atoms(sp.Pow) if part.exp.is_negative}
    return terms * math.prod(map(expanded_terms, divisors)) <= _LARGEST_FRACTION


def tidy(expr: sp.Expr) -> sp.Expr:
    """The shortest of a few equal forms of `expr`, in bounded time."""
    is_long = Lengths()(expr) > 5 * _LARGEST_TIDIED or sp.count_ops(expr) > _LARGEST_TIDIED
    if expr.is_Atom or is_long:
        return expr
    # Functions and roots are hidden so that sympy neither enters nor rewrites them.
    hidden = {part: sp.Dummy(f"x{k:03}") for k, part in enumerate(_opaque_parts(expr))}
    plain = expr.xreplace(hidden)
    forms = [plain, sp.factor_terms(plain)]
    if is_small(plain):
        factored = [] if plain.has(sp.Float) else [sp.factor(plain)]
        forms = [*map(_grouped, factored), *forms, _grouped(sp.expand(plain))]
    shortest = min(map(_sign_absorbed, forms), key=_length)
    return _restored(shortest, {symbol: _tidied_inside(part) for part, symbol in hidden.items()})


def _restored(expr: sp.Expr, parts: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    args = [_restored(arg, parts) for arg in expr.args]
    return _product(args) if expr.is_Mul else expr.func(*args) if args else parts.get(expr, expr)


def _opaque_parts(expr: sp.Expr) -> list[sp.Expr]:
    """What `expr` is a rational function of."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return list(dict.fromkeys(part for arg in expr.args for part in _opaque_parts(arg)))
    return [] if expr.is_Number else [expr]


def _tidied_inside(part: sp.Expr) -> sp.Expr:
    if isinstance(part, sp.Piecewise):
        return sp.Piecewise(*((tidy(value), test) for value, test in part.args))
    return tidy(part.base) ** part.exp if part.is_Pow and part.exp.is_Rational else part


def _grouped(expr: sp.Expr) -> sp.Expr:
    """Each sum with like terms gathered, where that is shorter: b (q**2 + z**2), (y + z)/2."""
    if expr.is_Mul:
        return _product([_grouped(arg) for arg in expr.args])
    if expr.is_Pow:
        return _grouped(expr.base) ** expr.exp
    if not expr.is_Add:
        return expr
    by_number = sp.sift([term.as_coeff_Mul() for term in expr.args], lambda pair: pair[0])
    sums = ([c, sp.Add(*(rest for _, rest in pairs))] for c, pairs in by_number.items())
    forms = [expr, sp.Add(*map(_product, sums))]
    for symbol in sorted(expr.free_symbols, key=str):
        rest, group = expr.as_independent(symbol, as_Add=True)
        if group.is_Add and not any((term / symbol).has(symbol) for term in group.args):
            forms.append(rest + _sign_absorbed(sp.factor_terms(group)))
    return min(forms, key=_length)


def _length(expr: sp.Expr) -> tuple[int, bool]:
    """Of two forms with as many operations, 1 + x/2 reads better than (2 + x)/2."""
    return sp.count_ops(expr), expr.is_Mul and expr.as_coeff_Mul()[1].is_Add


def _sign_absorbed(expr: sp.Expr) -> sp.Expr:
    """-y (a - 2) as y (2 - a)."""
    number, rest = expr.as_coeff_Mul()
    factors = list(sp.Mul.make_args(rest))
    for k, factor in enumerate(factors if number < 0 else ()):
        if factor.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in factor.args):
            return _product([-number, *factors[:k], -factor, *factors[k + 1 :]])
    return expr


def _product(factors: list[sp.Expr]) -> sp.Expr:
    """As `Mul`, which would multiply a number into a sum."""
    product = sp.Mul(*factors)
    spread = product.is_Add and len(factors) == 2 and factors[0].is_Number and abs(factors[0]) != 1
    return sp.Mul(*factors, evaluate=False) if spread else product
