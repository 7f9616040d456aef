"""The printed functions of a splitting: a solver for each common substep, and the pieces of all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgsym.calculus.gradients import GRADIENTS, move, new
from dgsym.codegen.body import Body
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled import one_stage
from dgsym.graph.derivatives import gradient_in, magnitude
from dgsym.graph.nodes import HALF, ZERO, Kind, Node, mean, var
from dgsym.graph.walk import size, substitution, variables
from dgsym.schemes.composition import sweep_weights
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import H, T
from dgsym.schemes.splitting import Piece, Splitting, SubstepFamily, Template

# In operations of their residuals. The rarest substeps past this are left to the runtime's Newton.
_MOST_UNROLLED = 2000
_LOCALS = dict.fromkeys([Kind.STATE, Kind.MOVE, Kind.PARAMETER], "")


def splitting_layout(derivation: Derivation, printer: Printer, before: Layout) -> Layout:
    """Its tables go on from those of the layout `before`."""
    splitting, tables = derivation.splitting, Tables(before.constants)
    quick, sizes = [*_quick_families(splitting)], [len(s.states) for s in splitting.substeps]
    functions = [_substep(derivation, quick, _loops(printer, tables))]
    functions += [_pieces(splitting, _loops(printer, tables), of_V) for of_V in (True, False)]
    weights = sweep_weights(derivation.accuracy.order)
    constants = {
        "has_quick_step": len(quick) == len(splitting.families),
        "sweep_count": len(weights),
        "sweep_weights": weights,
        "substeps": len(sizes),
        "substep_start": np.cumsum([0, *sizes]),
        "substep_state": np.array([i for s in splitting.substeps for i in s.states] or [0]),
    }
    return Layout(constants | tables.constants(), functions, ["SPLITTING"])


def _loops(printer: Printer, tables: Tables) -> Loops:
    loops = Loops(printer, tables)
    loops.body = printer.body(_LOCALS, one_stage.MIDDLE)
    return loops


def _quick_families(splitting: Splitting) -> Iterator[SubstepFamily]:
    operations = 0
    for family in sorted(splitting.families, key=lambda family: -len(family.numbers)):
        cost = size(family.scheme.residual)
        if operations + cost <= _MOST_UNROLLED and one_stage.is_short(family.scheme, family.plan):
            operations += cost
            yield family


def _source(loops: Loops, kind: Kind, column: np.ndarray) -> str:
    if kind == Kind.NUMBER:
        return loops.entry(column, loops.member)
    return f"{'state' if kind == Kind.STATE else 'run.params'}[{loops.index(column)}]"


def _load(body: Body, sources: dict[Node, str], stems: dict[Node, str]) -> None:
    """Reads these variables into locals, and names them so for the code that follows."""
    body.names = body.names.renamed(stems)
    for variable, source in sources.items():
        body.line(f"{body.names(variable)} = {source}")


def _slot_names(body: Body, moving: int, fixed: int) -> dict[Node, str]:
    states = {var(Kind.STATE, k): body.names.fresh(f"y{k}") for k in range(moving)}
    return states | {var(Kind.PARAMETER, k): body.names.fresh(f"p{k}") for k in range(fixed)}


def _substep(derivation: Derivation, families: list[SubstepFamily], loops: Loops) -> str:
    body, count = loops.body, len(derivation.splitting.substeps)
    names, number = body.names, body.names.fresh("number")
    which, rows = np.full(count, -1), np.zeros(count, int)
    for k, family in enumerate(families):
        which[family.numbers], rows[family.numbers] = k, range(len(family.numbers))
    for k, family in enumerate(families):
        first, last, alone = family.numbers[0], family.numbers[-1], len(family.numbers) == 1
        if last - first + 1 == len(family.numbers):
            test = f"{number} == {first}" if alone else f"{first} <= {number} <= {last}"
            row = f"{number} - {first}" if first else number
        else:
            test, row = f"{loops.entry(which, number)} == {k}", loops.entry(rows, number)
        with loops.block(f"if {test}:"):
            stems = _slot_names(body, family.scheme.system.n, len(family.fixed))
            if alone:
                own = family.variables(0)
                stems |= {slot: names(own[slot]) for slot in stems if own[slot].op == "var"}
            else:
                body.line(f"{loops.member} = {row}")
            _solve(family, loops, stems, derivation.guarantee.conservative)
        body.names = names
    body.line("return False, 0, 0.0, 0.0, 0.0")
    purpose = "Takes an easy substep: adds its move to `state` and to `out`."
    return body.function(f"substep(run, {number}, t, state, h, out)", purpose)


def _solve(family: SubstepFamily, loops: Loops, stems: dict[Node, str], skew: bool) -> None:
    body, scheme, system = loops.body, family.scheme, family.scheme.system
    places = [loops.index(column) for column in family.states.T]
    sources = {y: f"state[{place}]" for y, place in zip(system.y, places, strict=True)}
    sources |= {var(Kind.PARAMETER, k): _source(loops, *p) for k, p in enumerate(family.fixed)}
    _load(body, sources, stems)
    # In a lattice, each substep waits for the last, and refining its solve would double the wait.
    kinds = enumerate(kind for kind, column in family.fixed if len(column) > 1)
    neighbours = {var(Kind.PARAMETER, k) for k, kind in kinds if kind == Kind.STATE}
    solved, iterations = one_stage.solve_blocks(body, scheme, family.plan.blocks, neighbours)
    solved = body.let("solved", solved)
    with body.block(f"if every(~{body.names(solved)}):"):
        body.line(f"return {body.names(solved)}, {iterations}, 0.0, 0.0, 0.0")
    for place, y, d in zip(places, system.y, scheme.d, strict=True):
        body.assign({f"state[{place}]": y + d})
        body.assign({f"out[{place}]": d}, "+=")
    L = {} if skew else scheme.L_tilde
    work, loss, terms = one_stage.powers(system, L, scheme.step_gradient, scheme.forcing)
    balance = body.write(*map(scheme.in_moves, (H * work, H * loss, H * terms)))
    body.statement("return", ", ".join([body.names(solved), iterations, *balance]))


def _pieces(splitting: Splitting, loops: Loops, of_V: bool) -> str:
    """A loop for each template, over those of its pieces that belong to the substep."""
    body, found = loops.body, defaultdict[int, list[Any]](list)
    number, count = map(body.names.fresh, ("number", "count"))
    vectors = [*map(body.names.fresh, ("sizes", "rates"))]
    for k, substep in enumerate(splitting.substeps):
        for piece in substep.pieces:
            if (splitting.templates[piece.template].role == "term") == of_V:
                found[piece.template].append((k, piece, substep.states))
    for template, members in found.items():
        owners, pieces, states = zip(*members, strict=True)
        start = np.searchsorted(owners, np.arange(len(splitting.substeps) + 1))
        bounds = ", ".join(loops.entry(start, at) for at in (number, f"{number} + 1"))
        with loops.block(f"for {loops.member} in range({bounds}):"):
            _add_piece(splitting, splitting.templates[template], pieces, states, loops)
    arguments = f"run, {number}, {count}, t, state, h, move"
    if of_V:
        purpose = "A substep's discrete gradient, its rounding, and its derivatives in the move."
        signature = f"add_substep_gradient({arguments}, out, {', '.join(vectors)})"
        return body.function(signature, purpose)
    purpose = "L_tilde or the forcing, its rounding, and the derivatives of the velocity."
    extra = ", ".join(map(body.names.fresh, ("pushes", "entries")))
    signature = f"add_substep_flow({arguments}, vector, {extra}, {', '.join(vectors)})"
    return body.function(signature, purpose)


def _add_piece(
    splitting: Splitting,
    template: Template,
    pieces: tuple[Piece, ...],
    states: tuple[tuple[int, ...], ...],
    loops: Loops,
) -> None:
    body, names = loops.body, loops.body.names
    count, sizes, rates, pushes, entries = map(
        names.fresh, ("count", "sizes", "rates", "pushes", "entries")
    )
    y = [var(Kind.STATE, k) for k in range(template.moving)]
    at_middle = {T: T + HALF * H}
    if template.role == "term":
        gradient = GRADIENTS[splitting.scheme.options.gradient](template.formula, y)
        values = [*map(substitution(at_middle), gradient.components)]
    else:
        values = [substitution(at_middle | {u: mean(u, new(u)) for u in y})(template.formula)]
    values = [*map(substitution({new(u): u + move(u) for u in y}), values)]

    places = np.array([piece.places for piece in pieces]).T
    at = [loops.index(column) for column in places]
    columns = zip(template.kinds, zip(*(piece.fixed for piece in pieces), strict=True), strict=True)
    wanted = {var(Kind.PARAMETER, k): (kind, np.array(v)) for k, (kind, v) in enumerate(columns)}
    for u, column in zip(y, places, strict=False):
        wanted[u] = Kind.STATE, np.array([own[k] for own, k in zip(states, column, strict=True)])
    used = set(variables(values))
    sources = {slot: _source(loops, *source) for slot, source in wanted.items() if slot in used}
    sources |= {move(u): f"move[{i}]" for u, i in zip(y, at, strict=False) if move(u) in used}
    _load(body, sources, _slot_names(body, len(y), len(template.kinds)))

    rows, factor, targets = at[: len(y)], "", [f"out[{i}]" for i in at]
    if template.role == "forcing":
        rows, targets = at[-1:], [f"{pushes}[{at[-1]}]"]
    elif template.role == "entry":
        rows, factor = at[-2:-1], f"vector[{at[-1]}]"
        targets = [f"{entries}[{count} * ({at[-2]}) + {at[-1]}]"]
    g = body.local("g")
    if factor:
        body.line(f"{body.names(g)} = {factor}")
    sums: dict[str, Node] = {}
    for row, target, value in zip(rows, targets, values, strict=True):
        flow = value * g if factor else value
        sums |= {target: value, f"{sizes}[{row}]": magnitude()(flow)}
        for k, rate in gradient_in(map(move, y))(flow).items():
            sums[f"{rates}[{count} * ({row}) + {at[k]}]"] = rate
    body.assign({target: value for target, value in sums.items() if value is not ZERO}, "+=")
    body.names = names
