"""A splitting as a list of substeps, each the symmetric one-stage step of a few states.

A substep moves the states that one part of L couples, or one state by its forcing. All other states
stand still, and are parameters to it. So it is the ordinary scheme of a small system, and the
substeps of a lattice are nearly all the same system with other parameters.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dgsym.errors import DerivationError
from dgsym.graph.long_sums import NarrowTerms
from dgsym.graph.nodes import ZERO, Kind, Node, add, const, var
from dgsym.graph.shapes import Shape, group
from dgsym.graph.sparse import components
from dgsym.graph.walk import substitution
from dgsym.schemes.plan import Plan, plan
from dgsym.schemes.scheme import Scheme

MOST_UNKNOWNS = 200  # of one substep, whose Newton matrix is stored dense
_MOST_TEMPLATES = 400  # past this, numba would compile for many minutes


class Template(NamedTuple):
    """A term of V, an entry of L or a forcing, as the substeps see it."""

    role: str  # "term", "entry" or "forcing"
    # In y0, y1, ... for the states that move, and p0, p1, ... for all that stands still.
    formula: Node
    moving: int
    # Whether each p is a state, a parameter or a number.
    kinds: tuple[Kind, ...]


class Piece(NamedTuple):
    """A template, filled in for one substep."""

    template: int
    # Among the substep's unknowns: of each y, and then of the row and the column, if it has them.
    places: tuple[int, ...]
    # For each p, its index or its value.
    fixed: tuple[Any, ...]


class Substep(NamedTuple):
    part: int | None  # None for the forcing
    states: tuple[int, ...]
    pieces: list[Piece]


@dataclass(frozen=True, eq=False)
class SubstepFamily:
    """Substeps that are one small system. The columns have a row for each."""

    numbers: list[int]
    scheme: Scheme
    states: np.ndarray
    # What each parameter of the small system stands for.
    fixed: list[tuple[Kind, np.ndarray]]

    @cached_property
    def plan(self) -> Plan:
        return plan(self.scheme)

    def variables(self, row: int) -> dict[Node, Node]:
        """For each variable of the small system, what it is in one of these substeps."""
        found = {
            var(Kind.PARAMETER, k): const(v[row]) if kind == Kind.NUMBER else var(kind, int(v[row]))
            for k, (kind, v) in enumerate(self.fixed)
        }
        for kind in (Kind.STATE, Kind.NEW, Kind.MOVE):
            found |= {var(kind, k): var(kind, int(i)) for k, i in enumerate(self.states[row])}
        return found


class _Formula(NamedTuple):
    role: str
    shape: Shape
    states: tuple[int, ...]
    others: tuple[Any, ...]  # its parameters and numbers
    place: tuple[int, ...]  # its row and column


def _slots(shape: Shape) -> tuple[list[Node], list[Node]]:
    slots = sorted(shape.columns, key=lambda slot: slot.data[1])
    return [s for s in slots if s.has(Kind.STATE)], [s for s in slots if not s.has(Kind.STATE)]


def _connected(links: Iterable[tuple[int, int]]) -> list[tuple[int, ...]]:
    """The sets of linked states, in the order of their first states."""
    states, ends = np.unique(np.array([*links], int), return_inverse=True)
    rows, columns = ends.reshape(-1, 2).T
    sets, labels = defaultdict(list), components(len(states), rows, columns)
    for state, label in zip(states.tolist(), labels.tolist(), strict=True):
        sets[label].append(state)
    return [*map(tuple, sets.values())]


class Splitting:
    """Raises DerivationError for a system whose substeps are too large to write."""

    def __init__(self, scheme: Scheme):
        if scheme.wide is not ZERO:
            raise DerivationError(
                "splitting cannot be combined with a function of a long sum in the V of a large "
                "system, as every substep would need the whole sum. Leave out splitting."
            )
        self.scheme, system = scheme, scheme.system
        self._templates: dict[Template, int] = {}
        self._seen: dict[tuple[Any, ...], int] = {}
        self._terms = self._formulas("term", [((), term) for term in scheme.terms], scheme.shapes)
        self._holding = defaultdict(list)
        for k, term in enumerate(self._terms):
            for i in term.states:
                self._holding[i].append(k)
        self.substeps = [*(self._of_parts() if system.parts else self._of_blocks())]
        pushes = self._formulas("forcing", [((i,), u) for i, u in sorted(system.forcing.items())])
        rows = [push.place for push in pushes]
        self.substeps += self._substeps(None, [*dict.fromkeys(rows)], pushes)
        self.templates = [*self._templates]

    def _formulas(
        self, role: str, placed: Sequence[tuple[Any, Node]], shapes: list[Shape] | None = None
    ) -> list[_Formula]:
        if not self.scheme.looped:  # each alone, so that its numbers stay exact
            shapes = [replace(group([v])[0], members=[k]) for k, (_, v) in enumerate(placed)]
        elif shapes is None:
            narrow = NarrowTerms(thorough=True)
            placed = [(place, part) for place, value in placed for part in narrow.if_wide(value)]
            shapes = group(value for _, value in placed)
        found = {}
        for shape in shapes:
            states, others = ([shape.columns[slot] for slot in slots] for slots in _slots(shape))
            for m, k in enumerate(shape.members):
                filling = (tuple(column[m] for column in columns) for columns in (states, others))
                found[k] = _Formula(role, shape, next(filling), next(filling), placed[k][0])
        return [found[k] for k in sorted(found)]

    def _of_blocks(self) -> Iterator[Substep]:
        L = self.scheme.system.L
        substeps = self._substeps(0, _connected(L), self._formulas("entry", [*L.items()]))
        return (substep._replace(part=k) for k, substep in enumerate(substeps))

    def _of_parts(self) -> Iterator[Substep]:
        """A part falls into several substeps where neither it nor V couples their states."""
        for k, part in enumerate(self.scheme.system.parts):
            entries, moving = self._formulas("entry", [*part.items()]), {i for p in part for i in p}
            terms = (self._terms[m] for m in {m for i in moving for m in self._holding[i]})
            tied = ([i for i in (*f.place, *f.states) if i in moving] for f in (*entries, *terms))
            sets = _connected(link for states in tied for link in pairwise(states))
            yield from self._substeps(k, sets, entries)

    def _substeps(
        self, part: int | None, sets: list[tuple[int, ...]], entries: list[_Formula]
    ) -> Iterator[Substep]:
        by_row = defaultdict(list)
        for entry in entries:
            by_row[entry.place[0]].append(entry)
        for states in sets:
            if len(states) > MOST_UNKNOWNS:
                raise DerivationError(
                    f"With this splitting, one substep couples {len(states):,} states, and the "
                    f"limit is {MOST_UNKNOWNS}. Divide L into parts that each move a few states, "
                    "or leave out splitting."
                )
            places = {i: k for k, i in enumerate(states)}
            formulas = [self._terms[m] for m in {m for i in states for m in self._holding[i]}]
            formulas += (entry for i in states for entry in by_row[i])
            yield Substep(part, states, sorted(self._piece(f, places) for f in formulas))

    def _piece(self, formula: _Formula, places: dict[int, int]) -> Piece:
        moves = tuple(i in places for i in formula.states)
        if (key := (formula.role, formula.shape.template, moves)) not in self._seen:
            self._seen[key] = self._template(formula, moves)
        own = tuple(places[i] for i in (*formula.states, *formula.place) if i in places)
        still = (i for i in formula.states if i not in places)
        return Piece(self._seen[key], own, (*still, *formula.others))

    def _template(self, formula: _Formula, moves: tuple[bool, ...]) -> int:
        states, others = _slots(formula.shape)
        moving = [y for y, moved in zip(states, moves, strict=True) if moved]
        fixed = [y for y in states if y not in moving] + others
        slots = {y: var(Kind.STATE, k) for k, y in enumerate(moving)}
        slots |= {slot: var(Kind.PARAMETER, k) for k, slot in enumerate(fixed)}
        value, kinds = substitution(slots)(formula.shape.template), tuple(p.data[0] for p in fixed)
        if len(self._templates) > _MOST_TEMPLATES:
            raise DerivationError(
                f"With this splitting, the substeps see terms of over {_MOST_TEMPLATES} different "
                "forms. Write terms that play the same part in the same way."
            )
        template = Template(formula.role, value, len(moving), kinds)
        return self._templates.setdefault(template, len(self._templates))

    @cached_property
    def families(self) -> list[SubstepFamily]:
        """In the order of their first substeps. In a small system, each has one substep."""
        alike = defaultdict(list)
        for k, (_, _, pieces) in enumerate(self.substeps):
            alike[tuple(piece[:2] for piece in pieces) if self.scheme.looped else k].append(k)
        return [*map(self._family, alike.values())]

    def _family(self, numbers: list[int]) -> SubstepFamily:
        substeps, system = [self.substeps[k] for k in numbers], self.scheme.system
        fixed: dict[tuple[Kind, tuple[Any, ...]], Node] = {}
        sums: dict[str, Any] = defaultdict(lambda: defaultdict(list))
        for pieces in zip(*(substep.pieces for substep in substeps), strict=True):
            template, places = self.templates[pieces[0].template], pieces[0].places
            slots = {var(Kind.STATE, k): system.y[places[k]] for k in range(template.moving)}
            columns = zip(*(piece.fixed for piece in pieces), strict=True)
            for k, (kind, column) in enumerate(zip(template.kinds, columns, strict=True)):
                slots[var(Kind.PARAMETER, k)] = (
                    const(column[0])
                    if kind == Kind.NUMBER and len(set(column)) == 1
                    else fixed.setdefault((kind, column), var(Kind.PARAMETER, len(fixed)))
                )
            value = substitution(slots)(template.formula)
            sums[template.role][places[template.moving :]].append(value)
        size = len(substeps[0].states)
        small = replace(
            getattr(system, "primal", system),  # a substep takes a sensitivity for a state
            symbols=replace(system.symbols, states=system.symbols.states[:size]),
            V=add(sums["term"][()]),
            L={place: add(values) for place, values in sums["entry"].items()},
            forcing={i: add(values) for (i,), values in sums["forcing"].items()},
            L_origin="given",
            parts=(),
        )
        options = replace(self.scheme.options, order=None, coupled=True)
        return SubstepFamily(
            numbers,
            Scheme(small, options, tuple(range(size)), _looped=False),
            np.array([substep.states for substep in substeps]),
            [(kind, np.array(column)) for kind, column in fixed],
        )
