"""Samples and SciPy's interpolants as piecewise polynomials of time, without importing SciPy."""

import math
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.contracts import EPS
from dgsym.runtime.front.numbers import as_array, as_number, check_storage
from dgsym.runtime.results import Array

Span = tuple[float, float]


class Pieces(NamedTuple):
    """Compiled code takes the first and the last piece to reach on for ever."""

    breaks: Array
    coefficients: Array  # a row for each piece, from the constant term up


def _class_names(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def varies(value: Any) -> bool:
    is_interpolant = not _class_names(value).isdisjoint(("PPoly", "BSpline", "interp1d"))
    return is_interpolant or isinstance(value, tuple | list)


def as_pieces(value: Any, label: str, span: Span) -> Pieces:
    """Of any form of input, over at least this span."""
    classes, outside = _class_names(value), [math.nan, math.nan]
    if "interp1d" in classes:
        pieces = _interpolated(value, label)
        if not value.bounds_error:  # it was told what to give outside its samples
            if isinstance(value.fill_value, str) and pieces.coefficients.shape[1] > 1:
                return pieces
            first, last = pieces.breaks[[0, -1]]
            outside = np.ravel(value([2.0 * first - last, 2.0 * last - first])).tolist()
    elif "PPoly" in classes or "BSpline" in classes:
        pieces = (_polynomials if "PPoly" in classes else _b_spline)(value, label)
        if value.extrapolate == "periodic":
            return _periodic(pieces, label, min(span), max(span))
    elif isinstance(value, tuple | list) and len(value) == 2:
        pieces = _sampled(value[0], value[1], label)
    elif callable(value) or isinstance(value, tuple | list) or np.size(value) != 1:
        raise ValueError(
            f"{label} must be a number, a pair (times, values), or a PPoly, CubicSpline, BSpline "
            f"or interp1d of SciPy, not {value!r:.60}. Write a formula into the forcing instead."
        )
    else:
        return Pieces(np.zeros(2), np.array([[as_number(value, label)]]))
    return _covering(pieces, value, label, span, outside)


def rate_of(pieces: Pieces) -> Pieces:
    """Within each piece."""
    scaled = pieces.coefficients * np.arange(pieces.coefficients.shape[1])
    return Pieces(pieces.breaks, scaled[:, 1:] if scaled.shape[1] > 1 else scaled)


def _covering(pieces: Pieces, given: Any, label: str, span: Span, outside: list[float]) -> Pieces:
    """`outside` has the values before and after the pieces, or NaN for none.

    Where there is none, a run without an end keeps the last value that it meets.
    """
    (first, last), low, high = pieces.breaks[[0, -1]], min(span), max(span)
    slack = 8.0 * EPS * max(abs(first), abs(last))
    for end, reach, beyond in ((0, low, low < first - slack), (-1, high, high > last + slack)):
        if math.isfinite(outside[end]):
            pieces = _held(pieces, end, outside[end])
        elif math.isinf(reach):
            value = given(pieces.breaks[end]) if callable(given) else np.asarray(given[1])[end]
            pieces = _held(pieces, end, as_number(value, f"the last value of {label}"))
        elif beyond:
            raise ValueError(
                f"{label} runs from t = {first:.15g} to {last:.15g}, which does not cover "
                f"{low:.15g} to {high:.15g}. Extend the samples, or shorten t_span."
            )
    return pieces


def _held(pieces: Pieces, end: int, value: float) -> Pieces:
    """With a constant piece before the first, if `end` is 0, or else after the last."""
    breaks, coefficients = pieces
    row, width = np.zeros(coefficients.shape[1]), breaks[-1] - breaks[0]
    row[0] = value
    if end == 0:
        return Pieces(np.append(breaks[0] - width, breaks), np.vstack([row, coefficients]))
    return Pieces(np.append(breaks, breaks[-1] + width), np.vstack([coefficients, row]))


def _sampled(times: Any, values: Any, label: str) -> Pieces:
    times = as_array(times, f"the times of {label}")
    values = as_array(values, f"the values of {label}")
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
    return Pieces(times, np.column_stack([values[:-1], np.diff(values) / gaps]))


def _checked(breaks: Array, terms: Array, label: str) -> Pieces:
    """`terms` has a row for each power, from the constant up. Pieces of no length are left out."""
    if terms.size != len(terms) * (len(breaks) - 1) or not breaks[0] < breaks[-1]:
        raise ValueError(f"{label} must have one value at each time, and times that rise.")
    kept = np.diff(breaks) > 0.0
    coefficients = as_array(terms.reshape(len(terms), -1).T[kept], label)
    return Pieces(np.append(breaks[:-1][kept], breaks[-1]), coefficients)


def _polynomials(spline: Any, label: str) -> Pieces:
    return _checked(as_array(spline.x, f"{label}.x"), as_array(spline.c, f"{label}.c")[::-1], label)


def _b_spline(spline: Any, label: str) -> Pieces:
    knots, degree = as_array(spline.t, f"{label}.t"), spline.k
    breaks = np.unique(knots[degree : len(knots) - degree])
    terms = np.array([spline(breaks[:-1], d) / math.factorial(d) for d in range(degree + 1)])
    return _checked(breaks, terms if spline.axis == 0 else np.moveaxis(terms, -1, 1), label)


def _interpolated(curve: Any, label: str) -> Pieces:
    """An `interp1d` tells its kind only by private names. SciPy no longer changes that class."""
    times, values = as_array(curve.x, f"{label}.x"), as_array(curve.y, f"{label}.y")
    if curve._kind == "spline":
        return _b_spline(curve._spline, label)
    if values.size != len(times):
        raise ValueError(f"{label} must have one value at each time.")
    values = values.ravel()
    if curve._kind == "linear":
        with np.errstate(all="ignore"):  # at a time that is repeated, which is a jump
            return _checked(times, np.array([values[:-1], np.diff(values) / np.diff(times)]), label)
    if curve._kind in ("previous", "next"):
        held = values[:-1] if curve._kind == "previous" else values[1:]
        return _checked(times, held[None], label)
    middles = 0.5 * times[:-1] + 0.5 * times[1:]
    return _checked(np.concatenate([times[:1], middles, times[-1:]]), values[None], label)


def _periodic(pieces: Pieces, label: str, low: float, high: float) -> Pieces:
    """The periods that the span touches, and one more on each side."""
    (breaks, coefficients), period = pieces, pieces.breaks[-1] - pieces.breaks[0]
    if math.isinf(high - low):
        raise ValueError(f"{label} is periodic, so it never settles. Give t_span a finite end.")
    first, last = (math.floor((t - breaks[0]) / period) for t in (low, high))
    count = last - first + 3
    check_storage(2 * count * coefficients.size, f"Let t_span cover fewer periods of {label}.")
    shifts = period * np.arange(first - 1, last + 2, dtype=float)
    starts = (shifts[:, None] + breaks[:-1]).ravel()
    return Pieces(np.append(starts, shifts[-1] + breaks[-1]), np.tile(coefficients, (count, 1)))
