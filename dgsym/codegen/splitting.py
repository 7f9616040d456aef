"""The printed functions of a splitting: a solver for each common substep, and the pieces of all."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dgsym.calculus.gradients import GRADIENTS, move, new
from dgsym.codegen.body import Body, local
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.loops import Loops, Members
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled import one_stage
from dgsym.codegen.unrolled.blocks import StepFormulas, is_short
from dgsym.graph.derivatives import gradient_in, magnitude
from dgsym.graph.nodes import HALF, ZERO, Kind, Node, mean, var
from dgsym.graph.walk import size, substitution, variables
from dgsym.schemes.composition import Composition, sweep_weights
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import H, T
from dgsym.schemes.splitting import Piece, Splitting, SubstepFamily, Template

# In operations of their residuals. The rarest substeps past this are left to the runtime's Newton.
_MOST_UNROLLED = 2000
_ARGUMENTS = "count", "sizes", "derivatives", "pushes", "entries"
_LOCALS = dict.fromkeys([Kind.STATE, Kind.MOVE, Kind.PARAMETER], "")


def splitting_layout(derivation: Derivation, printer: Printer, before: Layout) -> Layout:
    assert isinstance(derivation, Composition)
    splitting, tables = derivation.splitting, Tables(before.constants)
    unrolled, sizes = [*_printed_families(splitting)], [len(s.states) for s in splitting.substeps]
    functions = [_substep(derivation, unrolled, _loops(printer, tables))]
    functions += [_pieces(splitting, _loops(printer, tables), of_V) for of_V in (True, False)]
    weights = sweep_weights(derivation.accuracy.order)
    constants = {
        "solves_easy_steps": len(unrolled) == len(splitting.families),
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


def _printed_families(splitting: Splitting) -> Iterator[SubstepFamily]:
    operations = 0
    for family in sorted(splitting.families, key=lambda family: -len(family.numbers)):
        cost = size(family.scheme.residual)
        if operations + cost <= _MOST_UNROLLED and is_short(family.scheme, family.plan):
            operations += cost
            yield family


def _load(body: Body, sources: dict[Node, str], stems: dict[Node, str]) -> None:
    """Reads these variables into locals, and names them so for the code that follows."""
    body.names = body.names.renamed(stems)
    for variable, source in sources.items():
        body.line(f"{body.names(variable)} = {source}")


def _slot_names(body: Body, moving: int, fixed: int) -> dict[Node, str]:
    states = {var(Kind.STATE, k): body.names.fresh(f"y{k}") for k in range(moving)}
    return states | {var(Kind.PARAMETER, k): body.names.fresh(f"p{k}") for k in range(fixed)}


def _substep(derivation: Composition, families: list[SubstepFamily], loops: Loops) -> str:
    body, names, count = loops.body, loops.body.names, len(derivation.splitting.substeps)

    def load(family: SubstepFamily) -> None:
        body.names, system = names, family.scheme.system
        stems = _slot_names(body, system.n, len(family.fixed))
        if len(family.numbers) == 1:
            own = family.variables(0)
            stems |= {slot: names(own[slot]) for slot in stems if own[slot].op == "var"}
        columns = [*((Kind.STATE, column) for column in family.states.T), *family.fixed]
        sources = (loops.source(*column) for column in columns)
        _load(body, dict(zip(stems, sources, strict=True)), stems)

    def sweep(family: SubstepFamily) -> None:
        # In a lattice, each substep waits for the last, and refinement would double the wait.
        kinds = enumerate(kind for kind, column in family.fixed if len(column) > 1)
        neighbours = {var(Kind.PARAMETER, k) for k, kind in kinds if kind == Kind.STATE}
        StepFormulas(body, family.scheme).sweep(family.plan.blocks, neighbours)

    def advance(family: SubstepFamily) -> None:
        for column, y in zip(family.states.T, family.scheme.system.y, strict=True):
            body.assign({f"state[{loops.index(column)}]": y + move(y)})
            body.assign({f"out[{loops.index(column)}]": move(y)}, "+=")

    def balance(family: SubstepFamily) -> str:
        scheme = family.scheme
        L = {} if derivation.guarantee.conservative else scheme.L_tilde
        powers = one_stage.powers(scheme.system, L, scheme.step_gradient, scheme.forcing)
        return ", ".join(body.write(*(scheme.in_moves(H * power) for power in powers)))

    owned = [(f, _members(f.numbers, count, differ=len(f.numbers) > 1)) for f in families]
    own = dict(load=load, sweep=sweep, advance=advance, balance=balance)
    loops.follow("substep", families=owned, **own)
    body.names = names
    purpose = "Takes an easy substep: adds its move to `state` and to `out`."
    return body.function("substep(run, number, t, state, h, out)", purpose)


def _members(owners: Sequence[int], count: int, differ: bool) -> Members:
    return Members(np.arange(len(owners)), np.array(owners), count, differ)


def _pieces(splitting: Splitting, loops: Loops, of_V: bool) -> str:
    found, count = defaultdict[int, list[Any]](list), len(splitting.substeps)
    for k, substep in enumerate(splitting.substeps):
        for piece in substep.pieces:
            if (splitting.templates[piece.template].role == "term") == of_V:
                found[piece.template].append((k, piece, substep.states))
    families = []
    for template, members in found.items():
        owners, pieces, states = zip(*members, strict=True)
        add = partial(_add_piece, splitting, splitting.templates[template], pieces, states, loops)
        families.append((add, _members(owners, count, differ=True)))
    loops.follow("substep_terms", families=families, add=operator.call)
    count_name, sizes, derivatives, pushes, entries = map(loops.body.names.fresh, _ARGUMENTS)
    arguments = f"run, number, {count_name}, t, state, h, move"
    if of_V:
        purpose = "A substep's discrete gradient, its rounding, and its derivatives in the move."
        signature = f"add_substep_gradient({arguments}, out, {sizes}, {derivatives})"
    else:
        purpose = "L_tilde or the forcing, its rounding, and the derivatives of the velocity."
        outputs = f"{pushes}, {entries}, {sizes}, {derivatives}"
        signature = f"add_substep_flow({arguments}, vector, {outputs})"
    return loops.body.function(signature, purpose)


def _add_piece(
    splitting: Splitting,
    template: Template,
    pieces: tuple[Piece, ...],
    states: tuple[tuple[int, ...], ...],
    loops: Loops,
) -> None:
    body, names = loops.body, loops.body.names
    count, sizes, derivatives, pushes, entries = map(names.fresh, _ARGUMENTS)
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
    sources = {slot: loops.source(*source) for slot, source in wanted.items() if slot in used}
    sources |= {move(u): f"move[{i}]" for u, i in zip(y, at, strict=False) if move(u) in used}
    _load(body, sources, _slot_names(body, len(y), len(template.kinds)))

    rows, factor, targets = at[: len(y)], "", [f"out[{i}]" for i in at]
    if template.role == "forcing":
        rows, targets = at[-1:], [f"{pushes}[{at[-1]}]"]
    elif template.role == "entry":
        rows, factor = at[-2:-1], f"vector[{at[-1]}]"
        targets = [f"{entries}[{count} * ({at[-2]}) + {at[-1]}]"]
    g = local(names.fresh("g"))
    if factor:
        body.line(f"{body.names(g)} = {factor}")
    sums: dict[str, Node] = {}
    for row, target, value in zip(rows, targets, values, strict=True):
        flow = value * g if factor else value
        sums |= {target: value, f"{sizes}[{row}]": magnitude()(flow)}
        for k, entry in gradient_in(map(move, y))(flow).items():
            sums[f"{derivatives}[{count} * ({row}) + {at[k]}]"] = entry
    body.assign({target: value for target, value in sums.items() if value is not ZERO}, "+=")
    body.names = names
