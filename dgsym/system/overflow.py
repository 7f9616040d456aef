"""Forms of log(cosh u), log(1 + exp u), exp(u)/(1 + exp u) and their kin that do not overflow.

Under a logarithm or in a denominator, an expression is split as mantissa * exp(exponent), with the
largest exponent of each sum taken out. Only compiled code uses these forms.
"""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from dgsym.graph import functions as fn
from dgsym.graph.nodes import ONE, ZERO, Node, add, const
from dgsym.graph.walk import Fold, keep_or_rebuild
from dgsym.system.record import Entries, System

# Past this, cosh and sinh are exp/2 to 34 digits.
_HYPERBOLIC_TAIL = const(40)
_LONGEST_SPLIT = 100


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
    if (V, L, forcing, custom) == (system.V, system.L, system.forcing, system.custom_L_tilde):
        return system
    return replace(system, V=V, L=L, forcing=forcing, custom_L_tilde=custom)


def _rule(node: Node, forms: list[_Forms]) -> _Forms:
    args = [form.value for form in forms]
    value = keep_or_rebuild(node, args)
    mantissa, exponent = _split(node, value, forms)
    if node.op == "div" and forms[1].exponent is not ZERO:
        value = forms[0].mantissa * fn.exp(exponent) / forms[1].mantissa
    elif node.op == "call" and node.data is fn.log:
        value = mantissa = _logarithm(forms[0])
    return _Forms(value, mantissa, exponent)


def _logarithm(of: _Forms) -> Node:
    u = of.value
    if u.op == "call" and u.data is fn.cosh:
        return fn.logcosh(*u.args)
    excess = add(u.args[1:]) if u.op == "add" and u.args[0] is ONE else None
    if excess is not None and excess.op == "call" and excess.data is fn.exp:
        ramp = fn.larger(excess.args[0], ZERO)
        return ramp + fn.log1p(fn.exp(excess.args[0] - 2 * ramp))
    if excess is not None and of.exponent is ZERO:
        return fn.log1p(excess)
    return fn.log(of.mantissa) + of.exponent


def _split(node: Node, value: Node, forms: list[_Forms]) -> tuple[Node, Node]:
    if node.op == "call" and node.data is fn.exp:
        return ONE, forms[0].value
    if node.op == "call" and node.data in (fn.cosh, fn.sinh):
        u, tail = forms[0].value, _HYPERBOLIC_TAIL
        clipped = -fn.larger(-fn.larger(u, -tail), -tail)
        return node.data(clipped), fn.larger(fn.absolute(u) - tail, ZERO)
    exponents = [form.exponent for form in forms]
    if all(exponent is ZERO for exponent in exponents):
        return value, ZERO
    if node.op == "mul":
        return forms[0].mantissa * forms[1].mantissa, add(exponents)
    if node.op == "div":
        return forms[0].mantissa / forms[1].mantissa, exponents[0] - exponents[1]
    if node.op == "power":
        return forms[0].mantissa ** node.data, node.data * exponents[0]
    if node.op == "add" and len(forms) <= _LONGEST_SPLIT:
        top = reduce(fn.larger, dict.fromkeys(exponents))
        return add(form.mantissa * fn.exp(form.exponent - top) for form in forms), top
    return value, ZERO
