"""Reads constraints, and finds the hidden ones as Dirac does.

A constraint whose rate no multiplier can change has a row of zeros in C L C^T. That rate must then
vanish by itself, and is the next constraint.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import scipy
import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ZERO, Kind, Node
from dgsym.graph.precise import Point
from dgsym.graph.walk import degree_in
from dgsym.system.input import coercion
from dgsym.system.mechanics import samples, solved
from dgsym.system.mechanics.impacts import check_no_corner
from dgsym.system.mechanics.independence import are_dependent, check_independent, jacobian
from dgsym.system.record import Constraint, System, times, transposed

_CANCELLED = 1e-11  # of the size of its terms, below which an entry of C L C^T is rounding
_MOST_TRIED = 1_000_000  # constraints times entries of L, in the search for idle ones


def listed_constraints(constraints: Any) -> list[sp.Expr]:
    """Each as an expression that must be zero. It may have been typed as an equation."""
    if constraints is None or (isinstance(constraints, list | tuple) and not constraints):
        return []
    if isinstance(constraints, sp.Eq):
        constraints = [constraints]
    if isinstance(constraints, list | tuple):
        for c in (c for c in constraints if getattr(c, "is_Relational", False)):
            if not isinstance(c, sp.Eq):
                raise DerivationError(
                    f"The constraint {brief(c)} is an inequality. Constraints are equations; for "
                    "a wall, use an Event with a reset."
                )
        constraints = [c.lhs - c.rhs if isinstance(c, sp.Eq) else c for c in constraints]
    return coercion.vector(constraints, "constraints")


def _built(system: System, values: Iterable[Node], level: int) -> list[Constraint]:
    partials, values = gradient_in(system.y), [*values]
    entries = {(k, i): v for k, value in enumerate(values) for i, v in partials(value).items()}
    found = [Constraint(value, {}, level) for value in values]
    for (k, i), entry in sorted(samples.nonzero(entries, system.tolerance).items()):
        found[k].gradient[i] = entry
    return found


def _check_form(system: System, k: int, constraint: Constraint) -> None:
    name = f"constraints[{k}], {brief(system.typed.constraints[k], 80)},"
    if constraint.value.has(Kind.TIME):
        raise DerivationError(
            f"{name} depends on time or an input, and constraints must be fixed. Use coordinates "
            "that move with it, so that time goes into the Lagrangian or V."
        )
    if not constraint.gradient:
        raise DerivationError(f"{name} does not depend on the states. Correct it, or remove it.")
    if system.inverse and system.inverse.mechanical and max(constraint.gradient) >= system.n // 2:
        raise DerivationError(
            f"{name} holds a velocity. Give constraints on the coordinates alone: those on the "
            "velocities that follow from them are found, and others, as for rolling, are not taken."
        )


def with_constraints(system: System) -> System:
    given = _built(system, map(Converter(system.symbols.nodes), system.typed.constraints), 0)
    for k, constraint in enumerate(given):
        _check_form(system, k, constraint)
    check_independent(system, given)
    is_mechanical = system.inverse and system.inverse.mechanical
    found = _with_velocities(system, given) if is_mechanical else _with_hidden(system, given)
    check_no_corner(system, found)
    return replace(system, constraints=tuple(found))


def _with_velocities(system: System, given: list[Constraint]) -> list[Constraint]:
    """A constraint on the coordinates is kept by the multiplier of its rate, and the reverse."""
    velocities, count = system.y[system.n // 2 :], len(given)
    hidden = _built(system, (solved.along(c.gradient, velocities) for c in given), 1)
    return [replace(c, pivot=(k + count) % (2 * count)) for k, c in enumerate(given + hidden)]


def _with_hidden(system: System, given: list[Constraint]) -> list[Constraint]:
    found, hidden = [*given], set[int]()
    for k in range(len(given)):
        found[k] = replace(given[k], idle=_is_idle(system, given[k]), pivot=k)
    active = [k for k, c in enumerate(found) if not c.idle]
    while active:
        couplings = _couplings(system, [found[k] for k in active])
        if regular := [matrix for matrix in couplings if not samples.is_singular(matrix)]:
            for k, j in zip(active, samples.largest_transversal(regular[0]), strict=True):
                found[k] = replace(found[k], pivot=active[j])
            break
        lengths = sum((np.diff(matrix.indptr) for matrix in couplings), np.zeros(len(active)))
        free = [active[row] for row in np.flatnonzero(lengths == 0) if active[row] not in hidden]
        more = _rates_of(system, [found[k] for k in free])
        if not more or are_dependent(found + more, system.n):
            raise DerivationError(
                "The multipliers of the constraints are not determined: through L, no force of "
                "theirs can keep them. Remove any that the flow keeps by itself; and give either "
                "all of the hidden constraints, such as those on velocities, or none."
            )
        active += range(len(found), len(found) + len(more))
        found, hidden = found + more, hidden | {*free}
    return found


def _is_idle(system: System, constraint: Constraint) -> bool:
    """Whether L and the forcing keep it whatever V is, as they keep the length of a spin."""
    if system.inverse or len(system.typed.constraints) * len(system.L) > _MOST_TRIED:
        return False
    zero, gradient = system.zero_test(), [constraint.gradient.get(i, ZERO) for i in range(system.n)]
    pushed = solved.along(constraint.gradient, system.loads)
    rows = [pushed, *times(transposed(system.L), gradient)]
    return all(map(zero.vanishes_on_every_branch, rows))


def check_idle(system: System, damped: bool) -> None:
    """No multiplier can keep an idle constraint, so the method itself must."""
    degree = degree_in(system.y)
    for k, c in enumerate(system.constraints):
        if c.idle and degree(c.value) > (1 if damped else 2):
            raise DerivationError(
                f"L keeps constraints[{k}] by itself, so no multiplier can act on it, and steps "
                "keep such an invariant only if it is linear, or quadratic without stiff=True. "
                "Remove it, or give the L of the free motion, such as -1 for a gradient flow."
            )


def _rates_of(system: System, constraints: list[Constraint]) -> list[Constraint]:
    if not constraints:
        return []
    if system.inverse and system.n > solved.MOST_STATES_SOLVED:
        raise DerivationError(
            "These constraints imply hidden ones, which cannot be written out for so large an "
            "inverse. List them too, or use from_lagrangian."
        )
    rates = solved.free_rates(system)
    values = (solved.along(c.gradient, rates) for c in constraints)
    more = _built(system, values, max(c.level for c in constraints) + 1)
    if any(c.value.has(Kind.TIME) for c in more):
        raise DerivationError(
            "A hidden constraint, the rate of one that was given, depends on time or an input, and "
            "constraints must be fixed. Use states in which it does not, such as velocities."
        )
    return more


def _couplings(system: System, constraints: list[Constraint]) -> list[scipy.sparse.csr_array]:
    """C L C^T at a few points, without the entries that cancel."""
    C, n = jacobian(constraints), system.n
    nodes = [*C.values(), *(entry for factor in system.factors for entry in factor.values())]
    found = []
    for point in islice(samples.real_points(nodes), 2):
        left = right = samples.at(C, (len(constraints), n), point).T
        if system.inverse:
            left = _solved_with_transpose(system, left, point)
            right = left if system.inverse.scale is None else right
        S = samples.at(system.factors[1], (n, n), point)
        product, size = left.T @ S @ right, abs(left.T) @ abs(S) @ abs(right)
        kept = abs(product) > max(_CANCELLED, system.tolerance) * size
        found.append(scipy.sparse.csr_array(product.multiply(kept)))
        found[-1].eliminate_zeros()
    return found


def _solved_with_transpose(system: System, columns: Any, point: Point) -> scipy.sparse.csr_array:
    """Entries that must be zero are so, which a solver that exchanges rows does not ensure."""
    E, pivots = samples.at(system.factors[0], (system.n,) * 2, point), [*system.left_pivots]
    given = columns.toarray()
    solution = scipy.sparse.linalg.splu(E.T.tocsc()).solve(given)
    links, reached = E[:, pivots], np.zeros(given.shape, bool)
    for i, k in zip(*np.nonzero(given[pivots]), strict=True):
        if not reached[i, k]:
            reached[scipy.sparse.csgraph.breadth_first_order(links, i)[0], k] = True
    return scipy.sparse.csr_array(solution * reached)
