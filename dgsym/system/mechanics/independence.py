"""Refuses constraints that repeat or contradict each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from dgsym.errors import DerivationError
from dgsym.graph.nodes import Kind, Node
from dgsym.graph.precise import Point, is_real, number
from dgsym.graph.walk import degree_in, variables
from dgsym.system.mechanics import samples
from dgsym.system.record import Constraint, Entries, System

_MOST_SEARCHED = 16  # states; a larger system is checked on its constraints when a run starts
_MOST_STARTS = 8
_MOST_ITERATIONS = 150  # from far away Newton's method halves the distance: forty decades
_MET = 1e-25  # of the size of its terms


def jacobian(constraints: Sequence[Constraint]) -> Entries:
    return {(k, i): v for k, c in enumerate(constraints) for i, v in c.gradient.items()}


def _is_dependent_at(C: Entries, shape: tuple[int, int], point: Point) -> bool:
    matrix = samples.balanced(samples.at(C, shape, point))
    return samples.is_singular(matrix @ matrix.T)


def are_dependent(constraints: Sequence[Constraint], n: int) -> bool:
    C = jacobian(constraints)
    points = [*islice(samples.real_points(C.values()), 3)]
    return bool(points) and all(_is_dependent_at(C, (len(constraints), n), p) for p in points)


def _meeting(values: list[Node], C: Entries, y: list[Node], point: Point) -> Point | None:
    """A point on the constraints, by the Gauss-Newton method from this one."""
    held = sorted({i for _, i in C})
    for _ in range(_MOST_ITERATIONS):
        if not all(is_real(point(v)) and abs(point(v)) < 1e100 for v in [*values, *C.values()]):
            return None
        matrix = samples.at(C, (len(values), len(y)), point).toarray()[:, held]
        offsets, lengths = np.array([float(point(c)) for c in values]), abs(matrix).sum(axis=1)
        if (abs(offsets) <= _MET * lengths * max(abs(float(point(y[i]))) for i in held)).all():
            return point
        if not lengths.all():
            return None
        step = np.linalg.lstsq(matrix / lengths[:, None], offsets / lengths, rcond=1e-13)[0]
        nearer = {y[i]: point(y[i]) - number(d) for i, d in zip(held, step, strict=True)}
        point = point.moved(nearer)
    return None


def _loses_gradient(system: System, constraints: Sequence[Constraint], point: Point) -> bool:
    """As the square of a constraint does."""
    near = point.moved({y: point(y) * (1 + 1e-6 * (i + 1)) for i, y in enumerate(system.y)})
    return any(
        all(abs(point(entry)) <= 1e-9 * abs(near(entry)) for entry in c.gradient.values())
        for c in constraints
    )


def points_on(system: System, constraints: Sequence[Constraint]) -> list[Point] | None:
    """Up to two that meet the constraints, or None if these hold too many states to search."""
    values, C = [c.value for c in constraints], jacobian(constraints)
    if len(variables(values, Kind.STATE)) > _MOST_SEARCHED:
        return None
    starts = samples.real_points([*values, *C.values()], samples.known_values(system))
    found = (_meeting(values, C, system.y, start) for start in islice(starts, _MOST_STARTS))
    return [*islice(filter(None, found), 2)]


def check_independent(system: System, constraints: Sequence[Constraint]) -> None:
    """Anywhere; and if they are few, also at the states that meet them."""
    values, shape = [c.value for c in constraints], (len(constraints), system.n)
    dependent = are_dependent(constraints, system.n)
    if not dependent and (met := points_on(system, constraints)) is not None:
        C = jacobian(constraints)
        dependent = len(met) == 2 and all(
            _is_dependent_at(C, shape, p) or _loses_gradient(system, constraints, p) for p in met
        )
        if not (met or variables(values, Kind.PARAMETER)) and _is_algebraic(values):
            raise DerivationError(
                "The constraints contradict each other: no state was found that meets them all. "
                "Check their signs and lengths; each is an expression that must be zero."
            )
    if dependent:
        raise DerivationError(
            "The constraints are dependent: one of them repeats or contradicts the others, or "
            "is a square, so the multipliers are not determined. Remove it, or take its root."
        )


def _is_algebraic(values: list[Node]) -> bool:
    """A search that fails says little of other functions, whose domain it may have left."""
    degree = degree_in(variables(values, Kind.STATE))
    return all(degree(value) < np.inf for value in values)
