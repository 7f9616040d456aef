"""The loops over the entries of L_tilde and of the forcing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dgsym.calculus.gradients import new
from dgsym.codegen.looped.family import Family, JacobianPart, Sums, families_of
from dgsym.codegen.pattern import Pattern, Places
from dgsym.graph.derivatives import derivative, magnitude
from dgsym.graph.long_sums import NarrowTerms
from dgsym.graph.nodes import Kind, Node, mean, var
from dgsym.graph.walk import substitution, variables
from dgsym.schemes.scheme import Scheme
from dgsym.system.record import Entries

# Slots for an entry's place. The second also stands for the component that the entry multiplies.
_ROW, _G = var(Kind.STAGE), var(Kind.VECTOR)

_POINTS: dict[str, Callable[[Node], Node]] = {"midpoint": lambda y: mean(y, new(y)), "end": new}


def _families(entries: Entries, point: str) -> list[Family]:
    """The entries by shape, taken at this point of the step."""
    narrow = NarrowTerms(thorough=True)
    parts = [(place, part) for place, entry in entries.items() for part in narrow.if_wide(entry)]
    rows, columns = np.array([place for place, _ in parts], int).reshape(-1, 2).T
    families = families_of([part for _, part in parts], leading={_ROW: rows, _G: columns})
    if point not in _POINTS:
        return families
    return [
        replace(f, template=substitution({y: _POINTS[point](y) for y in f.states})(f.template))
        for f in families
    ]


class Flow:
    """Each method gives the parts of one printed function.

    Collocation passes a stage as the new state, and the predictor passes its point as the old one.
    """

    def __init__(self, scheme: Scheme):
        system, self._staged = scheme.system, not scheme.one_stage
        self._first_varied = system.primal_n
        pushes = {(i, i): push for i, push in system.forcing.items()}
        self.entries, self.pushes = _families(system.L, "end"), _families(pushes, "end")
        self._at_end = self.entries, self.pushes
        if scheme.newton_size < system.n:
            own = {place: push for place, push in pushes.items() if place[0] < system.primal_n}
            self._at_end = self.entries, _families(own, "end")
        varying = any(entry.has(Kind.STATE) for entry in system.L.values())
        if not self._staged:
            self.pushes = _families(pushes, "midpoint")
            if system.custom_L_tilde is not None or varying:
                L = system.L if system.custom_L_tilde is None else system.custom_L_tilde
                self.entries = _families(L, scheme.options.L_tilde)

    def entry_places(self) -> Iterator[Places]:
        return map(_places, self.entries)

    def field_jacobian(self) -> list[JacobianPart]:
        return self._jacobian(*self._at_end)

    def step_jacobian(self) -> list[JacobianPart]:
        return [] if self._staged else self._jacobian(self.entries, self.pushes)

    def _jacobian(self, entries: list[Family], pushes: list[Family]) -> list[JacobianPart]:
        """Without those of sensitivities in the states, which cost Newton's method one iteration.

        Its matrix then falls into equal blocks, with no fill between them.
        """

        def couples(rows: np.ndarray, columns: np.ndarray) -> bool:
            return bool(rows.min() >= self._first_varied > columns.max())

        return [
            (family, [(at, entry) for at, entry in parts if not couples(*at)])
            for family, parts in _jacobian(entries, pushes)
        ]

    def flow(self) -> Iterator[Sums]:
        return (_by_row(family, family.template * _G) for family in self.entries)

    def flow_size(self) -> Iterator[Sums]:
        return (_by_row(family, magnitude()(family.template) * _G) for family in self.entries)

    def forcing(self) -> Iterator[Sums]:
        return (_by_row(family, family.template) for family in self.pushes)

    def forcing_size(self) -> Iterator[Sums]:
        return (_by_row(family, magnitude()(family.template)) for family in self.pushes)

    def flow_entries(self, pattern: Pattern) -> Iterator[Sums]:
        return (Sums(f, [(pattern.positions(_places(f)), f.template)]) for f in self.entries)


def jacobian_of_product(matrix: Entries, pushes: Entries) -> list[JacobianPart]:
    return _jacobian(_families(matrix, "end"), _families(pushes, "end"))


def _jacobian(entries: list[Family], pushes: list[Family]) -> list[JacobianPart]:
    """The derivatives in the new state, of a matrix times a vector and of the forcing."""
    values = [(f, f.template * _G) for f in entries] + [(f, f.template) for f in pushes]
    return [
        (f, [((f.columns[_ROW], f.column(z)), derivative(v, z)) for z in variables([v], Kind.NEW)])
        for f, v in values
    ]


def _places(family: Family) -> Places:
    return family.columns[_ROW], family.columns[_G]


def _by_row(family: Family, value: Node) -> Sums:
    return Sums(family, [(family.columns[_ROW], value)])
