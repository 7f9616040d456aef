"""States and parameters as users pass them, checked before any work."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from dgsym.runtime.front.numbers import as_array, as_number
from dgsym.runtime.front.program import FEW_STATES, Program
from dgsym.runtime.results import Array, ArrayPlaces, name_of, suggestion

_PLAIN, _SEQUENCES, _DOUBLE = frozenset([int, float]), (list, tuple), np.dtype(float)


def _state_shape(program: Program) -> tuple[int, ...]:
    """That of the one array whose entries, in order, are all the states."""
    for shape, entries, places, _ in program.state_arrays.values():
        if entries == places == range(program.n) and np.prod(shape) == program.n:
            return shape
    return (program.n,)


def as_state(program: Program, value: Any, name: str, finite: bool = True) -> Any:
    n = program.n
    if n <= FEW_STATES:  # the usual cases, quickly
        if (kind := type(value)) is np.ndarray and value.dtype is _DOUBLE and value.ndim == 1:
            if len(numbers := value.tolist()) == n and math.hypot(*numbers) < math.inf:
                return numbers
        elif kind in _SEQUENCES and len(value) == n and _PLAIN.issuperset(map(type, value)):
            if sum(map(abs, value)) < 1e308:
                return list(value)
    array = as_array(value, name, finite)
    flat = array.size == n and (array.ndim < 2 or n in array.shape)
    if not (flat or array.shape == _state_shape(program)):
        raise ValueError(f"{name} has shape {array.shape}, but the system has {n} states.")
    return array.reshape(n)


@lru_cache(4)  # bounded, or no stepper could be freed
def _positions(program: Program) -> dict[str, int]:
    return {name: k for k, name in enumerate(program.params)}


def _given(program: Program, params: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each one's label, its position or its array's places, and its value. Arrays come first."""
    if not isinstance(params, dict | Mapping):
        raise ValueError(f"params must be a dict from name to value, not {params!r:.80}.")
    positions, arrays, singles = _positions(program), program.param_arrays, []
    for key, value in params.items():
        name = key if type(key) is str else name_of(key)
        if name in positions:
            singles.append((f"params[{name!r}]", positions[name], value))
        elif name in arrays:
            yield f"params[{name!r}]", arrays[name], value
        else:
            names = [*arrays, *[*positions][:1000]]
            hint = suggestion(name, names, 0.3) or f"There are {names[:20]}."
            raise ValueError(f"params has {name!r}, which is not a parameter. {hint}")
    yield from singles


def _check_complete(program: Program, values: Array) -> None:
    missing = np.flatnonzero(np.isnan(values))
    if len(missing):
        names, lacking = [*program.params], set(missing.tolist())
        whole = [name for name, array in program.param_arrays.items() if lacking & {*array[2]}]
        lacking -= {k for name in whole for k in program.param_arrays[name][2]}
        listed = [*whole, *(names[k] for k in sorted(lacking)[:20])]
        raise ValueError(
            f"params lacks {', '.join(map(repr, listed))}, with no default. Pass "
            f"params={{{listed[0]!r}: ...}}."
        )


def _check_shape(given: Any, fits: list[tuple[int, ...]], label: str, members: bool) -> None:
    if not (given in fits or (members and given[1:] in fits)):
        more = ", or one more leading axis for the members" * members
        raise ValueError(f"{label} has shape {given}, but it must have {fits[0]}{more}.")


