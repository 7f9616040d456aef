"""The layout of a small system: its equations at one point, and for one stage its whole step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dgsym.calculus.gradients import change, exact_gradient
from dgsym.codegen.layout import Layout
from dgsym.codegen.pattern import Pattern, factor_pattern, newton_constants
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled import one_stage
from dgsym.codegen.unrolled.compensated import Compensation
from dgsym.graph.derivatives import Tangents, gradient_in, magnitude
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ZERO, Kind, Node, add, var
from dgsym.graph.walk import postorder
from dgsym.schemes.derivation import Derivation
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
    matrices = {f"linearise({_AT}, out)": [*map(gradient_in(system.y), f)]}
    if scheme.one_stage:
        matrices[f"jacobian({one_stage.STEP_ARGUMENTS}, out)"] = one_stage.rates(scheme)
    first = system.n - system.variations
    for matrix in matrices.values():  # as `_rates` of looped/flow.py explains
        matrix[first:] = ({j: v for j, v in row.items() if j >= first} for row in matrix[first:])
    places = [(i, j) for rows in matrices.values() for i, row in enumerate(rows) for j in row]
    rows, columns = np.array(places, int).reshape(-1, 2).T
    entries, order = (rows, columns), np.arange(system.n)
    reorder = scheme.family is not None and system.n >= _FEWEST_REORDERED
    pattern, factors = Pattern([entries], order), factor_pattern([entries], order, reorder)
    functions = [*_equations(derivation, compensation, printer)]
    functions += [_matrix(printer, *item, pattern) for item in matrices.items()]
    layout = Layout(newton_constants(pattern, factors), functions) | compensation.layout(printer)
    if scheme.one_stage:
        return layout | one_stage.step_layout(derivation, printer)
    return layout | Layout({}, [*_for_collocation(derivation, printer)] if scheme.family else [])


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


def _equations(
    derivation: Derivation, compensation: Compensation, printer: Printer
) -> Iterator[str]:
    scheme, system, f = derivation.scheme, derivation.scheme.system, compensation.f
    yield printer.scalar(f"energy({_AT})", "V.", system.V)
    yield printer.vector(f"gradient({_AT}, out)", "grad V.", system.gradient)
    yield compensation.field(printer, f"field({_AT}, out)")
    yield printer.vector(f"field_size({_AT}, out)", "Its rounding, over eps.", map(magnitude(), f))
    purpose = "The discrete gradient. `move` is new - state."
    yield printer.vector(f"step_gradient({_AT}, new, move, out)", purpose, scheme.discrete_gradient)


def _matrix(printer: Printer, signature: str, rows: list[Tangents], pattern: Pattern) -> str:
    of_step = signature.startswith("jacobian")
    purpose = "J in Newton's matrix I - h J" if of_step else "f'"
    body = one_stage.step_body(printer) if of_step else printer.body()
    places = zip(pattern.row.tolist(), pattern.column.tolist(), strict=True)
    body.assign({f"out[{e}]": rows[i].get(j, ZERO) for e, (i, j) in enumerate(places)})
    return body.function(signature, f"The entries of {purpose} that may be nonzero, row by row.")


def _for_collocation(derivation: Derivation, printer: Printer) -> Iterator[str]:
    scheme, collocation = derivation.scheme, derivation.collocation
    system: System = scheme.system
    g = [var(Kind.VECTOR, i) for i in range(system.n)]
    if collocation.corrected or collocation.family.damped:
        terms = [term for term in scheme.terms if collocation.is_sampled(term)]
        rise = scheme.in_moves(add(change(term, scheme.states_of(term)) for term in terms))
        purpose = "The change of the terms of V that the correction covers."
        yield printer.scalar(f"sampled_change({_AT}, move)", purpose, rise)
    if collocation.corrected:
        gradient = exact_gradient(add(terms), system.y)
        yield printer.vector(f"sampled_gradient({_AT}, out)", "Their gradient.", gradient)
    if collocation.corrected or collocation.apart:
        yield printer.vector(f"flow({_AT}, vector, out)", "L times a vector.", times(system.L, g))
    if collocation.apart and system.forcing:
        body = printer.body()
        body.assign({f"out[{i}]": push for i, push in system.forcing.items()}, "+=")
        yield body.function(f"add_forcing({_AT}, new, out)", "The forcing.")
    pushes = [system.forcing.get(i, ZERO) for i in range(system.n)]
    parts = one_stage.powers(system, system.L, g, pushes)
    yield printer.scalar(
        f"power({_AT}, vector)", one_stage.BALANCE.replace("work", "power"), *parts
    )
