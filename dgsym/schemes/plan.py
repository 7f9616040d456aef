"""How a step can be solved: in which blocks, and which of them have a closed form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative, gradient_in
from dgsym.graph.elimination import Elimination
from dgsym.graph.nodes import HALF, ZERO, Kind, Node
from dgsym.graph.sparse import block_ranks
from dgsym.graph.walk import degree_in, substitution, variables
from dgsym.schemes.scheme import Scheme


@dataclass(frozen=True)
class Block:
    """Unknowns that must be found together, once those of earlier blocks are known."""

    # Those whose own equation is linear come first, and are eliminated first.
    members: tuple[int, ...]
    degree: float

    @property
    def kind(self) -> str:
        if self.degree <= 1:
            return "linear"
        return "quadratic" if self.degree == 2 and len(self.members) == 1 else "newton"


@dataclass(frozen=True)
class Plan:
    # "blocks" (unrolled), "sweep" or "sparse" (looped), "collocation" or "substeps".
    strategy: str
    explicit: bool
    # Whether all of the equations are linear, block by block, so that a step has one root.
    one_root: bool
    blocks: tuple[Block, ...] = ()


def plan(scheme: Scheme) -> Plan:
    if scheme.family:
        return Plan("collocation", False, _is_linear(scheme))
    if not scheme.looped:
        found = blocks(scheme)
        kinds = {block.kind for block in found}
        return Plan("blocks", "newton" not in kinds, kinds == {"linear"}, found)
    if _can_sweep(scheme):
        templates = [shape.template for shape in scheme.shapes]
        linear = all(degree_in([y])(t) <= 2 for t in templates for y in variables([t], Kind.STATE))
        linear = linear and degree_in(scheme.system.y)(scheme.wide) <= 2
        return Plan("sweep", linear, linear)
    return Plan("sparse", _is_linear(scheme), _is_linear(scheme))


def _L_is_known(scheme: Scheme) -> bool:
    """Whether L_tilde is free of the unknowns."""
    if scheme.options.L_tilde in ("start", "predictor"):
        return True
    return not any(entry.has(Kind.NEW) for entry in scheme.L_tilde.values())


def _is_linear(scheme: Scheme) -> bool:
    degree, forcing = degree_in(scheme.system.y), scheme.system.forcing.values()
    return (
        _L_is_known(scheme)
        and degree(scheme.system.V) <= 2
        and all(degree(f) <= 1 for f in forcing)
        and all(degree(c.value) <= 1 for c in scheme.system.constraints)
        and not (scheme.system.inverse and any(map(degree, scheme.system.inverse.E.values())))
    )


def _can_sweep(scheme: Scheme) -> bool:
    system = scheme.system
    diagonal = all(i == j for i, j in system.custom_L_tilde or system.L)
    driven_by_state = any(push.has(Kind.STATE) for push in system.forcing.values())
    itoh_abe = scheme.gradient_name == "itoh-abe"
    return itoh_abe and diagonal and _L_is_known(scheme) and not driven_by_state


def blocks(scheme: Scheme) -> tuple[Block, ...]:
    """The strongly connected sets of unknowns, each after those that it needs."""
    n = scheme.system.n
    needs = [
        (i, d.data[1]) for i, r in enumerate(scheme.residual) for d in variables([r], Kind.MOVE)
    ]
    ranks = block_ranks(n, *np.transpose(needs))
    return tuple(_block(scheme, np.flatnonzero(ranks == k).tolist()) for k in np.unique(ranks))


def _block(scheme: Scheme, members: list[int]) -> Block:
    degree = degree_in([scheme.d[i] for i in members])
    degrees = {i: degree(scheme.residual[i]) for i in members}
    linear_first = sorted(members, key=lambda i: degrees[i] > 1)
    return Block(tuple(linear_first), max(degrees.values()))


def linearisation(
    scheme: Scheme, block: Block, at_zero: bool
) -> tuple[dict[int, Node], Elimination]:
    """The block's residual and its eliminated Jacobian, at the current move or at no move."""
    jacobian = gradient_in(scheme.d)
    at = substitution({scheme.d[i]: ZERO for i in block.members if at_zero})
    residual = {i: scheme.residual[i] for i in block.members}
    rows = {
        i: {j: at(v) for j, v in jacobian(r).items() if j in residual} for i, r in residual.items()
    }
    matrix = Elimination(rows, block.members, inexact=block.kind == "newton")
    return {i: at(r) for i, r in residual.items()}, matrix


def quadratic(scheme: Scheme, block: Block) -> tuple[Node, Node, Node]:
    """a, b and c in the equation a d^2 + b d + c = 0."""
    (i,) = block.members
    d, residual = scheme.d[i], scheme.residual[i]
    at_zero, slope = substitution({d: ZERO}), derivative(residual, d)
    return HALF * at_zero(derivative(slope, d)), at_zero(slope), at_zero(residual)


def closed_form(scheme: Scheme) -> list[Node]:
    """z in terms of y and h, for an explicit step."""
    moves: dict[Node, Node] = {}
    known = substitution({})
    for block in blocks(scheme):
        if block.kind == "linear":
            residual, matrix = linearisation(scheme, block, at_zero=True)
            found = {i: -step for i, step in matrix.solve(residual).items()}
        else:
            a, b, c = quadratic(scheme, block)
            found = {block.members[0]: -2 * c / (b + fn.sqrt(b**2 - 4 * a * c))}
        moves |= {scheme.d[i]: known(value) for i, value in found.items()}
        known.results.update(moves)
    return [y + moves[d] for y, d in zip(scheme.system.y, scheme.d, strict=True)]
