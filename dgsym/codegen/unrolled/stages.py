"""The collocation step of a small system. Each variable holds a column of modes or of nodes."""

from __future__ import annotations

from collections.abc import Iterable

from dgsym.codegen.body import Body
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.kernels import (
    BALANCE,
    EPS,
    SOURCES,
    STEP_ARGUMENTS,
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
    UNDERFLOW,
    ZERO,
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
from dgsym.graph.walk import size, substitution, variables
from dgsym.schemes.collocation import Collocation, linear_map
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import H, T

_WITH_MODES = SOURCES | {"k": "load_modes(unknowns, {})"}
_MOST_ITERATIONS = 40
_PATIENCE = 3  # iterations before the rate of convergence means anything
_DEAREST_SPLIT = 1.3
_LONGEST_ARGUMENT = 64


def functions(derivation: Derivation, printer: Printer) -> list[str]:
    collocation, scheme = derivation.collocation, derivation.scheme
    system, residual = scheme.system, printer.body(**_WITH_MODES)
    image = collocation.image(collocation.correction)
    _store(residual, "out", [k - value for k, value in zip(collocation.k, image, strict=True)])

    middle = {y: y + HALF * d for y, d in zip(system.y, scheme.d, strict=True)}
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
        jacobian_function(printer, rows),
        balance.function(f"balance({STEP_ARGUMENTS})", BALANCE),
    ]


def _store(body: Body, target: str, columns: list[Node]) -> None:
    for i, code in enumerate(body.write(*columns)):
        if len(code) > _LONGEST_ARGUMENT:
            body.statement(f"{body.names.fresh('modes')} =", code)
            code = body.names.fresh("modes")
        body.line(f"store_modes({target}, {i}, {code})")


def _groups(collocation: Collocation, image: list[Node]) -> list[list[int]]:
    """Who is updated together. Momenta and then positions gain two orders in one iteration."""
    needs = [{k.data[1] for k in variables([entry], "k")} for entry in image]
    first: list[int] = []
    for i in sorted(range(len(image)), key=lambda i: -size([image[i]])):
        if not any(j in needs[i] or i in needs[j] for j in first):
            first.append(i)
    groups = [sorted(first), [i for i in range(len(image)) if i not in first]]
    whole = size([*image, collocation.correction])
    split = size([*(image[i] for i in first), collocation.correction])
    split += size(image[i] for i in groups[1])
    return groups if groups[1] and split <= _DEAREST_SPLIT * whole else [[*range(len(image))]]


def quick_step(derivation: Derivation, printer: Printer) -> str:
    """A finished lane stands still, so that its result does not depend on its neighbours."""
    collocation, system = derivation.collocation, derivation.scheme.system
    body, k, names = printer.body(**SOURCES), collocation.k, printer.names
    euler = [linear_map("as_first_mode", H * rate) for rate in system.f]
    noise = [body.local(f"noise_{names(y)}") for y in system.y]
    body.assign(dict(zip([*k, *noise], [*euler, *step_noise(system)], strict=True)))
    # The correction lags one iteration behind, which keeps it off the critical path.
    scale = body.let("correction", ZERO) if collocation.corrected else ZERO
    solved, finished = body.let("solved", FALSE), body.let("finished", FALSE)
    last, older = body.let("last", ZERO), body.let("older", ZERO)
    changes = [body.local(f"change_{names(y)}") for y in system.y]
    image, counter = collocation.image(scale), body.local("iteration")
    iteration = names(counter)

    def excess(state_share: float, step_share: float) -> Node:
        """How far the changes are above this share of rounding."""
        sizes = zip(system.y, noise, k, strict=True)
        bounds = (
            state_share * absolute(y) + step_share * (n + absolute(linear_map("first_mode", modes)))
            for y, n, modes in sizes
        )
        return _sum_above(changes, (EPS * bound + UNDERFLOW for bound in bounds))

    with body.block(f"for {iteration} in range(1, {_MOST_ITERATIONS + 1}):", changing="ks"):
        for place, group in enumerate(_groups(collocation, image)):
            values = {changes[i]: absolute(image[i] - k[i]) for i in group}
            values |= {k[i]: where(finished, k[i], image[i]) for i in group}
            if collocation.corrected and place == 0:
                values[scale] = collocation.correction
            body.assign(values)
        left = body.let("excess", excess(1 / 32, 1))
        settled = compare(left, "==", ZERO)
        if collocation.corrected:
            settled = all_of([settled, compare(ONE, "<", counter)])
        slow = all_of(
            [negate(compare(left, "<", older / 4)), compare(const(_PATIENCE), "<", counter)]
        )
        body.assign(
            {
                solved: any_of([solved, all_of([settled, negate(finished)])]),
                finished: any_of([finished, settled]),
            }
        )
        stalled = body.let("stalled", all_of([slow, negate(finished)]))
        with body.block(f"if not every(~{names(stalled)}):"):
            at_rounding = all_of([stalled, compare(excess(2, 8), "==", ZERO)])
            body.assign(
                {solved: any_of([solved, at_rounding]), finished: any_of([finished, stalled])}
            )
        with body.block(f"if every({names(finished)}):"):
            body.line("break")
        body.assign({older: last, last: left})
    _store(body, "unknowns", k)
    body.line(f"return {names(solved)}, {iteration}")
    purpose = "Fixed-point iteration, given up once it is slow. Returns success and the iterations."
    return body.function(f"quick_step({STEP_ARGUMENTS})", purpose)


def _sum_above(values: Iterable[Node], bounds: Iterable[Node]) -> Node:
    pairs = zip(values, bounds, strict=True)
    return linear_map("sum_of_modes", add(maximum(value - bound, ZERO) for value, bound in pairs))
