"""The step of a small system at order 1 or 2, and the functions that go with it."""

from __future__ import annotations

from collections.abc import Iterator

from dgsym.codegen.body import Body, local
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.blocks import StepFormulas, is_short
from dgsym.graph.derivatives import Tangents, gradient_in, magnitude
from dgsym.graph.elimination import Elimination
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import HALF, ONE, ZERO, Kind, Node, compare, dot, var, where
from dgsym.graph.walk import size
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import H, Scheme
from dgsym.system.record import Entries, System, times
from dgsym.system.verify.sign import dissipative_part

_ARGUMENTS = "run, t, state, h, unknowns"
BALANCE = "The work of the forcing, what L takes from V, and the size of the latter's terms."
MIDDLE = "t + 0.5 * h"
_LARGEST_DAMPING = 400  # operations


def _step_body(printer: Printer) -> Body:
    return printer.body({Kind.MOVE: "unknowns[{}]"}, MIDDLE)


def jacobian_rows(scheme: Scheme) -> list[Tangents]:
    return [*map(gradient_in(scheme.d), map(scheme.in_moves, scheme.velocity))]


def equations(scheme: Scheme, printer: Printer, jacobian: list[Node]) -> Iterator[str]:
    """The residual and the nonzero entries of its Jacobian, for the runtime's Newton iteration."""
    step = StepFormulas(_step_body(printer), scheme)
    gradient, rows = step.residual(range(scheme.system.n))
    formulas = [*gradient.values(), *rows.values()]
    step.body.define(step.new_state(formulas) | gradient, later=rows.values())
    velocity = "(L_tilde g(y, z) + forcing)" if scheme.system.forcing else "L_tilde g(y, z)"
    purpose = f"d - h {velocity}, which a step makes zero. The unknowns are d = z - y."
    yield printer.vector(f"residual({_ARGUMENTS}, out)", purpose, rows.values(), step.body)

    step = StepFormulas(_step_body(printer), scheme)
    step.body.define(step.new_state(jacobian), later=jacobian)
    purpose = (
        "The residual's Jacobian is I - h A. The entries of A that may be nonzero, row by row."
    )
    yield printer.vector(f"jacobian({_ARGUMENTS}, out)", purpose, jacobian, step.body)


def solve_easy_step(derivation: Derivation, printer: Printer) -> Iterator[str]:
    scheme, body = derivation.scheme, printer.body({Kind.MOVE: ""}, MIDDLE)
    if is_short(scheme, derivation.plan):
        StepFormulas(body, scheme).sweep(derivation.plan.blocks)
        body.assign({f"unknowns[{i}]": d for i, d in enumerate(scheme.d)})
        body.line("return solved, iterations")
        purpose = "Solves for d = z - y. If that is in doubt, the runtime's solver takes over."
        yield body.function(f"solve_easy_step({_ARGUMENTS})", purpose)


def balance(scheme: Scheme, printer: Printer) -> str:
    step = StepFormulas(_step_body(printer), scheme)
    parts = powers(scheme.system, scheme.L_tilde, scheme.step_gradient, scheme.forcing)
    parts = [H * part for part in map(scheme.in_moves, parts)]
    step.body.define(step.new_state(parts), later=parts)
    step.body.returns(*parts)
    return step.body.function(f"balance({_ARGUMENTS})", BALANCE)


def powers(system: System, L: Entries, g: list[Node], pushes: list[Node]) -> list[Node]:
    """Of the forcing; of the dissipation, from the symmetric part of L; and of that one's terms."""
    dissipation = dissipative_part(L, system.zero_test())
    size, lengths = magnitude(), [*map(absolute, g)]
    sizes = {place: size(entry) for place, entry in dissipation.items()}
    return [dot(g, pushes), dot(g, times(dissipation, g)), dot(lengths, times(sizes, lengths))]


def damp_stiff(scheme: Scheme, printer: Printer) -> Iterator[str]:
    """If it is too long, the error estimate is left undamped, which is on the safe side."""
    system, body = scheme.system, printer.body({Kind.VECTOR: "out[{}]"}, MIDDLE)
    jacobian, error = gradient_in(system.y), {i: var(Kind.VECTOR, i) for i in range(system.n)}
    rows = {i: {j: -HALF * H * v for j, v in jacobian(system.f[i]).items()} for i in error}
    for i, row in rows.items():
        row[i] = ONE + row.get(i, ZERO)
    matrix = Elimination(rows, [*error])
    damped = matrix.solve(matrix.solve(error))
    if size(damped.values()) <= _LARGEST_DAMPING:
        # An infinite curvature, as of x^1.5 at 0, must not turn the estimate into NaN.
        finite = {i: compare(absolute(damped[i]), "<", local("NEAR_OVERFLOW")) for i in error}
        values = [where(finite[i], damped[i], error[i]) for i in error]
        purpose = "Multiplies an error estimate by (I - h f'/2)^-2, which damps its stiff part."
        yield printer.vector("damp_stiff(run, t, state, h, out)", purpose, values, body)
