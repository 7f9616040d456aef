"""The discrete gradients of one term of V. They are linear in V, so a sum's is the sum of these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from dgsym.calculus.differences import divided_difference
from dgsym.calculus.quadrature import rule_exact_to
from dgsym.graph.derivatives import exact_gradient, magnitude
from dgsym.graph.functions import absolute, is_break
from dgsym.graph.nodes import (
    UNDERFLOW,
    ZERO,
    Kind,
    Node,
    add,
    compare,
    const,
    dot,
    mean,
    var,
    where,
)
from dgsym.graph.walk import degree_in, postorder, substitution

_HIGHEST_EXACT_DEGREE = 24
_QUADRATURE_DEGREE = 7  # four Gauss points, where no rule is exact
_ROUNDING, _UNSQUARABLE = const(1e-15), const(1e-140)


@dataclass(frozen=True)
class TermGradient:
    """Components in the order of the term's states."""

    components: list[Node]
    # What g.d lacks of the term's change, for Gonzalez's correction; None if it is exact.
    defect: Node | None = None


def new(y: Node) -> Node:
    return var(Kind.NEW, y.data[1])


def move(y: Node) -> Node:
    return var(Kind.MOVE, y.data[1])


def correction(defect: Node, along_move: Node) -> Node:
    """The multiple of a vector to add to a gradient so that it lacks nothing."""
    return where(compare(UNDERFLOW, "<", along_move), defect / along_move, ZERO)


def has_kink(term: Node) -> bool:
    """Then it may be flat at every node, and change all the same: as when a step ends a contact."""
    return any(is_break(node) and node.has(Kind.STATE) for node in postorder([term]))


def finite_square(value: Node) -> Node:
    return where(compare(value**2, "<", const(1e300)), value**2, ZERO)


def change(term: Node, states: Sequence[Node]) -> Node:
    """term(z) - term(y), accurate however short the move."""
    return dot(itoh_abe(term, states).components, map(move, states))


def itoh_abe(term: Node, states: Sequence[Node]) -> TermGradient:
    """`states` are in the order in which they move."""
    slopes, moved = [], dict[Node, Node]()
    for y in states:
        slopes.append(divided_difference(term, y, new(y), move(y), moved))
        moved[y] = new(y)
    return TermGradient(slopes)


def symmetric_itoh_abe(term: Node, states: Sequence[Node]) -> TermGradient:
    forward = itoh_abe(term, states).components
    backward = itoh_abe(term, states[::-1]).components[::-1]
    return TermGradient([mean(a, b) for a, b in zip(forward, backward, strict=True)])


def gonzalez(term: Node, states: Sequence[Node]) -> TermGradient:
    return _sampled(term, states, 1)[0]


def average_vector_field(term: Node, states: Sequence[Node]) -> TermGradient:
    if len(states) == 1:
        return itoh_abe(term, states)
    degree = degree_in(states)
    nonlinear = (node for node in postorder([term]) if degree(node) > 1)
    forms = {arg for node in nonlinear for arg in node.args if degree(arg) == 1}
    if len(forms) == 1:
        return _along_form(term, states, forms.pop())
    return by_quadrature(term, states, quadrature_degree(degree(term)))


def quadrature_degree(degree: float) -> int:
    """The degree to which the rule for the mean gradient of a term of this degree is exact."""
    return int(degree) - 1 if degree <= _HIGHEST_EXACT_DEGREE else _QUADRATURE_DEGREE


def _along_form(term: Node, states: Sequence[Node], form: Node) -> TermGradient:
    """For F(u) with u affine, the mean of the gradient is exactly F[u0, u1] grad u."""
    u, direction = var(Kind.STATE, -1), exact_gradient(form, states)
    (slope,) = itoh_abe(substitution({form: u})(term), [u]).components
    at_end = substitution({y: new(y) for y in states})
    ends = {u: form, new(u): at_end(form), move(u): dot(direction, map(move, states))}
    return TermGradient([substitution(ends)(slope) * weight for weight in direction])


def by_quadrature(term: Node, states: Sequence[Node], degree: int) -> TermGradient:
    """The mean gradient. Each state makes up what it lacks by the size of its own entry.

    So no unit matters, and no term is handed another's defect.
    """
    mean_gradient, squares = _sampled(term, states, degree)
    if mean_gradient.defect is None:
        return mean_gradient
    if has_kink(term):
        at_end = substitution({y: new(y) for y in states})
        ends = (finite_square(g) + finite_square(at_end(g)) for g in exact_gradient(term, states))
        squares = [square + end for square, end in zip(squares, ends, strict=True)]
    direction = [square * move(y) for square, y in zip(squares, states, strict=True)]
    defect, along_move = mean_gradient.defect, dot(direction, map(move, states))
    # If the term changes but its gradient is zero at every node, no direction can make up the
    # defect. The division by zero then fails the step.
    matters = compare(_ROUNDING * magnitude()(term) + _UNSQUARABLE, "<", absolute(defect))
    scale = where(matters, defect / along_move, correction(defect, along_move))
    pairs = zip(mean_gradient.components, direction, strict=True)
    return TermGradient([g + scale * s for g, s in pairs])


def _sampled(term: Node, states: Sequence[Node], degree: int) -> tuple[TermGradient, list[Node]]:
    """The mean gradient by a rule of this degree, and the mean of its entries' squares."""
    gradient = exact_gradient(term, states)
    samples = [
        (const(weight), substitution({y: _between(y, place) for y in states}))
        for place, weight in rule_exact_to(degree)
    ]
    components = [add(weight * at(entry) for weight, at in samples) for entry in gradient]
    squares = [add(weight * at(entry) ** 2 for weight, at in samples) for entry in gradient]
    if degree_in(states)(term) <= max(degree, 1) + 1:
        return TermGradient(components), squares
    defect = change(term, states) - dot(components, map(move, states))
    return TermGradient(components, defect), squares


def _between(y: Node, place: sp.Expr) -> Node:
    if place == sp.S.Half:
        return mean(y, new(y))
    return new(y) if place == 1 else y + const(place) * move(y)


GRADIENTS: dict[str, Callable[[Node, Sequence[Node]], TermGradient]] = {
    "itoh-abe": itoh_abe,
    "symmetric-itoh-abe": symmetric_itoh_abe,
    "gonzalez": gonzalez,
    "avf": average_vector_field,
}
