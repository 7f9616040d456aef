"""The layout of a small system: its equations at one point, and for one stage its whole step."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from dgsym.calculus.gradients import change
from dgsym.codegen.layout import Layout
from dgsym.codegen.pattern import Pattern, factor_pattern, newton_constants
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled import one_stage
from dgsym.codegen.unrolled.blocks import common_factor_out
from dgsym.codegen.unrolled.compensated import Compensation
from dgsym.codegen.unrolled.projection import projection_functions
from dgsym.graph.derivatives import Tangents, exact_gradient, gradient_in, magnitude
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ZERO, Kind, Node, add, var
from dgsym.graph.walk import postorder
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import Scheme
from dgsym.system.record import TYPED_TO_ROUNDING, System, times

_AT = "run, t, state"
# In the states' own order, each row of a chain waits for the last in a solve. That shows from here.
_FEWEST_REORDERED = 8


def unrolled_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system = derivation.scheme, derivation.scheme.system
    for variable in system.symbols.nodes.values():
        printer.names(variable)  # the user's names have first pick
    compensation = Compensation(derivation, _right_hand_side(derivation))
    f = compensation.f
    matrices = [[*map(gradient_in(system.y), f)]]
    matrices += [one_stage.jacobian_rows(scheme)] if scheme.one_stage else []
    pattern, constants = _pattern(scheme, matrices)
    places = [*zip(pattern.row.tolist(), pattern.column.tolist(), strict=True)]
    derivative, *jacobian = ([rows[i].get(j, ZERO) for i, j in places] for rows in matrices)

    # In the order in which the method is derived. What only the runtime asks for comes last.
    functions = [
        printer.scalar(f"energy({_AT})", "The Lyapunov function or energy V(y).", system.V),
        printer.vector(f"gradient({_AT}, out)", "grad V(y).", system.gradient),
        compensation.field(printer, f"field({_AT}, out)"),
        printer.vector(
            f"step_gradient({_AT}, new, move, out)",
            "The discrete gradient g(y, z), with g . (z - y) = V(z) - V(y). `move` is z - y.",
            map(common_factor_out, scheme.discrete_gradient),
        ),
    ]
    if scheme.one_stage:
        easy = [*one_stage.solve_easy_step(derivation, printer)]
        constants["solves_easy_steps"] = bool(easy)
        functions += [*one_stage.equations(scheme, printer, *jacobian), *easy]
        functions += [one_stage.balance(scheme, printer), *one_stage.damp_stiff(scheme, printer)]
    elif scheme.family:
        functions += _for_collocation(derivation, printer)
    purpose = "The entries of f' that may be nonzero, row by row."
    functions.append(printer.vector(f"linearise({_AT}, out)", purpose, derivative))
    purpose = "The rounding error of f, over eps."
    functions.append(printer.vector(f"field_size({_AT}, out)", purpose, map(magnitude(), f)))
    return Layout(constants, functions) | compensation.layout(printer)


def _pattern(scheme: Scheme, matrices: list[list[Tangents]]) -> tuple[Pattern, dict[str, Any]]:
    """The places of these matrices' entries, and the constants of Newton's matrix."""
    n, first = scheme.newton_size, scheme.system.primal_n
    # Sensitivities are not coupled to the states, as `Flow` of looped/flow.py explains.
    places = [(i, j) for rows in matrices for i, row in enumerate(rows[:n]) for j in row]
    places = [(i, j) for i, j in places if j >= first or i < first]
    rows, columns = np.array(places, int).reshape(-1, 2).T
    reorder = scheme.family is not None and n >= _FEWEST_REORDERED
    pattern = Pattern([(rows, columns)], np.arange(n))
    factors = factor_pattern([(rows, columns)], np.arange(n), reorder)
    return pattern, newton_constants(pattern, factors)


def _right_hand_side(derivation: Derivation) -> list[Node]:
    """The damped family takes f as it was typed: L grad V can lose a small rate to cancellation.

    It can afford to, as it checks V afterwards. A typed quotient may hide a 0/0 that L has not.
    """
    system, family = derivation.scheme.system, derivation.scheme.family
    if not (family and family.damped and system.typed.f) or system.tolerance > TYPED_TO_ROUNDING:
        return system.f
    typed = [*map(Converter(system.symbols.nodes), system.typed.f)]
    risky = any(node.op in ("div", "call") and node.has(Kind.STATE) for node in postorder(typed))
    return system.f if risky and system.L_origin == "given" else typed + system.f[len(typed) :]


def _for_collocation(derivation: Derivation, printer: Printer) -> Iterator[str]:
    scheme, collocation = derivation.scheme, derivation.collocation
    system: System = scheme.system
    g = [var(Kind.VECTOR, i) for i in range(system.primal_n)] + [ZERO] * system.variations
    if collocation.corrected or collocation.family.damped:
        terms = [term for term in scheme.terms if collocation.is_sampled(term)]
        rise = scheme.in_moves(add(change(term, scheme.states_of(term)) for term in terms))
        purpose = "The change of the terms of V that the correction covers."
        yield printer.scalar(f"sampled_change({_AT}, move)", purpose, rise)
    if collocation.corrected:
        gradient = exact_gradient(add(terms), system.y)
        yield printer.vector(f"sampled_gradient({_AT}, out)", "Their gradient.", gradient)
    if collocation.projects:
        yield from projection_functions(derivation, printer)
    if collocation.corrected or collocation.apart or collocation.projects:
        yield printer.vector(f"flow({_AT}, vector, out)", "L times a vector.", times(system.L, g))
    if collocation.apart and system.forcing:
        body = printer.body()
        body.assign({f"out[{i}]": push for i, push in system.forcing.items()}, "+=")
        yield body.function(f"add_forcing({_AT}, new, out)", "The forcing.")
    pushes = [system.forcing.get(i, ZERO) for i in range(system.n)]
    parts = one_stage.powers(system, system.L, g, pushes)
    purpose = one_stage.BALANCE.replace("work", "power")
    yield printer.scalar(f"power({_AT}, vector)", purpose, *parts)
