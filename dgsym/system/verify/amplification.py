"""Finds entries of L that grow where the gradient cancels, and so magnify its rounding.

For V = u tanh u - log cosh u and L = -cosh(u)^2, doubles hold nothing of L grad V at u = 20.
"""

from __future__ import annotations

from itertools import product

from dgsym.graph.derivatives import magnitude
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import ZERO, Kind, Node, compare
from dgsym.graph.precise import is_real, number, sample_points
from dgsym.graph.walk import postorder, substitution, variables
from dgsym.system.record import System

_MOST_GROWTH = 10**11  # which leaves f five or six digits
_LEAST_CANCELLATION = 10**8
_PROBES = (40, -40, 4000, -4000)
_MOST_ENTRIES = 64


def growth_limits(system: System) -> list[Node]:
    """Tests that hold while L grad V keeps its digits; none for most systems."""
    varying = {place: entry for place, entry in system.L.items() if entry.has(Kind.STATE)}
    if len(varying) > _MOST_ENTRIES:
        return []
    return [
        compare(absolute(entry), "<=", _MOST_GROWTH * absolute(_at_origin(entry)))
        for (_, j), entry in varying.items()
        if any(node.op == "call" for node in postorder([entry]))
        and _amplifies(entry, system.gradient[j])
    ]


def _at_origin(entry: Node) -> Node:
    return substitution(dict.fromkeys(variables([entry], Kind.STATE), ZERO))(entry)


def _amplifies(entry: Node, rate: Node) -> bool:
    states, size = variables([entry], Kind.STATE), magnitude()(rate)
    for point, probe in product(sample_points(2), _PROBES):
        origin, far = (point.moved(dict.fromkeys(states, number(x))) for x in (0, probe))
        values = origin(entry), far(entry), far(rate), far(size)
        if all(map(is_real, values)):
            usual, grown, value, terms = map(abs, values)
            if 0 < _MOST_GROWTH * usual < grown and terms > _LEAST_CANCELLATION * value:
                return True
    return False
