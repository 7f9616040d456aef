"""Columns and matrices as displayed equations, with a pointer to whatever is left out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from dgsym.graph.nodes import Node
from dgsym.report.excerpts import Excerpts, scalar_of
from dgsym.report.layout import LINE_WIDTH, Layout, width
from dgsym.report.page import Item, Markup
from dgsym.report.prose import counted


@dataclass(frozen=True)
class Displays:
    """`name` is the attribute of the method that holds a formula in full."""

    excerpts: Excerpts
    layout: Layout
    markup: Markup

    def rows(
        self, rows: Iterable[tuple[str, sp.Expr | None]], count: int, name: str
    ) -> Iterator[Item]:
        shown = [(left, right) for left, right in rows if right is not None]
        yield self.layout.equations(shown)
        if len(shown) < count:
            attribute = self.markup.code(f"method.{name}")
            yield (f"The rest is in {attribute}." if shown else f"(Too long: see {attribute}.)")

    def V(self) -> Iterator[Item]:
        terms, count = self.excerpts.V()
        lines = self.layout.equations([("V", sp.Add(*terms))] if terms else [])
        if count:
            yield f"$V$ has {counted(count, 'term')}; see {self.markup.code('method.V')}."
        yield [*lines[:-1], lines[-1] + r" + \cdots"] if count and lines else lines

    def matrix(
        self,
        left: str,
        entries: Mapping[tuple[int, int], Node | sp.Expr],
        name: str,
        subject: str = "",
        size: int = 0,
    ) -> Iterator[Item]:
        """As a whole if it fits, else entry by entry. A `subject` introduces it."""
        if whole := self._whole(left, entries, size or self.excerpts.derivation.scheme.system.n):
            yield subject and f"{subject} is"
            yield whole
            return
        places = sorted(entries)[: self.excerpts.shown(len(entries))]
        yield f"{subject or f'${left}$'} has {len(entries):,} nonzero entries:"
        formula = self.excerpts.formula
        rows = ((f"{left}_{{{i + 1},{j + 1}}}", formula(entries[i, j])) for i, j in places)
        yield from self.rows(rows, len(entries), name)

    def _whole(
        self, left: str, entries: Mapping[tuple[int, int], Node | sp.Expr], n: int
    ) -> list[str]:
        formula = self.excerpts.formula
        if (scalar := scalar_of(entries, n)) is not None and (value := formula(scalar)) is not None:
            return self.layout.equations([(left, value * sp.Identity(n) if n > 1 else value)])
        if n > self.excerpts.most_rows:
            return []
        values = [[formula(entries.get((i, j), sp.S.Zero)) for j in range(n)] for i in range(n)]
        if any(None in row for row in values):
            return []
        cells = [list(map(self.layout.notation.doprint, row)) for row in values]
        if sum(max(map(width, column)) + 1 for column in zip(*cells, strict=True)) > LINE_WIDTH:
            return []
        rows = [" & ".join(row).replace(r"\frac", r"\dfrac") for row in cells]
        body = (r" \\[2ex] " if r"\dfrac" in "".join(rows) else r" \\ ").join(rows)
        return [rf"{left} &= \left(\begin{{array}}{{{'c' * n}}} {body} \end{{array}}\right)"]
