"""Graphs as sympy expressions, for users to read and work with."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import sympy as sp

from dgsym.graph.bracket import BOUND, DividedDifference
from dgsym.graph.nodes import Node, var
from dgsym.graph.walk import Fold

_LARGEST_FACTORED = 120  # terms after expansion
_MOST_FACTORED_SYMBOLS = 10
_LARGEST_TIDIED = 400  # operations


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
        case "where":
            return sp.Piecewise((args[1], args[0]), (args[2], True))
        case "slope":
            slots = {var("s", i): arg for i, arg in enumerate([BOUND, *args[3:]])}
            return DividedDifference(sp.Lambda(BOUND, Fold(operation, slots)(node.data)), *args[:2])
    raise KeyError(f"no symbol for {node.op} {node.data}")


def symbolic(symbols: Mapping[Node, sp.Basic]) -> Callable[[Node], sp.Basic]:
    """The function that writes nodes in these symbols."""
    return Fold(operation, symbols)


def expanded_terms(expr: sp.Basic) -> float:
    """A bound on the number of terms in `expand(expr)`, found without expanding."""
    if expr.is_Add:
        return sum(map(expanded_terms, expr.args))
    if expr.is_Pow and expr.exp.is_Number:
        exponent = max(1.0, abs(float(expr.exp)))
        return expanded_terms(expr.base) ** exponent if exponent <= 16 else 1e9
    count = 1.0
    for arg in expr.args:
        count = min(count * expanded_terms(arg), 1e9)
    return count


def is_small(expr: sp.Basic) -> bool:
    """Whether sympy's polynomial algorithms are sure to be quick on `expr`."""
    few_symbols = len(expr.free_symbols) <= _MOST_FACTORED_SYMBOLS
    return few_symbols and expanded_terms(expr) <= _LARGEST_FACTORED


def tidy(expr: sp.Expr) -> sp.Expr:
    """The shortest of a few equal forms of `expr`, in bounded time."""
    if expr.is_Atom or sp.count_ops(expr) > _LARGEST_TIDIED or expr.has(sp.Piecewise):
        return expr
    # Functions are hidden so that sympy neither enters nor rewrites them.
    opaque = sorted(expr.atoms(sp.Function, DividedDifference, sp.Max), key=sp.default_sort_key)
    hidden = {part: sp.Dummy() for part in opaque}
    plain = expr.xreplace(hidden)
    forms = [plain, sp.factor_terms(plain)]
    if is_small(plain) and plain.is_rational_function():
        forms += [sp.expand(plain)] if plain.has(sp.Float) else [sp.factor(plain), sp.expand(plain)]
    shortest = min(forms, key=sp.count_ops)
    return shortest.xreplace({symbol: part for part, symbol in hidden.items()})
