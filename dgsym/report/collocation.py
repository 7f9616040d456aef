"""What the report says about collocation, in either family."""

from __future__ import annotations

from collections.abc import Iterator

from dgsym.report import definitions, mechanics
from dgsym.report.page import Item, Section
from dgsym.report.prose import Field, Prose, counted
from dgsym.report.typeset import Page


class CollocationProse(Prose):
    def name(self) -> str:
        return self.derivation.collocation.family.title

    def scheme_fields(self) -> Iterator[Field]:
        collocation = self.derivation.collocation
        points = counted(collocation.stages, f"{collocation.family.points} point")
        yield "Scheme", [f"Collocation at {points}, with grad V averaged."]

    def solution(self) -> str:
        collocation = self.derivation.collocation
        unknowns = collocation.stages * self.system.n
        return f"Implicit, in {unknowns:,} unknowns: {collocation.family.solver}."

    def place_of_L(self) -> str:
        return "at each stage of the step"


class CollocationPage(Page):
    prose_class = CollocationProse

    def step_sections(self) -> list[Section]:
        return [("Step", self._step())]

    def _step(self) -> Iterator[Item]:
        modes = definitions.FORCED_MODES if self.system.forcing else definitions.MODES
        collocation = self.method._derivation.collocation
        family, accuracy = collocation.family, ", which is exact for this $V$"
        path = definitions.PATH.replace("Gauss", family.points)
        yield self.quoted(path.replace("@s", f"{{{collocation.stages}}}"))
        yield [*definitions.COLLOCATION, self.quoted(modes)]
        if collocation.corrected:
            accuracy = definitions.DAMPED_CORRECTION if family.damped else definitions.CORRECTION
        points = counted(collocation.nodes, f"{family.points} point")
        yield rf"The integrals of $\nabla V$ use {points}{accuracy}."
        yield definitions.MECHANICAL * mechanics.is_mechanical(self.system)
        yield definitions.CONSTRAINED * bool(self.system.constraints)
        yield self.prose.solution()

    def change_of_V(self) -> Iterator[Item]:
        change = definitions.STAGE_CHANGE + definitions.STAGE_WORK * bool(self.system.forcing)
        damped = self.method._derivation.collocation.family.damped
        yield [self.quoted(change.replace("&=", r"&\le") if damped else change)]
