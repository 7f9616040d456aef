"""The step of a small system at order 1 or 2, solved block by block."""

from __future__ import annotations

from collections.abc import Set

from dgsym.codegen.algorithms import Assignment, follow
from dgsym.codegen.body import Body
from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer
from dgsym.graph.derivatives import Tangents, gradient_in, magnitude
from dgsym.graph.elimination import Elimination
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import (
    HALF,
    ONE,
    TRUE,
    UNDERFLOW,
    ZERO,
    Kind,
    Node,
    add,
    all_of,
    any_of,
    compare,
    const,
    dot,
    make,
    negate,
    var,
    where,
)
from dgsym.graph.walk import size, variables
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.plan import Block, Plan, linearisation, quadratic
from dgsym.schemes.scheme import H, Scheme
from dgsym.system.record import Entries, System, times
from dgsym.system.verify.sign import dissipative_part

STEP_ARGUMENTS = "run, t, state, h, unknowns"
BALANCE = "The work of the forcing, what L takes from V, and the size of the latter's terms."

MIDDLE = "t + 0.5 * h"
# The tolerances of runtime/solve/one_stage.py, by name.
_OF_MOVE, _OF_STATE, _OF_TERMS = (
    make("var", data=(Kind.SLOT, f"{part}_TOLERANCE")) for part in ("MOVE", "STATE", "TERMS")
)
# In operations. Past these, the runtime's loops over a matrix serve.
_LARGEST_NEWTON = 900
_LARGEST_DAMPING = 400
# Pivots are 1 at h = 0. One that nears zero, or moves during the iteration, warns of another root.
_SMALLEST_PIVOT, _PIVOT_DRIFT = ONE / 20, ONE / 4
_SWINGING_PIVOT = 2 * ONE  # h omega = 2, past which only continuation can find the branch


def step_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, balance = derivation.scheme, step_body(printer)
    parts = powers(scheme.system, scheme.L_tilde, scheme.step_gradient, scheme.forcing)
    balance.returns(*(H * part for part in map(scheme.in_moves, parts)))
    purpose = "d - h (L_tilde g + forcing), for the move d = z - y."
    functions = [
        printer.vector(
            f"residual({STEP_ARGUMENTS}, out)", purpose, scheme.residual, step_body(printer)
        ),
        balance.function(f"balance({STEP_ARGUMENTS})", BALANCE),
        _damp_stiff(scheme, printer),
        quick := _quick_step(derivation, printer),
    ]
    return Layout({"has_quick_step": bool(quick)}, [text for text in functions if text])


def step_body(printer: Printer) -> Body:
    return printer.body({Kind.MOVE: "unknowns[{}]"}, MIDDLE)


def rates(scheme: Scheme) -> list[Tangents]:
    return [*map(gradient_in(scheme.d), map(scheme.in_moves, scheme.velocity))]


def powers(system: System, L: Entries, g: list[Node], pushes: list[Node]) -> list[Node]:
    """Of the forcing; of the loss, from the symmetric part of L alone; and of that one's terms."""
    loss, size, lengths = dissipative_part(L, system.zero_test()), magnitude(), [*map(absolute, g)]
    sizes = {place: size(entry) for place, entry in loss.items()}
    return [dot(g, pushes), dot(g, times(loss, g)), dot(lengths, times(sizes, lengths))]


def _is_finite(value: Node) -> Node:
    return compare(absolute(value), "<", const(1e300))


