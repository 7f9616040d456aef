"""What a report shows of a system whose f comes from a linear solve, in place of f and L."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp
from sympy.simplify.fu import TR5, TR10i

from dgsym.graph.nodes import Kind, Node
from dgsym.graph.to_sympy import is_small, tidy
from dgsym.graph.walk import variables, written_size
from dgsym.system.mechanics.masses import mass_matrix
from dgsym.system.record import Entries, System

_MOST_SIMPLIFIED, _LONGEST_SIMPLIFIED = 36, 150  # entries, and the length of one


class Shown(NamedTuple):
    letter: str
    title: str
    entries: Mapping[tuple[int, int], Node | sp.Expr]
    size: int


def is_mechanical(system: System) -> bool:
    return bool(system.inverse and system.inverse.mechanical)


def equation(system: System, typeset: bool) -> str:
    if is_mechanical(system):
        return _lagrange(system, typeset)
    gradient = r"\nabla V" if typeset else "grad V"
    if system.constraints:
        force = r"C^{\top} \lambda" if typeset else "C^T lambda"
        gradient = f"({gradient} + {force})"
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
    block = mass_matrix(system.L, system.n)
    return {place: -entry for place, entry in block.items() if min(place) >= 0}


def form_of_L(system: System, typeset: bool) -> str:
    if system.inverse is None or system.inverse.mechanical:
        return ""
    if system.inverse.scale is None:
        return r"$L = E^{-1} S E^{-\top}$." if typeset else "inverse(E) @ S @ inverse(E).T"
    return r"$L = E^{-1} S$." if typeset else "inverse(E) @ S"


def _simplified(system: System, entries: Entries) -> dict[tuple[int, int], Node | sp.Expr]:
    """Nobody has simplified the Lagrangian, so its masses are full of sin^2 + cos^2."""

    def shortest(node: Node) -> Node | sp.Expr:
        if not node.has(Kind.STATE) or written_size([node]) > _LONGEST_SIMPLIFIED:
            return node
        if not is_small(expr := system.symbols.expression(node)):
            return node
        joined = TR10i(sp.expand(expr))
        return min(map(tidy, (expr, joined, sp.expand(TR5(joined)))), key=sp.count_ops)

    few = len(entries) <= _MOST_SIMPLIFIED
    return {place: shortest(node) if few else node for place, node in entries.items()}


def matrices(system: System) -> Iterator[Shown]:
    n, inverse = system.n, system.inverse
    if inverse is None:
        yield Shown("L", "L", system.L, n)
    elif inverse.mechanical:
        yield Shown("M", "Mass", _simplified(system, inverse.mass), n // 2)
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
