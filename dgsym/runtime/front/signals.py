"""Inputs as the user gives them, checked and brought to the form that stepping/inputs.py reads."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.contracts import EPS
from dgsym.runtime.front.numbers import as_array, as_number
from dgsym.runtime.results import Array

# A step spans at most so many knots that are smooth enough for it, or it could miss a short pulse.
_MOST_SPANNED = 4


class Signals(NamedTuple):
    table: Array
    landings: Array


class _Pieces(NamedTuple):
    breaks: Array
    coefficients: Array  # a row for each piece, from the constant term up


def _sampled(times: Any, values: Any, label: str) -> _Pieces:
    times, values = (
        as_array(times, f"the times of {label}"),
        as_array(values, f"the values of {label}"),
    )
    if times.ndim != 1 or times.shape != values.shape or len(times) < 2:
        raise ValueError(
            f"{label} has times of shape {times.shape} and values of shape {values.shape}. Give "
            "two flat sequences of one length, at least 2."
        )
    gaps = np.diff(times)
    if not gaps.min() > 0.0:
        k = int(np.argmax(gaps <= 0.0))
        raise ValueError(
            f"The times of {label} must be sorted and distinct, but {times[k + 1]:g} follows "
            f"{times[k]:g}. For a signal that jumps, pass a scipy.interpolate.PPoly."
        )
    return _Pieces(times, np.column_stack([values[:-1], np.diff(values) / gaps]))


def _spline(spline: Any, label: str) -> _Pieces:
    breaks, terms = as_array(spline.x, f"{label}.x"), as_array(spline.c, f"{label}.c")
    if terms.size != len(terms) * (len(breaks) - 1) or not breaks[0] < breaks[-1]:
        raise ValueError(f"{label} must have one value at each time, and times that rise.")
    kept = np.diff(breaks) > 0.0
    return _Pieces(
        np.append(breaks[:-1][kept], breaks[-1]), terms.reshape(len(terms), -1)[::-1].T[kept]
    )


def _is_spline(value: Any) -> bool:
    return any(kind.__name__ == "PPoly" for kind in type(value).__mro__)  # without importing scipy


def varies(value: Any) -> bool:
    return _is_spline(value) or isinstance(value, tuple | list)


def _pieces(value: Any, label: str, span: tuple[float, float]) -> _Pieces:
    if _is_spline(value):
        pieces = _spline(value, label)
    elif isinstance(value, tuple | list) and len(value) == 2:
        pieces = _sampled(value[0], value[1], label)
    elif callable(value) or isinstance(value, tuple | list) or np.size(value) != 1:
        raise ValueError(
            f"{label} must be a number, a pair (times, values), or a scipy.interpolate.PPoly such "
            f"as CubicSpline, not {value!r:.60}. Write a formula into the forcing instead."
        )
    else:
        return _Pieces(np.zeros(2), np.array([[as_number(value, label)]]))
    first, last = pieces.breaks[0], pieces.breaks[-1]
    slack = 8.0 * EPS * max(abs(first), abs(last))
    if not (first - slack <= min(span) and max(span) <= last + slack):
        raise ValueError(
            f"{label} runs from t = {first:.15g} to {last:.15g}, which does not cover "
            f"{min(span):.15g} to {max(span):.15g}. Extend the samples, or shorten t_span."
        )
    return pieces


def _knots_to_land_on(pieces: _Pieces, order: int) -> Array:
    """Those at which a derivative below the order jumps, and every few of the others."""
    terms, gaps = pieces.coefficients.shape[1], np.diff(pieces.breaks)[:-1]
    rough, changes = np.zeros(len(gaps), bool), np.zeros(len(gaps), bool)
    for d in range(terms):
        parts = [
            math.comb(j, d) * pieces.coefficients[:-1, j] * gaps ** (j - d) for j in range(d, terms)
        ]
        jumps = np.abs(sum(parts) - pieces.coefficients[1:, d]) > 1e3 * EPS * sum(
            map(np.abs, parts)
        )
        changes |= jumps
        rough |= jumps & (d < max(order, 3))
    knots = pieces.breaks[1:-1]
    quiet_before = ~np.append(False, changes[:-1])
    return knots[rough | (changes & (quiet_before | (np.arange(len(knots)) % _MOST_SPANNED == 0)))]


def _by_name(inputs: Any, names: tuple[str, ...], needed: Sequence[str]) -> dict[str, Any]:
    if not isinstance(inputs, Mapping | None):
        raise ValueError(f"inputs must be a dict from name to signal, not {inputs!r:.80}.")
    given = {getattr(key, "name", None) or str(key): value for key, value in (inputs or {}).items()}
    for name in (name for name in given if name not in names):
        nearest = difflib.get_close_matches(name, names, 1, cutoff=0.3)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The inputs are {list(names)}."
        raise ValueError(f"inputs has {name!r}, which is not an input. {hint}")
    for name in (name for name in needed if name not in given):
        raise ValueError(f"inputs lacks {name!r}. Pass inputs={{{name!r}: ...}}.")
    return {name: given[name] for name in needed}


def only_needed(inputs: Any, names: tuple[str, ...], positions: list[int]) -> dict[str, Any]:
    """The inputs at these positions. The others may be left out, and become zero."""
    return dict.fromkeys(names, 0.0) | _by_name(inputs, names, [names[k] for k in positions])


def as_signals(
    inputs: Any, names: tuple[str, ...], span: tuple[float, float], order: int = 0
) -> Signals:
    """`order` is that of adaptive steps, which land on knots."""
    pairs = _by_name(inputs, names, names).items()
    found = [_pieces(value, f"inputs[{name!r}]", span) for name, value in pairs]
    header, start = [], 3 * len(found)
    for pieces in found:
        header += [start, *pieces.coefficients.shape]
        start += len(pieces.breaks) + pieces.coefficients.size
    table = np.concatenate([header, *(part.ravel() for pieces in found for part in pieces)])
    knots = np.unique(np.concatenate([[], *(_knots_to_land_on(p, order) for p in found if order)]))
    sense = 1 if span[1] >= span[0] else -1
    return Signals(table, np.append(knots[::sense], sense * math.inf))
