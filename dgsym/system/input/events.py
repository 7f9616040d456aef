"""`Event`, and the `events` argument of `derive`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from dgsym.errors import DerivationError, brief
from dgsym.runtime.results import suggestion
from dgsym.system.input import coercion
from dgsym.system.input.variables import Inventory, is_function


@dataclass(frozen=True)
class Event:
    """A zero of an expression in the states, parameters, inputs and time, for `derive(events=)`.

    direction: positive for only the zeros where it rises, negative for only those where it falls.
    terminal: True to end the run at the first zero, or a number k to end it at the k-th.
    reset: the new values of some states, each in terms of the state before the event.
    """

    expression: Any
    _: KW_ONLY
    direction: float = 0
    terminal: int = False
    reset: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "expression", _expression(self.expression))
        object.__setattr__(self, "reset", _reset(self.reset))
        if not _is_real(self.direction):
            raise DerivationError(
                f"An event's direction is {brief(repr(self.direction))}. Use 1 for zeros where "
                "the expression rises, -1 for those where it falls, or 0 for both."
            )
        if not (_is_real(self.terminal) and self.terminal >= 0 and float(self.terminal) % 1 == 0):
            raise DerivationError(
                f"An event's terminal is {brief(repr(self.terminal))}. Use False, True, or the "
                "number of the occurrence that ends the run."
            )

    def __hash__(self) -> int:
        return hash((self.expression, self.direction, self.terminal))

    def __reduce__(self) -> tuple[Any, ...]:
        options: dict[str, Any] = {"direction": self.direction, "terminal": self.terminal}
        return partial(Event, **options, reset=dict(self.reset or {})), (self.expression,)


def _is_real(value: Any) -> bool:
    return isinstance(value, Real | np.bool_ | sp.Number) and bool(value == value)


def _expression(value: Any) -> sp.Expr:
    if isinstance(value, bool | Boolean) and not isinstance(value, sp.Symbol):
        example = brief(value.lhs - value.rhs) if isinstance(value, sp.Rel) else "q - 1 for q = 1"
        raise DerivationError(
            f"The event {brief(value)} is a condition. Give the expression that is zero at the "
            f"event, such as {example}; dgsym.Event(..., direction=) chooses the side."
        )
    if callable(value) and (isinstance(value, sp.Lambda) or not isinstance(value, sp.Basic)):
        raise DerivationError(
            f"The event {brief(getattr(value, '__name__', value))} is a function, which cannot "
            "be compiled. Give the sympy expression that is zero at the event, such as q - 1; or "
            "pass the function to solve_ivp, with dgsym.scipy_solver as its method."
        )
    expression = coercion.scalar(value, "An event")
    if not expression.free_symbols:
        raise DerivationError(
            f"The event {brief(expression)} is constant, so it never crosses zero. Write it in "
            "the states or the time."
        )
    return expression


def _reset(reset: Any) -> Mapping[Any, sp.Expr] | None:
    if reset is not None and not isinstance(reset, Mapping):
        raise DerivationError(
            f"An event's reset is {brief(repr(reset))}. Give a dict from states to their new "
            "values, such as {p: -p}."
        )
    values: dict[Any, sp.Expr] = {}
    for key, value in (reset or {}).items():
        name = f"reset[{brief(key)}]"
        if not (isinstance(key, sp.MatrixSymbol | sp.IndexedBase) and key.shape):
            values[key] = coercion.scalar(value, name)
            continue
        entries, new = coercion.vector(key, f"The array {key}"), coercion.vector(value, name)
        if len(new) == 1 and not isinstance(value, list | tuple):
            new *= len(entries)
        if len(entries) != len(new):
            raise DerivationError(
                f"{name} has {len(new)} entries. Give it {len(entries)}, or one expression for all."
            )
        values |= zip(entries, new, strict=True)
    return MappingProxyType(values) if values else None


def listed_events(events: Any) -> list[Event]:
    if isinstance(events, Mapping | Set):
        raise DerivationError(f"events is a {type(events).__name__}. Use a list.")
    if events is None:
        return []
    is_list = isinstance(events, Iterable | sp.MatrixBase) and not isinstance(events, str | sp.Expr)
    return [e if isinstance(e, Event) else Event(e) for e in (events if is_list else [events])]


def read_events(
    events: list[Event], states: Collection[sp.Expr], inventory: Inventory
) -> tuple[Event, ...]:
    """The events in the inventory's variables, with each reset keyed by the state itself."""
    by_name = {inventory.names[state]: state for state in states}
    listed, read = set(states), []
    for k, event in enumerate(events):
        reset: dict[sp.Expr, sp.Expr] = {}
        for key, value in (event.reset or {}).items():
            name = inventory.name_of(key)
            entries = [v for v in inventory.arrays.get(name, {}).values() if v in listed]
            if not (targets := [by_name[name]] if name in by_name else entries):
                hint = suggestion(name, by_name) or f"The states are {brief(list(states))}."
                raise DerivationError(
                    f"events[{k}] resets {brief(name)}, which is no state. {hint}"
                )
            if not reset.keys().isdisjoint(targets):
                raise DerivationError(f"events[{k}] resets {name} twice. Remove one.")
            reset |= dict.fromkeys(targets, inventory.read(value))
        read.append(replace(event, expression=inventory.read(event.expression), reset=reset))
    return tuple(read)


def check_known(events: Iterable[Event], known: Collection[sp.Expr], inventory: Inventory) -> None:
    """A symbol that only an event has may be a slip, and that event would never fire."""
    new = [v for v in inventory.names if v not in known and not is_function(v)]
    for k, event in enumerate(events):
        for variable in filter(event.expression.has, new):
            name = inventory.names[variable]
            hint = suggestion(name, [inventory.names[v] for v in known if v is not None])
            if name == "t":
                hint = "If it is the time, pass time=t."
            raise DerivationError(
                f"events[{k}] holds the unknown symbol {name}. {hint}{' ' * bool(hint)}If it is "
                f"a parameter, list it: params={{{name!r}: its default, or None}}."
            )
