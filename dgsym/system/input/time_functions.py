"""Undefined functions such as u(t): those that are not states are the inputs."""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.system.input.variables import Inventory, argument_of, is_function


def check_arguments(inventory: Inventory, time: sp.Symbol | None) -> None:
    """Refuses U(x) where x also stands alone, as a state or a parameter would."""
    alone = {name for variable, name in inventory.names.items() if variable.is_Symbol}
    for function in filter(is_function, inventory.names):
        name = argument_of(function).name
        if name in alone and name != ("t" if time is None else time.name):
            raise _not_of_time(function, time)


def inputs_and_time(
    inventory: Inventory,
    states: Collection[sp.Expr],
    time: sp.Symbol | None,
    constants: Collection[sp.Expr],
) -> tuple[tuple[sp.Expr, ...], sp.Symbol | None]:
    """The inputs; and the time, which is their argument if it was not given."""
    check_arguments(inventory, time)
    functions = list(filter(is_function, inventory.names))
    inputs = inventory.in_order(set(functions) - set(states))
    for function in functions if time is None else ():
        argument = argument_of(function)
        if inputs or any(v.is_Symbol and v.name == argument.name for v in inventory.names):
            argument = inventory.read(argument)
        if argument in states or argument in constants:
            raise _not_of_time(function, None)
        if argument in inventory.names:
            if time not in (None, argument):
                raise DerivationError(
                    f"There are undefined functions of both {time} and {argument}. Write each "
                    "state and input as a function of one time, and pass that as time=."
                )
            time = argument
    for function in inputs:
        if time is None or argument_of(function).name != time.name:
            raise _not_of_time(function, time)
        if isinstance(function, sp.Derivative):
            raise _derivative(function, states)
    return inputs, time


def _not_of_time(function: sp.Expr, time: sp.Symbol | None) -> DerivationError:
    argument = argument_of(function)
    other = (
        f"if it is a state or an input and {argument} is time, pass time={argument}"
        if time is None
        else f"an input is a function of the time {time} alone"
    )
    return DerivationError(
        f"{brief(function)} is an undefined function, and not a state. Put its formula in its "
        f"place; {other}."
    )


def _derivative(rate: sp.Derivative, states: Collection[sp.Expr]) -> DerivationError:
    if rate.expr in states:
        return DerivationError(
            f"{brief(rate)} is the derivative of an undefined function, and not a state. List it "
            "among the states, or put its formula in its place."
        )
    return DerivationError(
        f"{brief(rate)} is the derivative of an input, which samples do not determine. Make it "
        f"an input of its own, such as d{rate.expr}, and give both to solve."
    )
