"""The whole derivation, typeset: what a notebook shows, and the command's `--latex`."""

from __future__ import annotations

import re
from collections.abc import Iterator

import sympy as sp

from dgsym.formulas import Formulas
from dgsym.graph.bracket import DividedDifference
from dgsym.graph.walk import postorder
from dgsym.report import definitions, mechanics, splitting
from dgsym.report.displays import Displays
from dgsym.report.excerpts import Excerpts
from dgsym.report.layout import Layout
from dgsym.report.notation import Notation, name_in_latex
from dgsym.report.page import LATEX, MARKDOWN, Item, Markup
from dgsym.report.prose import Prose, Style, counted
from dgsym.system.record import unused_stem

_LONGEST, _MOST_ROWS = 250, 12
_MOST_IN_JACOBIAN = 4
_TERMS = {"V": "$V$", "L": "$L$", "L_tilde": r"$\tilde{L}$", "grad V = 0": r"$\nabla V = 0$"}
_TERMS["sym L_tilde"] = r"$\tilde{L} + \tilde{L}^{\top}$"


def markdown(method: Formulas) -> str:
    return _Typesetter(method, MARKDOWN).page()


def latex_document(method: Formulas) -> str:
    return _Typesetter(method, LATEX).page()


class _Typesetter:
    def __init__(self, method: Formulas, markup: Markup):
        self.method, self.markup = method, markup
        self.scheme, self.system = method._derivation.scheme, method._system
        self.notation = Notation(self.system.symbols.names)
        self.tex = self.notation.doprint
        self.excerpts = Excerpts(method._derivation, _LONGEST, _MOST_ROWS)
        self.prose = Prose(self.excerpts, Style(lambda e: f"${self.tex(e)}$", markup.code, _TERMS))
        layout = Layout(self.notation, self._unused("A", "B", "S"))
        self.displays = Displays(self.excerpts, layout, markup)
        self.g = self._unused("g", "G", "D")

    @property
    def _stages(self) -> int:
        return self.method._derivation.collocation.stages if self.scheme.family else 1

    def _unused(self, *stems: str) -> str:
        return unused_stem(list(stems), self.system.symbols.taken, ["", *map(str, range(100))])

    def _quoted(self, text: str) -> str:
        time = sp.Symbol("t") if self.method.time is None else self.method.time
        letters = {"g": name_in_latex(self.g), "s": str(self._stages)}
        letters |= {"h": self.tex(self.method.h), "t": self.tex(time)}
        return re.sub("@(.)", lambda match: f"{{{letters[match[1]]}}}", text)

    def page(self) -> str:
        sections = [("System", self._system())]
        if self.scheme.options.splitting:
            sections += [("Step", self._splitting())]
        elif self.scheme.one_stage:
            sections += [("Discrete gradient", self._gradient()), ("Step", self._step())]
        else:
            sections += [("Step", self._collocation())]
        sections += [("Accuracy", self._accuracy()), ("Guarantee", self._guarantee())]
        return self.markup.written(self.prose.title(), sections)

    def _system(self) -> Iterator[Item]:
        system, prose, show = self.system, self.prose, self.displays
        push = r" + \mathbf{u}" if system.forcing else ""
        named = [f"state{'s' * (system.n > 1)} {prose.states()}"]
        if count := len(system.symbols.params):
            named.append(f"parameter{'s' * (count > 1)} {prose.params()}")
        if system.implicit:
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
            yield from show.rows(
                (("0", c) for c in self.excerpts.rows(given)), len(given), "constraints"
            )
            yield mechanics.hidden_constraints(system)

    def _g(self, i: int) -> sp.Symbol:
        return sp.Symbol(f"{self.g}{i + 1}" if self.system.n > 1 else self.g, real=True)

    def _gradient(self) -> Iterator[Item]:
        n, z, gradient = self.system.n, self.system.symbols.z, self.scheme.discrete_gradient
        start = self._quoted(r"A step of size $@h$ goes from $\mathbf{y}$ to $\mathbf{z}$")
        new_state = self.prose.listed(n, lambda i: f"${self.tex(z[i])}$")
        yield (
            f"{start}, with component{'s' * (n > 1)} {new_state}. It uses {self.prose.gradient()}, "
            f"for which {self._quoted(definitions.IDENTITIES)}. "
            + definitions.GRADIENTS[self.scheme.gradient_name]
        )
        yield self.prose.units()
        rows = [(self.tex(self._g(i)), v) for i, v in enumerate(self.excerpts.rows(gradient))]
        yield from self.displays.rows(rows, n, "discrete_gradient")
        shown = [*gradient[: len(rows)], *self.scheme.L_tilde.values()]
        if any(node.op == "slope" for node in postorder(shown)):
            yield definitions.BRACKETS

    def _step(self) -> Iterator[Item]:
        scheme, method, show, n = self.scheme, self.method, self.displays, self.system.n
        yield r"The new state $\mathbf{z}$ solves"
        yield [self._quoted(definitions.FORCED_STEP if self.system.forcing else definitions.STEP)]
        yield self.prose.matrix()
        if scheme.L_tilde is not self.system.L:
            yield from show.matrix(r"\tilde{L}", scheme.L_tilde, "L_tilde")
        if n <= _MOST_ROWS:
            yield "Written out, the step is"
            yield from show.rows(map(self._step_row, range(n)), n, "residual")
        if n <= _MOST_IN_JACOBIAN and None not in self.excerpts.rows(scheme.velocity):
            subject = r"The Jacobian $J = \partial \mathbf{F} / \partial \mathbf{z}$"
            J: sp.Matrix = method.jacobian
            yield from show.matrix("J", J.todok(), "jacobian", subject)
            if any(len(part.args) > 3 for part in J.atoms(DividedDifference)):
                yield definitions.SECOND_BRACKETS
        yield self.prose.solution()
        if n <= _MOST_IN_JACOBIAN and method.explicit_map is not None:
            values = self.excerpts.rows(list(method.explicit_map))
            yield from show.rows(
                zip(map(self.tex, method.z), values, strict=True), n, "explicit_map"
            )

    def _step_row(self, i: int) -> tuple[str, sp.Expr | None]:
        """Row i of (z - y)/h = L_tilde g + forcing, with letters for the components of g."""
        formula, method = self.excerpts.formula, self.method
        z, y, h = map(self.tex, (method.z[i], method.y[i], method.h))
        row = [(formula(v), self._g(j)) for (k, j), v in self.scheme.L_tilde.items() if k == i]
        row.append((formula(self.scheme.forcing[i]), sp.S.One))
        terms = [entry * g for entry, g in row if entry is not None]
        return rf"\frac{{{z} - {y}}}{{{h}}}", sp.Add(*terms) if len(terms) == len(row) else None

    def _splitting(self) -> Iterator[Item]:
        yield from splitting.scheme(self.prose)
        yield self._quoted(definitions.SUBSTEP)
        yield [self._quoted(definitions.STEP)]
        for sentence, rows in splitting.substeps(self.prose):
            yield sentence
            shown = [(self.tex(left), right) for left, right in rows if right is not None]
            yield self.displays.layout.equations(shown)
            yield "(The rest is too long to show.)" * (len(shown) < len(rows))
        yield splitting.solution(self.prose)

    def _collocation(self) -> Iterator[Item]:
        modes = definitions.FORCED_MODES if self.system.forcing else definitions.MODES
        collocation = self.method._derivation.collocation
        family, accuracy = collocation.family, ", which is exact for this $V$"
        yield self._quoted(definitions.PATH.replace("Gauss", family.points))
        yield [*definitions.COLLOCATION, self._quoted(modes)]
        if collocation.corrected:
            accuracy = definitions.DAMPED_CORRECTION if family.damped else definitions.CORRECTION
        points = counted(collocation.nodes, f"{family.points} point")
        yield rf"The integrals of $\nabla V$ use {points}{accuracy}."
        yield definitions.MECHANICAL * mechanics.is_mechanical(self.system)
        yield definitions.CONSTRAINED * bool(self.system.constraints)
        yield self.prose.solution()

    def _accuracy(self) -> Iterator[Item]:
        order = self.method._derivation.accuracy.order
        if not self.scheme.one_stage:
            yield self._quoted(f"The order is {order}: one step errs by $O(@h^{{{order + 1}}})$.")
            return
        error = f"One step errs by {self._quoted(definitions.LOCAL_ERROR)}"
        if order > 1:
            yield rf"{error}. Here $C_{{\mathrm{{GD}}}} = 0$, so the order is 2."
            return
        yield rf"{error}. Here $C_{{\mathrm{{GD}}}}$ is not zero:"
        n, name = self.system.n, r"C_{{\mathrm{{GD}}{}}}"
        rows = self.excerpts.error_constant()
        named = [(name.format(f",{i + 1}" if n > 1 else ""), v) for i, v in rows.items()]
        yield from self.displays.rows(named, n, "error_constant")
        yield f"So the order is 1. {self.prose.remedy()}"

    def _guarantee(self) -> Iterator[Item]:
        one_stage = not self.scheme.family
        change = definitions.CHANGE if one_stage else definitions.STAGE_CHANGE
        work = definitions.WORK if one_stage else definitions.STAGE_WORK
        if self.scheme.family and self.scheme.family.damped:
            change = change.replace("&=", r"&\le")
        yield "In each substep," * self.scheme.options.splitting
        yield [self._quoted(change + (work if self.system.forcing else ""))]
        yield self.prose.guarantee()
        yield from self.prose.invariants()
