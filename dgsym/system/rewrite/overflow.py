"""Forms of log(cosh u), log(1 + exp u), exp(u)/(1 + exp u) and the like that do not overflow.

Under a logarithm or in a denominator, an expression is split as mantissa * exp(exponent), with the
largest exponent of each sum taken out. exp(u) - 1 and log(1 + u) also get the forms that keep their
digits at small u. Only compiled code uses these forms.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from dgsym.graph import functions as fn
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, const, split_coefficient
from dgsym.graph.walk import Fold, keep_or_rebuild, variables
from dgsym.system.record import Entries, System

# Past this, cosh and sinh are exp/2 to 34 digits.
_HYPERBOLIC_TAIL = const(40)
_LONGEST_SPLIT = 100
_WIDEST_SPLIT = 16  # states; each term of a split sum holds them all


class _Forms(NamedTuple):
    """An expression rewritten, and the same as mantissa * exp(exponent)."""

    value: Node
    mantissa: Node
    exponent: Node


def without_overflow(system: System) -> System:
    forms = Fold(_rule)

    def rewrite(node: Node) -> Node:
        return forms(node).value

    def entries(matrix: Entries) -> Entries:
        return {place: rewrite(entry) for place, entry in matrix.items()}

    V, L = rewrite(system.V), entries(system.L)
    forcing = {i: rewrite(push) for i, push in system.forcing.items()}
    custom = system.custom_L_tilde and entries(system.custom_L_tilde)
    fields: dict[str, Any] = {"V": V, "L": L, "forcing": forcing, "custom_L_tilde": custom}
    fields["parts"] = tuple(map(entries, system.parts))
    if all(value == getattr(system, name) for name, value in fields.items()):
        return system
    return replace(system, **fields)


def _rule(node: Node, forms: list[_Forms]) -> _Forms:
    args = [form.value for form in forms]
    value = keep_or_rebuild(node, args)
    mantissa, exponent = _split(node, value, forms)
    if node.op == "div" and forms[1].exponent is not ZERO:
        value = forms[0].mantissa * fn.exp(exponent) / forms[1].mantissa
    elif node.op == "call" and node.data is fn.log:
        value = mantissa = _logarithm(forms[0])
    elif node.data is fn.entropy and args[1] is ONE and (excess := _over_one(args[0])):
        value = mantissa = fn.entropy1p(excess)
    elif node.op == "call" and node.data in (fn.sqrt, fn.power) and forms[0].exponent is not ZERO:
        value = mantissa * fn.exp(exponent)
    elif node.op == "add" and len(args) == 2:
        value = _exponential_less_one(*args) or _exponential_less_one(*args[::-1]) or value
        mantissa = value if exponent is ZERO else mantissa
    return _Forms(value, mantissa, exponent)


def _exponential_less_one(first: Node, second: Node) -> Node | None:
    scale, rest = split_coefficient(first)
    if rest.op == "call" and rest.data is fn.exp and scale + second is ZERO:
        return scale * fn.expm1(*rest.args)
    return None


def _over_one(u: Node) -> Node | None:
    """x, if u is written as 1 + x."""
    return add(u.args[1:]) if u.op == "add" and u.args[0] is ONE else None


def _logarithm(of: _Forms) -> Node:
    u = of.value
    if u.op == "call" and u.data is fn.cosh:
        return fn.logcosh(*u.args)
    excess = _over_one(u)
    if excess is not None and excess.op == "call" and excess.data is fn.exp:
        ramp = fn.larger(excess.args[0], ZERO)
        return ramp + fn.log1p(fn.exp(excess.args[0] - 2 * ramp))
    if excess is not None and of.exponent is ZERO:
        return fn.log1p(excess)
    return fn.log(of.mantissa) + of.exponent


def _split(node: Node, value: Node, forms: list[_Forms]) -> tuple[Node, Node]:
    if node.op == "call" and node.data is fn.exp:
        return ONE, forms[0].value
    if node.op == "call" and node.data is fn.power and _is_positive_number(node.args[0]):
        return ONE, forms[1].value * fn.log(node.args[0])
    if node.op == "call" and node.data in (fn.cosh, fn.sinh, fn.sech):
        u, tail = forms[0].value, _HYPERBOLIC_TAIL
        clipped = -fn.larger(-fn.larger(u, -tail), -tail)
        beyond = fn.larger(fn.absolute(u) - tail, ZERO)
        return node.data(clipped), -beyond if node.data is fn.sech else beyond
    exponents = [form.exponent for form in forms]
    if all(exponent is ZERO for exponent in exponents):
        return value, ZERO
    if node.op == "mul":
        return forms[0].mantissa * forms[1].mantissa, add(exponents)
    if node.op == "div":
        return forms[0].mantissa / forms[1].mantissa, exponents[0] - exponents[1]
    if node.op == "power":
        return forms[0].mantissa ** node.data, node.data * exponents[0]
    if node.op == "call" and node.data is fn.sqrt:
        return fn.sqrt(forms[0].mantissa), exponents[0] / 2
    if node.op == "call" and node.data is fn.power and exponents[0] is not ZERO:
        return fn.power(forms[0].mantissa, forms[1].value), exponents[0] * forms[1].value
    if node.op == "add" and len(forms) <= _LONGEST_SPLIT:
        if len(variables([node], Kind.STATE)) <= _WIDEST_SPLIT:
            top = reduce(fn.larger, dict.fromkeys(exponents))
            # Where the mantissas sum to zero, the ones in exp = 1 + expm1 cancel exactly.
            rise = fn.expm1 if add(form.mantissa for form in forms) is ZERO else fn.exp
            return add(form.mantissa * rise(form.exponent - top) for form in forms), top
    return value, ZERO


def _is_positive_number(node: Node) -> bool:
    return node.op == "const" and bool(node.data > 0)
