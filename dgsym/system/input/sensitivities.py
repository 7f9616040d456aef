"""The `sensitivities` argument of `derive`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import Any

import sympy as sp

from dgsym.errors import MAX_SENSITIVITIES, DerivationError, brief
from dgsym.runtime.results import suggestion
from dgsym.system.input.variables import Inventory
from dgsym.system.record import Symbols


def read_sensitivities(given: Any, symbols: Symbols) -> tuple[sp.Expr, ...]:
    """The parameters and states to differentiate by, with whole arrays written out."""
    if given is None:
        return ()
    if isinstance(given, Mapping | Set):
        raise DerivationError(f"sensitivities is a {type(given).__name__}. Use a list.")
    is_one = isinstance(given, str | sp.Expr) and not isinstance(given, sp.MatrixBase)
    is_list = isinstance(given, Iterable | sp.MatrixBase) and not is_one
    by_name = {symbols.names[v]: v for v in (*symbols.states, *symbols.params)}
    chosen: dict[sp.Expr, None] = {}
    for key in given if is_list else [given]:
        for variable in _named(key, by_name, symbols):
            if variable in chosen:
                name = brief(symbols.names[variable])
                raise DerivationError(f"sensitivities has {name} twice. Remove one.")
            chosen[variable] = None
    n, k = len(symbols.states), len(chosen)
    if n * k > MAX_SENSITIVITIES:
        raise DerivationError(
            f"sensitivities asks for the derivatives of {n:,} states by {k:,} variables, which are "
            f"too many to hold: the limit is {MAX_SENSITIVITIES:,} derivatives. List at most "
            f"{MAX_SENSITIVITIES // n:,} at a time."
        )
    return tuple(chosen)


def _named(key: Any, by_name: dict[str, sp.Expr], symbols: Symbols) -> list[sp.Expr]:
    name = (isinstance(key, sp.Basic) and symbols.names.get(key)) or Inventory().name_of(key)
    if name in by_name:
        return [by_name[name]]
    if array := symbols.arrays.get(name):
        variables = symbols.of_kind(array.kind)
        return [variables[place] for _, place in sorted(array.places.items()) if place >= 0]
    if any(name == symbols.names[u] for u in symbols.inputs):
        raise DerivationError(
            f"sensitivities has {brief(name)}, which is an input. Multiply it by a parameter, or "
            "add one to it, and list that."
        )
    hint = suggestion(name, [*symbols.arrays, *[*by_name][-1000:]])
    raise DerivationError(
        f"sensitivities has {brief(name)!r}, which is neither a parameter nor a state. "
        + (hint or f"Those are {brief([*by_name][:50])}.")
    )
