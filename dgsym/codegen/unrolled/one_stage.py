"""The step of a small system at order 1 or 2, solved block by block."""

from __future__ import annotations

from dgsym.codegen.body import Body
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.kernels import (
    BALANCE,
    EPS,
    SOURCES,
    STEP_ARGUMENTS,
    is_finite,
    jacobian_function,
    loss_matrices,
    step_noise,
    vector_function,
)
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import (
    FALSE,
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
    dot,
    negate,
    var,
    where,
)
from dgsym.graph.walk import size, substitution
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.elimination import Elimination
from dgsym.schemes.plan import Block, linearisation, quadratic
from dgsym.schemes.scheme import H, Scheme
from dgsym.system.record import times

_WITH_MOVE = SOURCES | {"d": "unknowns[{}]"}
# In operations. Past these, the runtime's loops over a matrix serve.
_LARGEST_NEWTON = 900
_LARGEST_DAMPING = 400
_MOST_ITERATIONS = 7
# Pivots are 1 at h = 0. One that nears zero, or moves during the iteration, warns of another root.
_SMALLEST_PIVOT, _PIVOT_DRIFT = ONE / 20, ONE / 4
_SWINGING_PIVOT = 2 * ONE  # h omega = 2, past which only continuation can find the branch


def functions(derivation: Derivation, printer: Printer) -> list[str]:
    scheme = derivation.scheme
    in_moves = substitution(
        {z: y + d for y, z, d in zip(scheme.system.y, scheme.z, scheme.d, strict=True)}
    )
    rates = gradient_in(scheme.d)
    g, balance = scheme.discrete_gradient, printer.body(**_WITH_MOVE)
    loss, sizes = loss_matrices(scheme.system, scheme.L_tilde)
    lengths = [*map(absolute, g)]
    parts = dot(g, scheme.forcing), dot(g, times(loss, g)), dot(lengths, times(sizes, lengths))
    balance.returns(*(H * in_moves(part) for part in parts))
    return [
        vector_function(
            printer.body(**_WITH_MOVE),
            f"residual({STEP_ARGUMENTS}, out)",
            "d - h (L_tilde g + forcing), for the move d = z - y.",
            scheme.residual,
        ),
        jacobian_function(
            printer.body(**_WITH_MOVE), [rates(in_moves(entry)) for entry in scheme.velocity]
        ),
        balance.function(f"balance({STEP_ARGUMENTS})", BALANCE),
        _damp_stiff(scheme, printer),
    ]


def _damp_stiff(scheme: Scheme, printer: Printer) -> str:
    system, body = scheme.system, printer.body(**SOURCES, g="out[{}]")
    rates, members = gradient_in(system.y), range(system.n)
    rows = {i: {j: -HALF * H * rate for j, rate in rates(system.f[i]).items()} for i in members}
    for i, row in rows.items():
        row[i] = ONE + row.get(i, ZERO)
    matrix, signature = Elimination(rows, members), "damp_stiff(t, state, h, params, out)"
    damped = matrix.solve(matrix.solve({i: var(Kind.VECTOR, i) for i in members}))
    if size(damped.values()) > _LARGEST_DAMPING:
        return body.function(signature, "Left undamped, the error estimate is on the safe side.")
    # An infinite curvature, as of x^1.5 at 0, must not turn the estimate into NaN.
    values = [where(is_finite(damped[i]), damped[i], var(Kind.VECTOR, i)) for i in members]
    return vector_function(body, signature, "Multiplies an error by (I - h f'/2)^-2.", values)


def quick_step(derivation: Derivation, printer: Printer) -> str | None:
    scheme, blocks, body = derivation.scheme, derivation.plan.blocks, printer.body(**SOURCES)
    iterated = (linearisation(scheme, block, False) for block in blocks if block.kind == "newton")
    if size(v for r, matrix in iterated for v in matrix.solve(r).values()) > _LARGEST_NEWTON:
        return None
    solved, iterations = body.let("solved", TRUE), printer.names.fresh("iterations")
    body.line(f"{iterations} = 0")
    for block in blocks:
        names = ", ".join(printer.names(scheme.d[i]) for i in block.members)
        body.line(f"# {_BLOCK_KINDS[block.kind]} {names if len(names) < 60 else 'the next block'}.")
        if block.kind == "newton":
            _iterate(body, scheme, block, solved, iterations)
        else:
            (_solve_linear if block.kind == "linear" else _solve_quadratic)(
                body, scheme, block, solved
            )
    body.assign({f"unknowns[{i}]": d for i, d in enumerate(scheme.d)})
    finite = is_finite(add(map(absolute, scheme.d)))
    body.statement("return", f"{body.write(all_of([solved, finite]))[0]}, {iterations}")
    purpose = "Solves an easy step for the move. Returns whether it did, and the iterations."
    return body.function(f"quick_step({STEP_ARGUMENTS})", purpose)


