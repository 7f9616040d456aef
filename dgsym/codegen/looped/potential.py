"""The loops over the terms of V that have few states."""

from __future__ import annotations

from collections.abc import Iterator

from dgsym.calculus.gradients import change, move, new
from dgsym.codegen.looped.family import (
    Family,
    JacobianPart,
    Sums,
    by_state,
    families,
    hessian,
    jacobian,
)
from dgsym.graph.derivatives import differentiation, exact_gradient, magnitude
from dgsym.graph.nodes import ONE, ZERO
from dgsym.graph.walk import degree_in
from dgsym.schemes.derivation import Derivation


class Potential:
    """Each method that yields Sums gives the parts of one printed function."""

    def __init__(self, derivation: Derivation):
        scheme = derivation.scheme
        self.families = families(scheme.shapes)
        self._discrete = {f: scheme.term_gradient(f.template, f.states) for f in self.families}
        self.hessians = [(family, hessian(family)) for family in self.families]
        self.step_jacobian = [*map(self._step_jacobian, self.families)] if scheme.one_stage else []

        is_sampled = derivation.collocation.is_sampled if scheme.family else lambda term: False
        self.sampled = [family for family in self.families if is_sampled(family.template)]
        self.exact = [family for family in self.families if family not in self.sampled]
        wide_degree = degree_in(scheme.system.y)(scheme.wide)
        self.wide_sampled = is_sampled(scheme.wide)
        averaged = not scheme.gradient_name.endswith("itoh-abe")
        self.wide_defective = averaged and wide_degree > max(scheme.wide_quadrature, 1) + 1

    def _step_jacobian(self, family: Family) -> JacobianPart:
        """The derivatives of the step's gradient in the new state."""
        ends = {end(y): {k: ONE} for k, y in enumerate(family.states) for end in (new, move)}
        return family, jacobian(family, self._discrete[family].components, differentiation(ends))

    def gradient_size(self) -> Iterator[Sums]:
        for family in self.families:
            yield by_state(family, map(magnitude(), exact_gradient(family.template, family.states)))

    def sampled_change(self) -> Iterator[Sums]:
        return (Sums(f, result=change(f.template, f.states)) for f in self.sampled)

    def step_gradient(self) -> Iterator[Sums]:
        return (by_state(f, g.components, g.defect or ZERO) for f, g in self._discrete.items())
