"""The arguments of `derive` that choose a scheme."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from dgsym.calculus.gradients import GRADIENTS
from dgsym.errors import DerivationError, brief
from dgsym.schemes.composition import WEIGHTS
from dgsym.system.input import coercion
from dgsym.system.record import System

L_TILDES = ("start", "midpoint", "end", "predictor")
ORDERS = (2, 4, 6, 8, 10, 12, 14, 16)
STIFF_ORDERS = (1, 3, 5, 7, 9)
_USUAL_STIFF_ORDER, _USUAL_IMPLICIT_ORDER = 5, 4


@dataclass(frozen=True)
class Options:
    gradient: str
    # One of L_TILDES, or "custom".
    L_tilde: str
    # The order that was asked for, if a collocation method or a splitting was.
    order: int | None
    # Whether that is the damped family.
    stiff: bool = False
    # Into the system's parts, or if it has none, into the diagonal blocks of L.
    splitting: bool = False


def _named(argument: str, value: Any, choices: Collection[str], also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise DerivationError(f"{argument} is {brief(repr(value))}. Use one of {listed}{also}.")
    return value


def _order(order: Any, stiff: bool) -> int:
    orders, others = (STIFF_ORDERS, ORDERS) if stiff else (ORDERS, STIFF_ORDERS)
    is_whole = isinstance(order, Integral) and not isinstance(order, bool)
    if is_whole and order in orders:
        return int(order)
    if is_whole and order in others:
        fix = "leave out stiff=True" if stiff else "pass stiff=True, which has the odd orders"
    else:
        fix = "leave it out" if stiff else "leave it out for the basic method"
    raise DerivationError(
        f"order is {brief(repr(order))}{', with stiff=True' * stiff}. Use one of "
        f"{', '.join(map(str, orders))}, or {fix}."
    )


def _split(splitting: Any, order: Any, excluded: dict[str, bool]) -> Options:
    is_list = isinstance(splitting, list | tuple) and splitting
    if not (is_list or (isinstance(splitting, str) and splitting == "blocks")):
        raise DerivationError(
            f"splitting is {brief(repr(splitting))}. Use a list of parts that add up to L, or "
            "'blocks' for its diagonal blocks."
        )
    for name in (name for name, given in excluded.items() if given):
        raise DerivationError(f"splitting cannot be combined with {name}. Leave out one of them.")
    if order is not None and not (isinstance(order, Integral) and order in WEIGHTS):
        raise DerivationError(
            f"order is {brief(repr(order))}, with splitting. Use one of "
            f"{', '.join(map(str, WEIGHTS))}, or leave out splitting to get collocation."
        )
    return Options("symmetric-itoh-abe", "midpoint", int(order or 2), splitting=True)


def read_options(
    gradient: Any,
    L_tilde: Any,
    coordinate_order: Any,
    order: Any,
    stiff: Any,
    splitting: Any,
    implicit: bool,
) -> Options:
    """`implicit`: whether the system has an inverse or constraints."""
    if not isinstance(stiff, bool | np.bool_):
        raise DerivationError(f"stiff is {brief(repr(stiff))}. Use True or False.")
    others = {"gradient": gradient, "L_tilde": L_tilde, "coordinate_order": coordinate_order}
    if splitting is not None:
        excluded = {"stiff=True": bool(stiff), "constraints, a Lagrangian or an inverse": implicit}
        return _split(splitting, order, excluded | {k: v is not None for k, v in others.items()})
    if stiff or implicit or order is not None:
        usual = _USUAL_STIFF_ORDER if stiff else _USUAL_IMPLICIT_ORDER
        order = _order(usual if order is None else order, bool(stiff))
        for name in (name for name, value in others.items() if value is not None):
            if implicit:
                raise DerivationError(
                    "A Lagrangian, an inverse or constraints need a collocation method, which has "
                    f"no {name} to set. Leave it out."
                )
            raise DerivationError(
                f"{'stiff=True' if stiff else 'order'} chooses a collocation method, which has "
                f"no {name} to set. Pass only one."
            )
        return Options("avf", "midpoint", order, bool(stiff))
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
