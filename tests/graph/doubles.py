"""Evaluates graphs on arrays of doubles, as compiled code would."""

import numpy as np
import scipy.special
import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import Kind, nearest_double, var
from dgsym.graph.special import scipy_code
from dgsym.graph.walk import Fold, instantiate

RELATIONS = {"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal}
FUNCTIONS = {
    fn.maximum: np.maximum,
    fn.power: np.power,
    fn.entropy: lambda u, v: scipy.special.xlogy(u, u / v),
    fn.undefined: lambda: np.nan,
    fn.spherical_bessel: lambda n, u: scipy.special.spherical_jn(int(n), u),
    fn.sech: lambda u: 1 / np.cosh(u),
    fn.asec: lambda u: np.arccos(1 / u),
    fn.acsc: lambda u: np.arcsin(1 / u),
    fn.asech: lambda u: np.arccosh(1 / u),
    fn.acoth: lambda u: np.arctanh(1 / u),
}


def _call(function, args):
    names = sp.symbols(f"x:{len(args)}")
    if function not in FUNCTIONS:
        code = (
            function.symbolic(*names) if function.code else scipy_code(function.symbolic, len(args))
        )
        FUNCTIONS[function] = sp.lambdify(names, code, [{"scipy": scipy}, "scipy"])
    value = FUNCTIONS[function](*args)
    return np.where(np.imag(value) == 0, np.real(value), np.nan)


def evaluate(root, values):
    def rule(node, args):
        match node.op:
            case "const":
                return np.float64(nearest_double(node.data))
            case "truth":
                return np.bool_(node.data)
            case "add":
                return sum(args[1:], args[0])
            case "mul" | "div":
                return args[0] * args[1] if node.op == "mul" else args[0] / args[1]
            case "power":
                return args[0] ** node.data
            case "call":
                return _call(node.data, args)
            case "compare":
                return RELATIONS[node.data](*args)
            case "where":
                return np.where(*args)
            case "not":
                return ~args[0]
            case "slope":
                a, b = (fold(instantiate(node.data, [u, *node.args[3:]])) for u in node.args[:2])
                rate = instantiate(
                    derivative(node.data, var(Kind.SLOT)), node.args[:1] + node.args[3:]
                )
                return np.where(args[2] == 0, fold(rate), (b - a) / args[2])
        join = {"and": np.logical_and, "or": np.logical_or}[node.op]
        return join.reduce(np.broadcast_arrays(*args))

    fold = Fold(rule, {node: np.asarray(value, float) for node, value in values.items()})
    with np.errstate(all="ignore"):
        return fold(root)
