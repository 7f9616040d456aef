"""The loops over the terms of V that have few states."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dgsym.calculus.gradients import change, exact_gradient, move, new
from dgsym.codegen.looped.family import Family, Rates, Sums, by_state, families, hessian, jacobian
from dgsym.graph.derivatives import differentiation, magnitude
from dgsym.graph.nodes import ONE, ZERO, Kind
from dgsym.graph.walk import degree_in, variables
from dgsym.schemes.derivation import Derivation


class Potential:
    """Each method that yields Sums gives the parts of one printed function."""

    def __init__(self, derivation: Derivation):
        self._scheme = scheme = derivation.scheme
        self.families = families(scheme.shapes)
        self._discrete = {f: scheme.term_gradient(f.template, f.states) for f in self.families}
        self.rates = [*map(self._rates_of, self.families)]

        # Collocation, where its quadrature is inexact, corrects for all that is not quadratic.
        inexact = scheme.stages > 1 and derivation.collocation.corrected
        self.sampled = [f for f in self.families if inexact and degree_in(f.states)(f.template) > 2]
        self.exact = [family for family in self.families if family not in self.sampled]
        wide_degree = degree_in(scheme.system.y)(scheme.wide)
        self.wide_sampled = inexact and wide_degree > 2
        averaged = not scheme.gradient_name.endswith("itoh-abe")
        self.wide_defective = averaged and wide_degree > max(scheme.wide_quadrature, 1) + 1

    def _rates_of(self, family: Family) -> Rates:
        """The derivatives of the step's gradient in the new state."""
        if self._scheme.stages > 1:
            return family, hessian(family)
        ends = {end(y): {k: ONE} for k, y in enumerate(family.states) for end in (new, move)}
        return family, jacobian(family, self._discrete[family].components, differentiation(ends))

    def corrected_states(self) -> np.ndarray:
        """Those that the correction of the discrete gradient is spread over."""
        defective = [f for f in self.families if self._discrete[f].defect is not None]
        if self._scheme.gradient_name == "gonzalez" and (defective or self.wide_defective):
            return np.arange(self._scheme.system.n)
        return self._states(defective, self.wide_defective)

    def sampled_states(self) -> np.ndarray:
        """Those that collocation's correction is spread over."""
        return self._states(self.sampled, self.wide_sampled)

    def _states(self, held_by: list[Family], and_wide: bool) -> np.ndarray:
        wide = [y.data[1] for y in variables([self._scheme.wide], Kind.STATE)] if and_wide else []
        columns = [family.columns[y] for family in held_by for y in family.states]
        return np.unique(np.concatenate([np.array(wide, int), *columns]))

    def gradient_size(self) -> Iterator[Sums]:
        for family in self.families:
            yield by_state(family, map(magnitude(), exact_gradient(family.template, family.states)))

    def sampled_change(self) -> Iterator[Sums]:
        return (Sums(f, result=change(f.template, f.states)) for f in self.sampled)

    def step_gradient(self) -> Iterator[Sums]:
        return (by_state(f, g.components, g.defect or ZERO) for f, g in self._discrete.items())
