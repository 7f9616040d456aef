"""The logarithmic-mean L of a mass-action network in detailed balance, with its free energy as V.

Each entry of grad V is s_i log(w_i y_i). A monomial y^a of f has the activity A = (w y)^a, and
a reaction between two of them moves the states along d = (b - a)/s at the rate c (A - B). As
d . grad V = log B - log A, it adds -c d d^T (A - B)/(log A - log B) to L.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations

import numpy as np
import scipy  # which imports scipy.optimize on first use
import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import (
    ONE,
    ZERO,
    Kind,
    Node,
    add,
    const,
    make,
    product,
    slope,
    var,
)
from dgsym.graph.precise import EXACT, is_real
from dgsym.graph.walk import postorder, substitution, variables
from dgsym.system.infer.combinations import Coefficients, Span, Vector
from dgsym.system.infer.expansion import Expansion, Monomial
from dgsym.system.record import Entries, System

Reaction = tuple[Monomial, Monomial]

_MOST_WEIGHED = 400  # reactions, in a dense least-squares problem


def logarithmic_mean_matrix(system: System, f: list[Node], expand: Expansion) -> Entries | None:
    """A candidate, which the caller checks. `expand` is in the states."""
    numbers = expand.numbers
    scales, weights = {}, {}
    for y, rate, change in zip(system.y, system.gradient, f, strict=True):
        # A species that no reaction changes, such as a catalyst, need not be in V.
        potential = (ONE, ONE) if change is ZERO else _potential(system, y, rate, numbers)
        if potential is None:
            return None
        scales[y], weights[y] = potential
    rows = zip(system.y, f, strict=True)
    rates = {(m, y): c for y, entry in rows for m, c in expand(entry).items()}
    if not all(factor.op == "var" and k > 0 for m, _ in rates for factor, k in m):
        return None

    def flows(reaction: Reaction) -> Vector:
        return {
            (m, y): numbers.over(numbers.times(const(way * change), _at(m, weights)), scales[y])
            for m, way in zip(reaction, (1, -1), strict=True)
            for y, change in _changes(reaction).items()
        }

    columns = {reaction: flows(reaction) for reaction in _possible_reactions(rates, numbers)}
    conductances = _positive_weights(columns, rates, numbers)
    if conductances is None:
        return None
    parts = defaultdict(list)
    for reaction, conductance in conductances.items():
        first, second = (_at(m, weights) for m in reaction)
        a, b = (product(y**k for y, k in m) for m in reaction)
        b, conductance = numbers.finished(second / first) * b, numbers.times(conductance, first)
        mean, changes = 1 / slope(fn.log(var(Kind.SLOT)), b, a, a - b), _changes(reaction)
        for y, z in ((y, z) for y in changes for z in changes):
            front = numbers.finished(conductance) * (1 / (scales[y] * scales[z]))
            parts[y.data[1], z.data[1]].append(-changes[y] * changes[z] * front * mean)
    L = {(i, j): add(parts[min(i, j), max(i, j)]) for i, j in sorted(parts)}
    return {place: entry for place, entry in L.items() if entry is not ZERO}


def _potential(
    system: System, y: Node, rate: Node, numbers: Coefficients
) -> tuple[Node, Node] | None:
    """s and w, if `rate` is s log(w y)."""
    if variables([rate], Kind.STATE) != [y] or not any(n.data is fn.log for n in postorder([rate])):
        return None
    at_one = substitution({y: ONE})
    scale = numbers.finished(at_one(derivative(rate, y)))
    if scale is ZERO:
        return None
    if numbers.tolerance > EXACT and not rate.has(Kind.PARAMETER, Kind.TIME):
        value = numbers.value(make("div", (fn.exp(make("div", (rate, scale))), y)))
        return (scale, numbers.number(value)) if is_real(value) and 1e-300 < value < 1e300 else None
    exponent = sp.expand(system.symbols.expression(at_one(rate) / scale))
    if not is_real(numbers.value(at_one(rate))):
        return None
    return scale, Converter(system.symbols.nodes)(sp.exp(exponent))


def _at(monomial: Monomial, values: dict[Node, Node]) -> Node:
    return product(values[y] ** k for y, k in monomial)


def _changes(reaction: Reaction) -> dict[Node, int]:
    before, after = map(dict, reaction)
    changes = {y: after.get(y, 0) - before.get(y, 0) for y in before | after}
    return {y: change for y, change in changes.items() if change}


def _possible_reactions(rates: Vector, numbers: Coefficients) -> list[Reaction]:
    """A species that is only on one side must be made at a rate that the other side sets."""
    sides = dict.fromkeys(m for m, _ in rates)
    numbers.spend(len(sides) ** 2 // 50)  # this test costs a small part of an operation

    def makes(a: Monomial, b: Monomial) -> bool:
        return all((a, y) in rates or y in dict(a) for y, _ in b)

    pairs = [(a, b) for a, b in combinations(sides, 2) if makes(a, b) and makes(b, a)]
    return sorted(pairs, key=lambda pair: sum(map(abs, _changes(pair).values())))


def _positive_weights(
    columns: dict[Reaction, Vector], target: Vector, numbers: Coefficients
) -> Vector | None:
    weights = Span(numbers, columns.items()).weights(target)
    is_positive = all(numbers.value(w) > 0 for w in (weights or {}).values())
    if is_positive or len(columns) > _MOST_WEIGHED:
        return weights
    # Several networks give this f. Least squares finds one whose rates are positive.
    keys = list(dict.fromkeys([*target, *(key for column in columns.values() for key in column)]))
    vectors = [*columns.values(), target]
    table = np.array([[float(numbers.value(v.get(key, ZERO))) for v in vectors] for key in keys])
    sizes = abs(table[:, -1])
    table /= np.where(sizes > 0, sizes, sizes[sizes > 0].min())[:, None]
    table /= abs(table).max(axis=0)
    rates, _ = scipy.optimize.nnls(table[:, :-1], table[:, -1], maxiter=100 * len(columns))
    positive = dict(zip(columns, rates, strict=True))
    ordered = sorted(columns, key=lambda reaction: -positive[reaction])
    return Span(numbers, ((reaction, columns[reaction]) for reaction in ordered)).weights(target)
