"""What the report says about a splitting: the order of its substeps, and the map of each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from dgsym.graph.nodes import Kind, Node, dot, var
from dgsym.graph.to_sympy import symbolic, tidy
from dgsym.graph.walk import postorder, substitution, written_size
from dgsym.report import definitions
from dgsym.report.page import Item, Section
from dgsym.report.prose import Field, Prose, counted
from dgsym.report.typeset import Page
from dgsym.schemes.composition import WEIGHTS, Composition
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


class SplittingProse(Prose):
    derivation: Composition

    def name(self) -> str:
        return "Discrete gradient splitting"

    def scheme_fields(self) -> Iterator[Field]:
        yield "Scheme", self.sweeps()
        lines = []
        for sentence, rows in self.substeps():
            lines += [sentence, *(f"{self.written(z)} = {self.written(v)}" for z, v in rows)]
        yield "Substeps", lines

    def place_of_L(self) -> str:
        return "at the midpoint of each substep"

    def why_never_at_rest(self) -> str:
        reason = "a splitting takes the forcing apart from L, so its steps miss the place of rest"
        return reason if self.system.forcing else ""

    def sweeps(self) -> list[str]:
        splitting, order = self.derivation.splitting, self.derivation.accuracy.order
        parts = len({substep.part for substep in splitting.substeps} - {None})
        noun = "part" if self.system.parts else "diagonal block"
        taken = f"the {counted(parts, noun)} of {self.L}"
        taken += ", then each state's forcing" * bool(self.system.forcing)
        sentences = [
            f"{'A step' if order == 2 else 'A stage'} takes {taken}, for half its size, and then "
            "the same in reverse order. Each substep uses the symmetric Itoh-Abe discrete "
            "gradient, and its matrix at the midpoint."
        ]
        if order > 2:
            stages = len(WEIGHTS[order])
            sentences.append(f"A step is {stages} such stages, sized by {_AUTHORS[order]} weights.")
        return sentences

    def solution(self) -> str:
        splitting = self.derivation.splitting
        count = len(splitting.substeps)
        iterated = sum(len(f.numbers) for f in splitting.families if not f.plan.explicit)
        if not iterated:
            return f"Explicit: {counted(count, 'substep')}, each in closed form."
        return f"Implicit: {counted(count, 'substep')}, {iterated:,} of them by Newton's method."

    def substeps(self) -> Iterator[Shown]:
        """The first of each family, with h for its own size."""
        splitting = self.derivation.splitting
        for family in splitting.families[:_MOST_SHOWN]:
            part, states, _ = splitting.substeps[family.numbers[0]]
            noun = "Part" if self.system.parts else "Block"
            name = "The forcing" if part is None else f"{noun} {part + 1}"
            moved = self.listed_states([*states])
            sentence = f"{name} moves {moved}, by {self.blocks(family.plan)}."
            if more := len(family.numbers) - 1:
                sentence += f" The same goes for {counted(more, 'more substep')}."
            short = family.plan.explicit and len(states) <= _MOST_SOLVED
            yield Shown(sentence, [*_map(self, family)] if short else [])
        if more := sum(len(family.numbers) for family in splitting.families[_MOST_SHOWN:]):
            yield Shown(f"... ({counted(more, 'more substep')})", [])


class SplittingPage(Page):
    prose_class = SplittingProse
    prose: SplittingProse

    def step_sections(self) -> list[Section]:
        return [("Step", self._step())]

    def _step(self) -> Iterator[Item]:
        yield from self.prose.sweeps()
        yield self.quoted(definitions.SUBSTEP)
        yield [self.quoted(definitions.STEP)]
        for sentence, rows in self.prose.substeps():
            yield sentence
            shown = [(self.tex(left), right) for left, right in rows if right is not None]
            yield self.displays.layout.equations(shown)
            yield "(The rest is too long to show.)" * (len(shown) < len(rows))
        yield self.prose.solution()

    def change_of_V(self) -> Iterator[Item]:
        yield "In each substep,"
        yield from super().change_of_V()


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
        is_short, y = written_size([z]) <= _LONGEST_REDUCED, symbols.states[i]
        yield symbols.z[i], formula(_reduced(z, written(z), y)) if is_short else None


def _reduced(node: Node, z: sp.Expr, y: sp.Expr) -> sp.Expr:
    """Elimination leaves fractions within fractions."""
    parts = [*postorder([node])]
    variables = sum(part.op == "var" for part in parts)
    if variables > _MOST_REDUCED_SYMBOLS or any(p.op in ("call", "slope", "where") for p in parts):
        return tidy(z)
    top, bottom = sp.fraction(sp.cancel(z - y))
    return y + tidy(sp.factor_terms(top)) / tidy(bottom)