_BLOCK_KINDS = {
    "linear": "A linear solve for",
    "quadratic": "The root that is zero at h = 0, for",
    "newton": "Newton's method for",
}


def _solve_linear(body: Body, scheme: Scheme, block: Block, solved: Node) -> None:
    residual, matrix = linearisation(scheme, block, at_zero=True)
    moves = {scheme.d[i]: -step for i, step in matrix.solve(residual).items()}
    if len(block.members) == 1:
        body.assign(moves)
        return
    safe = all_of([solved, *(compare(_SMALLEST_PIVOT, "<", absolute(p)) for p in matrix.pivots)])
    # One round of refinement makes up for elimination without row swaps.
    refinement = matrix.solve({i: scheme.residual[i] for i in block.members})
    body.assign(moves | {solved: safe}, later=refinement.values())
    body.assign({scheme.d[i]: scheme.d[i] - step for i, step in refinement.items()})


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
    """A finished lane stands still, so that its result does not depend on its neighbours."""
    y, d, members = scheme.system.y, scheme.d, block.members
    start, first = linearisation(scheme, block, at_zero=True)
    residual, matrix = linearisation(scheme, block, at_zero=False)
    moving = [k for k, pivot in enumerate(matrix.pivots) if pivot.has(Kind.MOVE)]
    pivots = {k: body.local(f"pivot_{members[k]}") for k in moving}
    bounds = [compare(_SMALLEST_PIVOT, "<", pivot) for pivot in first.pivots]
    if len(members) > 1 and scheme.system.rotates:
        bounds += [compare(pivot, "<", _SWINGING_PIVOT) for pivot in first.pivots]
    body.assign(
        {d[i]: -step for i, step in first.solve(start).items()}
        | {pivots[k]: first.pivots[k] for k in moving}
        | {solved: all_of([solved, *bounds])}
    )
    finished, noise = body.let("finished", negate(solved)), step_noise(scheme.system)
    last, iteration = body.let("last", FALSE), body.names.fresh("iteration")
    r = {i: body.local(f"r_{body.names(y[i])}") for i in members}

    def below(bounds: dict[int, Node]) -> Node:
        return all_of(compare(absolute(r[i]), "<=", bounds[i]) for i in members)

    floor = {i: EPS / 32 * (absolute(y[i]) + 4 * noise[i]) + UNDERFLOW for i in members}
    exact = below({i: 2 * EPS * absolute(d[i]) + floor[i] for i in members})
    noisy = below({i: 4 * EPS * (absolute(d[i]) + noise[i]) + floor[i] for i in members})
    steady = all_of(
        compare(absolute(matrix.pivots[k] - pivots[k]), "<", _PIVOT_DRIFT * pivots[k])
        for k in moving
    )
    updates = {d[i]: where(finished, d[i], _less(d[i], u)) for i, u in matrix.solve(r).items()}
    with body.block(
        f"for {iteration} in range({_MOST_ITERATIONS}):", changing=(Kind.MOVE, Kind.SLOT)
    ):
        body.assign({r[i]: residual[i] for i in members}, later=updates.values())
        with body.block(f"if {iteration}:"):
            body.assign({finished: any_of([finished, exact])})
            with body.block(f"if every({body.names(finished)}):"):
                body.line("break")
            body.assign({last: noisy})
        sound = all_of([solved, any_of([finished, steady])])
        body.assign(updates | {solved: sound, finished: any_of([finished, last, negate(sound)])})
    body.assign({solved: all_of([solved, finished])})
    body.line(f"{iterations} = max({iterations}, {iteration} + 1)")
