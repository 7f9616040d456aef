"""What a report shows of a system whose f comes from a linear solve, in place of f and L."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from dgsym.graph.nodes import Kind
from dgsym.graph.walk import variables
from dgsym.system.mechanics.lagrangians import mass_matrix
from dgsym.system.record import Entries, System


class Shown(NamedTuple):
    letter: str
    title: str
    entries: Entries
    size: int


def is_mechanical(system: System) -> bool:
    return bool(system.inverse and system.inverse.mechanical)


def equation(system: System, typeset: bool) -> str:
    if is_mechanical(system):
        return _lagrange(system, typeset)
    gradient = r"\nabla V" if typeset else "grad V"
    if system.constraints:
        gradient = (
            rf"({gradient} + C^{{\top}} \lambda)" if typeset else f"({gradient} + C^T lambda)"
        )
    push = (r" + \mathbf{u}" if typeset else " + forcing") * bool(system.forcing)
    return rf"\dot{{\mathbf{{y}}}} = L\,{gradient}{push}" if typeset else f"y' = L {gradient}{push}"


def _lagrange(system: System, typeset: bool) -> str:
    if not typeset:
        return "Lagrange's equations, with V the energy"
    rate = r"\frac{\partial \mathcal{L}}{\partial \dot{\mathbf{q}}}"
    forces = r" - D\,\dot{\mathbf{q}}" * bool(_damping(system))
    forces += r" + \mathbf{u}" * bool(system.forcing)
    forces += r" - C^{\top} \lambda" * bool(system.constraints)
    return r"\frac{d}{dt} " + rate + r" = \frac{\partial \mathcal{L}}{\partial \mathbf{q}}" + forces


def _damping(system: System) -> Entries:
    return {
        place: -entry for place, entry in mass_matrix(system.L, system.n).items() if min(place) >= 0
    }


def form_of_L(system: System, typeset: bool) -> str:
    if system.inverse is None or system.inverse.mechanical:
        return ""
    if system.inverse.scale is None:
        return r"$L = E^{-1} S E^{-\top}$." if typeset else "inverse(E) @ S @ inverse(E).T"
    return r"$L = E^{-1} S$." if typeset else "inverse(E) @ S"


def matrices(system: System) -> Iterator[Shown]:
    n, inverse = system.n, system.inverse
    if inverse is None:
        yield Shown("L", "L", system.L, n)
    elif inverse.mechanical:
        yield Shown("M", "Mass", mass_matrix(inverse.E, n), n // 2)
        if damping := _damping(system):
            yield Shown("D", "Damping", damping, n // 2)
    else:
        yield Shown("E", "E", inverse.E, n)
        yield Shown("S", "S", system.factors[1], n)


def hidden_constraints(system: System) -> str:
    count = len(system.constraints) - len(system.typed.constraints)
    hidden = "one hidden constraint" if count == 1 else f"{count:,} hidden constraints"
    return f"Steps keep these to rounding{f', and the {hidden} that they imply' * bool(count)}."


def singularity(system: System) -> str:
    """What a run says has happened when its linear system is singular."""
    inverted = variables(system.inverse.E.values(), *Kind) if system.inverse else []
    name = "the mass matrix" if is_mechanical(system) else "the mass matrix, in inverse,"
    causes = [f"{name} is singular"] * bool(inverted or not system.constraints)
    causes += ["the constraints are singular or dependent"] * bool(system.constraints)
    return ", or ".join(causes)
