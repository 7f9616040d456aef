"""The size at which each variable matters, read from the constants of the formulas that hold it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import scipy

from dgsym.graph import functions as fn
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, nearest_double
from dgsym.graph.sparse import LARGEST_DENSE
from dgsym.graph.walk import postorder

# The logarithm of a size: weights of the unknown logarithms, and under ONE a number.
Form = dict[Node, float]

_ORDINARY = 1e3  # with no constant beyond this or its inverse, samples near 1 see every term
_ARGUMENT_WEIGHT = 30.0  # a small term is harmless, but exp of a large argument has no value
_PULL_TO_ONE = 1e-9  # decides only the scales that nothing else does


def natural_scales(roots: Iterable[Node], *kinds: Kind) -> dict[Node, float]:
    """Sizes of the variables of these kinds that make terms of a sum alike, and arguments near 1.

    It is a least-squares fit of logarithms, so a change of units changes the scales with it.
    """
    nodes = list(postorder(roots))
    numbers = (abs(nearest_double(n.data)) for n in nodes if n.op == "const" and n is not ZERO)
    if all(1 / _ORDINARY <= value <= _ORDINARY for value in numbers):
        return {}
    forms: dict[Node, Form] = {}
    equations: list[Form] = []
    for node in nodes:
        unknown = node.op == "var" and node.has(*kinds)
        forms[node] = {node: 1.0} if unknown else _form(node, forms, equations)
    logs = _least_squares(equations)
    return {node: math.exp(max(-600, min(x, 600))) for node, x in logs.items() if node.op == "var"}


def _combined(*parts: tuple[float, Form]) -> Form:
    total: Form = defaultdict(float)
    for weight, form in parts:
        for key, value in form.items():
            total[key] += weight * value
    return total


def _form(node: Node, forms: dict[Node, Form], equations: list[Form]) -> Form:
    """Also adds the forms that this node would like to be zero to `equations`."""
    args = [forms[arg] for arg in node.args]
    if node.op == "const":
        value = abs(nearest_double(node.data))
        return {ONE: math.log(value)} if value > 0 else {}
    if node.op in ("mul", "div"):
        return _combined((1, args[0]), (1 if node.op == "mul" else -1, args[1]))
    if node.op == "power" or node.data in (fn.sqrt, fn.absolute):
        return _combined(({fn.sqrt: 0.5, fn.absolute: 1}.get(node.data, node.data), args[0]))
    if node.data is fn.power and node.args[1].op == "const":
        return _combined((nearest_double(node.args[1].data), args[0]))
    if node.op in ("add", "where", "compare") or node.data in (fn.maximum, fn.atan2, fn.entropy):
        for arg in node.args[node.op == "where" :]:
            if arg is not ZERO:
                equations.append(_combined((1, forms[arg]), (-1, {node: 1.0})))
        return {} if node.data is fn.atan2 else {node: 1.0}
    if node.op == "call" and node.data is not fn.sign:
        weight = 1.0 if node.data in (fn.log, fn.power) else _ARGUMENT_WEIGHT
        equations += [_combined((weight, form)) for form in args]
    return {}


def _least_squares(equations: list[Form]) -> dict[Node, float]:
    columns = {ONE: 0}
    entries = [
        (value, row, columns.setdefault(key, len(columns)))
        for row, form in enumerate(equations)
        for key, value in form.items()
    ]
    if len(columns) == 1:
        return {}
    values, *places = map(np.array, zip(*entries, strict=True))
    if len(columns) <= LARGEST_DENSE:
        matrix = np.zeros((len(equations), len(columns)))
        matrix[*places] = values
        normal = matrix.T @ matrix + _PULL_TO_ONE * np.eye(len(columns))
        logs = np.linalg.solve(normal[1:, 1:], -normal[1:, 0])
    else:
        matrix = scipy.sparse.csc_array((values, tuple(places)))
        normal = (matrix.T @ matrix + _PULL_TO_ONE * scipy.sparse.eye_array(len(columns))).tocsc()
        factors = scipy.sparse.linalg.splu(normal[1:, 1:], diag_pivot_thresh=0)
        logs = factors.solve(-normal[1:, [0]].toarray().ravel())
    return dict(zip(list(columns)[1:], logs.tolist(), strict=True))
