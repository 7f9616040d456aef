"""Expressions of one shape with the columns that fill its slots: what one loop runs over."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dgsym.codegen.pattern import Pattern, Places
from dgsym.errors import DerivationError
from dgsym.graph.derivatives import exact_gradient, gradient_in
from dgsym.graph.nodes import ZERO, Kind, Node, var
from dgsym.graph.shapes import Shape, group
from dgsym.graph.walk import Fold, variables

# Past these, numba would compile for many minutes.
MOST_SHAPES = 400
WIDEST_SHAPE = 40


@dataclass(frozen=True, eq=False)
class Family:
    """Its members are in the order in which a loop should visit them."""

    template: Node
    count: int
    # Per member: an index for each variable of the template, or the number for one of kind c.
    columns: dict[Node, np.ndarray]

    @property
    def states(self) -> list[Node]:
        """The template's states, in the order in which they move."""
        return [slot for slot in self.columns if slot.has(Kind.STATE)]

    def column(self, variable: Node) -> np.ndarray:
        """A variable that is no slot of its own, such as a move, belongs to its state's slot."""
        slot = variable if variable in self.columns else var(Kind.STATE, variable.data[1])
        return self.columns[slot]

    def differs_in(self, values: list[Node], places: Iterable[np.ndarray] = ()) -> bool:
        """Whether code for these values and places must know which member it is at."""
        indexed = variables(values, Kind.PARAMETER, Kind.STATE, Kind.NEW, Kind.MOVE, Kind.VECTOR)
        columns = [*map(self.column, indexed), *places]
        return any(map(np.ptp, columns)) or any(value.has(Kind.NUMBER) for value in values)


@dataclass(frozen=True, eq=False)
class Sums:
    """What each member of a family adds to elements of `out`, and to the function's result."""

    family: Family
    elements: Sequence[tuple[np.ndarray, Node]] = ()
    result: Node = ZERO

    @property
    def values(self) -> list[Node]:
        values = [self.result, *(value for _, value in self.elements)]
        return [value for value in values if value is not ZERO]

    @property
    def has_result(self) -> bool:
        return self.result is not ZERO

    @property
    def differs(self) -> bool:
        """Whether its code must know which member it is at."""
        places = [column for column, value in self.elements if value is not ZERO]
        return self.family.differs_in(self.values, places)


# What each member of a family adds to a sparse matrix, and where.
JacobianPart = tuple[Family, list[tuple[Places, Node]]]


def families_of(
    exprs: Sequence[Node],
    ranks: Sequence[int] | None = None,
    leading: Mapping[Node, np.ndarray] | None = None,
) -> list[Family]:
    """`leading` has further columns, with an entry for each expression."""
    for expr in exprs:
        if (width := len(variables([expr], Kind.STATE, Kind.NEW))) > WIDEST_SHAPE:
            raise DerivationError(
                f"A term of this system ties {width:,} states or sums together, and the limit is "
                f"{WIDEST_SHAPE}. V may hold any function of a few long sums; entries of L and of "
                "the forcing may hold only polynomials in them. Give L if it was None."
            )
    return families(group(exprs, ranks), leading)


def families(shapes: list[Shape], leading: Mapping[Node, np.ndarray] | None = None) -> list[Family]:
    if len(shapes) > MOST_SHAPES:
        raise DerivationError(
            f"The terms of this system have {len(shapes):,} different forms, and the limit is "
            f"{MOST_SHAPES}. Write terms that play the same part in the same way: they may differ "
            "in their states, parameters and coefficients."
        )
    return [_family(shape, leading or {}) for shape in shapes]


def _family(shape: Shape, leading: Mapping[Node, np.ndarray]) -> Family:
    columns = {slot: column[shape.members] for slot, column in leading.items()}
    for slot in sorted(shape.columns, key=lambda slot: (not slot.has(Kind.STATE), slot.data)):
        if not slot.has(Kind.TIME, Kind.STEP):
            columns[slot] = np.array(shape.columns[slot])
    order = np.lexsort([np.array(shape.members), *reversed(columns.values())])
    return Family(shape.template, len(order), {k: v[order] for k, v in columns.items()})


def by_state(family: Family, values: Iterable[Node], result: Node = ZERO) -> Sums:
    columns = (family.columns[y] for y in family.states)
    return Sums(family, [*zip(columns, values, strict=True)], result)


def values(of: Iterable[Family]) -> Iterator[Sums]:
    return (Sums(family, result=family.template) for family in of)


def gradients(of: Iterable[Family]) -> Iterator[Sums]:
    return (by_state(family, exact_gradient(family.template, family.states)) for family in of)


def jacobian(
    family: Family, components: list[Node], derivatives: Fold[dict[int, Node]]
) -> list[tuple[Places, Node]]:
    """The nonzero derivatives of one component for each state, and where they belong."""
    columns = [family.columns[y] for y in family.states]
    return [
        ((rows, columns[k]), derivative)
        for rows, component in zip(columns, components, strict=True)
        for k, derivative in sorted(derivatives(component).items())
    ]


def hessian(family: Family) -> list[tuple[Places, Node]]:
    gradient = exact_gradient(family.template, family.states)
    return jacobian(family, gradient, gradient_in(family.states))


def places_of(parts: Iterable[JacobianPart]) -> Iterator[Places]:
    return (places for _, entries in parts for places, _ in entries)


def placed(parts: Iterable[JacobianPart], pattern: Pattern) -> Iterator[Sums]:
    """For an `out` that holds the entries of this pattern."""
    return (Sums(f, [(pattern.positions(at), v) for at, v in entries]) for f, entries in parts)
