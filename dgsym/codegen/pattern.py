"""Sparsity patterns, and the symbolic part of the LU factorisation of Newton's matrix."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu

from dgsym.errors import DerivationError

MOST_FACTOR_ENTRIES = 20_000_000

# The rows and the columns of some entries of a matrix.
Places = tuple[np.ndarray, np.ndarray]


class Pattern:
    """Entries row by row. Within a row, columns are in ascending `rank`. Square by default."""

    def __init__(self, places: Iterable[Places], rank: np.ndarray, rows: int | None = None):
        self.n, self.rank, self.order = len(rank), rank, np.argsort(rank)
        keys = np.sort(np.concatenate([np.zeros(0, int), *map(self._keys, places)]))
        self._sorted = keys[np.diff(keys, prepend=-1) > 0]
        self.row, self.column = self._sorted // self.n, self.order[self._sorted % self.n]
        self.start = np.searchsorted(self.row, np.arange((rows or self.n) + 1))

    def __len__(self) -> int:
        return len(self._sorted)

    def _keys(self, places: Places) -> np.ndarray:
        return places[0].astype(np.int64) * self.n + self.rank[places[1]]

    def positions(self, places: Places) -> np.ndarray:
        return np.searchsorted(self._sorted, self._keys(places))

    def matrix(self) -> scipy.sparse.csr_array:
        ones, shape = np.ones(len(self), bool), (len(self.start) - 1, self.n)
        return scipy.sparse.csr_array((ones, self.column, self.start), shape, copy=True)


def product(left: Pattern, right: Pattern) -> Places:
    longest_rows = np.minimum(left.matrix() @ np.diff(right.start), right.n)
    check_size(longest_rows.sum() // 4)  # a generous bound, so that no vast product is formed
    return (left.matrix() @ right.matrix()).nonzero()


def factor_pattern(places: Iterable[Places], moves: np.ndarray, reorder: bool = True) -> Pattern:
    """The pattern of the factors of I + a matrix. `moves` is each state's rank in Itoh-Abe."""
    states = np.arange(len(moves))
    pattern = Pattern([*places, (states, states)], moves)
    check_size(len(pattern))
    if (moves[pattern.column] <= moves[pattern.row]).all():
        return pattern  # triangular, and so its own factor
    links = pattern.matrix() + pattern.matrix().T
    rank = _minimum_degree(links) if reorder else moves
    order = np.argsort(rank)
    pivots, later = _filled(scipy.sparse.triu(links[order][:, order], 1, "csr"))
    upper = order[pivots], order[later]
    return Pattern([upper, upper[::-1], (states, states)], rank)


def newton_constants(jacobian: Pattern, factors: Pattern) -> dict[str, Any]:
    """As `Constants` of runtime/contracts.py names them."""
    rows = np.arange(factors.n)
    return {
        "rows": factors.n,
        "jacobian_start": jacobian.start,
        "jacobian_column": jacobian.column,
        "lu_start": factors.start,
        "lu_column": factors.column,
        "lu_diagonal": factors.positions((rows, rows)),
        "lu_order": factors.order,
    }


def factor_work(factors: Pattern) -> int:
    """The multiplications of one factorisation."""
    above = factors.rank[factors.column] > factors.rank[factors.row]
    below = factors.rank[factors.column] < factors.rank[factors.row]
    return int(np.bincount(factors.row[above], minlength=factors.n)[factors.column[below]].sum())


def _minimum_degree(links: scipy.sparse.csr_array) -> np.ndarray:
    """SciPy gives SuperLU's ordering only with a factorisation, so this one drops all it can."""
    dominant = links.astype(float) + scipy.sparse.diags_array(4.0 * links.sum(axis=1))
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    return spilu(dominant.tocsc(), drop_tol=1.0, diag_pivot_thresh=0.0, **options).perm_c


def _filled(upper: scipy.sparse.csr_array) -> Places:
    """Eliminating a row joins its later columns, and hands them on to the first of them."""
    n, total = upper.shape[0], 0
    inherited: dict[int, set[int]] = {}
    rows = []
    for k in range(n):
        later = inherited.pop(k, set())
        later.update(upper.indices[upper.indptr[k] : upper.indptr[k + 1]].tolist())
        later.discard(k)
        rows.append(tuple(later))
        total += 2 * len(later) + 1
        check_size(total)
        if later and inherited.setdefault(parent := min(later), later) is not later:
            inherited[parent] |= later
    pivots = np.repeat(np.arange(n), [*map(len, rows)])
    return pivots, np.fromiter(chain.from_iterable(rows), np.int32)


def check_size(entries: int) -> None:
    if entries > MOST_FACTOR_ENTRIES:
        raise DerivationError(
            f"The factors of Newton's matrix would have over {MOST_FACTOR_ENTRIES:,} entries: the "
            "states are too many and too widely coupled. Use fewer states; the default gradient "
            "with a diagonal L also needs fewer entries."
        )
