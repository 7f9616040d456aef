"""Matrices of formulas at sample points: their rank, and which entries can serve as pivots."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from dgsym.graph.nodes import Kind, Node, nearest_double
from dgsym.graph.precise import Point, ZeroTest, is_real, number, sample_points
from dgsym.graph.sparse import LARGEST_DENSE, components
from dgsym.system.record import Entries, System

# A relative change of the entries by the first multiplies a determinant that is only rounding by
# more than the second. Neither depends on units.
_PERTURBATION, _GROWTH = 1e-13, 12.0
_PLAINLY_REGULAR = 1e6  # a condition number far below any that those two would call singular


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


def at(entries: Entries, shape: tuple[int, int], point: Point | None) -> scipy.sparse.csr_array:
    """Without a point, the pattern."""
    places = tuple(np.array([*entries], np.int32).reshape(-1, 2).T)
    values = [value(node, point) if point else 1.0 for node in entries.values()]
    return scipy.sparse.csr_array((np.array(values, float), places), shape)


def leans_on_diagonal(entries: Entries, n: int, point: Point | None) -> bool:
    """Whether it is small, plainly regular, and its largest transversal is its diagonal.

    Most mass matrices are, and need no SciPy. Entries between its strongly connected blocks lie on
    no transversal, and do not change the determinant.
    """
    if n > LARGEST_DENSE or not point or any((i, i) not in entries for i in range(n)):
        return False
    (rows, columns), matrix = np.array([*entries]).T, np.zeros((n, n))
    matrix[rows, columns] = [value(node, point) for node in entries.values()]
    blocks, roots = components(n, rows, columns, strong=True), np.sqrt(abs(matrix.diagonal()))
    matrix *= blocks[:, None] == blocks
    if not roots.all() or (abs(matrix) > (1 + _PERTURBATION) * np.outer(roots, roots)).any():
        return False
    return bool(np.linalg.cond(matrix / roots / roots[:, None]) < _PLAINLY_REGULAR)


def balanced(matrix: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """With its rows and columns scaled so that the largest entry of each is near 1."""
    for _ in range(20):  # each pass halves the exponent of what is left
        rows, columns = (abs(matrix).max(axis=k).toarray().ravel() for k in (1, 0))
        left, right = (np.where(s > 0, s, 1.0) ** -0.5 for s in (rows, columns))
        matrix = (scipy.sparse.diags_array(left) @ matrix @ scipy.sparse.diags_array(right)).tocsr()
    return matrix


def is_singular(matrix: scipy.sparse.csr_array) -> bool:
    matrix = balanced(matrix)
    if scipy.sparse.csgraph.structural_rank(matrix) < matrix.shape[0]:
        return True
    perturbed = matrix.copy()
    perturbed.data *= 1.0 + _PERTURBATION * np.random.default_rng(0).uniform(-1, 1, matrix.nnz)
    try:
        factors = (scipy.sparse.linalg.splu(m.tocsc()) for m in (matrix, perturbed))
        plain, moved = (np.log(abs(lu.U.diagonal())).sum() for lu in factors)
    except RuntimeError:
        return True
    return bool(abs(moved - plain) > np.log(_GROWTH))


def largest_transversal(matrix: scipy.sparse.csr_array) -> tuple[int, ...]:
    """For each row a column, such that the product of these entries is largest."""
    costs = abs(matrix)
    costs.eliminate_zeros()
    # SciPy's matching can cycle on weights that are not whole numbers.
    costs.data = np.round(100 * (np.log(costs.data.max()) - np.log(costs.data))) + 1
    return tuple(scipy.sparse.csgraph.min_weight_full_bipartite_matching(costs)[1].tolist())
