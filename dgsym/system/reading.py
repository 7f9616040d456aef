"""Reads the arguments of `derive` that describe the system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from dgsym.errors import DerivationError, brief
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Kind
from dgsym.system.infer.choose_states import choose_states
from dgsym.system.infer.find_matrix import with_matrix_found
from dgsym.system.input import coercion
from dgsym.system.input.assemble import assemble, converted
from dgsym.system.input.variables import Inventory, is_variable
from dgsym.system.record import Symbols, System, Typed
from dgsym.system.verify import checks
from dgsym.system.verify.continuity import check_continuous

_LEFT_BY_DIFFERENTIATION = (sp.DiracDelta, sp.Derivative, sp.re, sp.im)


def read_system(
    f: Any, V: Any, L: Any, states: Any, params: Any, forcing: Any, time: Any, L_tilde: Any
) -> System:
    """The checked system. `L_tilde` matters only if it is a function, which may add parameters."""
    if f is None and L is None:
        raise DerivationError("f and L are both None. Give at least one of them.")
    inventory = Inventory()
    if time is not None and not isinstance(time, sp.Symbol):
        raise DerivationError(f"time must be a sympy Symbol, not {brief(repr(time))}.")
    time = None if time is None else inventory.read(time)
    listed = None if states is None else _listed_states(states, inventory, time)
    typed, n, scalar_L = _typed(f, V, L, forcing, listed, inventory)
    _check_functions(inventory, time, listed)
    params = {} if params is None else params
    if listed is None:
        fixed = inventory.defaults(params, strict=not callable(L_tilde))
        listed = choose_states(typed, n, inventory, fixed, time)
        _check_functions(inventory, time, listed)
    if n is None and scalar_L is not None:
        typed = replace(typed, L=coercion.sized((None, {(0, 0): scalar_L}), len(listed), "L"))

    symbols = _symbols(listed, inventory, time)
    custom = _custom_matrix(L_tilde, symbols, inventory) if callable(L_tilde) else None
    if custom is not None:
        symbols = _symbols(listed, inventory, time, hidden={*symbols.z, symbols.h})
        typed = replace(typed, L_tilde=custom)
    defaults = _defaults(inventory, params, symbols)
    system, unforced_f = assemble(typed, symbols, defaults, inventory.tolerance)
    checks.check_time_is_named(system)
    checks.check_autonomous(system)
    check_continuous(system)
    if typed.L is None:
        system = with_matrix_found(system, unforced_f)
        if any(entry.has(Kind.TIME) for entry in system.L.values()):
            raise DerivationError(
                "f depends on time, which L grad V may not. Pass that part as forcing=."
            )
    elif typed.f is not None:
        checks.check_right_hand_side(system, unforced_f, states_were_guessed=states is None)
    if custom is not None:
        system = replace(system, custom_L_tilde=converted(custom, Converter(symbols.step_nodes)))
        checks.check_consistent(system)
    return system


def _listed_states(states: Any, inventory: Inventory, time: Any) -> tuple[sp.Expr, ...]:
    listed: dict[sp.Expr, None] = {}
    for state in coercion.vector(states, "states"):
        if not is_variable(state):
            raise DerivationError(
                f"The state {brief(state)} is not a symbol, an indexed entry or a function of time."
            )
        state = inventory.read(state)
        if state in listed or state == time:
            raise DerivationError(f"{brief(state)} occurs twice among the states and the time.")
        listed[state] = None
    return tuple(listed)


def _typed(
    f: Any, V: Any, L: Any, forcing: Any, states: tuple[sp.Expr, ...] | None, inventory: Inventory
) -> tuple[Typed, int | None, sp.Expr | None]:
    """The input in one form, the number of states if anything tells it, and L if it is a scalar."""
    V = inventory.read(coercion.scalar(V, "V"))
    vectors = {
        name: [inventory.read(entry) for entry in coercion.vector(value, name)]
        for name, value in (("f", f), ("forcing", forcing))
        if value is not None
    }
    if f is not None and inventory.kinds.intersection(_LEFT_BY_DIFFERENTIATION):
        vectors["f"] = [sp.bottom_up(entry, _real_and_finite) for entry in vectors["f"]]
    lengths = {name: len(entries) for name, entries in vectors.items()}
    lengths |= {"states": len(states)} if states else {}
    if len(set(lengths.values())) > 1:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DerivationError(f"The numbers of entries differ: {listed}. Give one for each state.")
    n, entries, scalar_L = next(iter(lengths.values()), None), None, None
    if L is not None:
        size, entries = coercion.matrix(L, "L")
        entries = {place: inventory.read(entry) for place, entry in entries.items()}
        n, scalar_L = n or size, entries[0, 0] if size is None else None
        entries = coercion.sized((size, entries), n or 1, "L")
    return Typed(vectors.get("f"), V, entries, vectors.get("forcing")), n, scalar_L


def _real_and_finite(expr: sp.Basic) -> sp.Basic:
    """Undoes what `V.diff` adds at kinks: impulses, which cancel as V is continuous, and re, im."""
    if isinstance(expr, sp.DiracDelta | sp.im):
        return sp.S.Zero
    if isinstance(expr, sp.re):
        return expr.args[0]
    if isinstance(expr, sp.Derivative | sp.Subs) and not is_variable(expr):
        if isinstance(expr.expr, sp.sign | sp.Heaviside | sp.arg):
            return sp.S.Zero
        return expr.doit() if expr.expr.is_number or is_variable(expr.expr) else expr
    return expr


def _check_functions(inventory: Inventory, time: Any, states: tuple[sp.Expr, ...] | None) -> None:
    """Of the undefined functions, only states such as q(t) may remain."""
    chosen = set(states or ())
    for variable in inventory.names:
        for function in variable.atoms(AppliedUndef) if not variable.is_symbol else ():
            (argument,) = function.args
            of_a_variable = argument != time and argument in inventory.names
            if of_a_variable or (states is not None and variable not in chosen):
                raise DerivationError(
                    f"{brief(variable)} is an undefined function, and not a state. Put its formula "
                    f"in its place; if it is a state and {argument} is time, pass time={argument}."
                )


def _symbols(
    states: tuple[sp.Expr, ...], inventory: Inventory, time: Any, hidden: Any = ()
) -> Symbols:
    names = {symbol: name for symbol, name in inventory.names.items() if symbol not in hidden}
    return Symbols(states, inventory.in_order(set(names) - {*states, time}), names, time)


def _custom_matrix(
    L_tilde: Callable[..., Any], symbols: Symbols, inventory: Inventory
) -> coercion.SymbolicEntries:
    try:
        result = L_tilde(sp.Matrix(symbols.states), sp.Matrix(symbols.z), symbols.h)
    except Exception as error:
        raise DerivationError(
            f"L_tilde(y, z, h) raised {type(error).__name__}: {brief(error)}. It is called with "
            "two column matrices of symbols and a symbol, and must return a matrix."
        ) from error
    for symbol in (*symbols.z, symbols.h):
        inventory.read(symbol)
    entries = coercion.sized(coercion.matrix(result, "L_tilde"), len(symbols.states), "L_tilde")
    return {place: inventory.read(entry) for place, entry in entries.items()}


def _defaults(inventory: Inventory, params: Any, symbols: Symbols) -> dict[sp.Expr, float]:
    defaults = inventory.defaults(params, strict=True)
    for symbol in set(defaults) - set(symbols.params):
        raise DerivationError(f"params has {brief(symbol)}, which is not a parameter. Remove it.")
    return {symbol: value for symbol, value in defaults.items() if value is not None}
