"""The index and number tables that printed loops read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Tables:
    """They lie end to end in `run.indices` and `run.numbers`. Equal ones are kept once."""

    def __init__(self, constants: Mapping[str, Any] | None = None):
        """It goes on from the tables in these constants."""
        given = {k: [v] for k, v in (constants or {}).items() if k in ("indices", "numbers")}
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list, given)
        self._starts: dict[tuple[str, bytes], int] = {}

    def place_of(self, values: ArrayLike) -> tuple[str, int]:
        """Which of the two holds this table, and from where."""
        array = np.asarray(values)
        name = "numbers" if array.dtype.kind == "f" else "indices"
        array = array if name == "numbers" else array.astype(int)
        if (key := (name, array.tobytes())) not in self._starts:
            self._starts[key] = sum(map(len, self._parts[name]))
            self._parts[name].append(array)
        return name, self._starts[key]

    def constants(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}
