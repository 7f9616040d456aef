"""Questions about sparse matrices. A small one is answered without SciPy.

Importing scipy.sparse takes longer than deriving a small system. So files only `import scipy`,
which imports each of its parts on first use.
"""

from __future__ import annotations

import sys
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import scipy

LARGEST_DENSE = 64


def issparse(value: Any) -> bool:
    return "scipy.sparse" in sys.modules and scipy.sparse.issparse(value)


def components(n: int, rows: Any, columns: Any, strong: bool = False) -> np.ndarray:
    """For each of n nodes, the number of its connected set. Each row links to its column."""
    if n > LARGEST_DENSE:
        links = scipy.sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (n, n))
        return scipy.sparse.csgraph.connected_components(links, strong, "strong")[1]
    reaches = np.eye(n, dtype=bool)
    reaches[rows, columns] = True
    reaches = reaches if strong else reaches | reaches.T
    for k in range(n):  # Warshall's algorithm
        reaches |= reaches[:, [k]] & reaches[k]
    firsts = [row.argmax() for row in reaches & reaches.T]
    return np.unique(firsts, return_inverse=True)[1]


def block_ranks(n: int, rows: Any, columns: Any) -> np.ndarray:
    """For each unknown, the place of its block in a block lower triangular form."""
    labels = components(n, rows, columns, strong=True)
    order = TopologicalSorter[int](dict.fromkeys(labels.tolist(), ()))
    for needing, needed in np.unique(labels[np.array([rows, columns])], axis=1).T.tolist():
        if needing != needed:
            order.add(needing, needed)
    return np.argsort([*order.static_order()])[labels]
