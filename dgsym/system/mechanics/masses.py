"""The mass matrix M must be regular for the motions that the constraints allow, and no others.

Where it is singular across them, as in unit quaternions or for a massless link, each constraint c
lends it the mass of a kinetic energy w (c')^2 / 2. As c' stays zero, neither the motion nor the
multipliers change.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

from dgsym.errors import DerivationError, brief
from dgsym.graph import functions as fn
from dgsym.graph.nodes import ZERO, Kind, add
from dgsym.graph.precise import Point, is_real
from dgsym.system.mechanics import inverses, samples
from dgsym.system.mechanics.independence import points_on
from dgsym.system.record import Entries, System


def mass_matrix(E: Entries, n: int) -> Entries:
    half = n // 2
    return {(i - half, j - half): entry for (i, j), entry in E.items() if j >= half}


def with_regular_mass(system: System) -> System:
    assert system.inverse
    E, n, count = system.inverse.E, system.n, system.n // 2
    M = mass_matrix(E, n)
    if system.constraints and M:
        points = _likely_points(system, M)
        if points and _is_singular_at(M, count, points):
            E = _with_lent_mass(system, E, points[0])
    regular = mass_matrix(E, n)
    for i in sorted({*range(count)} - {i for i, _ in regular}):
        raise DerivationError(
            f"The mass matrix is singular: the Lagrangian has no kinetic energy for "
            f"{brief(system.symbols.states[i])}. Give it a mass, or eliminate that coordinate."
        )
    if inverses.is_always_singular(regular, count):
        allowed = " that the constraints allow" * bool(system.constraints)
        raise DerivationError(
            f"The mass matrix is singular: some motion of the coordinates{allowed} has no kinetic "
            "energy. Use fewer coordinates, or give every body its mass and inertia."
        )
    inverse = replace(system.inverse, E=E, pivots=inverses.pivots_of(E, system), mass=M)
    return replace(system, inverse=inverse)


def _likely_points(system: System, M: Entries) -> list[Point]:
    """With the parameters' defaults; and on the constraints, if M varies and they are few."""
    given = [c for c in system.constraints if c.level == 0]
    met = points_on(system, given) if any(v.has(Kind.STATE) for v in M.values()) else None
    real = [point for point in met or () if all(is_real(point(v)) for v in M.values())]
    return real or [*islice(samples.real_points(M.values(), samples.known_values(system)), 2)]


def _is_singular_at(M: Entries, count: int, points: Iterable[Point]) -> bool:
    return all(samples.is_singular(samples.at(M, (count, count), point)) for point in points)


def _with_lent_mass(system: System, E: Entries, point: Point) -> Entries:
    """Each w is such that the mass lent is like that of the coordinates in its constraint."""
    count, E = system.n // 2, dict(E)
    diagonal = {i - count: v for (i, j), v in E.items() if i == j >= count and point(v)}
    for c in (c for c in system.constraints if c.level == 0):
        masses = [diagonal[i] for i in c.gradient if i in diagonal] or diagonal.values()
        w = fn.sqrt(add(m**2 for m in masses)) / add(v**2 for v in c.gradient.values())
        for i, entry in c.gradient.items() if masses else ():
            for j, rate in system.constraints[c.pivot].gradient.items():
                E[count + i, j] = E.get((count + i, j), ZERO) + w * (entry * rate)
    return E
