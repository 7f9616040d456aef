"""Collocation of order 2s: k_j = h (L G)_j, where G_j is the j-th Legendre mode of grad V."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from dgsym.calculus.gradients import change, correction, exact_gradient, move, new
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import ZERO, Kind, Node, add, dot, make, var
from dgsym.graph.walk import degree_in, substitution, variables
from dgsym.schemes.scheme import H, Scheme, T
from dgsym.schemes.tableau import Table, Tableau, tableau
from dgsym.system.record import Entries, times

_HIGHEST_EXACT_DEGREE = 8
_SPARE_NODES = 2


def linear_map(table: str, operand: Node) -> Node:
    """A node that stands for a column of values: a table of the method times another such."""
    return ZERO if operand is ZERO else make("linear_map", (operand,), table)


class Collocation:
    """Each unknown k_i is a column of s modes, so that one formula serves every stage."""

    def __init__(self, scheme: Scheme):
        self.scheme, self.system = scheme, scheme.system
        self.k = [var(Kind.STAGE, i) for i in range(self.system.n)]
        self._degree = degree_in(self.system.y)
        degree, s = self._degree(self.system.V), scheme.stages
        # Whether quadrature is inexact, so that a correction must restore the identity for V.
        self.corrected = degree > _HIGHEST_EXACT_DEGREE
        self.nodes = s + _SPARE_NODES if self.corrected else max(s, math.ceil(degree * s / 2))
        self.tableau: Tableau = tableau(s, self.nodes)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table that `linear_map` may name."""
        first = [1.0] + [0.0] * (self.scheme.stages - 1)
        own = {name: table for name, table in vars(self.tableau).items() if "eigen" not in name}
        return own | {
            "as_first_mode": [[weight] for weight in first],
            "first_mode": [first],
            "sum_of_modes": [[1.0] * self.scheme.stages],
        }

    @cached_property
    def _sampled(self) -> list[Node]:
        """The terms of V whose gradient is not affine."""
        return [term for term in self.scheme.terms if self._degree(term) > 2]

    @cached_property
    def _affine_gradient(self) -> list[Node]:
        quadratic = add(term for term in self.scheme.terms if self._degree(term) <= 2)
        return exact_gradient(quadratic, self.system.y)

    def _gradient_modes(self) -> tuple[list[Node], list[Node]]:
        """The modes of the gradient of the quadratic part of V, and of the rest."""
        y, k = self.system.y, self.k
        hessian = gradient_in(y)
        affine = [
            linear_map("as_first_mode", entry)
            + add(weight * linear_map("path_modes", k[j]) for j, weight in hessian(entry).items())
            for entry in self._affine_gradient
        ]
        at_nodes = substitution(self.path("path_at_nodes"))
        sampled = exact_gradient(add(self._sampled), y)
        return affine, [linear_map("nodes_to_modes", at_nodes(entry)) for entry in sampled]

    def path(self, table: str) -> dict[Node, Node]:
        return {y: y + linear_map(table, k) for y, k in zip(self.system.y, self.k, strict=True)}

    @cached_property
    def _corrected_states(self) -> list[int]:
        states = variables(self._sampled, Kind.STATE) if self.corrected else []
        return sorted(y.data[1] for y in states)

    @cached_property
    def correction(self) -> Node:
        """The multiple of k that, added to G, makes G.k the change of V exactly."""
        if not self.corrected:
            return ZERO
        moves = {y: linear_map("first_mode", k) for y, k in zip(self.system.y, self.k, strict=True)}
        ends = substitution(
            {move(y): d for y, d in moves.items()} | {new(y): y + d for y, d in moves.items()}
        )
        exact = ends(add(change(term, self.scheme.states_of(term)) for term in self._sampled))
        k = [self.k[i] for i in self._corrected_states]
        sampled = self._gradient_modes()[1]
        integrated = linear_map(
            "sum_of_modes", dot(k, [sampled[i] for i in self._corrected_states])
        )
        return correction(exact - integrated, linear_map("sum_of_modes", dot(k, k)))

    def correction_modes(self, scale: Node) -> list[Node]:
        """What a correction of this size adds to G."""
        corrected = set(self._corrected_states)
        return [scale * k if i in corrected else ZERO for i, k in enumerate(self.k)]

    def _sampled_gradient(self, scale: Node) -> list[Node]:
        parts = zip(self._gradient_modes()[1], self.correction_modes(scale), strict=True)
        return [sampled + added for sampled, added in parts]

    def gradient(self, scale: Node) -> list[Node]:
        """G, with `scale` as the correction."""
        parts = zip(self._gradient_modes()[0], self._sampled_gradient(scale), strict=True)
        return [affine + sampled for affine, sampled in parts]

    @cached_property
    def _at_stages(self) -> Mapping[Node, Node]:
        return self.path("path_at_stages") | {T: T + linear_map("stage_places", H)}

    def flow(self, L: Entries, G: list[Node], staged: list[Node] | None = None) -> list[Node]:
        """The modes of L G. Entries that depend on the state act on `staged`, G at the stages."""
        at_stages = substitution(self._at_stages)
        constant = {place: entry for place, entry in L.items() if not entry.has(Kind.STATE)}
        varying = {place: at_stages(entry) for place, entry in L.items() if entry.has(Kind.STATE)}
        staged = staged or [linear_map("modes_to_stages", modes) for modes in G]
        pairs = zip(times(constant, G), times(varying, staged), strict=True)
        return [direct + linear_map("stages_to_modes", values) for direct, values in pairs]

    @cached_property
    def forcing(self) -> list[Node]:
        at_stages = substitution(self._at_stages)
        pushes = (self.system.forcing.get(i, ZERO) for i in range(self.system.n))
        return [
            linear_map(
                "stages_to_modes" if push.has(Kind.STATE, Kind.TIME) else "as_first_mode",
                at_stages(push),
            )
            for push in pushes
        ]

    def image(self, scale: Node) -> list[Node]:
        """What the unknowns must equal."""
        at_stages = substitution(self._at_stages)
        parts = zip(self._affine_gradient, self._sampled_gradient(scale), strict=True)
        staged = [at_stages(entry) + linear_map("modes_to_stages", rest) for entry, rest in parts]
        flow = self.flow(self.system.L, self.gradient(scale), staged)
        return [H * (a + b) for a, b in zip(flow, self.forcing, strict=True)]
