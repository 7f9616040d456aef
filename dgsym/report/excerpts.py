"""The parts of a derivation that fit on a page, found without writing out the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from dgsym.graph.nodes import ZERO, Node
from dgsym.graph.to_sympy import tidy
from dgsym.graph.walk import written_size
from dgsym.schemes.derivation import Derivation

_MOST_CONDITIONS, _LONGEST_CONDITION = 4, 40
_MOST_SAMPLE_TERMS = 4
_ROWS_OF_A_LARGE_SYSTEM = 3
# Tidying shortens a formula, so one that is this many times too long may still fit.
_SHRINKAGE = 3


@dataclass(frozen=True)
class Excerpts:
    """A formula of more than `longest` symbols and operations comes back as None."""

    derivation: Derivation
    longest: int
    most_rows: int

    def formula(self, source: Node | sp.Expr) -> sp.Expr | None:
        """What the user typed stays as it is; what was derived is tidied."""
        if isinstance(source, Node):
            if written_size([source]) > _SHRINKAGE * self.longest:
                return None
            source = tidy(self.derivation.scheme.system.symbols.expression(source))
        too_long = any(True for _ in islice(sp.preorder_traversal(source), self.longest, None))
        return None if too_long else source

    def shown(self, count: int) -> int:
        """How many of this many rows to show."""
        return count if count <= self.most_rows else _ROWS_OF_A_LARGE_SYSTEM

    def rows(self, column: Sequence[Node | sp.Expr]) -> list[sp.Expr | None]:
        return [self.formula(entry) for entry in column[: self.shown(len(column))]]

    def V(self) -> tuple[list[sp.Expr], int]:
        """V itself and 0; or a term of each of its first few kinds, and how many terms it has."""
        scheme = self.derivation.scheme
        if (whole := self.formula(scheme.system.typed.V)) is not None:
            return [whole], 0
        samples = (scheme.terms[shape.members[0]] for shape in scheme.shapes[:_MOST_SAMPLE_TERMS])
        return self._short(samples), len(scheme.terms)

    def f(self) -> list[sp.Expr | None]:
        system = self.derivation.scheme.system
        return self.rows(system.typed.f or system.f)

    def L(self) -> dict[tuple[int, int], Node | sp.Expr]:
        """The nonzero entries."""
        system = self.derivation.scheme.system
        return {place: (system.typed.L or system.L)[place] for place in sorted(system.L)}

    def forcing(self) -> dict[int, sp.Expr | None]:
        """The first few nonzero rows."""
        system = self.derivation.scheme.system
        places = sorted(system.forcing)[: self.shown(len(system.forcing))]
        return {i: self.formula((system.typed.forcing or system.forcing)[i]) for i in places}

    def error_constant(self) -> dict[int, sp.Expr | None]:
        """Every row of a small system, and the first nonzero row of a large one."""
        rows = enumerate(self.derivation.accuracy.error_constant())
        if self.derivation.scheme.system.n > self.most_rows:
            return {i: self.formula(v) for i, v in islice((r for r in rows if r[1] is not ZERO), 1)}
        return {i: self.formula(entry) for i, entry in rows}

    def conditions(self) -> tuple[list[sp.Basic], int]:
        """The first few inequalities of the guarantee, and the number left out."""
        nodes = self.derivation.guarantee.conditions or ()
        sides = replace(self, longest=_LONGEST_CONDITION)._short(nodes[:_MOST_CONDITIONS])
        return [sp.Ge(side, 0, evaluate=False) for side in sides], len(nodes) - len(sides)

    def _short(self, nodes: Iterable[Node]) -> list[sp.Expr]:
        return [formula for formula in map(self.formula, nodes) if formula is not None]


def scalar_of(matrix: Mapping[tuple[int, int], Node | sp.Expr], n: int) -> Node | sp.Expr | None:
    """The scalar whose multiple of the identity `matrix` is, if there is one."""
    if not matrix:
        return ZERO
    diagonal = len(matrix) == n and all(i == j for i, j in matrix)
    return matrix[0, 0] if diagonal and len(set(matrix.values())) == 1 else None
