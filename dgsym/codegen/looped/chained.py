"""The loops for the part of V that is a function of long sums; see `runtime/looped/`."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dgsym.codegen.looped.family import Family, JacobianPart, Sums, by_state, families_of, hessian
from dgsym.codegen.pattern import Pattern, Places, check_size
from dgsym.graph.derivatives import exact_gradient, magnitude
from dgsym.graph.long_sums import LongSums
from dgsym.graph.nodes import ONE, Kind, Node, product, var
from dgsym.schemes.scheme import Scheme

# Slots of an inner term: its sum, which also stands for that sum's weight, and its own position.
SUM, _TERM = var(Kind.VECTOR), var(Kind.STAGE)


class Chained:
    """Each method that yields Sums gives the parts of one printed function.

    A link is a state that occurs in a sum. The Hessian is dense, so Newton's matrix gets further
    unknowns that keep it sparse: the change of each sum, or for Itoh-Abe that up to each link.
    """

    def __init__(self, scheme: Scheme, wide: Node):
        split, self._n, self._moves = LongSums(wide), scheme.system.n, np.array(scheme.ranks)
        self.count = len(split.sums)
        self.sum_start = np.cumsum([0, *map(len, split.sums)])
        sums = np.repeat(np.arange(self.count), np.diff(self.sum_start))
        terms = [term for terms in split.sums for term in terms]
        self.inner = families_of(terms, scheme.ranks, {SUM: sums, _TERM: np.arange(len(terms))})
        self.outer = families_of(split.outer)
        self._ordered = not scheme.family and scheme.gradient_name == "itoh-abe"

        held = [(f.columns[SUM], f.columns[y]) for f in self.inner for y in f.states]
        self.links = Pattern(held, self._moves, self.count)
        self.holders = Pattern([(i, k) for k, i in held], np.arange(self.count), self._n)
        curved = (places for family in self.outer for places, _ in hessian(family))
        self._curvature = Pattern(curved, np.arange(self.count))
        # The chain rule's factors, in one vector: outer gradient, inner gradients, outer Hessian.
        self._first_link, self._first_curvature = self.count, self.count + len(self.links)
        self.factors = self._first_curvature + len(self._curvature)

    def ranks(self) -> np.ndarray:
        """For the states and the further unknowns, an order in which Itoh-Abe is triangular."""
        after = self._moves[self.links.column] if self._ordered else np.full(self.count, self._n)
        return np.argsort(np.argsort(np.concatenate([self._moves, after]), kind="stable"))

    def inner_terms(self) -> Iterator[Sums]:
        return (Sums(f, [(f.columns[_TERM], f.template)]) for f in self.inner)

    def inner_sizes(self) -> Iterator[Sums]:
        return (Sums(f, [(f.columns[SUM], magnitude()(f.template))]) for f in self.inner)

    def inner_gradient(self, sizes: bool = False) -> Iterator[Sums]:
        for family in self.inner:
            gradient = exact_gradient(family.template, family.states)
            yield by_state(family, (SUM * (magnitude()(g) if sizes else g) for g in gradient))

    def inner_jacobian(self) -> Iterator[Sums]:
        for family in self.inner:
            links = ((family.columns[SUM], family.columns[y]) for y in family.states)
            places = (self._first_link + self.links.positions(link) for link in links)
            gradient = exact_gradient(family.template, family.states)
            yield Sums(family, [*zip(places, gradient, strict=True)])

    def outer_gradient_size(self) -> Iterator[Sums]:
        for family in self.outer:
            size, given = magnitude(), {y: var(Kind.VECTOR, y.data[1]) for y in family.states}
            size.results |= given  # a sum errs by the size of its terms, not by its own
            yield by_state(family, map(size, exact_gradient(family.template, family.states)))

    def outer_hessian(self) -> Iterator[Sums]:
        first, positions = self._first_curvature, self._curvature.positions
        for family in self.outer:
            yield Sums(family, [(first + positions(at), entry) for at, entry in hessian(family)])

    @cached_property
    def hessian_parts(self) -> list[JacobianPart]:
        """What each family adds to the Hessian, and to the rows of the further unknowns.

        A step of one stage takes half. Itoh-Abe's has the part above the diagonal added below.
        """
        return [*map(self._inner_curvature, self.inner), *self._further_rows(), *self._couplings()]

    def _inner_curvature(self, family: Family) -> JacobianPart:
        hessian_parts = []
        for (rows, columns), entry in hessian(family):
            lag = self._moves[rows[0]] - self._moves[columns[0]]
            if not self._ordered or lag >= 0:
                weight = 2 if self._ordered and lag else 1
                hessian_parts.append(((rows, columns), weight * entry * SUM))
        return family, hessian_parts

    def _further_rows(self) -> Iterator[JacobianPart]:
        links, each = self.links, np.arange(len(self.links))
        rows = self._n + (each if self._ordered else links.row)
        yield _products((rows, links.column), ONE, self._first_link + each)
        if self._ordered:
            later = rows[each > links.start[links.row]]
            yield _products((later, later - 1), ONE)

    def _couplings(self) -> Iterator[JacobianPart]:
        """For each entry of the outer Hessian, and each link of its row's sum."""
        links, curvature = self.links, self._curvature
        counts = np.diff(links.start)[curvature.row]
        check_size(counts.sum())
        entry = np.repeat(np.arange(len(curvature)), counts)
        shifts = links.start[curvature.row] + counts - counts.cumsum()
        link = np.arange(len(entry)) + shifts[entry]
        state, other = links.column[link], curvature.column[entry]
        factors = np.array([self._first_link + link, self._first_curvature + entry])
        if not self._ordered:
            yield _products((state, self._n + other), ONE, *factors)
            return
        reached = links.positions((other, state))
        past = reached > links.start[other]
        yield _products((state[past], self._n + reached[past] - 1), 2 * ONE, *factors[:, past])
        own = reached < links.start[other + 1]
        own &= links.column.take(reached, mode="clip") == state
        yield _products((state[own],) * 2, ONE, *factors[:, own], self._first_link + reached[own])


def _products(places: Places, weight: Node, *factors: np.ndarray) -> JacobianPart:
    """At each place, a multiple of the product of some of the chain rule's factors."""
    columns = {var(Kind.VECTOR, k): column for k, column in enumerate(factors)}
    value = weight * product(columns)
    return Family(value, len(places[0]), columns), [(places, value)]
