"""Sparsity patterns, and the symbolic part of the LU factorisation of Newton's matrix."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import scipy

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


class Elimination:
    """Of I + a matrix, on its diagonal. `moves` is each state's rank in Itoh-Abe."""

    def __init__(self, places: Iterable[Places], moves: np.ndarray, reorder: bool = True):
        self._diagonal = (np.arange(len(moves)),) * 2
        self._own = own = Pattern([*places, self._diagonal], moves)
        check_size(len(own))
        self.triangular = bool((moves[own.column] <= moves[own.row]).all())
        self.rank = minimum_degree(own) if reorder and not self.triangular else moves
        self.order = np.argsort(self.rank)
        i, j = (self.rank[ends[own.row != own.column]] for ends in (own.row, own.column))
        self._upper = Pattern([(np.minimum(i, j), np.maximum(i, j))], self._diagonal[0])

    def _rows(self) -> Iterator[tuple[set[int], int]]:
        """Eliminating a row joins its later columns, and hands them on to the first of them."""
        upper, inherited = self._upper, dict[int, set[int]]()
        for k in range(len(self.rank)):
            later = inherited.pop(k, set())
            later.update(upper.column[upper.start[k] : upper.start[k + 1]].tolist())
            later.discard(k)
            parent = k + 1 if k + 1 in later else min(later, default=k)
            yield later, parent
            if later and inherited.setdefault(parent, later) is not later:
                inherited[parent] |= later

    @cached_property
    def _tree(self) -> np.ndarray:
        """Each row's number of later columns, and the first of them."""
        return np.array([(len(later), parent) for later, parent in self._rows()]).T

    @property
    def entries(self) -> int:
        return len(self._own) if self.triangular else int((2 * self._tree[0] + 1).sum())

    @property
    def work(self) -> int:
        """The multiplications of one factorisation."""
        return 0 if self.triangular else int((self._tree[0] ** 2).sum())

    def pattern(self) -> Pattern:
        """Of the factors."""
        if self.triangular:
            return self._own
        check_size(self.entries)
        rows = [tuple(later) for later, _ in self._rows()]
        later = np.fromiter(chain.from_iterable(rows), np.int32)
        upper = np.repeat(self.order, [*map(len, rows)]), self.order[later]
        return Pattern([upper, upper[::-1], self._diagonal], self.rank)

    def outline(self) -> dict[str, Any]:
        """From which runtime/linear/fill.py finds that pattern."""
        links = Pattern([(self._upper.column, self._upper.row)], self._diagonal[0])
        return {
            "lu_entries": self.entries,
            "lu_order": self.order,
            "lu_rank": self.rank,
            "lu_parent": self._tree[1],
            "link_start": links.start,
            "link_column": links.column,
        }


def factor_pattern(places: Iterable[Places], moves: np.ndarray, reorder: bool = True) -> Pattern:
    return Elimination(places, moves, reorder).pattern()


def jacobian_constants(jacobian: Pattern) -> dict[str, Any]:
    """As `NewtonMatrix` of runtime/linear/contract.py names them."""
    return {
        "rows": jacobian.n,
        "jacobian_start": jacobian.start,
        "jacobian_column": jacobian.column,
    }


def newton_constants(jacobian: Pattern, factors: Pattern) -> dict[str, Any]:
    rank = factors.rank
    i, j = rank[factors.row], rank[factors.column]
    halves = Pattern([(i + factors.n * (j >= i), j)], np.arange(factors.n), 2 * factors.n)
    return jacobian_constants(jacobian) | {
        "lu_start": halves.start,
        "lu_column": halves.column,
        "lu_order": factors.order,
        "lu_rank": rank,
    }


def minimum_degree(pattern: Pattern) -> np.ndarray:
    """SciPy gives SuperLU's ordering only with a factorisation, so this one drops all it can."""
    links = pattern.matrix() + pattern.matrix().T
    dominant = links.astype(float) + scipy.sparse.diags_array(4.0 * links.sum(axis=1))
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    factors = scipy.sparse.linalg.spilu(dominant.tocsc(), 1.0, diag_pivot_thresh=0.0, **options)
    return factors.perm_c


def check_size(entries: int) -> None:
    if entries > MOST_FACTOR_ENTRIES:
        raise DerivationError(
            f"Newton's matrix would have over {MOST_FACTOR_ENTRIES:,} entries: the "
            "states are too many and too widely coupled. Use fewer states; the default gradient "
            "with a diagonal L also needs fewer entries."
        )
