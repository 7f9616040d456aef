"""Reads an L that holds an inverse, and checks it."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

import numpy as np
import scipy
import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Kind, Node
from dgsym.graph.walk import variables
from dgsym.system.input import coercion
from dgsym.system.input.assemble import converted
from dgsym.system.input.coercion import SymbolicEntries
from dgsym.system.input.variables import Inventory
from dgsym.system.mechanics import samples
from dgsym.system.mechanics.factors import FORMS, Factor, Product
from dgsym.system.record import Entries, Inverse, System, TypedInverse, transposed

Sized = tuple[int | None, SymbolicEntries]
_AGREEMENT = 1e-7  # of two sides that each come from a solve in doubles


def _entries(factor: Factor, inventory: Inventory) -> Sized:
    name = "The matrix in inverse" if factor.inverted else "The matrix between the inverses"
    size, entries = coercion.matrix(factor.matrix, name)
    read = {place: inventory.read(entry) for place, entry in entries.items()}
    return size, transposed(read) if factor.transposed else read


def read_product(
    product: Product, n: int | None, inventory: Inventory
) -> tuple[TypedInverse, SymbolicEntries, int]:
    """The inverse; a matrix that has the sign of L; and the number of states."""
    kinds = [factor.inverted for factor in product.factors]
    if kinds not in ([True], [True, True], [True, False, True]):
        raise DerivationError(f"L is {product!r}, whose sign cannot be read from it. {FORMS}")
    given = [_entries(factor, inventory) for factor in product.factors]
    n = n or next((size for size, _ in given if size), 1)
    E, *others = (coercion.sized(matrix, n, "A factor of L") for matrix in given)
    scale = inventory.read(product.scale)
    if not others:
        sign = {place: scale * entry for place, entry in transposed(E).items()}
        return TypedInverse(product, E, scale), sign, n
    if others[-1] != transposed(E):
        raise DerivationError(
            f"The last factor of L is not the transpose of the first. {FORMS} Check the .T."
        )
    S = others[0] if len(others) == 2 else dict.fromkeys(zip(range(n), range(n), strict=True), 1)
    return TypedInverse(product, E), {place: scale * sp.S(v) for place, v in S.items()}, n


def with_inverse(system: System, typed: TypedInverse, f: list[Node]) -> System:
    """`f` is the typed right-hand side less the forcing, if there is one."""
    convert = Converter(system.symbols.nodes)
    E = samples.nonzero(converted(typed.E, convert), system.tolerance)
    if is_always_singular(E, system.n):
        raise DerivationError(
            "The matrix in inverse is singular, so some rates are not determined. Leave out the "
            "states that have no mass, or give them one; state algebraic equations as constraints=."
        )
    scale = None if typed.scale is None else convert(typed.scale)
    system = replace(system, inverse=Inverse(E, pivots_of(E, system), scale))
    if f:
        _check_right_hand_side(system, f)
    return system


def is_always_singular(E: Entries, n: int) -> bool:
    points = [*islice(samples.real_points(E.values()), 3)]
    if not points or any(samples.leans_on_diagonal(E, n, point) for point in points):
        return False
    return all(samples.is_singular(samples.at(E, (n, n), p)) for p in points)


def pivots_of(E: Entries, system: System) -> tuple[int, ...]:
    """The diagonal, as for any mass matrix, unless it has gaps or the numbers speak against it."""
    n, known = system.n, samples.known_values(system)
    is_known = known.keys() >= {*variables(E.values(), *Kind)}
    if not is_known and all((i, i) in E for i in range(n)):
        return tuple(range(n))
    point = next(samples.real_points(E.values(), known if is_known else None), None)
    if samples.leans_on_diagonal(E, n, point):
        return tuple(range(n))
    matrix = samples.at(E, (n, n), point)
    if is_known and samples.is_singular(matrix):  # a run may still be given other parameters
        matrix = samples.at(E, (n, n), next(samples.real_points(E.values()), None))
    return samples.largest_transversal(matrix)


def _check_right_hand_side(system: System, f: list[Node]) -> None:
    assert system.inverse
    shape, (left, middle, right) = (system.n, system.n), system.factors
    nodes = [*f, *system.gradient, *left.values(), *middle.values()]
    for point in islice(samples.real_points(nodes), 2):
        E, S, T = (samples.at(matrix, shape, point) for matrix in (left, middle, right))
        if samples.is_singular(E):
            continue
        rate, G = (np.array([samples.value(v, point) for v in vs]) for vs in (f, system.gradient))
        w = scipy.sparse.linalg.splu(T.tocsc()).solve(G)
        allowed = max(_AGREEMENT, system.tolerance) * (abs(E) @ abs(rate) + abs(S) @ abs(w))
        for i in np.flatnonzero(abs(E @ rate - S @ w) > allowed)[:1]:
            raise DerivationError(
                f"f is not L grad V: they differ in row {i} of the inverted matrix, with the "
                f"states {brief([*system.symbols.states])}. Pass None for f, or correct it."
            )
