"""Where the entries of each MatrixSymbol and IndexedBase are, among the states or parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from dgsym.graph.nodes import Kind
from dgsym.graph.sparse import issparse
from dgsym.system.record import Array

# The variables of one array, by index.
Entries = dict[tuple[int, ...], sp.Expr]


def declared_shape(entries: Entries) -> tuple[int, ...] | None:
    shape = next(iter(entries.values())).args[0].shape if entries else None
    return tuple(map(int, shape)) if shape and all(n.is_Integer for n in shape) else None


def shape_of(default: Any) -> tuple[int, ...]:
    shape = default.shape if hasattr(default, "shape") else np.array(default, dtype=object).shape
    return tuple(map(int, shape))


def find_arrays(
    used: Mapping[str, Entries],
    defaults: Mapping[str, Any],
    states: Sequence[sp.Expr],
    params: Sequence[sp.Expr],
) -> dict[str, Array]:
    """An array that holds states is a state. One whose indices fit no shape is left out."""
    positions = {
        Kind.STATE: {state: i for i, state in enumerate(states)},
        Kind.PARAMETER: {param: k for k, param in enumerate(params)},
    }
    arrays = {}
    for name, entries in used.items():
        holds_states = any(v in positions[Kind.STATE] for v in entries.values())
        kind = Kind.STATE if holds_states else Kind.PARAMETER
        places = {i: positions[kind][v] for i, v in entries.items() if v in positions[kind]}
        reached = tuple(max(axis) + 1 for axis in zip(*places, strict=False))
        shape = declared_shape(entries) or (
            shape_of(defaults[name]) if name in defaults else reached
        )
        if all(_is_inside(index, shape) for index in places):
            flat = {_flat(index, shape): place for index, place in places.items()}
            is_sparse = issparse(defaults.get(name))
            stored = defaults[name].tocoo().coords if is_sparse else ()
            flat_stored = np.ravel_multi_index(stored, shape).tolist() if stored else ()
            unused = dict.fromkeys(flat_stored, -1)
            arrays[name] = Array(kind, shape, dict(sorted((unused | flat).items())), is_sparse)
    return arrays


def _is_inside(index: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return len(index) == len(shape) and all(0 <= i < n for i, n in zip(index, shape, strict=True))


def _flat(index: tuple[int, ...], shape: tuple[int, ...]) -> int:
    return reduce(lambda flat, axis: flat * axis[1] + axis[0], zip(index, shape, strict=True), 0)
