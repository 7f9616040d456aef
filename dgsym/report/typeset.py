"""The whole derivation, typeset: what a notebook shows, and the command's `--latex`."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import sympy as sp

from dgsym.formulas import Formulas
from dgsym.report import definitions, mechanics
from dgsym.report.displays import Displays
from dgsym.report.excerpts import Excerpts
from dgsym.report.layout import Layout
from dgsym.report.notation import Notation, name_in_latex
from dgsym.report.page import Item, Markup, Section
from dgsym.report.prose import Prose, Style, counted
from dgsym.system.record import unused_stem

_LONGEST, _MOST_ROWS = 250, 12
_TERMS = {"V": "$V$", "L": "$L$", "L_tilde": r"$\tilde{L}$", "grad V = 0": r"$\nabla V = 0$"}
_TERMS["sym L_tilde"] = r"$\tilde{L} + \tilde{L}^{\top}$"


class Page(ABC):
    """What is the same for every kind of method. Each kind adds the sections about its step."""

    prose_class: ClassVar[type[Prose]]

    def __init__(self, method: Formulas, markup: Markup):
        self.method, self.markup = method, markup
        self.scheme, self.system = method._derivation.scheme, method._system
        self.notation = Notation(self.system.symbols.names)
        self.tex = self.notation.doprint
        self.excerpts = Excerpts(method._derivation, _LONGEST, _MOST_ROWS)
        style = Style(lambda formula: f"${self.tex(formula)}$", markup.code, _TERMS)
        self.prose = self.prose_class(self.excerpts, style)
        layout = Layout(self.notation, self._unused("A", "B", "S"))
        self.displays = Displays(self.excerpts, layout, markup)
        self.g = self._unused("g", "G", "D")

    def _unused(self, *stems: str) -> str:
        return unused_stem(list(stems), self.system.symbols.taken, ["", *map(str, range(100))])

    def quoted(self, text: str) -> str:
        time = sp.Symbol("t") if self.method.time is None else self.method.time
        letters = {"g": name_in_latex(self.g)}
        letters |= {"h": self.tex(self.method.h), "t": self.tex(time)}
        return re.sub("@(.)", lambda match: f"{{{letters[match[1]]}}}", text)

    def written(self) -> str:
        guarantee = [*self.change_of_V(), self.prose.guarantee(), *self.prose.invariants()]
        sections = [("System", self._system()), *self.step_sections()]
        sections += [("Accuracy", self.accuracy()), ("Guarantee", guarantee)]
        return self.markup.written(self.prose.title(), sections)

    @abstractmethod
    def step_sections(self) -> list[Section]:
        """What a step is, and how it is solved."""

    def _system(self) -> Iterator[Item]:
        system, prose, show = self.system, self.prose, self.displays
        push = r" + \mathbf{u}" if system.forcing else ""
        named = [f"state{'s' * (system.n > 1)} {prose.states()}"]
        if count := len(system.symbols.params):
            named.append(f"parameter{'s' * (count > 1)} {prose.params()}")
        if system.has_mass_matrix:
            yield f"${mechanics.equation(system, typeset=True)}$, with {' and '.join(named)}."
            yield from self._solved_system()
        else:
            yield rf"$\dot{{\mathbf{{y}}}} = L\,\nabla V{push}$, with {' and '.join(named)}."
            rates = map(self.notation.rate, system.symbols.states)
            yield from show.rows(zip(rates, self.excerpts.f(), strict=False), system.n, "f")
            yield from show.V()
            yield from show.matrix("L", self.excerpts.L(), "L")
        yield prose.origin_of_L()
        yield from (f"Event: {event}." for event in prose.events())
        if count := len(system.forcing):
            yield rf"The forcing $\mathbf{{u}}$ has {counted(count, 'nonzero component')}:"
            rows = [(rf"\mathbf{{u}}_{{{i + 1}}}", v) for i, v in self.excerpts.forcing().items()]
            yield from show.rows(rows, count, "forcing")

    def _solved_system(self) -> Iterator[Item]:
        system, show, given = self.system, self.displays, self.system.typed.constraints
        yield "Its energy is" * mechanics.is_mechanical(system)
        yield from show.V()
        yield mechanics.form_of_L(system, typeset=True)
        for letter, title, entries, size in mechanics.matrices(system):
            subject = f"The {title.lower()} matrix ${letter}$" * (title != letter)
            yield from show.matrix(letter, entries, "L", subject, size)
        if given:
            yield "$C$ is the Jacobian of the constraints:"
            zeros = (("0", c) for c in self.excerpts.rows(given))
            yield from show.rows(zeros, len(given), "constraints")
            yield mechanics.hidden_constraints(system)

    def accuracy(self) -> Iterator[Item]:
        order = self.method._derivation.accuracy.order
        yield self.quoted(f"The order is {order}: one step errs by $O(@h^{{{order + 1}}})$.")

    def change_of_V(self) -> Iterator[Item]:
        yield [self.quoted(definitions.CHANGE + definitions.WORK * bool(self.system.forcing))]
