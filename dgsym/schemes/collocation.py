"""What collocation makes of one system: its nodes, the terms to correct, the positions to drop.

The equations themselves are stated once, in runtime/solve/stages.py.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property

from dgsym.calculus.gradients import has_kink
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import ZERO, Kind, Node, split_coefficient
from dgsym.graph.walk import degree_in, substitution, variables
from dgsym.schemes.families import Family
from dgsym.schemes.scheme import Scheme
from dgsym.schemes.tableau import Tableau, tableau
from dgsym.system.verify.invariants import all_quadratic_casimirs

_MOST_NODES = 8  # one register
# By stages. At low orders the nodes alone would leave a correction as large as the method's error,
# so the idle lanes take more. From five stages on, the stages are the nodes.
_NODES = {2: 4, 3: 4, 4: 6}


def _is_square(term: Node, y: Node) -> bool:
    return degree_in([y])(term) == 2 and substitution({y: ZERO})(derivative(term, y)) is ZERO


class Collocation:
    def __init__(self, scheme: Scheme, family: Family):
        self.scheme, self.system, self.family = scheme, scheme.system, family
        self.stages = s = family.stages(scheme.options.order or 0)
        degree_of = degree_in(self.system.y)
        degree = degree_of(self.system.V)
        plain = family.damped or self.system.V.has(Kind.TIME) or degree <= 2 or s not in _NODES
        plain |= self.system.has_mass_matrix  # its solve, and its constraints, belong to the stages
        exact = not plain and degree * s <= 2 * _MOST_NODES
        self.nodes = s if plain else math.ceil(degree * s / 2) if exact else _NODES[s]
        highest = 1 if family.damped else 2  # the degree that the stages integrate exactly
        # Whether each constraint's gradient needs a correction.
        self.curves = [degree_of(c.value) > highest for c in self.system.constraints]
        self.corrected = (degree > highest and not exact) or any(self.curves)
        varies = any(entry.has(Kind.STATE, Kind.TIME) for entry in self.system.L.values())
        self.apart = varies and self.nodes > s

    @property
    def tableau(self) -> Tableau:
        return tableau(self.family, self.stages, self.nodes)

    def is_sampled(self, term: Node) -> bool:
        """Whether the correction covers a term. Gauss nodes are exact for a quadratic one.

        The damped family takes all, as its check on V needs the whole change.
        """
        if self.family.damped:
            return True
        return self.corrected and degree_in(variables([term], Kind.STATE))(term) > 2

    @property
    def kinked(self) -> bool:
        """Whether the gradient at the step's ends must help to share out the correction."""
        return self.corrected and has_kink(self.system.V)

    @cached_property
    def casimirs(self) -> list[Node] | None:
        """The quadratic ones, which a projection must keep. None if it cannot."""
        system = getattr(self.system, "primal", self.system)
        found = all_quadratic_casimirs(system)
        return None if found and (system.forcing or self.scheme.looped) else found

    @property
    def projects(self) -> bool:
        """Whether adaptive steps are solved to the tolerance only, and then projected on V.

        A projection would leave the constraints, and needs a slope of V that does not jump.
        """
        barred = self.family.damped or self.system.constraints or self.kinked
        return not barred and self.casimirs is not None

    @property
    def sampled_states(self) -> list[int]:
        """For each state, 1 if it is in such a term."""
        wide, held = self.scheme.wide, set[int]()
        if self.is_sampled(wide):
            held.update(y.data[1] for y in variables([wide], Kind.STATE))
        for shape in (shape for shape in self.scheme.shapes if self.is_sampled(shape.template)):
            held.update(*(shape.columns[y] for y in variables([shape.template], Kind.STATE)))
        return [int(i in held) for i in range(self.system.n)]

    @cached_property
    def _kinetic(self) -> set[int]:
        """The states that V holds only as a fixed multiple of their square."""
        pure, other = set[int](), {y.data[1] for y in variables([self.scheme.wide], Kind.STATE)}
        for shape in self.scheme.shapes:
            term, states = shape.template, variables([shape.template], Kind.STATE)
            is_square = len(states) == 1 and not term.has(Kind.TIME) and _is_square(term, states[0])
            for y in states:
                (pure if is_square else other).update(shape.columns[y])
        return pure - other

    @cached_property
    def sources(self) -> list[int]:
        """For each state, whose increments give its path in fixed-point iteration; n if none do.

        A position, whose rate is a fixed multiple of one velocity, follows from that velocity.
        """
        system, n = self.system, self.system.n
        sources, rows, velocities = list(range(n)), defaultdict(list), set[int]()
        for i, j in () if self.family.damped or system.has_mass_matrix else system.L:
            rows[i].append(j)
        for i, (j, *more) in sorted(rows.items()):
            plain = not (more or i in system.forcing or system.L[i, j].has(Kind.STATE, Kind.TIME))
            if plain and j != i and j in self._kinetic and sources[j] == j and i not in velocities:
                sources[i] = j
                velocities.add(j)
        for i in range(first := system.primal_n, n):  # a position's sensitivity may as well
            own, j = i % first, i - i % first + sources[i % first]
            rate = split_coefficient(system.forcing.get(i, ZERO))[1]
            if sources[own] != own and rate is system.y[j]:
                sources[i] = j
                velocities.add(j)
        pushes = (push for i, push in system.forcing.items() if sources[i] == i)
        needed = {j for i, j in system.L if sources[i] == i}
        needed |= {y.data[1] for y in variables([*system.L.values(), *pushes], Kind.STATE)}
        return [n if i in velocities and i not in needed else j for i, j in enumerate(sources)]

    @property
    def eliminates(self) -> bool:
        return any(j not in (i, self.system.n) for i, j in enumerate(self.sources))
