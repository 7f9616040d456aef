"""What a run returns or raises."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A MatrixSymbol or IndexedBase: its shape; the flat index of each entry that the system knows; that
# entry's position among the states or the parameters; and whether all others must be zero.
ArrayPlaces = tuple[tuple[int, ...], Sequence[int], Sequence[int], bool]


class Stats(dict[str, int]):
    """Counts of `steps`, `rejections`, `splits` and `iterations`, by key or as attributes."""

    def __getattr__(self, name: str) -> int:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def name_of(key: Any) -> str:
    """Of a name, or a sympy variable: x for `x(t)`, and x' for `x(t).diff(t)`."""
    if getattr(key, "is_Derivative", False):
        return name_of(key.expr) + "'" * int(key.derivative_count)
    return getattr(key, "name", None) or str(key)


def suggestion(name: str, names: Iterable[str], likeness: float = 0.4) -> str:
    """A question for a message, if one of the names is close."""
    nearest = difflib.get_close_matches(name, list(names), 1, likeness)
    return f"Did you mean {nearest[0]!r}?" if nearest else ""


def _row_of(name: str, states: tuple[str, ...]) -> int:
    if name not in states:
        listed = ", ".join(states[:12]) + (", ..." if len(states) > 12 else "")
        raise KeyError(f"{name!r} is not a state. The states are {listed}.")
    return states.index(name)


def _picked(y: Array, state: Any, states: tuple[str, ...], arrays: Any) -> Array:
    """From (..., n, m): one state's row, or a whole array's (..., *shape, m)."""
    name = name_of(state)
    if name in states or name not in (arrays or ()):
        return y[..., _row_of(name, states), :]
    shape, entries, places, _ = arrays[name]
    whole = np.full((*y.shape[:-2], np.prod(shape), y.shape[-1]), np.nan)
    whole[..., entries, :] = y[..., places, :]
    return whole.reshape(*y.shape[:-2], *shape, y.shape[-1])


# A pickle may lack the fields that have defaults, so those must stay plain class attributes.
@dataclass(eq=False, repr=False)
class Solution:
    """A trajectory: times `t` (m,), states `y` (n, m), `V` (m,), and `sol["q"]` for one state.

    `work` and `dissipation` (m,) are summed from the start, and V changes by their difference.
    `first_rise` is the start of the first step in which V rose beyond rounding, or None.
    `ending` is "end", "rest" or "event", or "failed" in a StepError. `t_events` and `y_events`
    have an array for each event, and with dense output `sol(t)` gives the state at any time.
    `multipliers` has a row for each of the user's constraints. `sensitivity` (n, k, m) has the
    derivatives of `y` by the k SENSITIVITIES, and `t_events_sensitivity` those of `t_events`.
    """

    t: Array
    y: Array
    V: Array
    stats: Stats
    states: tuple[str, ...]
    _start_V: float
    _balance: Array | None
    first_rise: float | None = None
    ending: str = "end"
    _arrays: dict[str, ArrayPlaces] | None = None
    t_events: list[Array] | None = None
    y_events: list[Array] | None = None
    sol: Callable[[Any], Array] | None = None
    multipliers: Array | None = None
    sensitivity: Array | None = None
    t_events_sensitivity: list[Array] | None = None
    _y_end: Array | None = None

    @property
    def y_end(self) -> Array:
        """The state from which a later run goes on: where this one stopped, after any reset."""
        return self.y[:, -1].copy() if self._y_end is None else self._y_end

    @property
    def work(self) -> Array:
        """What the forcing, time and resets have added to V up to each sample."""
        return np.zeros_like(self.V) if self._balance is None else self._balance[0]

    @property
    def dissipation(self) -> Array:
        """What L has taken from V up to each sample."""
        return self._start_V - self.V if self._balance is None else self._balance[1]

    def __getitem__(self, state: Any) -> Array:
        return _picked(self.y, state, self.states, self._arrays)

    def __repr__(self) -> str:
        span = f", t from {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else ""
        return f"<Solution: {len(self.states)} states, {len(self.t)} samples{span}, {self.stats}>"


@dataclass(eq=False, repr=False)
class BatchSolution:
    """An ensemble: `t` (m,), `y` (k, n, m), `V` (k, m), and `status` (k,), which is 0 for success.

    `batch["q"]` is one state's (k, m) values. After a failure or a terminal event, they are NaN.
    `t_events[member]` and `y_events[member]` are those of a `Solution`, and so are
    `sensitivity[member]` and `t_events_sensitivity[member]`.
    """

    t: Array
    y: Array
    V: Array
    status: NDArray[np.int64]
    states: tuple[str, ...]
    _t_end: Array | None = None
    _ending: NDArray[np.str_] | None = None
    _arrays: dict[str, ArrayPlaces] | None = None
    t_events: list[list[Array]] | None = None
    y_events: list[list[Array]] | None = None
    sensitivity: Array | None = None
    t_events_sensitivity: list[list[Array]] | None = None
    _y_end: Array | None = None

    @property
    def y_end(self) -> Array:
        """The state (k, n) of each member at its `t_end`, after any reset; NaN if it failed."""
        return self.y[:, :, -1].copy() if self._y_end is None else self._y_end

    @property
    def t_end(self) -> Array:
        """The time at which each member's run ended."""
        if self._t_end is None:  # an older pickle knows only its last sample
            return np.where(self.status == 0, self.t[-1] if len(self.t) else np.nan, np.nan)
        return self._t_end

    @property
    def ending(self) -> NDArray[np.str_]:
        """Of each member: "end", "rest", "event" or "failed"."""
        return np.where(self.status == 0, "end", "failed") if self._ending is None else self._ending

    def __getitem__(self, state: Any) -> Array:
        return _picked(self.y, state, self.states, self._arrays)

    def __repr__(self) -> str:
        members, failed = len(self.status), np.count_nonzero(self.status)
        return f"<BatchSolution: {members} members ({failed} failed), {len(self.t)} samples>"


class StepError(RuntimeError):
    """No step could be made. From `solve`, `.solution` holds all that was computed before."""

    def __init__(self, message: str, solution: Solution | None = None):
        super().__init__(message)
        self.solution = solution
