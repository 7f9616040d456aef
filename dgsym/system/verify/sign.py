"""The guarantee: under which condition the symmetric part of L is negative semidefinite."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy

from dgsym.errors import DerivationError
from dgsym.graph.nodes import (
    MINUS_ONE,
    ONE,
    ZERO,
    Kind,
    Node,
    add,
    dot,
    nearest_double,
    split_coefficient,
    split_number,
)
from dgsym.graph.precise import ZeroTest, is_real
from dgsym.graph.scales import natural_scales
from dgsym.graph.shapes import terms
from dgsym.graph.sparse import LARGEST_DENSE, components
from dgsym.system.record import Entries, System
from dgsym.system.verify.positivity import deciding_part

_LARGEST_BY_MINORS = 4
_MOST_FACTORED = 200


@dataclass(frozen=True)
class Guarantee:
    conservative: bool
    # V cannot rise where all of these are >= 0. None: undecided.
    conditions: tuple[Node, ...] | None
    # L never has the sign. The condition then speaks of the flow, and a step may still raise V.
    indefinite: bool = False

    @property
    def unconditional(self) -> bool:
        return self.conditions == ()


def guarantee(system: System) -> Guarantee:
    """What the steps promise. Refuses a system whose V can only rise."""
    zero = zero_test_in_units(system)
    dissipation = dissipative_part(system.L, zero)
    conditions: tuple[Node, ...] | None
    if system.L_origin == "general" and dissipation:  # its symmetric part has the sign of V'
        conditions = _undecided([-dot(system.gradient, system.unforced_f)])
    else:
        conditions = semidefinite_where(dissipation, system.n, zero)
    if conditions is not None and MINUS_ONE in conditions:
        gain = {place: -entry for place, entry in dissipation.items()}
        falls = deciding_part(-dot(system.gradient, system.unforced_f))
        if system.has_mass_matrix and falls is not MINUS_ONE:  # its f is not L grad V
            falls = ONE
        if falls is MINUS_ONE or semidefinite_where(gain, system.n, zero) == ():
            if system.inverse and system.inverse.mechanical:
                raise DerivationError(
                    "damping has the wrong sign, so the energy would rise. A Rayleigh function is "
                    "positive, as d * v**2 / 2 is; pass what drives the motion as forces=."
                )
            raise DerivationError(
                "V rises along f everywhere: L has the wrong sign, for its symmetric part must be "
                "negative semidefinite. Change the sign of both V and L, or correct f."
            )
        if system.custom_L_tilde is None:
            return Guarantee(False, None if falls is ONE else (falls,), indefinite=True)
    if system.custom_L_tilde is not None:
        dissipation = dissipative_part(system.custom_L_tilde, zero)
        conditions = semidefinite_where(dissipation, system.n, zero)
        if conditions is not None and MINUS_ONE in conditions:
            return Guarantee(False, None, indefinite=True)
    return Guarantee(not dissipation, conditions)


def zero_test_in_units(system: System, f: Iterable[Node] = ()) -> ZeroTest:
    """With its points at the natural size of each state. `f` helps to tell that."""
    formulas = [*system.L.values(), *f]
    varies = any(entry.has(Kind.STATE, Kind.TIME) for entry in formulas)
    scales = natural_scales([system.V, *formulas], Kind.STATE, Kind.TIME) if varies else {}
    return ZeroTest(system.tolerance, len(system.zero_test().points) > 2, scales)


def dissipative_part(L: Entries, zero: ZeroTest) -> Entries:
    """-(L + L^T)/2, without the entries that vanish."""
    dissipation = {}
    for i, j in dict.fromkeys((min(place), max(place)) for place in L):
        a, b = L.get((i, j), ZERO), L.get((j, i), ZERO)
        entry = -a if a is b else (-a - b) / 2
        if not zero.vanishes_on_every_branch(entry):
            dissipation[i, j] = dissipation[j, i] = entry
    return dissipation


def semidefinite_where(matrix: Entries, n: int, zero: ZeroTest) -> tuple[Node, ...] | None:
    """Expressions that, if all >= 0, make the symmetric `matrix` positive semidefinite."""
    rows, columns = np.array(list(matrix), dtype=int).reshape(-1, 2).T
    labels = components(n, rows, columns)
    blocks: dict[int, Entries] = defaultdict(dict)
    for (i, j), entry in matrix.items():
        blocks[labels[i]][i, j] = entry
    needed: dict[Node, None] = {}
    for block in blocks.values():
        found = _block_conditions(block, zero)
        if found is None:
            return None
        needed |= dict.fromkeys(found)
    return _undecided(needed)


def _undecided(needed: Iterable[Node]) -> tuple[Node, ...]:
    """The conditions `node >= 0` simplified, without those that always hold."""
    simple = (deciding_part(node, use_algebra=k < _MOST_FACTORED) for k, node in enumerate(needed))
    return tuple(node for node in dict.fromkeys(simple) if node is not ONE)


def _block_conditions(block: Entries, zero: ZeroTest) -> list[Node] | None:
    members = sorted({i for i, _ in block})
    if any((i, i) not in block for i in members):
        return [MINUS_ONE]
    reference = block[members[0], members[0]]
    if len(members) == 1:
        return [reference]
    ratios = _constant_ratios(block, reference, zero)
    if ratios is not None:
        return [reference if is_semidefinite(ratios, zero.tolerance) else MINUS_ONE]
    weights = _semidefinite_weights(block, zero.tolerance)
    if weights is not None and not any(c.has(Kind.STATE) or c is MINUS_ONE for c in weights):
        return list(weights)
    if len(members) <= _LARGEST_BY_MINORS:
        subsets = (s for k in range(len(members)) for s in combinations(members, k + 1))
        minors = (_determinant(block, subset, subset) for subset in subsets)
        return [minor for minor in minors if not zero.vanishes_on_every_branch(minor)]
    # A weighted graph Laplacian plus a diagonal: a variable mobility or conductance.
    row_entries = defaultdict(list)
    for (i, _), entry in block.items():
        row_entries[i].append(entry)
    sums = [total for total in map(add, row_entries.values()) if not zero.vanishes(total)]
    needed = [-entry for (i, j), entry in block.items() if i < j] + sums
    possible = (all(is_real(p(c)) and p(c) >= 0 for c in needed) for p in zero.points)
    never = any(deciding_part(c, use_algebra=False) is MINUS_ONE for c in needed)
    return None if never or (len(zero.points) > 2 and not any(possible)) else needed


def _semidefinite_weights(block: Entries, tolerance: float) -> tuple[Node, ...] | None:
    """The conditions on its weights, if it is a sum of semidefinite matrices of numbers.

    The L of a reaction network is one, with a term for each reaction.
    """
    if not any(entry.has(Kind.STATE) for entry in block.values()):
        return None
    matrices: dict[Node, dict[tuple[int, int], float]] = defaultdict(lambda: defaultdict(float))
    for place, entry in block.items():
        for front, rest in map(split_coefficient, terms(entry)):
            number, parameters = split_number(front)
            matrices[parameters * rest][place] += nearest_double(number.data)
    each_is_semidefinite = (is_semidefinite(matrix, tolerance) for matrix in matrices.values())
    if len(matrices) > _MOST_FACTORED or not all(each_is_semidefinite):
        return None
    return _undecided(matrices)


def _constant_ratios(
    block: Entries, reference: Node, zero: ZeroTest
) -> dict[tuple[int, int], float] | None:
    points = [p for p in zero.points if is_real(p(reference)) and p(reference)]
    ratios = {}
    for entry in set(block.values()):
        values = [p(entry) / p(reference) for p in points]
        if len(values) < 2 or not all(map(is_real, values)):
            return None
        if any(abs(value - values[0]) > zero.tolerance * abs(value) for value in values):
            return None
        ratios[entry] = float(values[0])
    return {place: ratios[entry] for place, entry in block.items()}


def is_semidefinite(entries: dict[tuple[int, int], float], tolerance: float) -> bool:
    """Whether a symmetric matrix, given by its nonzero entries, has no negative eigenvalue."""
    if not entries:
        return True
    members, places = np.unique(list(entries), return_inverse=True)
    (rows, columns), values = places.reshape(-1, 2).T, np.array([*entries.values()])
    if (values[rows == columns] > 0).sum() < len(members):
        return False
    values = values + (rows == columns) * values * max(1e-13, tolerance)
    if len(members) <= LARGEST_DENSE:
        matrix = np.zeros((len(members),) * 2)
        matrix[rows, columns] = values
        try:
            return bool((np.linalg.cholesky(matrix).diagonal() > 0).all())
        except np.linalg.LinAlgError:
            return False
    shifted = scipy.sparse.csc_array((values, (rows, columns)))
    options = {"SymmetricMode": True, "Equil": False}
    try:
        lu = scipy.sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", 0, options=options)
    except RuntimeError:  # exactly singular, after a shift that would make it definite
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def _determinant(matrix: Entries, rows: tuple[int, ...], columns: tuple[int, ...]) -> Node:
    if not rows:
        return ONE
    return add(
        (-1) ** k
        * matrix.get((rows[0], j), ZERO)
        * _determinant(matrix, rows[1:], columns[:k] + columns[k + 1 :])
        for k, j in enumerate(columns)
    )
