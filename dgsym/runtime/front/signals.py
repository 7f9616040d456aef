"""Inputs as the user gives them, checked and brought to the form that stepping/inputs.py reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.contracts import EPS
from dgsym.runtime.front.numbers import as_array
from dgsym.runtime.front.pieces import Pieces, as_pieces, rate_of
from dgsym.runtime.results import Array, name_of, suggestion

# A step spans at most so many knots that are smooth enough for it, or it could miss a short pulse.
_MOST_SPANNED = 4


class Signals(NamedTuple):
    table: Array
    landings: Array


def _knots_to_land_on(pieces: Pieces, order: int) -> Array:
    """Those at which a derivative below the order jumps, and every few of the others.

    Fixed steps, which have the order 0 here, land only where the value jumps.
    """
    terms, gaps = pieces.coefficients.shape[1], np.diff(pieces.breaks)[:-1]
    rough, changes = np.zeros(len(gaps), bool), np.zeros(len(gaps), bool)
    for d in range(terms):
        before, after = pieces.coefficients[:-1], pieces.coefficients[1:]
        parts = [math.comb(j, d) * before[:, j] * gaps ** (j - d) for j in range(d, terms)]
        jumps = np.abs(sum(parts) - after[:, d]) > 1e3 * EPS * sum(map(np.abs, parts))
        if not order:
            return pieces.breaks[1:-1][jumps]
        changes |= jumps
        rough |= jumps & (d < max(order, 3))
    knots = pieces.breaks[1:-1]
    quiet_before = ~np.append(False, changes[:-1])
    return knots[rough | (changes & (quiet_before | (np.arange(len(knots)) % _MOST_SPANNED == 0)))]


def _is_rate(name: str, names: tuple[str, ...]) -> bool:
    """Whether it is u', which follows from the input u."""
    return name.endswith("'") and name[:-1] in names


def _by_name(inputs: Any, names: tuple[str, ...], needed: Sequence[str]) -> dict[str, Any]:
    if not isinstance(inputs, Mapping | None):
        raise ValueError(f"inputs must be a dict from name to signal, not {inputs!r:.80}.")
    given = {name_of(key): value for key, value in (inputs or {}).items()}
    for name in (name for name in given if name not in names):
        hint = suggestion(name, names, 0.3) or f"The inputs are {list(names)}."
        raise ValueError(f"inputs has {name!r}, which is not an input. {hint}")
    needed = [name for name in needed if name in given or not _is_rate(name, names)]
    for name in (name for name in needed if name not in given):
        raise ValueError(f"inputs lacks {name!r}. Pass inputs={{{name!r}: ...}}.")
    return {name: given[name] for name in needed}


def only_needed(inputs: Any, names: tuple[str, ...], positions: list[int]) -> dict[str, Any]:
    """The inputs at these positions. The others may be left out, and become zero."""
    return dict.fromkeys(names, 0.0) | _by_name(inputs, names, [names[k] for k in positions])


def as_signals(
    inputs: Any, names: tuple[str, ...], span: tuple[float, float], order: int = 0
) -> Signals:
    """`order` is that of adaptive steps, which land on more knots than fixed ones."""
    pairs = _by_name(inputs, names, names).items()
    given = {name: as_pieces(value, f"inputs[{name!r}]", span) for name, value in pairs}
    found = [given[name] if name in given else rate_of(given[name[:-1]]) for name in names]
    header, start = [], 3 * len(found)
    for pieces in found:
        header += [start, *pieces.coefficients.shape]
        start += len(pieces.breaks) + pieces.coefficients.size
    table = np.concatenate([header, *(part.ravel() for pieces in found for part in pieces)])
    knots = np.unique(np.concatenate([[], *(_knots_to_land_on(p, order) for p in found)]))
    sense = 1 if span[1] >= span[0] else -1
    return Signals(table, np.append(knots[::sense], sense * math.inf))


def knot_lies_ahead(signals: tuple[Array, ...], t: float) -> bool:
    """Whether an input is still to change, in a run that lands on knots."""
    landings = signals[1] if signals else np.empty(0)
    return len(landings) > 1 and (landings[-2] - t) * np.sign(landings[-1]) > 0.0


def split_by_member(inputs: Any, names: tuple[str, ...]) -> tuple[Any, dict[int, Array]]:
    """The inputs with 0 for those that are one number for each member; and those, by position."""
    if not isinstance(inputs, Mapping):
        return inputs, {}
    shared, own = dict(inputs), {}
    for key, value in inputs.items():
        is_list = isinstance(value, list) or (isinstance(value, tuple) and len(value) != 2)
        is_flat = is_list and all(map(np.isscalar, value))
        if (is_flat or getattr(value, "ndim", 0) == 1) and name_of(key) in names:
            own[names.index(name_of(key))] = as_array(value, f"inputs[{name_of(key)!r}]")
            shared[key] = 0.0
    return shared, own


def set_numbers(table: Array, numbers: Array) -> None:
    """Gives constant inputs these values. NaN leaves an input as it is."""
    for k in np.flatnonzero(~np.isnan(numbers)):
        table[int(table[3 * k]) + 2] = numbers[k]  # after the two breaks of its one piece
