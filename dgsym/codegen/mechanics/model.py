"""The whole layout: V, the linear system's entries and loads, the constraints, Newton's matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.mechanics.formulas import (
    AT,
    ENDS,
    Lists,
    change_along,
    is_averaged,
    written_potential,
)
from dgsym.codegen.mechanics.matrix import Matrix
from dgsym.codegen.mechanics.sparse import sparse_layout
from dgsym.codegen.pattern import Pattern, newton_constants
from dgsym.codegen.printer import Printer
from dgsym.errors import DerivationError
from dgsym.graph.derivatives import magnitude
from dgsym.graph.nodes import ZERO
from dgsym.schemes.derivation import Derivation

_FIRST_PICKS = 100  # variables that are named before any local is
_MOST_DIFFERENCED = 1000  # states, in a dense Newton's matrix


def mechanics_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system, tables = derivation.scheme, derivation.scheme.system, Tables()
    variables = [*system.symbols.nodes.values()][system.n if scheme.looped else 0 :]
    for variable in variables[:_FIRST_PICKS]:
        printer.names(variable)
    # A mass matrix is definite, and safe on its diagonal. Another E may lose a pivot as it varies.
    general = system.inverse is not None and not system.inverse.mechanical
    matrix, loops = Matrix(system, general and not scheme.looped), partial(Loops, printer, tables)
    if scheme.looped:
        layout = _looped(derivation, matrix, loops)
    else:
        printed = [*written_potential(derivation, printer)]
        layout = Layout({"gonzalez": not is_averaged(derivation)}, printed) | _differenced(system.n)
    lists = Lists(printer, loops if scheme.looped else None)
    layout |= _linear_system(matrix, lists) | _constraints(derivation, lists)
    if system.inverse and (momenta := system.inverse.momenta):
        purpose = "The momenta, then their partial derivatives in time."
        layout |= lists.function(f"add_momenta({AT}, out)", purpose, momenta)
        layout |= Layout({"impulses": True}, [], ["IMPULSES"])
    return layout | Layout(tables.constants())


def _looped(derivation: Derivation, matrix: Matrix, loops: Callable[..., Loops]) -> Layout:
    try:
        return sparse_layout(derivation, matrix, loops, exact=True)
    except DerivationError:  # an entry holds a long sum, and its derivatives are too many
        if matrix.system.n > _MOST_DIFFERENCED:
            raise
    return sparse_layout(derivation, matrix, loops, exact=False) | _differenced(matrix.system.n)


def _differenced(n: int) -> Layout:
    full = Pattern([np.divmod(np.arange(n * n), n)], np.arange(n))
    # Differences take a solve for each few columns, and iterations take one for all stages.
    constants = newton_constants(full, full) | {"factor_cost": 1.0 + n / 4}
    return Layout(constants, [], ["DIFFERENCED_JACOBIAN"])


def _linear_system(matrix: Matrix, lists: Lists) -> Layout:
    system, inverse = matrix.system, matrix.system.inverse
    pushes = system.loads
    if inverse and inverse.scale is not None:  # w is then the gradient itself
        pushes = [system.forcing.get(i, ZERO) for i in range(system.n)]
    pushes = pushes[: system.primal_n] + system.varied_gradient
    purpose = "Of the linear system that gives f."
    layout = lists.function(f"add_entries({AT}, out)", purpose, matrix.entries)
    purpose = "The forcing in that system; then what gives its power, when multiplied by w."
    layout |= lists.function(f"add_loads({AT}, out)", purpose, [*system.loads, *pushes])
    constants = matrix.constants() | {"has_mass_matrix": True}
    if inverse and inverse.mechanical:
        constants["coordinates"] = system.primal_n // 2
    return layout | Layout(constants, [], ["SOLVED", "GUARDED"])


def _constraints(derivation: Derivation, lists: Lists) -> Layout:
    system, curves = derivation.scheme.system, derivation.collocation.curves
    constraints, values = system.constraints, [c.value for c in system.constraints]
    if not constraints:
        return Layout()
    levels = np.full(system.n, system.n)  # past all levels, for a state that no constraint holds
    for constraint in reversed(constraints):
        levels[[*constraint.gradient]] = constraint.level
    constants = {
        "constraints": len(constraints),
        "multipliers": len(system.typed.constraints),
        "curved": any(curves),
        "curves": np.array(curves, float),
        "constraint_start": np.cumsum([0, *(len(c.gradient) for c in constraints)]),
        "constraint_state": np.array([i for c in constraints for i in c.gradient]),
        "constraint_level": np.array([c.level for c in constraints]),
        "state_level": levels,
    }
    bent = [value if curve else ZERO for value, curve in zip(values, curves, strict=True)]
    layout = Layout(constants, [], ["CONSTRAINED"])
    layout |= lists.function(f"add_constraints({AT}, out)", "The given, then the hidden.", values)
    purpose = "Their rounding, over eps."
    layout |= lists.function(f"add_constraint_sizes({AT}, out)", purpose, values, magnitude())
    purpose = "The changes of those that collocation corrects."
    signature = f"add_constraint_changes({ENDS}, out)"
    return layout | lists.function(signature, purpose, bent, change_along)
