"""Decides on the states when the user did not list them, or explains why it cannot."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from dgsym.errors import DerivationError, brief
from dgsym.graph.derivatives import gradient_in, undifferentiable
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Kind, var
from dgsym.graph.precise import ZeroTest
from dgsym.graph.walk import variables
from dgsym.system.infer.plausible_states import States, plausible_states
from dgsym.system.infer.states import ABSENT, StateSearch
from dgsym.system.input.variables import Inventory, argument_of, is_function
from dgsym.system.record import Typed


def choose_states(
    typed: Typed, n: int | None, inventory: Inventory, params: Collection[sp.Expr], time: sp.Symbol
) -> States:
    """`params` are known not to be states."""
    functions = list(filter(is_function, inventory.names))
    arguments = {argument_of(function).name for function in functions}
    times = [v for v in inventory.names if v.is_Symbol and v.name in arguments]
    states = _choice(typed, n, inventory, {*params, *times}, time)
    chosen = list(filter(is_function, states))
    rivals = [function for function in functions if function not in states]
    if chosen and typed.L is None and typed.V.has(*rivals):
        raise DerivationError(
            f"Without L, nothing tells which of {brief(functions)} are states and which are "
            "inputs. Pass states=[...]."
        )
    if 0 < len(chosen) < len(states):
        warnings.warn(
            f"The states were taken as {brief(list(states))}, so {brief(chosen[0])} is not an "
            "input. Pass states=[...] to confirm or correct that.",
            stacklevel=6,  # the caller of derive
        )
    return states


def _choice(
    typed: Typed, n: int | None, inventory: Inventory, params: Collection[sp.Expr], time: sp.Symbol
) -> States:
    symbols = inventory.in_order(inventory.names)
    unknowns = [var(Kind.PARAMETER, k) for k in range(len(symbols))]
    convert = Converter(dict(zip(symbols, unknowns, strict=True)))
    V = convert(typed.V)
    in_V = sorted(node.data[1] for node in set(variables([V])) - undifferentiable(V))
    possible = [k for k in in_V if symbols[k] not in params and symbols[k] != time]
    candidates = tuple(symbols[k] for k in possible)
    if typed.f is None:
        return _without_f(candidates, n)
    if len(candidates) < len(typed.f):
        raise DerivationError(
            f"V does not contain every state, so they cannot all be found: f has {n} entries, and "
            f"the symbols of V that may be states are {brief(list(candidates))}. Pass states=[...]."
        )
    if len(candidates) == len(typed.f) == 1:
        return candidates
    f = typed.unforced(convert)
    gradient = gradient_in(unknowns[k] for k in possible)(V)
    partials = {k: gradient[i] for i, k in enumerate(possible) if i in gradient}
    if typed.L is None:
        by_symbol = {symbols[k]: (unknowns[k], rate) for k, rate in partials.items()}
        return _without_L(plausible_states(typed, f, by_symbol, inventory, time), candidates)

    search = StateSearch(
        f,
        {place: convert(entry) for place, entry in typed.L.items()},
        partials,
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
        raise _ambiguous(tuple(symbols[k] for k in choice) for choice in sorted(choices))
    choice = choices[0] if choices else search.nearest()  # the check of f then says what is wrong
    if choice is None:
        raise DerivationError(
            f"No {n} of the symbols of V, {brief(candidates)}, were found to satisfy "
            "f = L grad V. Pass states=[...], and the check will name any component that differs."
        )
    return tuple(symbols[k] for k in choice)


def _ambiguous(choices: Iterable[States], doubt: str = "") -> DerivationError:
    listed = " or ".join(brief(list(choice), 80) for choice in choices)
    return DerivationError(f"The states could be {listed}. Pass states=[...] to say which.{doubt}")


def _without_L(plausible: list[States], candidates: States) -> States:
    doubt = " Also check V: it may not fit f, as with a wrong sign, or may lack a state."
    if len(plausible) > 1:
        raise _ambiguous(plausible[:4], doubt)
    if not plausible:
        raise DerivationError(
            f"Without L, the states and their order are a choice among {brief(list(candidates))}. "
            f"Pass states=[...].{doubt}"
        )
    return plausible[0]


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
