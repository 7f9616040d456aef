"""Checks on arguments. Each raises ValueError before any work, and names the argument."""

import difflib
import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.compilation import EPS
from dgsym.runtime.model import PARAMS, N
from dgsym.runtime.results import Array

MOST_STORED = 500_000_000  # numbers in one result: 4 GB

_FEW_STATES, _PLAIN = 16, frozenset([int, float])
_DEFAULTS = np.array([math.nan if value is None else value for value in PARAMS.values()] or [0.0])
_PARAMETER_INDEX = {name: k for k, name in enumerate(PARAMS)}
_REQUIRED = [name for name, value in PARAMS.items() if value is None]


def as_number(value: Any, name: str, allow_infinity: bool = False) -> float:
    if type(value) is not float and type(value) is not int:
        value = as_array(value, name, finite=False)
        if value.size != 1:
            raise ValueError(f"{name} must be one number, but it has {value.size}.")
        value = value.item()
    if not (abs(value) <= sys.float_info.max or (allow_infinity and value == math.inf)):
        raise ValueError(f"{name} must be a finite number, not {value}.")
    return float(value)


def as_array(value: Any, name: str, finite: bool = True) -> Array:
    """A float64 copy of real numbers in any container."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiubO" or np.ma.is_masked(value):
            raise TypeError
        array = given.astype(float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers only, not {value!r:.80}.") from None
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity.")
    return array


def as_state(value: Any, name: str, finite: bool = True) -> Array:
    if N <= _FEW_STATES and type(value) in (np.ndarray, list, tuple):  # the usual case, quickly
        numbers = value.tolist() if type(value) is np.ndarray else value
        if type(numbers) in (list, tuple) and len(numbers) == N:
            if _PLAIN.issuperset(map(type, numbers)) and all(abs(x) < 1e308 for x in numbers):
                return np.array(numbers, float)
    array = as_array(value, name, finite)
    if array.size != N or (array.ndim > 1 and N not in array.shape):
        raise ValueError(f"{name} has shape {array.shape}, but the system has {N} states.")
    return array.reshape(N)


def given_params(params: Any) -> dict[int, tuple[str, Any]]:
    """The label and value of each given parameter, by its position in PARAMS."""
    if not isinstance(params, dict | Mapping):
        raise ValueError(f"params must be a dict from name to value, not {params!r:.80}.")
    given = {}
    for key, value in params.items():
        name = key if type(key) is str else getattr(key, "name", None) or str(key)
        if name not in _PARAMETER_INDEX:
            nearest = difflib.get_close_matches(name, PARAMS, 1, cutoff=0.3)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"There are {list(PARAMS)[:20]}."
            raise ValueError(f"params has {name!r}, which is not a parameter. {hint}")
        given[_PARAMETER_INDEX[name]] = f"params[{name!r}]", value
    if missing := [name for name in _REQUIRED if _PARAMETER_INDEX[name] not in given]:
        listed = ", ".join(map(repr, missing[:20]))
        raise ValueError(
            f"params lacks {listed}, with no default. Pass params={{{missing[0]!r}: ...}}."
        )
    return given


def as_params(params: Any) -> Array:
    if params is None and not _REQUIRED:
        return _DEFAULTS
    values = _DEFAULTS.copy()
    for k, (label, value) in given_params({} if params is None else params).items():
        values[k] = as_number(value, label)
    return values


def as_members(y0: Any, params: Any) -> tuple[Array, Array]:
    """The states (k, n) and the parameters (k, .) of an ensemble."""
    states = as_array(y0, "y0")
    if states.ndim < 2 and (N == 1 or states.size == N):
        states = states.reshape(-1, N)
    if states.ndim != 2 or states.shape[1] != N:
        raise ValueError(f"y0 has shape {states.shape}, but it must be (k, {N}) or ({N},).")
    given = given_params({} if params is None else params)
    columns = {k: as_array(value, label) for k, (label, value) in given.items()}
    count = next((len(a) for a in (states, *columns.values()) if a.ndim and len(a) != 1), 1)
    values = np.tile(_DEFAULTS, (count, 1))
    for k, column in columns.items():
        if column.shape not in ((), (1,), (count,)):
            raise ValueError(
                f"{given[k][0]} has shape {column.shape}. Give one number, or one for each of the "
                f"{count} members."
            )
        values[:, k] = column
    return np.broadcast_to(states, (count, N)), values


class Schedule(NamedTuple):
    """The checked options of a run. `h` is signed, and zero for adaptive steps."""

    start: float
    stops: Array
    wanted: int | None  # how many of the stops t_eval asked for
    h: float
    rtol: float
    atol: Any
    max_step: float


def as_schedule(t_span: Any, h: Any, rtol: Any, atol: Any, max_step: Any, t_eval: Any) -> Schedule:
    try:
        start, end = t_span
    except (TypeError, ValueError):
        raise ValueError(f"t_span must be a pair (start, end), not {t_span!r:.80}.") from None
    start, end = as_number(start, "t_span[0]"), as_number(end, "t_span[1]")
    as_number(end - start, "the length of t_span")
    stops, wanted = (np.array([end]), None) if t_eval is None else _as_stops(t_eval, start, end)
    resolution = 4.0 * EPS * max(abs(start), abs(end))
    if h is None:
        max_step = math.inf if max_step is None else as_number(max_step, "max_step", True)
        if max_step <= resolution:
            raise ValueError(
                f"max_step is {max_step:g}. It must be positive, and able to advance t."
            )
        return Schedule(start, stops, wanted, 0.0, *_as_tolerances(rtol, atol), max_step)
    if not rtol is atol is max_step is None:
        raise ValueError(
            "h asks for fixed steps; rtol, atol and max_step for adaptive ones. Pass one kind."
        )
    h = as_number(h, "h")
    if abs(h) <= resolution:
        raise ValueError(f"h is {h:g}, which cannot advance the time. Use a larger step.")
    if h < 0.0 and end > start:
        raise ValueError(
            f"h is {h:g}, but t_span runs forwards. Make h positive, or reverse t_span."
        )
    return Schedule(start, stops, wanted, math.copysign(h, end - start), 0.0, 0.0, math.inf)


def _as_tolerances(rtol: Any, atol: Any) -> tuple[float, Any]:
    rtol = 1e-6 if rtol is None else as_number(rtol, "rtol")
    if atol is None or type(atol) is float or as_array(atol, "atol").ndim == 0:
        least = atol = 1e-9 if atol is None else as_number(atol, "atol")
    else:
        atol = as_state(atol, "atol")
        least = atol.min()
    if rtol < 0.0 or least < 0.0 or rtol == least == 0.0:
        raise ValueError(
            f"rtol is {rtol:g} and atol {least:g}. Neither may be negative, nor both zero."
        )
    return rtol, atol


def _as_stops(t_eval: Any, start: float, end: float) -> tuple[Array, int]:
    times = as_array(t_eval, "t_eval")
    if times.ndim > 1:
        raise ValueError(f"t_eval has shape {times.shape}. It must be a flat sequence of times.")
    times = times.reshape(-1)
    ascending = times if end >= start else times[::-1]
    if np.count_nonzero(ascending[1:] <= ascending[:-1]):
        raise ValueError("t_eval must be sorted in the direction of t_span, with no time twice.")
    if len(times) and not min(start, end) <= ascending[0] <= ascending[-1] <= max(start, end):
        first, last = float(times[0]), float(times[-1])
        raise ValueError(f"t_eval runs from {first} to {last}, outside t_span {start, end}.")
    return (times if len(times) and times[-1] == end else np.append(times, end)), len(times)


def check_storage(numbers: float, advice: str) -> None:
    if numbers > MOST_STORED:
        raise ValueError(
            f"The result would hold {numbers:.3g} numbers; the limit is {MOST_STORED:.3g}. {advice}"
        )
