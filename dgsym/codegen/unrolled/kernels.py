"""What the printed functions of one-stage schemes and of collocation share."""

from __future__ import annotations

import sys
from collections.abc import Iterable

from dgsym.codegen.body import Body
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import Tangents, magnitude
from dgsym.graph.nodes import Node, compare, const
from dgsym.schemes.scheme import H
from dgsym.system.record import Entries, System
from dgsym.system.verify.sign import dissipative_part

SOURCES = {"y": "state[{}]", "p": "params[{}]"}
STEP_ARGUMENTS = "t, state, h, params, unknowns"
BALANCE = "The work of the forcing, what L takes from V, and the size of the latter's terms."

EPS = const(sys.float_info.epsilon)


def is_finite(value: Node) -> Node:
    return compare(fn.absolute(value), "<", const(1e300))


def vector_function(body: Body, signature: str, purpose: str, values: Iterable[Node]) -> str:
    body.assign({f"out[{i}]": value for i, value in enumerate(values)})
    return body.function(signature, purpose)


def jacobian_function(body: Body, rows: list[Tangents]) -> str:
    n = len(rows)
    body.assign({f"out[{i * n + j}]": row[j] for i, row in enumerate(rows) for j in sorted(row)})
    purpose = "The nonzero entries of J, row by row, for Newton's matrix I - h J."
    return body.function(f"jacobian({STEP_ARGUMENTS}, out)", purpose)


def loss_matrices(system: System, L: Entries) -> tuple[Entries, Entries]:
    """-(L + L^T)/2, and the sizes of its entries' terms."""
    loss, size = dissipative_part(L, system.zero_test()), magnitude()
    return loss, {place: size(entry) for place, entry in loss.items()}


def step_noise(system: System) -> list[Node]:
    """The rounding error of h f, over eps."""
    return [fn.absolute(H) * size for size in map(magnitude(), system.f)]
