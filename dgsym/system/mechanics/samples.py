"""Matrices of formulas at sample points: their rank, and which entries can serve as pivots."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching, structural_rank
from scipy.sparse.linalg import splu

from dgsym.graph.nodes import Kind, Node, nearest_double
from dgsym.graph.precise import Point, ZeroTest, is_real, number, sample_points
from dgsym.system.record import Entries, System

# A relative change of the entries by the first multiplies a determinant that is only rounding by
# more than the second. Neither depends on units.
_NUDGE, _GROWTH = 1e-13, 12.0


def nonzero(entries: Entries, tolerance: float) -> Entries:
    """Without the entries that cancel, as they do in a formula that nobody has simplified."""
    zero = ZeroTest(tolerance, thorough=False)
    kept = {node for node in {*entries.values()} if not zero.vanishes_on_every_branch(node)}
    return {place: node for place, node in entries.items() if node in kept}


def known_values(system: System) -> dict[Node, object]:
    return {system.symbols.nodes[param]: number(v) for param, v in system.defaults.items()}


def real_points(nodes: Iterable[Node], values: dict[Node, object] | None = None) -> Iterator[Point]:
    """The sample points at which all of these have a value that a double can hold."""
    varying = [node for node in dict.fromkeys(nodes) if node.op != "const"]
    for point in sample_points(12 if any(node.has(*Kind) for node in varying) else 1):
        point = point.moved(values or {})
        if all(is_real(point(node)) and abs(point(node)) < 1e100 for node in varying):
            yield point


def value(node: Node, point: Point) -> float:
    return nearest_double(node.data) if node.op == "const" else float(point(node))


def at(entries: Entries, shape: tuple[int, int], point: Point | None) -> csr_array:
    """Without a point, the pattern."""
    places = tuple(np.array([*entries], np.int32).reshape(-1, 2).T)
    values = [value(node, point) if point else 1.0 for node in entries.values()]
    return csr_array((np.array(values, float), places), shape)


def balanced(matrix: csr_array) -> csr_array:
    """With its rows and columns scaled so that the largest entry of each is near 1."""
    for _ in range(20):  # each pass halves the exponent of what is left
        rows, columns = (abs(matrix).max(axis=k).toarray().ravel() for k in (1, 0))
        left, right = (np.where(s > 0, s, 1.0) ** -0.5 for s in (rows, columns))
        matrix = csr_array(diags_array(left) @ matrix @ diags_array(right))
    return matrix


def is_singular(matrix: csr_array) -> bool:
    matrix = balanced(matrix)
    if structural_rank(matrix) < matrix.shape[0]:
        return True
    nudged = matrix.copy()
    nudged.data *= 1.0 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, matrix.nnz)
    try:
        plain, moved = (np.log(abs(splu(m.tocsc()).U.diagonal())).sum() for m in (matrix, nudged))
    except RuntimeError:
        return True
    return bool(abs(moved - plain) > np.log(_GROWTH))


def largest_transversal(matrix: csr_array) -> tuple[int, ...]:
    """For each row a column, such that the product of these entries is largest."""
    costs = abs(matrix)
    costs.eliminate_zeros()
    # SciPy's matching can cycle on weights that are not whole numbers.
    costs.data = np.round(100 * (np.log(costs.data.max()) - np.log(costs.data))) + 1
    return tuple(min_weight_full_bipartite_matching(costs)[1].tolist())