def _damp_stiff(scheme: Scheme, printer: Printer) -> str | None:
    system, body = scheme.system, printer.body({Kind.VECTOR: "out[{}]"}, MIDDLE)
    rates, members = gradient_in(system.y), range(system.n)
    rows = {i: {j: -HALF * H * rate for j, rate in rates(system.f[i]).items()} for i in members}
    for i, row in rows.items():
        row[i] = ONE + row.get(i, ZERO)
    matrix, signature = Elimination(rows, members), "damp_stiff(run, t, state, h, out)"
    damped = matrix.solve(matrix.solve({i: var(Kind.VECTOR, i) for i in members}))
    if size(damped.values()) > _LARGEST_DAMPING:
        return None  # left undamped, the error estimate is on the safe side
    # An infinite curvature, as of x^1.5 at 0, must not turn the estimate into NaN.
    values = [where(_is_finite(damped[i]), damped[i], var(Kind.VECTOR, i)) for i in members]
    return printer.vector(signature, "Multiplies an error by (I - h f'/2)^-2.", values, body)


def is_short(scheme: Scheme, plan: Plan) -> bool:
    """Whether its Newton iterations are short enough to unroll."""
    iterated = (linearisation(scheme, b, False) for b in plan.blocks if b.kind == "newton")
    return size(v for r, matrix in iterated for v in matrix.solve(r).values()) <= _LARGEST_NEWTON


def _quick_step(derivation: Derivation, printer: Printer) -> str | None:
    scheme, body = derivation.scheme, printer.body({Kind.MOVE: ""}, MIDDLE)
    if not is_short(scheme, derivation.plan):
        return None
    solved, iterations = solve_blocks(body, scheme, derivation.plan.blocks)
    body.assign({f"unknowns[{i}]": d for i, d in enumerate(scheme.d)})
    body.statement("return", f"{body.write(solved)[0]}, {iterations}")
    purpose = "Solves an easy step for the move. Returns whether it did, and the iterations."
    return body.function(f"quick_step({STEP_ARGUMENTS})", purpose)


def solve_blocks(
    body: Body, scheme: Scheme, blocks: tuple[Block, ...], varying: Set[Node] = frozenset()
) -> tuple[Node, str]:
    """Prints what finds the move. Returns whether it did, and the name of the iterations.

    A linear solve is refined once. One whose pivots hold a `varying` variable is refined only if it
    may have lost digits, since its rounding is then random, and makes no drift in V.
    """
    solved, iterations = body.let("solved", TRUE), body.names.fresh("iterations")
    body.line(f"{iterations} = 0")
    for block in blocks:
        names = ", ".join(body.names(scheme.d[i]) for i in block.members)
        body.line(f"# {_BLOCK_KINDS[block.kind]} {names if len(names) < 60 else 'the next block'}.")
        if block.kind == "newton":
            _iterate(body, scheme, block, solved, iterations)
        elif block.kind == "linear":
            _solve_linear(body, scheme, block, solved, varying)
        else:
            _solve_quadratic(body, scheme, block, solved)
    return all_of([solved, _is_finite(add(map(absolute, scheme.d)))]), iterations


_BLOCK_KINDS = {
    "linear": "A linear solve for",
    "quadratic": "The root that is zero at h = 0, for",
    "newton": "Newton's method for",
}


def _solve_linear(
    body: Body, scheme: Scheme, block: Block, solved: Node, varying: Set[Node]
) -> None:
    residual, matrix = linearisation(scheme, block, at_zero=True)
    moves = {scheme.d[i]: -step for i, step in matrix.solve(residual).items()}
    if len(block.members) == 1:
        body.assign(moves)
        return
    safe = all_of([solved, *(compare(_SMALLEST_PIVOT, "<", absolute(p)) for p in matrix.pivots)])
    # One round of refinement makes up for elimination without row swaps.
    refinement = matrix.solve({i: scheme.residual[i] for i in block.members})
    refined = {scheme.d[i]: scheme.d[i] - step for i, step in refinement.items()}
    if varying.isdisjoint(variables(matrix.pivots)):
        body.assign(moves | {solved: safe}, later=refinement.values())
        body.assign(refined)
        return
    # While the pivots stay near 1, no entry has grown, and so no digit is lost.
    calm = all_of(compare(absolute(p - ONE), "<", HALF) for p in matrix.pivots)
    body.assign(moves, later=[calm])
    with body.block(f"if not usually({body.write(calm)[0]}):"):
        body.assign(refined | {solved: safe})


