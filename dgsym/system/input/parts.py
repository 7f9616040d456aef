"""The parts into which `splitting` divides L."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.system.input import coercion
from dgsym.system.input.variables import Inventory
from dgsym.system.mechanics.factors import Product


def _matrices(parts: Sequence[Any]) -> list[tuple[int | None, coercion.SymbolicEntries]]:
    if any(isinstance(part, Product) for part in parts):
        raise DerivationError(
            "splitting cannot be combined with an inverse in a part of L. Leave it out."
        )
    return [coercion.matrix(part, f"splitting[{k}]") for k, part in enumerate(parts)]


def sum_of(parts: Sequence[Any]) -> Any:
    """The L that the parts add up to."""
    matrices, total = _matrices(parts), defaultdict[Any, sp.Expr](lambda: sp.S.Zero)
    n = next((size for size, _ in matrices if size), None)
    for k, matrix in enumerate(matrices):
        for place, entry in coercion.sized(matrix, n or 1, f"splitting[{k}]").items():
            total[place] += entry
    return sp.ImmutableSparseMatrix(n, n, dict(total)) if n else total[0, 0]


def read_parts(
    parts: Sequence[Any], n: int, inventory: Inventory
) -> tuple[coercion.SymbolicEntries, ...]:
    sized = (coercion.sized(m, n, f"splitting[{k}]") for k, m in enumerate(_matrices(parts)))
    return tuple({place: inventory.read(entry) for place, entry in m.items()} for m in sized)
