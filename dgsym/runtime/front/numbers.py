"""Numbers and arrays as users pass them. A wrong one raises ValueError, and is named."""

import math
import sys
from numbers import Integral
from typing import Any

import numpy as np

from dgsym.runtime.results import Array

MOST_STORED = 500_000_000  # numbers in one result: 4 GB


def as_number(value: Any, name: str, allow_infinity: bool = False) -> float:
    if type(value) is float and value - value == 0.0:  # the usual case, quickly
        return value
    if type(value) is not float and type(value) is not int:
        value = as_array(value, name, finite=False)
        if value.size != 1:
            raise ValueError(f"{name} must be one number, but it has {value.size}.")
        value = value.item()
    if not (abs(value) <= sys.float_info.max or (allow_infinity and abs(value) == math.inf)):
        raise ValueError(f"{name} must be a finite number, not {value}.")
    return float(value)


def as_array(value: Any, name: str, finite: bool = True) -> Array:
    """A float64 copy of real numbers in any container."""
    try:
        given = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if given.dtype.kind not in "fiubO" or (given is not value and np.ma.is_masked(value)):
            raise TypeError
        array = given.astype(float, order="C")
    except (TypeError, ValueError, OverflowError):
        advice = " Give real and imaginary parts states of their own." * _is_complex(value)
        message = f"{name} must hold real numbers only, not {value!r:.80}.{advice}"
        raise ValueError(message) from None
    if finite and np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity.")
    return array


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # ragged
        return False


def as_count(value: Any, name: str, default: int) -> int:
    if value is None:
        return default
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r:.80}.")
    return int(value)


def check_storage(numbers: float, advice: str) -> None:
    if numbers > MOST_STORED:
        raise ValueError(
            f"The result would hold {numbers:.3g} numbers; the limit is {MOST_STORED:.3g}. {advice}"
        )
