"""The one-stage step z - y = h (L_tilde g + forcing), whose pieces collocation shares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse

from dgsym.calculus.gradients import (
    GRADIENTS,
    TermGradient,
    by_quadrature,
    correction,
    move,
    new,
    quadrature_degree,
)
from dgsym.graph.long_sums import NarrowTerms
from dgsym.graph.nodes import HALF, ZERO, Kind, Node, add, dot, mean, var
from dgsym.graph.shapes import Shape, group, terms
from dgsym.graph.walk import degree_in, postorder, substitution, variables
from dgsym.schemes.families import Family
from dgsym.schemes.options import Options
from dgsym.system.record import Entries, System, times

# numba's compile time grows faster than the code does; past this, loops over tables are quicker.
MOST_UNROLLED_STATES, _MOST_MECHANISM_STATES = 16, 48
# So they are for many like terms with functions in them, as when 12 oscillators are all coupled.
_MOST_UNROLLED_CALLS, _FEWEST_LOOPED_STATES, _TERMS_PER_SHAPE = 48, 9, 8

H, T = var(Kind.STEP), var(Kind.TIME)
_MIDDLE = {T: T + HALF * H}


def _is_quicker_looped(system: System) -> bool:
    if system.has_mass_matrix:  # a mechanism's formulas share much, and have few shapes in common
        varying = system.inverse and any(e.has(Kind.STATE) for e in system.inverse.E.values())
        return system.n > (_MOST_MECHANISM_STATES if varying else MOST_UNROLLED_STATES)
    if system.n > MOST_UNROLLED_STATES:
        return True
    if system.n < _FEWEST_LOOPED_STATES or system.L_origin == "general":
        return False
    calls = [node for node in postorder([system.V]) if node.op == "call" and node.has(Kind.STATE)]
    parts = terms(system.V)
    return len(calls) > _MOST_UNROLLED_CALLS and len(parts) >= _TERMS_PER_SHAPE * len(group(parts))


@dataclass(frozen=True, eq=False)
class Scheme:
    """Formulas are in y, z and d = z - y, and are built when first read."""

    system: System
    options: Options
    ranks: tuple[int, ...]
    # Decided once, so that it holds for an equal system that is written another way.
    _looped: bool | None = None

    def __post_init__(self) -> None:
        if self._looped is None:
            object.__setattr__(self, "_looped", _is_quicker_looped(self.system))

    @property
    def family(self) -> Family | None:
        return self.options.family

    @property
    def one_stage(self) -> bool:
        """Whether a step is these equations, solved once for all states."""
        return self.options.one_stage

    @property
    def looped(self) -> bool:
        return bool(self._looped)

    @property
    def newton_size(self) -> int:
        """The states in Newton's matrix. In collocation, their sensitivities have the same one."""
        return self.system.primal_n if self.family else self.system.n

    @property
    def gradient_name(self) -> str:
        """With one state there is only one discrete gradient."""
        return "itoh-abe" if self.system.primal_n == 1 else self.options.gradient

    @cached_property
    def z(self) -> list[Node]:
        return [new(y) for y in self.system.y]

    @cached_property
    def d(self) -> list[Node]:
        return [move(y) for y in self.system.y]

    @cached_property
    def _narrow_and_wide(self) -> tuple[list[Node], Node]:
        if not self.looped:
            return terms(self.system.V), ZERO
        narrow = NarrowTerms()
        parts = narrow(self.system.V)
        return [*filterfalse(narrow.is_wide, parts)], add(filter(narrow.is_wide, parts))

    @property
    def wide(self) -> Node:
        """In a looped system, the part of V that does not fall into terms of few states."""
        return self._narrow_and_wide[1]

    @cached_property
    def terms(self) -> list[Node]:
        """The wide part, if there is one, is the last."""
        return self._narrow_and_wide[0] + ([] if self.wide is ZERO else [self.wide])

    @cached_property
    def shapes(self) -> list[Shape]:
        """Of the terms other than the wide one."""
        return group(self._narrow_and_wide[0], self.ranks)

    @cached_property
    def wide_quadrature(self) -> int:
        """The degree of the rule by which Gonzalez or AVF averages the wide part's gradient."""
        degree = degree_in(self.system.y)(self.wide)
        return 1 if self.gradient_name == "gonzalez" else quadrature_degree(degree)

    def states_of(self, term: Node) -> list[Node]:
        return sorted(variables([term], Kind.STATE), key=lambda y: self.ranks[y.data[1]])

    def term_gradient(self, term: Node, states: list[Node]) -> TermGradient:
        if term is self.wide and self.gradient_name == "avf":
            return by_quadrature(term, states, self.wide_quadrature)
        return GRADIENTS[self.gradient_name](term, states)

    @cached_property
    def discrete_gradient(self) -> list[Node]:
        """With time standing still."""
        parts, defects = defaultdict(list), []
        for term in self.terms:
            states = self.states_of(term)
            gradient = self.term_gradient(term, states)
            for y, component in zip(states, gradient.components, strict=True):
                parts[y].append(component)
            defects.append(gradient.defect or ZERO)
        own = self.system.y[: self.system.primal_n]
        scale = correction(add(defects), dot(map(move, own), map(move, own)))
        return [add(parts[y]) + scale * move(y) for y in own] + [ZERO] * self.system.variations

    @cached_property
    def step_gradient(self) -> list[Node]:
        """With time at the middle of the step."""
        if not self.system.V.has(Kind.TIME):
            return self.discrete_gradient
        return [*map(substitution(_MIDDLE), self.discrete_gradient)]

    @cached_property
    def midpoint(self) -> dict[Node, Node]:
        return {y: mean(y, new(y)) for y in self.system.y}

    @cached_property
    def L_tilde(self) -> Entries:
        system, choice = self.system, self.options.L_tilde
        L, point = system.L if system.custom_L_tilde is None else system.custom_L_tilde, {}
        if choice not in ("start", "custom") and any(entry.has(Kind.STATE) for entry in L.values()):
            point = self.midpoint if choice == "midpoint" else {y: new(y) for y in system.y}
            if choice == "predictor":
                point = {y: y + HALF * H * f for y, f in zip(system.y, system.f, strict=True)}
        if not point and not any(entry.has(Kind.TIME) for entry in L.values()):
            return L
        at_point = substitution(point | _MIDDLE)
        return {place: at_point(entry) for place, entry in L.items()}

    @cached_property
    def forcing(self) -> list[Node]:
        """The forcing at the middle of the step."""
        middle = substitution(self.midpoint | _MIDDLE)
        return [middle(self.system.forcing.get(i, ZERO)) for i in range(self.system.n)]

    @cached_property
    def velocity(self) -> list[Node]:
        flow = times(self.L_tilde, self.step_gradient)
        return [a + b for a, b in zip(flow, self.forcing, strict=True)]

    @cached_property
    def in_moves(self) -> Callable[[Node], Node]:
        """The function that writes z as y + d."""
        return substitution({new(y): y + move(y) for y in self.system.y})

    @cached_property
    def residual(self) -> list[Node]:
        """In the move d alone, for which the step is solved."""
        return [d - H * self.in_moves(v) for d, v in zip(self.d, self.velocity, strict=True)]
