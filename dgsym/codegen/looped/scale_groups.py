"""Scale groups: the states of a large system that have one unit, and so can be compared."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dgsym.codegen.looped.family import Family
from dgsym.codegen.pattern import Places
from dgsym.graph.nodes import Kind
from dgsym.graph.sparse import components

# A state is negligible below this fraction of the largest in its group. States in the same place of
# terms with equal coefficients have one unit. Where the coefficients differ they may not, so that
# fraction lies beyond any ratio of units.
FRACTION_OF_EQUALS, _FRACTION_OF_OTHERS = 1e-6, 1e-40


def _components(n: int, links: Iterable[Places]) -> np.ndarray:
    rows, columns = np.concatenate([np.zeros((2, 0), int), *map(np.array, links)], axis=1)
    return components(n, rows, columns)


def scale_group_constants(n: int, families: list[Family], couplings: Places) -> dict[str, Any]:
    """Parts of a system that are not coupled are in different groups, however alike."""
    slots = [(family, family.columns[y]) for family in families for y in family.states]
    alike = _components(n, ((column[:-1], column[1:]) for _, column in slots))
    coupled = _components(max(n, *(int(p.max(initial=0)) + 1 for p in couplings)), [couplings])[:n]
    pairs = alike.astype(np.int64) * (coupled.max() + 1) + coupled
    groups = np.unique(pairs, return_inverse=True)[1]
    fractions = np.full(groups.max() + 1, FRACTION_OF_EQUALS)
    for family, column in slots:
        numbers = (v for slot, v in family.columns.items() if slot.has(Kind.NUMBER, Kind.PARAMETER))
        if any(map(np.ptp, numbers)):
            fractions[groups[column]] = _FRACTION_OF_OTHERS
    return {"scale_group": groups, "group_fractions": fractions}