def _solve_quadratic(body: Body, scheme: Scheme, block: Block, solved: Node) -> None:
    a, b, c, root = quadratic(scheme, block)
    at_rest, upright = compare(c, "==", ZERO), compare(ZERO, "<", b)
    # With b <= 0 and a c > 0, the two roots met and vanished at a smaller h.
    connected = any_of([upright, compare(a * c, "<", ZERO), at_rest])
    move = where(upright, -2 * c, root - b) / where(upright, b + root, 2 * a)
    body.assign(
        {
            scheme.d[block.members[0]]: where(at_rest, ZERO, move),
            solved: all_of([solved, connected]),
        }
    )


def _less(move: Node, update: Node) -> Node:
    """move - update, with the part that is ready last subtracted last."""
    return add([move, *(-part for part in (update.args if update.op == "add" else [update]))])


def _iterate(body: Body, scheme: Scheme, block: Block, solved: Node, iterations: str) -> None:
    """The formulas of `templates/newton.py.jinja`."""
    y, d, members = scheme.system.y, scheme.d, block.members
    start, first = linearisation(scheme, block, at_zero=True)
    residual, matrix = linearisation(scheme, block, at_zero=False)
    moving = [k for k, pivot in enumerate(matrix.pivots) if pivot.has(Kind.MOVE)]
    pivots = {k: body.local(f"pivot_{members[k]}") for k in moving}
    bounds = [compare(_SMALLEST_PIVOT, "<", pivot) for pivot in first.pivots]
    if len(members) > 1 and scheme.system.rotates:
        bounds += [compare(pivot, "<", _SWINGING_PIVOT) for pivot in first.pivots]
    first_iteration = {d[i]: -step for i, step in first.solve(start).items()}
    first_iteration |= {pivots[k]: first.pivots[k] for k in moving}
    first_iteration[solved] = all_of([solved, *bounds])

    finished, last, size = body.local("finished"), body.local("last"), magnitude()
    r, terms, floor = (
        {i: body.local(f"{stem}_{body.names(y[i])}") for i in members}
        for stem in ("r", "terms", "floor")
    )
    sizes = {terms[i]: absolute(H) * size(scheme.system.f[i]) for i in members}
    floors = {floor[i]: _OF_STATE * (absolute(y[i]) + 4 * terms[i]) + UNDERFLOW for i in members}

    def below(bounds: dict[int, Node]) -> Node:
        return all_of(compare(absolute(r[i]), "<=", bounds[i] + floor[i]) for i in members)

    converged = below({i: _OF_MOVE * absolute(d[i]) for i in members})
    stalled = below({i: _OF_TERMS * (absolute(d[i]) + terms[i]) for i in members})
    steady = all_of(
        compare(absolute(matrix.pivots[k] - pivots[k]), "<", _PIVOT_DRIFT * pivots[k])
        for k in moving
    )
    updates = {d[i]: where(finished, d[i], _less(d[i], u)) for i, u in matrix.solve(r).items()}
    sound = all_of([solved, any_of([finished, steady])])
    ending = {solved: sound, finished: any_of([finished, last, negate(sound)])}
    formulas = {
        "first_iteration": Assignment(first_iteration),
        "terms": Assignment(sizes),
        "floors": Assignment(floors),
        "residual": Assignment({r[i]: residual[i] for i in members}, [*updates.values()]),
        "test_converged": Assignment({finished: any_of([finished, converged])}),
        "test_stalled": Assignment({last: stalled}),
        "newton_update": Assignment(updates | ending),
    }
    names = {"solved": body.names(solved), "iterations": iterations}
    names |= {stem: body.names.fresh(stem) for stem in ("finished", "last", "iteration")}
    follow(body, "newton", formulas, names, changing=(Kind.MOVE, Kind.SLOT))
