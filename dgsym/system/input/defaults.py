"""The `params` argument: default values, of single parameters and of whole arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.sparse import issparse
from dgsym.runtime.results import suggestion
from dgsym.system.input import coercion
from dgsym.system.input.arrays import Entries, declared_shape, shape_of
from dgsym.system.input.variables import Inventory
from dgsym.system.input.written_out import Pattern


def stored_patterns(params: Any) -> dict[str, Pattern]:
    """For each sparse default, by name, where it has entries."""
    if not isinstance(params, Mapping):
        raise DerivationError("params must be a dict from symbol or name to default value.")
    return {
        str(key): Pattern(value.shape, dict.fromkeys(coercion.stored(value, f"params[{key}]")))
        for key, value in params.items()
        if issparse(value)
    }


def read_defaults(
    params: Mapping[Any, Any], inventory: Inventory, strict: bool
) -> dict[sp.Expr, float | None]:
    """`params`, keyed by variable. `strict` refuses names not met so far."""
    by_name = {name: variable for variable, name in inventory.names.items()}
    defaults = {}
    for key, value in params.items():
        name = inventory.name_of(key)
        if name in by_name:
            defaults[by_name[name]] = _number(name, value)
        elif name in inventory.arrays:
            defaults |= _array(name, value, inventory.arrays[name])
        elif strict and issparse(value) and not value.nnz:
            raise DerivationError(f"params[{name!r}] stores no entry. Store those that may be set.")
        elif strict:
            scalars = (name for name in by_name if "[" not in name or "[" in str(key))
            hint = suggestion(name, [*scalars, *inventory.arrays]) or "Remove it."
            raise DerivationError(f"params has {name!r}, which is not in the system. {hint}")
    return defaults


def _array(name: str, value: Any, entries: Entries) -> dict[sp.Expr, float | None]:
    if value is None or not entries:
        return dict.fromkeys(entries.values())
    given, declared = shape_of(value), declared_shape(entries)
    if not given:
        return dict.fromkeys(entries.values(), _number(name, value))
    # A negative index of a shapeless array names an entry that no default reaches.
    reached = {index: v for index, v in entries.items() if min(index) >= 0}
    needed = declared or tuple(max(axis) + 1 for axis in zip(*reached, strict=False))
    is_sparse = issparse(value)
    is_flat_vector = declared and not is_sparse and given == (max(needed),) == (math.prod(needed),)
    covers = len(given) == len(needed) and all(np.greater_equal(given, needed))
    if not (given == needed or is_flat_vector or (covers and not declared)):
        raise DerivationError(
            f"params[{name!r}] has the shape {given}, but {name} needs "
            f"{'' if declared else 'at least '}{needed}. Give an array of that shape."
        )
    if is_sparse:
        stored = coercion.stored(value, name)
    else:
        dense = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
        stored = dict(np.ndenumerate(dense.reshape(declared or given)))
    return {v: _number(f"{name}{list(i)}", stored[i]) for i, v in reached.items() if i in stored}


def _number(name: str, value: Any) -> float | None:
    if value is None:
        return None
    try:
        number = math.nan if isinstance(value, str | complex | np.complex64) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise DerivationError(
            f"params[{name!r}] is {brief(repr(value))}. Give a finite real number."
        )
    return number
