"""Decides on the states when the user did not list them, or explains why it cannot."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from itertools import permutations

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import DerivationError, brief
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import var
from dgsym.graph.precise import ZeroTest
from dgsym.graph.walk import variables
from dgsym.system.assemble import assemble, unforced
from dgsym.system.find_matrix import simple_matrix
from dgsym.system.record import Symbols, Typed
from dgsym.system.states import ABSENT, StateSearch
from dgsym.system.variables import Inventory

States = tuple[sp.Expr, ...]

_MOST_ORDERS_TRIED = 24


def choose_states(
    typed: Typed, n: int | None, inventory: Inventory, params: Collection[sp.Expr], time: sp.Symbol
) -> States:
    """`params` are known not to be states."""
    symbols = inventory.in_order(inventory.names)
    unknowns = [var("p", k) for k in range(len(symbols))]
    convert = Converter(dict(zip(symbols, unknowns, strict=True)))
    in_V = sorted(node.data[1] for node in variables([convert(typed.V)]))
    possible = [k for k in in_V if symbols[k] not in params and symbols[k] != time]
    candidates = tuple(symbols[k] for k in possible)
    if typed.f is None:
        return _without_f(candidates, n)
    if typed.L is None:
        return _without_L(typed, candidates, inventory, time)

    rates = gradient_in(unknowns)(convert(typed.V))
    search = StateSearch(
        unforced(typed, convert),
        {place: convert(entry) for place, entry in typed.L.items()},
        {k: rates[k] for k in possible if k in rates},
        [inventory.names[symbol] for symbol in symbols],
        ZeroTest(inventory.tolerance, thorough=len(typed.f) <= 64),
    )
    choices = search.solutions()
    if choices and ABSENT in choices[0]:
        known = ", ".join("?" if k == ABSENT else str(symbols[k]) for k in choices[0])
        raise DerivationError(
            f"V does not contain every state, so they cannot all be found: ({brief(known)}). "
            "Pass states=[...]."
        )
    if len(choices) > 1:
        raise _ambiguous(tuple(symbols[k] for k in choice) for choice in choices)
    choice = choices[0] if choices else search.nearest()  # the check of f then says what is wrong
    if choice is None:
        raise DerivationError(
            f"No {n} of the symbols of V, {brief(candidates)}, were found to satisfy "
            "f = L grad V. Pass states=[...], and the check will name any component that differs."
        )
    return tuple(symbols[k] for k in choice)


def _ambiguous(choices: Iterable[States]) -> DerivationError:
    listed = " or ".join(brief(list(choice), 80) for choice in choices)
    return DerivationError(f"The states could be {listed}. Pass states=[...] to say which.")


def _without_f(candidates: States, n: int | None) -> States:
    entries = tuple(c for c in candidates if isinstance(c, sp.Indexed | MatrixElement))
    if len({entry.args[0] for entry in entries}) == 1 and n in (None, len(entries)):
        return entries
    if len(candidates) == 1 and n in (None, 1):
        return candidates
    raise DerivationError(
        f"Without f, the states and their order are a choice among {brief(list(candidates))}. "
        "Pass states=[...]."
    )


def _without_L(typed: Typed, candidates: States, inventory: Inventory, time: sp.Symbol) -> States:
    """The one order of the symbols for which a simple L of the right sign exists."""
    n = len(typed.f or ())
    if len(candidates) == n == 1:
        return candidates
    fitting = []
    if math.perm(len(candidates), min(n, 5)) <= _MOST_ORDERS_TRIED:
        for states in permutations(candidates, n):
            params = inventory.in_order(set(inventory.names) - {*states, time})
            symbols = Symbols(states, params, inventory.names, time)
            system, f = assemble(typed, symbols, {}, inventory.tolerance)
            if simple_matrix(system, f) is not None:
                fitting.append(states)
    if len(fitting) > 1:
        raise _ambiguous(fitting)
    if not fitting:
        raise DerivationError(
            f"Without L, the {n} states and their order are a choice among "
            f"{brief(list(candidates))}. Pass states=[...]."
        )
    return fitting[0]
