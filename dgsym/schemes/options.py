"""The arguments of `derive` that choose a scheme."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from dgsym.calculus.gradients import GRADIENTS
from dgsym.errors import DerivationError, brief
from dgsym.schemes.families import GAUSS, RADAU, Family
from dgsym.system.input import coercion
from dgsym.system.record import System

ONE_STAGE_ARGUMENTS = ("gradient", "L_tilde", "coordinate_order")
L_TILDES = ("start", "midpoint", "end", "predictor")
ORDERS = (2, 4, 6, 8, 10, 12, 14, 16)
STIFF_ORDERS = (1, 3, 5, 7, 9)
_USUAL_STIFF_ORDER, _USUAL_ORDER = 5, 4


@dataclass(frozen=True)
class Options:
    gradient: str
    # One of L_TILDES, or "custom".
    L_tilde: str
    # The order that was asked for, if one was.
    order: int | None = None
    # Of collocation. None for the schemes of one stage, of which Gauss's first is one.
    family: Family | None = None
    # Whether a step is one set of equations in all states, and not a series of substeps.
    coupled: bool = True

    @property
    def one_stage(self) -> bool:
        return self.coupled and not self.family

    @property
    def stiff(self) -> bool:
        return self.family is RADAU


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


def those_given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that differ from their defaults."""
    if not isinstance(stiff := arguments["stiff"], bool | np.bool_):
        raise DerivationError(f"stiff is {brief(repr(stiff))}. Use True or False.")
    return {k: v for k, v in {**arguments, "stiff": stiff or None}.items() if v is not None}


def one_stage_options(given: Mapping[str, Any], has_mass_matrix: bool) -> Options:
    gradient = _named("gradient", given.get("gradient", "itoh-abe"), GRADIENTS)
    if "coordinate_order" in given and not gradient.endswith("itoh-abe"):
        raise DerivationError(f"The {gradient} gradient has no coordinate_order. Leave it out.")
    if callable(L_tilde := given.get("L_tilde", "start")):
        return Options(gradient, "custom")
    also = ", or a function (y, z, h) -> matrix"
    return Options(gradient, _named("L_tilde", L_tilde, L_TILDES, also))


def collocation_options(given: Mapping[str, Any], has_mass_matrix: bool) -> Options:
    stiff = "stiff" in given
    order = _order(given.get("order", _USUAL_STIFF_ORDER if stiff else _USUAL_ORDER), stiff)
    for name in (name for name in ONE_STAGE_ARGUMENTS if name in given):
        if has_mass_matrix:
            raise DerivationError(
                "A Lagrangian, an inverse or constraints need a collocation method, which has "
                f"no {name} to set. Leave it out."
            )
        raise DerivationError(
            f"{'stiff=True' if stiff else 'order'} chooses a collocation method, which has "
            f"no {name} to set. Pass only one."
        )
    family = RADAU if stiff else GAUSS if order > 2 or has_mass_matrix else None
    return Options("avf", "midpoint", order, family)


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
