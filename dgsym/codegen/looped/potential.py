"""The loops over the terms of V."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from dgsym.calculus.gradients import change, exact_gradient, move, new
from dgsym.codegen.looped.loops import Family, Sums
from dgsym.codegen.looped.pattern import Pattern, Places
from dgsym.graph.derivatives import differentiation, gradient_in, magnitude
from dgsym.graph.nodes import ONE, ZERO, Node
from dgsym.graph.walk import degree_in
from dgsym.schemes.derivation import Derivation


class Potential:
    """Each method gives the parts of one printed function."""

    def __init__(self, derivation: Derivation):
        self._scheme = scheme = derivation.scheme
        self.families = [*map(Family.of, scheme.shapes)]
        self._discrete = {f: scheme.term_gradient(f.template, f.states) for f in self.families}
        self._rates = {family: [*self._rates_of(family)] for family in self.families}
        inexact = scheme.stages > 1 and derivation.collocation.corrected
        # Those whose gradient collocation does not integrate exactly.
        self.sampled = [f for f in self.families if inexact and degree_in(f.states)(f.template) > 2]
        self.exact = [family for family in self.families if family not in self.sampled]

    def _rates_of(self, family: Family) -> Iterator[tuple[Places, Node]]:
        states = family.states
        if self._scheme.stages > 1:
            components, rates = exact_gradient(family.template, states), gradient_in(states)
        else:
            ends = {end(y): {k: ONE} for k, y in enumerate(states) for end in (new, move)}
            components, rates = self._discrete[family].components, differentiation(ends)
        for y, component in zip(states, components, strict=True):
            for k, rate in sorted(rates(component).items()):
                yield (family.columns[y], family.columns[states[k]]), rate

    def rate_places(self) -> Iterator[Places]:
        return (places for rates in self._rates.values() for places, _ in rates)

    def corrected_states(self) -> np.ndarray:
        """Those that a correction may be spread over; none if the gradient is exact."""
        scheme, inexact = self._scheme, self.sampled
        if scheme.stages == 1:
            inexact = self.defective()
            if inexact and scheme.gradient_name == "gonzalez":
                return np.arange(scheme.system.n)
        columns = [family.columns[y] for family in inexact for y in family.states]
        return np.unique(np.concatenate([np.zeros(0, int), *columns]))

    def defective(self) -> list[Family]:
        return [f for f in self.families if self._discrete[f].defect is not None]

    def energy(self) -> Iterator[Sums]:
        return (Sums(family, result=family.template) for family in self.families)

    def gradient(self, families: list[Family]) -> Iterator[Sums]:
        return (_by_state(f, exact_gradient(f.template, f.states)) for f in families)

    def gradient_size(self) -> Iterator[Sums]:
        for family in self.families:
            gradient = exact_gradient(family.template, family.states)
            yield _by_state(family, map(magnitude(), gradient))

    def sampled_change(self) -> Iterator[Sums]:
        return (Sums(f, result=change(f.template, f.states)) for f in self.sampled)

    def step_gradient(self) -> Iterator[Sums]:
        return (_by_state(f, g.components, g.defect or ZERO) for f, g in self._discrete.items())

    def gradient_rates(self, pattern: Pattern) -> Iterator[Sums]:
        for family, rates in self._rates.items():
            yield Sums(family, [(pattern.positions(places), rate) for places, rate in rates])


def _by_state(family: Family, values: Iterable[Node], result: Node = ZERO) -> Sums:
    columns = (family.columns[y] for y in family.states)
    return Sums(family, [*zip(columns, values, strict=True)], result)
