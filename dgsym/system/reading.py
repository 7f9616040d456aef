"""Reads the arguments of `derive` that describe the system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Node
from dgsym.system.infer.choose_states import choose_states
from dgsym.system.infer.find_matrix import with_matrix_found
from dgsym.system.input import coercion
from dgsym.system.input.arrays import find_arrays, shape_of
from dgsym.system.input.assemble import assemble, converted
from dgsym.system.input.complex_numbers import IN_PARTS, check_real, real_part
from dgsym.system.input.defaults import read_defaults, stored_patterns
from dgsym.system.input.derivatives import check_partial
from dgsym.system.input.events import Event, check_known, listed_events, read_events
from dgsym.system.input.parts import read_parts, sum_of
from dgsym.system.input.time_functions import check_arguments, inputs_and_time
from dgsym.system.input.variables import Inventory, is_variable
from dgsym.system.input.written_out import sparse_arrays
from dgsym.system.mechanics.constraints import with_constraints
from dgsym.system.mechanics.factors import Product
from dgsym.system.mechanics.inverses import read_product, with_inverse
from dgsym.system.mechanics.lagrangians import Lagrangian, with_lagrangian
from dgsym.system.mechanics.masses import with_regular_mass
from dgsym.system.record import Symbols, System, Trigger, Typed, TypedInverse
from dgsym.system.verify import checks
from dgsym.system.verify.continuity import check_continuous
from dgsym.system.verify.parts import check_sum


def read_system(
    f: Any,
    V: Any,
    L: Any,
    states: Any,
    params: Any,
    forcing: Any,
    time: Any,
    L_tilde: Any,
    events: Any,
    constraints: list[sp.Expr],
    parts: Sequence[Any],
) -> System:
    """The checked system. `L_tilde` matters only if it is a function, which may add parameters."""
    if f is None and L is None and not parts:
        raise DerivationError("f and L are both None. Give at least one of them.")
    if time is not None and not isinstance(time, sp.Symbol):
        raise DerivationError(f"time must be a sympy Symbol, not {brief(repr(time))}.")
    params = {} if params is None else params
    inventory = Inventory()
    time = None if time is None else inventory.read(time)
    with sparse_arrays(stored_patterns(params)):
        listed = None if states is None else _listed_states(states, inventory, time)
        L = sum_of(parts) if L is None and parts else L
        typed, n, scalar_L = _typed(f, V, L, forcing, listed, inventory)
        typed = replace(typed, constraints=tuple(map(inventory.read, constraints)))
        events = listed_events(events)
        if listed is None:
            is_complete = not (callable(L_tilde) or events or parts)
            listed = _found_states(typed, n, inventory, params, time, is_complete)
        check_real(listed, typed.V, inventory.kinds)
        if n is None and scalar_L is not None:
            typed = replace(typed, L=coercion.sized((None, {(0, 0): scalar_L}), len(listed), "L"))
        typed = replace(typed, parts=read_parts(parts, len(listed), inventory))
        typed, symbols, tolerance = _completed(
            typed, listed, inventory, params, time, L_tilde, events
        )
    system, unforced_f = assemble(typed, symbols, _defaults(inventory, params, symbols), tolerance)
    return _checked(replace(system, events=_triggers(typed, symbols)), unforced_f, states is None)


def _found_states(
    typed: Typed, n: int | None, inventory: Inventory, params: Any, time: Any, is_complete: bool
) -> tuple[sp.Expr, ...]:
    """`is_complete`: whether `typed` holds all the symbols that `params` may name."""
    check_arguments(inventory, time)
    typed = replace(typed, f=None) if typed.inverse else typed  # its L is no guide to them
    return choose_states(typed, n, inventory, read_defaults(params, inventory, is_complete), time)


def _completed(
    typed: Typed,
    states: tuple[sp.Expr, ...],
    inventory: Inventory,
    params: Mapping[Any, Any],
    time: Any,
    L_tilde: Any,
    events: list[Event],
) -> tuple[Typed, Symbols, float]:
    """Reads what needs the states to be known. The tolerance leaves out the events' numbers."""
    hidden: set[sp.Expr] = set()
    if callable(L_tilde):
        # z and h must differ from every name, those that only the events hold too.
        in_events = Inventory()
        for event in events:
            in_events.read(sp.Tuple(event.expression, *(event.reset or {}).values()))
        so_far = Symbols(states, (), in_events.names | inventory.names, time)
        typed = replace(typed, L_tilde=_custom_matrix(L_tilde, so_far, inventory))
        hidden = {*so_far.z, so_far.h}
    known, tolerance = set(inventory.names) - hidden, inventory.tolerance
    whole = {str(k): v for k, v in params.items() if shape_of(v)}
    typed = replace(typed, events=read_events(events, states, inventory))
    constants = read_defaults(params, inventory, strict=True)
    inputs, time = inputs_and_time(inventory, states, time, constants)
    check_partial(inventory.derivatives, set(states), time)
    check_known(typed.events, {*known, *constants, time}, inventory)

    names = {symbol: name for symbol, name in inventory.names.items() if symbol not in hidden}
    parameters = inventory.in_order(set(names) - {*states, *inputs, time})
    taken = set(names.values())
    used = {k: entries for k, entries in inventory.arrays.items() if entries and k not in taken}
    typed = replace(typed, array_defaults={k: deepcopy(whole[k]) for k in used if k in whole})
    arrays = find_arrays(used, typed.array_defaults, states, parameters)
    return typed, Symbols(states, parameters, names, time, inputs, arrays), tolerance