def _entries(value: Any, array: ArrayPlaces, label: str, members: bool) -> tuple[Any, Array]:
    """Where the entries that the system uses go, and those: (.,), or (k, .) for `members`."""
    shape, entries, places, sparse = array
    used = np.asarray(places, int) >= 0
    # A column or a row may be given flat.
    fits = [shape, *([(max(shape),)] if np.prod(shape) == max(shape) else [])]
    if hasattr(value, "tocsr"):  # it may be too large to make dense
        _check_shape(value.shape, fits, label, members)
    if hasattr(value, "tocsr") and value.shape == shape and len(shape) == 2:
        matrix, (rows, columns) = value.tocsr(copy=True), np.divmod(np.asarray(entries), shape[1])
        matrix.sum_duplicates()
        values, nonzero = as_array(matrix[rows, columns], label).ravel(), matrix.count_nonzero()
    elif members and isinstance(value, list | tuple) and any(hasattr(v, "tocsr") for v in value):
        each = [_entries(member, array, label, False) for member in value]
        return each[0][0], np.array([own for _, own in each])
    else:
        dense = as_array(value, label)
        if dense.ndim == 0:
            return np.asarray(places, int)[used], np.full(np.count_nonzero(used), dense)
        _check_shape(dense.shape, fits, label, members)
        leading = () if dense.shape in fits else (len(dense),)
        values = dense.reshape(*leading, np.prod(shape))[..., entries]
        nonzero = np.count_nonzero(dense)
    if sparse and nonzero > np.count_nonzero(values):
        raise ValueError(
            f"{label} has entries where its sparse default had none. Derive again with a default "
            "that stores them, as zeros if need be."
        )
    return np.asarray(places, int)[used], values[..., used]


def as_params(program: Program, params: Any) -> Array:
    values = program.defaults.copy()
    for label, place, value in _given(program, {} if params is None else params):
        if type(place) is int:
            values[place] = as_number(value, label)
        else:
            places, entries = _entries(value, place, label, False)
            values[places] = entries
    if program.lacks_defaults:
        _check_complete(program, values)
    return values


def as_states(program: Program, y: Any) -> Array:
    """One state as (n,), or several as (k, n)."""
    states, n, shape = as_array(y, "y"), program.n, _state_shape(program)
    if states.shape[1:] in ((n,), shape) and states.shape != shape:
        return states.reshape(-1, n)
    return np.array(as_state(program, states, "y"), float)


def as_members(
    program: Program, y0: Any, params: Any, inputs: dict[int, Array]
) -> tuple[Array, Array]:
    """The states (k, n), and the parameters (k, .), or (1, .) if all members share them.

    `inputs` has numbers for each member, by the input's position. If there are any, the parameters
    are followed by a column for each input, which is NaN for one that the members share.
    """
    states, n, shape = as_array(y0, "y0"), program.n, _state_shape(program)
    is_flat = states.ndim < 2 and (n == 1 or states.size == n)
    if is_flat or shape in (states.shape, states.shape[1:]):
        states = states.reshape(-1, n)
    if states.ndim != 2 or states.shape[1] != n:
        raise ValueError(f"y0 has shape {states.shape}, but it must be (k, {n}) or ({n},).")
    columns = []
    for label, place, value in _given(program, {} if params is None else params):
        if type(place) is int:
            given = as_array(value, label)
            columns.append((label, given.shape, [place], given[..., None]))
        else:
            places, rows = _entries(value, place, label, True)
            columns.append((label, (*rows.shape[:-1], *place[0]), places, rows))
    defaults = np.append(program.defaults, [math.nan] * len(program.inputs) * bool(inputs))
    for k, given in inputs.items():
        label = f"inputs[{program.inputs[k]!r}]"
        columns.append((label, given.shape, [len(program.params) + k], given[:, None]))
    lengths = [len(rows) for *_, rows in columns if rows.ndim > 1 and len(rows) != 1]
    count = len(states) if len(states) != 1 or not lengths else lengths[0]
    values = np.tile(defaults, (count if lengths else 1, 1))
    for label, given_shape, places, rows in columns:
        if rows.shape[:-1] not in ((), (1,), (count,)):
            raise ValueError(
                f"{label} has shape {given_shape}. Give one value, or one for each of the "
                f"{count} members."
            )
        values[:, places] = rows
    _check_complete(program, values[:1, : len(program.params)].ravel())
    return (states if len(states) == count else np.repeat(states, count, 0)), values
