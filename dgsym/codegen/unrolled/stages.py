"""The collocation step of a small system. Each variable holds a column of modes or of nodes."""

from __future__ import annotations

from collections.abc import Callable

from dgsym.codegen.body import Body
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.followers import elimination, followers
from dgsym.codegen.unrolled.kernels import (
    BALANCE,
    EPS,
    SOURCES,
    STEP_ARGUMENTS,
    is_finite,
    jacobian_function,
    loss_matrices,
    step_noise,
)
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.functions import absolute, maximum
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
    const,
    dot,
    negate,
    where,
)
from dgsym.graph.walk import substitution
from dgsym.schemes.collocation import linear_map
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import H, T

_WITH_MODES = SOURCES | {"k": "load_modes(unknowns, {})"}
_MOST_ITERATIONS = 40
_PATIENCE = 3  # iterations before the rate of convergence means anything
_LONGEST_ARGUMENT = 64


def functions(derivation: Derivation, printer: Printer) -> list[str]:
    collocation, system = derivation.collocation, derivation.scheme.system
    residual = printer.body(**_WITH_MODES)
    image = collocation.image(collocation.correction)
    _store(residual, "out", [k - value for k, value in zip(collocation.k, image, strict=True)])

    middle = collocation.path("path_at_middle")
    rates, at_middle = gradient_in(system.y), substitution(middle | {T: T + HALF * H})
    rows = [{j: at_middle(rate) for j, rate in rates(entry).items()} for entry in system.f]

    G, balance = collocation.gradient(collocation.correction), printer.body(**_WITH_MODES)
    (loss, sizes), lengths = loss_matrices(system, system.L), [*map(absolute, G)]
    parts = [
        dot(G, collocation.forcing),
        dot(G, collocation.flow(loss, G)),
        dot(lengths, map(absolute, collocation.flow(sizes, lengths))),
    ]
    balance.returns(*(H * linear_map("sum_of_modes", part) for part in parts))
    return [
        residual.function(
            f"residual({STEP_ARGUMENTS}, out)",
            "k - h (L G + forcing), where k and G are the Legendre modes of u' and of grad V.",
        ),
        jacobian_function(printer.body(**_WITH_MODES), rows),
        balance.function(f"balance({STEP_ARGUMENTS})", BALANCE),
    ]


def _store(body: Body, target: str, columns: list[Node]) -> None:
    for i, code in enumerate(body.write(*columns)):
        if len(code) > _LONGEST_ARGUMENT:
            body.statement(f"{body.names.fresh('modes')} =", code)
            code = body.names.fresh("modes")
        body.line(f"store_modes({target}, {i}, {code})")


def quick_step(derivation: Derivation, printer: Printer) -> str:
    """A finished lane stands still, so that its result does not depend on its neighbours."""
    collocation, system = derivation.collocation, derivation.scheme.system
    body, k, names = printer.body(**SOURCES), collocation.k, printer.names
    # The correction lags one iteration behind, which keeps it off the critical path.
    scale, applied = (
        body.let(name, ZERO) if collocation.corrected else ZERO
        for name in ("correction", "applied")
    )
    image = collocation.image(scale)
    following = {k[i]: image[i] for i in followers(image)[: system.n - 1]}
    leaders = [i for i in range(system.n) if k[i] not in following]
    eliminated, noise = elimination(following), step_noise(system)
    euler = {i: body.local(f"euler_{names(system.y[i])}") for i in leaders}
    changes = {i: body.local(f"change_{names(system.y[i])}") for i in leaders}
    body.assign({euler[i]: H * system.f[i] for i in leaders})
    body.assign({k[i]: linear_map("as_first_mode", euler[i]) for i in leaders})
    solved, finished = body.let("solved", FALSE), body.let("finished", FALSE)
    last, older = body.let("last", ZERO), body.let("older", ZERO)
    iteration = body.local("iteration")

    def excess(bound: Callable[[int, Node], Node]) -> Node:
        """How far the changes are above eps times a bound, given the size of the move."""
        moves = {i: absolute(linear_map("first_mode", k[i])) for i in leaders}
        above = (changes[i] - (EPS * bound(i, moves[i]) + UNDERFLOW) for i in leaders)
        return linear_map("sum_of_modes", add(maximum(part, ZERO) for part in above))

    def last_digit(i: int, move: Node) -> Node:
        return absolute(system.y[i]) / 32 + 4 * absolute(euler[i]) + 2 * move

    def rounding(i: int, move: Node) -> Node:
        return 2 * absolute(system.y[i]) + 8 * (where(is_finite(noise[i]), noise[i], ZERO) + move)

    with body.block(
        f"for {names(iteration)} in range(1, {_MOST_ITERATIONS + 1}):",
        changing=(Kind.STAGE, Kind.SLOT),
    ):
        values = {changes[i]: absolute(eliminated(image[i]) - k[i]) for i in leaders}
        values |= {k[i]: where(finished, k[i], eliminated(image[i])) for i in leaders}
        if collocation.corrected:
            values[scale] = where(finished, scale, eliminated(collocation.correction))
            values[applied] = where(finished, applied, scale)
        body.assign(values)
        left = body.let("excess", excess(last_digit))
        warm = compare(ONE, "<", iteration) if collocation.corrected else TRUE
        settled = body.let("settled", all_of([compare(left, "==", ZERO), warm, negate(finished)]))
        body.assign({solved: any_of([solved, settled]), finished: any_of([finished, settled])})
        slow = [negate(compare(left, "<", older / 4)), compare(const(_PATIENCE), "<", iteration)]
        stalled = body.let("stalled", all_of([*slow, negate(finished)]))
        with body.block(f"if not every(~{names(stalled)}):"):
            at_rounding = all_of([stalled, compare(excess(rounding), "==", ZERO)])
            body.assign(
                {solved: any_of([solved, at_rounding]), finished: any_of([finished, stalled])}
            )
        with body.block(f"if every({names(finished)}):"):
            body.line("break")
        body.assign({older: last, last: left})
    if collocation.corrected:  # left one iteration behind, it would make V drift
        owed = collocation.flow(system.L, collocation.correction_modes(scale - applied))
        body.assign({k[i]: k[i] + H * eliminated(owed[i]) for i in leaders if owed[i] is not ZERO})
    body.assign(following)
    _store(body, "unknowns", k)
    lengths = add(absolute(modes) for modes in following)
    body.returns(all_of([solved, is_finite(linear_map("sum_of_modes", lengths))]), iteration)
    purpose = "Fixed-point iteration, given up once it is slow. Returns success and the iterations."
    return body.function(f"quick_step({STEP_ARGUMENTS})", purpose)
