"""Which states of a large system play one part, so that one can be negligible beside another."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dgsym.codegen.looped.family import Family
from dgsym.codegen.pattern import Places
from dgsym.graph.nodes import Kind
from dgsym.graph.sparse import components

# States that fill one slot of terms with equal coefficients have one unit. Where the coefficients
# differ they may not, and the share lies beyond any ratio of units.
SHARE_OF_EQUALS, _SHARE_OF_OTHERS = 1e-6, 1e-40


def _components(n: int, links: Iterable[Places]) -> np.ndarray:
    rows, columns = np.concatenate([np.zeros((2, 0), int), *map(np.array, links)], axis=1)
    return components(n, rows, columns)


def kin_constants(n: int, families: list[Family], couplings: Places) -> dict[str, Any]:
    """Parts of a system that are not coupled are no kin, however alike."""
    slots = [(family, family.columns[y]) for family in families for y in family.states]
    alike = _components(n, ((column[:-1], column[1:]) for _, column in slots))
    coupled = _components(max(n, *(int(p.max(initial=0)) + 1 for p in couplings)), [couplings])[:n]
    kin = np.unique(alike.astype(np.int64) * (coupled.max() + 1) + coupled, return_inverse=True)[1]
    shares = np.full(kin.max() + 1, SHARE_OF_EQUALS)
    for family, column in slots:
        numbers = (v for slot, v in family.columns.items() if slot.has(Kind.NUMBER, Kind.PARAMETER))
        if any(map(np.ptp, numbers)):
            shares[kin[column]] = _SHARE_OF_OTHERS
    return {"kin": kin, "kin_shares": shares}
