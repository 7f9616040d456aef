"""f written out by elimination. Only a small system can afford this; steps never use it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from dgsym.graph.derivatives import Tangents
from dgsym.graph.elimination import Elimination
from dgsym.graph.nodes import ZERO, Node, add
from dgsym.system.record import Entries, System, times

MOST_STATES_SOLVED = 40


def _solve(matrix: Entries, pivots: Sequence[int], right: list[Node]) -> list[Node]:
    """`pivots` has each row's column."""
    rows: dict[int, Tangents] = defaultdict(dict)
    for (i, j), entry in matrix.items():
        rows[pivots[i]][j] = entry
    order = range(len(right))
    solution = Elimination(rows, order).solve(dict(zip(pivots, right, strict=True)))
    return [solution[j] for j in order]


def flow(system: System, vector: list[Node], forced: bool) -> list[Node]:
    """L times a vector, and with it the forcing if `forced`."""
    left, middle, right = system.factors
    w = _solve(right, system.right_pivots, vector)
    rates = times(middle, w)
    if forced:
        rates = [a + b for a, b in zip(rates, system.loads, strict=True)]
    return _solve(left, system.left_pivots, rates)


def free_rates(system: System) -> list[Node]:
    """f without the forces of the constraints."""
    return flow(system, system.gradient, True) if system.inverse else system.f


def along(gradient: Tangents, rates: list[Node]) -> Node:
    return add(entry * rates[i] for i, entry in gradient.items())


def constrained_rates(system: System) -> list[Node]:
    free, constraints = free_rates(system), system.constraints
    active = [c for c in constraints if not c.idle]
    normals = ([c.gradient.get(i, ZERO) for i in range(system.n)] for c in active)
    pushes = [flow(system, normal, False) for normal in normals]
    zero, index = system.zero_test(), {constraints.index(c): k for k, c in enumerate(active)}
    matrix = {
        (i, j): entry
        for i, c in enumerate(active)
        for j, push in enumerate(pushes)
        if not zero.vanishes(entry := along(c.gradient, push))
    }
    pivots = [index[c.pivot] for c in active]
    weights = _solve(matrix, pivots, [-along(c.gradient, free) for c in active])
    rates = [
        add([rate, *(weight * push[i] for weight, push in zip(weights, pushes, strict=True))])
        for i, rate in enumerate(free)
    ]
    if system.inverse and system.inverse.mechanical:  # which these equal, in a longer form
        rates[: system.n // 2] = system.y[system.n // 2 :]
    return rates
