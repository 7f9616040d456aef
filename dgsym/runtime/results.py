"""What a run returns or raises."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Stats(dict[str, int]):
    """Counts of `steps`, `rejections`, `splits` and `iterations`, by key or as attributes."""

    def __getattr__(self, name: str) -> int:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def _row_of(state: Any, states: tuple[str, ...]) -> int:
    name = getattr(state, "name", None) or str(state)
    if name not in states:
        listed = ", ".join(states[:12]) + (", ..." if len(states) > 12 else "")
        raise KeyError(f"{name!r} is not a state. The states are {listed}.")
    return states.index(name)


@dataclass(eq=False, repr=False)
class Solution:
    """A trajectory: times `t` (m,), states `y` (n, m), `V` (m,), and `sol["q"]` for one state.

    `work` and `dissipation` (m,) are summed from the start, and V changes by their difference.
    `first_rise` is the start of the first step in which V rose beyond rounding, or None.
    """

    t: Array
    y: Array
    V: Array
    stats: Stats
    states: tuple[str, ...]
    _start_V: float
    _balance: Array | None
    first_rise: float | None = None

    @property
    def work(self) -> Array:
        """The work done by the forcing up to each sample."""
        return np.zeros_like(self.V) if self._balance is None else self._balance[0]

    @property
    def dissipation(self) -> Array:
        """What L has taken from V up to each sample."""
        return self._start_V - self.V if self._balance is None else self._balance[1]

    def __getitem__(self, state: Any) -> Array:
        return self.y[_row_of(state, self.states)]

    def __repr__(self) -> str:
        span = f", t from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        return f"<Solution: {len(self.states)} states, {len(self.t)} samples{span}, {self.stats}>"


@dataclass(eq=False, repr=False)
class BatchSolution:
    """An ensemble: `t` (m,), `y` (k, n, m), `V` (k, m), and `status` (k,), which is 0 for success.

    `batch["q"]` is one state's (k, m) values. A member that failed is NaN from there on.
    """

    t: Array
    y: Array
    V: Array
    status: NDArray[np.int64]
    states: tuple[str, ...]

    def __getitem__(self, state: Any) -> Array:
        return self.y[:, _row_of(state, self.states)]

    def __repr__(self) -> str:
        members, failed = len(self.status), np.count_nonzero(self.status)
        return f"<BatchSolution: {members} members ({failed} failed), {len(self.t)} samples>"


class StepError(RuntimeError):
    """No step could be made. From `solve`, `.solution` holds all that was computed before."""

    def __init__(self, message: str, solution: Solution | None = None):
        super().__init__(message)
        self.solution = solution
