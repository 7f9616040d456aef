"""For a large system: the loops of V, and a Newton's matrix that holds the linear system's."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from dgsym.codegen.layout import Layout
from dgsym.codegen.looped import functions
from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import JacobianPart, placed, places_of
from dgsym.codegen.looped.flow import jacobian_of_product
from dgsym.codegen.looped.linear import factor_cost
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.model import long_sums_layout
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.scale_groups import scale_group_constants
from dgsym.codegen.mechanics.matrix import Matrix, sparse_ranks
from dgsym.codegen.pattern import Elimination, Pattern, Places, newton_constants
from dgsym.graph.nodes import ZERO, Kind
from dgsym.schemes.derivation import Derivation


class _Redirected(Pattern):
    """One in which the Hessian's rows are those of the equations that hold the gradient."""

    def __init__(self, whole: Pattern, rows: np.ndarray):
        self._whole, self._rows = whole, rows

    def positions(self, places: Places) -> np.ndarray:
        return self._whole.positions((self._rows[places[0]], places[1]))


def _matrix_jacobian(matrix: Matrix, first: int) -> list[JacobianPart]:
    """Of the loads less the matrix times a vector."""
    cells = zip(*(axis.tolist() for axis in matrix.places), matrix.sources.tolist(), strict=True)
    varying = {k: -entry for k, entry in enumerate(matrix.entries) if entry.has(Kind.STATE)}
    entries = {(first + i, j): varying[k] for i, j, k in cells if k in varying}
    system = matrix.system
    sides = [*system.loads, *[ZERO] * system.primal_n, *system.varied_gradient]
    loads = zip((first + matrix.equation).tolist(), sides, strict=False)
    return jacobian_of_product(entries, {(i, i): load for i, load in loads if load.has(Kind.STATE)})


def _ranks(matrix: Matrix, places: Iterable[Places], first: int) -> np.ndarray:
    rows, columns = np.concatenate([*map(np.array, places)], axis=1)
    groups = np.concatenate([np.arange(first), first + matrix.groups])
    is_multiplier = np.concatenate([np.zeros(first, bool), matrix.kinds == 2])
    keys = sparse_ranks((rows, columns), groups, is_multiplier)
    return np.argsort(np.argsort(keys, kind="stable"))


def sparse_layout(
    derivation: Derivation, matrix: Matrix, loops: Callable[..., Loops], exact: bool
) -> Layout:
    """Newton's unknowns are the states, the long sums of V, and those of the linear system.

    Unless `exact`, it leaves out the derivatives of that system, and a later layout must do better.
    """
    scheme, n, V = derivation.scheme, derivation.scheme.system.n, Potential(derivation)
    chained = None if scheme.wide is ZERO else Chained(scheme, scheme.wide)
    first = len(chained.ranks()) if chained else n
    rows = np.concatenate([first + matrix.equation[n : 2 * n], np.arange(n, first)])
    curvature = places_of([*V.hessians, *(chained.hessian_parts if chained else ())])
    parts_of_matrix = _matrix_jacobian(matrix, first) if exact else []
    own = first + np.arange(matrix.size)
    places = [(np.arange(n), first + matrix.place[:n]), (own, own), *places_of(parts_of_matrix)]
    places += [(first + matrix.places[0], first + matrix.places[1])]
    places += [(rows[i], j) for i, j in curvature]
    jacobian = Pattern(places, np.arange(first + matrix.size))
    factors = Elimination(places, _ranks(matrix, places, first), reorder=False)

    hessian = _Redirected(jacobian, rows)
    signature = "add_field_jacobian(run, t, new, vector, out)"
    purpose = "The derivatives of the loads, less those of the matrix times a vector."
    of_matrix = signature, purpose, placed(parts_of_matrix, jacobian)
    printed = [*functions.printed(loops, [*functions.of_potential(V, hessian), of_matrix])]
    constants = newton_constants(jacobian, factors.pattern()) | {
        "move_order": np.arange(n),
        "jacobian_source": matrix.sources_in(jacobian, first),
        "factor_cost": factor_cost(factors, V.families),
        **scale_group_constants(n, V.families, (jacobian.row, jacobian.column)),
    }
    layout = Layout(constants, printed, ["SCALE_GROUPS", *["SPARSE_JACOBIAN"] * exact])
    if chained:
        layout |= long_sums_layout(scheme, V, chained, loops, hessian)
    return layout
