"""The linear and quadratic Casimirs of L: functions C with grad C^T L = 0, kept whatever V is."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import Kind, Node, add, make
from dgsym.graph.precise import ZeroTest
from dgsym.graph.sparse import components
from dgsym.graph.walk import variables
from dgsym.system.infer.combinations import Coefficients, Span, TooMuchWork
from dgsym.system.infer.expansion import Expansion
from dgsym.system.record import Entries, System

# Every report makes this search, so it is kept to a fraction of a second.
_MOST_FOR_LINEAR, _MOST_FOR_QUADRATIC, _ALLOWANCE = 64, 10, 15_000
_MOST_SUMS_TESTED = 500


class Casimirs(NamedTuple):
    linear: list[Node]
    # Without the products of linear ones.
    quadratic: list[Node]


def casimirs(system: System) -> Casimirs:
    """Those that a bounded search finds; in a large system, only plain sums of states."""
    expand = Expansion(Coefficients(system.tolerance, _ALLOWANCE), Kind.STATE, Kind.TIME)
    linear, quadratic = None, []
    with suppress(TooMuchWork):
        if system.n <= _MOST_FOR_LINEAR:
            linear = _kept_combinations(system, system.y, expand)
        varies = any(entry.has(Kind.STATE) for entry in system.L.values())
        if linear is not None and varies and system.n <= _MOST_FOR_QUADRATIC:
            quadratic = _quadratic(system, linear, expand)
    return Casimirs(_kept_sums(system) if linear is None else linear, quadratic)


def linear_casimirs(system: System) -> list[Node]:
    """Those that a bounded search finds in a small system."""
    expand = Expansion(Coefficients(system.tolerance, _ALLOWANCE), Kind.STATE, Kind.TIME)
    with suppress(TooMuchWork):
        return _kept_combinations(system, system.y, expand)
    return []


def all_quadratic_casimirs(system: System) -> list[Node] | None:
    """Those of L, if no two invariants share a state. None if they do, or L may have others."""
    left, middle, _ = system.factors
    rows = _rows_with_casimirs(middle, system.n)
    varying = {i for (i, _), entry in middle.items() if i in rows and entry.has(Kind.STATE)}
    if not (varying or (rows and any(entry.has(Kind.STATE) for entry in left.values()))):
        return []  # every Casimir is then a function of the linear ones
    if system.has_mass_matrix or system.n > _MOST_FOR_QUADRATIC:
        return None
    linear, quadratic = casimirs(system)
    held = [y.data[1] for C in quadratic for y in variables([C], Kind.STATE)]
    others = [y.data[1] for y in variables(linear, Kind.STATE)]
    separate = len({*held, *others}) == len(held) + len(others)
    return quadratic if separate and varying <= {*held} else None


def _rows_with_casimirs(L: Entries, n: int) -> set[int]:
    """If a column has one entry, no Casimir holds the state of its row. That row then drops out."""
    in_column, in_row, rows = defaultdict(set), defaultdict(list), set(range(n))
    for i, j in L:
        in_column[j].add(i)
        in_row[i].append(j)
    waiting = [*in_column]
    while waiting:
        if len(column := in_column[waiting.pop()]) == 1:
            rows.remove(i := column.pop())
            for j in in_row[i]:
                in_column[j].discard(i)
            waiting += in_row[i]
    return rows


def _kept_combinations(system: System, terms: list[Node], expand: Expansion) -> list[Node]:
    partials, rows = gradient_in(system.y), defaultdict(list)
    for (i, j), entry in system.L.items():
        rows[i].append((j, entry))
    products = [
        (term, j, partial * entry)
        for term in terms
        for i, partial in partials(term).items()
        for j, entry in rows[i]
    ]
    vectors = expand.in_common_monomials([product for _, _, product in products])
    parts = defaultdict[Node, list[tuple[object, Node]]](list)
    for (term, j, _), vector in zip(products, vectors, strict=True):
        parts[term] += [((j, monomial), c) for monomial, c in vector.items()]
    span = Span(expand.numbers, ((term, expand.collected(parts[term])) for term in terms))
    span.complete()
    found = (
        add([*(-expand.numbers.finished(w) * other for other, w in weights.items()), term])
        for term, weights in span.dependent.items()
    )
    return [C for C in found if is_kept(system, system.L, C)]


def is_kept(system: System, L: Entries, C: Node) -> bool:
    """The search compares coefficients at one point, and so may miss a branch of L."""
    partials, columns, zero = gradient_in(system.y)(C), defaultdict(list), system.zero_test()
    for (i, j), entry in L.items():
        if i in partials:
            columns[j].append(partials[i] * entry)
    return all(zero.vanishes_on_every_branch(make("add", tuple(c))) for c in columns.values())


def _quadratic(system: System, linear: list[Node], expand: Expansion) -> list[Node]:
    squares = [a * b if a is not b else a**2 for a, b in combinations_with_replacement(system.y, 2)]
    found = _kept_combinations(system, [*system.y, *squares], expand)
    known = [*linear, *(a * b for a, b in combinations_with_replacement(linear, 2))]
    span = Span(expand.numbers, enumerate(map(expand, known + found)))
    span.complete()
    return [C for k, C in enumerate(found, len(known)) if k not in span.dependent]


def _kept_sums(system: System) -> list[Node]:
    """The total of each group of rows that share columns, if those columns add up to zero."""
    n, zero = system.n, ZeroTest(system.tolerance, thorough=False)
    rows, columns = np.array(list(system.L), dtype=int).reshape(-1, 2).T
    labels = components(2 * n, rows, n + columns).tolist()
    entries, groups, spoilt = defaultdict(list), defaultdict(list), set()
    for (_, j), entry in system.L.items():
        entries[j].append(entry)
    cancels = cache(lambda column: zero.vanishes_on_every_branch(make("add", column)))
    for j, column in entries.items():
        label, tired = labels[n + j], cancels.cache_info().currsize > _MOST_SUMS_TESTED
        if label not in spoilt and (len(column) == 1 or tired or not cancels(tuple(column))):
            spoilt.add(label)
    for y, label in zip(system.y, labels, strict=False):
        groups[label].append(y)
    return [add(states) for label, states in groups.items() if label not in spoilt]