def _triggers(typed: Typed, symbols: Symbols) -> tuple[Trigger, ...]:
    convert = Converter(symbols.nodes)
    return tuple(
        Trigger(
            convert(event.expression),
            int(sp.sign(float(event.direction))),
            int(event.terminal),
            {symbols.nodes[y].data[1]: convert(new) for y, new in (event.reset or {}).items()},
        )
        for event in typed.events
    )


def _checked(system: System, unforced_f: list[Node], states_were_guessed: bool) -> System:
    """The system once it has passed every check, with L found if none was typed."""
    typed = system.typed
    if typed.inverse and isinstance(typed.inverse.given, Lagrangian):
        system = with_lagrangian(system, typed.inverse.given)
    elif typed.inverse:
        system = with_inverse(system, typed.inverse, unforced_f)
    checks.check_time_is_named(system)
    checks.check_events_vary(system)
    check_continuous(system)
    if typed.L is None:
        system = with_matrix_found(system, unforced_f)
        checks.check_found_matrix(system)
    elif typed.f is not None and not typed.inverse:
        checks.check_right_hand_side(system, unforced_f, states_were_guessed)
    if typed.parts:
        check_sum(system)
    if typed.L_tilde is not None:
        custom = converted(typed.L_tilde, Converter(system.symbols.step_nodes))
        system = replace(system, custom_L_tilde=custom)
        checks.check_consistent(system)
    system = with_constraints(system) if typed.constraints else system
    return with_regular_mass(system) if system.inverse and system.inverse.mechanical else system


def _listed_states(states: Any, inventory: Inventory, time: Any) -> tuple[sp.Expr, ...]:
    listed: dict[sp.Expr, None] = {}
    for state in coercion.vector(states, "states", nested=True):
        if not is_variable(state):
            raise DerivationError(
                f"The state {brief(state)} is not a symbol, an indexed entry or a function of time."
                + f" {IN_PARTS}" * state.has(sp.I, sp.conjugate)
            )
        if (state := inventory.read(state)) is sp.S.Zero:
            raise DerivationError("params has a sparse default for the states. Remove it.")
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
    if f is not None and inventory.kinds.intersection((sp.re, sp.im)):
        vectors["f"] = [sp.bottom_up(entry, real_part) for entry in vectors["f"]]
    lengths = {name: len(entries) for name, entries in vectors.items()}
    lengths |= {"states": len(states)} if states else {}
    if len(set(lengths.values())) > 1:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DerivationError(f"The numbers of entries differ: {listed}. Give one for each state.")
    n, entries, scalar_L = next(iter(lengths.values()), None), None, None
    inverse = None
    if isinstance(L, Lagrangian):
        inverse = TypedInverse(L.read(inventory))
        entries = inverse.given.middle
    elif isinstance(L, Product):
        inverse, entries, n = read_product(L, n, inventory)
    elif L is not None:
        size, entries = coercion.matrix(L, "L")
        entries = {place: inventory.read(entry) for place, entry in entries.items()}
        n, scalar_L = n or size, entries[0, 0] if size is None else None
        entries = coercion.sized((size, entries), n or 1, "L")
    return Typed(vectors.get("f"), V, entries, vectors.get("forcing"), inverse=inverse), n, scalar_L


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
    defaults = read_defaults(params, inventory, strict=True)
    for u in (u for u in symbols.inputs if u in defaults):
        raise DerivationError(
            f"params has {brief(u)}, which is an input and has no default. Remove it, and pass "
            f"inputs={{{symbols.names[u]!r}: ...}} to solve."
        )
    for symbol in set(defaults) - set(symbols.params):
        raise DerivationError(f"params has {brief(symbol)}, which is not a parameter. Remove it.")
    return {symbol: value for symbol, value in defaults.items() if value is not None}
