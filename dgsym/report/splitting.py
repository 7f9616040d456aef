"""What the report says about a splitting: the order of its substeps, and the map of each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from dgsym.graph.nodes import Kind, Node, dot, var
from dgsym.graph.to_sympy import symbolic, tidy
from dgsym.graph.walk import postorder, substitution, written_size
from dgsym.report.prose import Prose, counted
from dgsym.schemes.composition import WEIGHTS
from dgsym.schemes.plan import closed_form
from dgsym.schemes.splitting import SubstepFamily
from dgsym.system.record import unused_stem

_MOST_SHOWN, _MOST_SOLVED = 6, 4  # substeps, and the unknowns of one
_LONGEST_REDUCED, _MOST_REDUCED_SYMBOLS = 3000, 10  # sympy cancels these in a tenth of a second
_AUTHORS = {4: "Suzuki's", 6: "Kahan and Li's"}


class Shown(NamedTuple):
    sentence: str
    # Its equations, with None for a side that is too long.
    rows: list[tuple[sp.Expr, sp.Expr | None]]


def scheme(prose: Prose) -> list[str]:
    splitting, order = prose.derivation.splitting, prose.derivation.accuracy.order
    parts = len({substep.part for substep in splitting.substeps} - {None})
    taken = f"the {counted(parts, 'part' if prose.system.parts else 'diagonal block')} of {prose.L}"
    taken += ", then each state's forcing" * bool(prose.system.forcing)
    sentences = [
        f"{'A step' if order == 2 else 'A stage'} takes {taken}, for half its size, and then the "
        "same in reverse order. Each substep uses the symmetric Itoh-Abe discrete gradient, and "
        "its matrix at the midpoint."
    ]
    if order > 2:
        stages = len(WEIGHTS[order])
        sentences.append(f"A step is {stages} such stages, sized by {_AUTHORS[order]} weights.")
    return sentences


def solution(prose: Prose) -> str:
    splitting = prose.derivation.splitting
    count = len(splitting.substeps)
    iterated = sum(len(f.numbers) for f in splitting.families if not f.plan.explicit)
    if not iterated:
        return f"Explicit: {counted(count, 'substep')}, each in closed form."
    return f"Implicit: {counted(count, 'substep')}, {iterated:,} of them by Newton's method."


def substeps(prose: Prose) -> Iterator[Shown]:
    """The first of each family, with h for its own size."""
    splitting = prose.derivation.splitting
    for family in splitting.families[:_MOST_SHOWN]:
        part, states, _ = splitting.substeps[family.numbers[0]]
        noun = "Part" if prose.system.parts else "Block"
        name = "The forcing" if part is None else f"{noun} {part + 1}"
        sentence = f"{name} moves {prose.listed_states([*states])}, by {prose.blocks(family.plan)}."
        if more := len(family.numbers) - 1:
            sentence += f" The same goes for {counted(more, 'more substep')}."
        short = family.plan.explicit and len(states) <= _MOST_SOLVED
        yield Shown(sentence, [*_map(prose, family)] if short else [])
    if more := sum(len(family.numbers) for family in splitting.families[_MOST_SHOWN:]):
        yield Shown(f"... ({counted(more, 'more substep')})", [])


def _map(prose: Prose, family: SubstepFamily) -> Iterator[tuple[sp.Expr, sp.Expr | None]]:
    """A gradient that does not move gets letters, as the field that a spin turns about does."""
    small, symbols, formula = family.scheme, prose.system.symbols, prose.excerpts.formula
    actual, states = substitution(family.variables(0)), family.states[0].tolist()
    letters: dict[Node, sp.Basic] = {}
    if len(states) > 1 and not any(g.has(Kind.NEW, Kind.MOVE) for g in small.step_gradient):
        stem = unused_stem(["g", "G"], symbols.taken, [str(i + 1) for i in states])
        for k, (i, g) in enumerate(zip(states, small.step_gradient, strict=True)):
            letters[var(Kind.VECTOR, k)] = letter = sp.Symbol(f"{stem}{i + 1}", real=True)
            yield letter, formula(actual(g))
        small = replace(small, system=replace(small.system, V=dot(letters, small.system.y)))
    written = symbolic({node: symbol for symbol, node in symbols.step_nodes.items()} | letters)
    for i, z in zip(states, map(actual, closed_form(small)), strict=True):
        is_short = written_size([z]) <= _LONGEST_REDUCED
        yield (
            symbols.z[i],
            formula(_reduced(z, written(z), symbols.states[i])) if is_short else None,
        )


def _reduced(node: Node, z: sp.Expr, y: sp.Expr) -> sp.Expr:
    """Elimination leaves fractions within fractions."""
    parts = [*postorder([node])]
    variables = sum(part.op == "var" for part in parts)
    if variables > _MOST_REDUCED_SYMBOLS or any(p.op in ("call", "slope", "where") for p in parts):
        return tidy(z)
    top, bottom = sp.fraction(sp.cancel(z - y))
    return y + tidy(sp.factor_terms(top)) / tidy(bottom)
