"""The arguments of `derive` that choose a scheme."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import sympy as sp

from dgsym.calculus.gradients import GRADIENTS
from dgsym.errors import DerivationError, brief
from dgsym.system.input import coercion
from dgsym.system.record import System

L_TILDES = ("start", "midpoint", "end", "predictor")
ORDERS = (2, 4, 6, 8, 10, 12)


@dataclass(frozen=True)
class Options:
    gradient: str
    # One of L_TILDES, or "custom".
    L_tilde: str
    # The order that was asked for, if a collocation method was.
    order: int | None


def _named(argument: str, value: Any, choices: Collection[str], also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise DerivationError(f"{argument} is {brief(repr(value))}. Use one of {listed}{also}.")
    return value


def read_options(gradient: Any, L_tilde: Any, coordinate_order: Any, order: Any) -> Options:
    if order is not None:
        if not isinstance(order, Integral) or order not in ORDERS:
            raise DerivationError(
                f"order is {brief(repr(order))}. Use one of {', '.join(map(str, ORDERS))}, or "
                "leave it out for the basic method."
            )
        others = {"gradient": gradient, "L_tilde": L_tilde, "coordinate_order": coordinate_order}
        for name in (name for name, value in others.items() if value is not None):
            raise DerivationError(
                f"order chooses a collocation method, which has no {name} to set. Pass only one."
            )
        return Options("avf", "midpoint", int(order))
    gradient = _named("gradient", "itoh-abe" if gradient is None else gradient, GRADIENTS)
    if coordinate_order is not None and not gradient.endswith("itoh-abe"):
        raise DerivationError(f"The {gradient} gradient has no coordinate_order. Leave it out.")
    if callable(L_tilde):
        return Options(gradient, "custom", None)
    also = ", or a function (y, z, h) -> matrix"
    L_tilde = _named("L_tilde", "start" if L_tilde is None else L_tilde, L_TILDES, also)
    return Options(gradient, L_tilde, None)


def read_ranks(coordinate_order: Any, system: System) -> tuple[int, ...]:
    """For each state, its place in the order of moves."""
    states, names = system.symbols.states, system.symbols.names
    if coordinate_order is None:
        return tuple(range(system.n))
    if not isinstance(coordinate_order, list | tuple):
        coordinate_order = coercion.vector(coordinate_order, "coordinate_order")
    index = {key: i for i, state in enumerate(states) for key in (state, names[state])}
    keys = [item if isinstance(item, sp.Expr) else str(item) for item in coordinate_order]
    moves = [index.get(key, index.get(str(key), -1)) for key in keys]
    if sorted(moves) != list(range(system.n)):
        raise DerivationError(
            f"coordinate_order is {brief(keys)}. It must list each of the states "
            f"{brief(list(states))} once."
        )
    return tuple(sorted(range(system.n), key=moves.__getitem__))
