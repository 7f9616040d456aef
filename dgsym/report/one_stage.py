"""What the report says about a step of one stage: its discrete gradient, L_tilde and C_GD."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from dgsym.graph.bracket import DividedDifference
from dgsym.graph.nodes import Kind
from dgsym.graph.walk import postorder
from dgsym.report import definitions
from dgsym.report.page import Item, Section
from dgsym.report.prose import Field, Prose, joined
from dgsym.report.typeset import Page

_MOST_IN_JACOBIAN = 4
_GRADIENTS = {
    "itoh-abe": "the Itoh-Abe",
    "symmetric-itoh-abe": "the symmetric Itoh-Abe",
    "gonzalez": "the Gonzalez",
    "avf": "the average vector field (AVF)",
}
_PLACES = {
    "start": "at the start of the step",
    "midpoint": "at the midpoint of the step",
    "end": "at the end of the step",
    "predictor": "at the midpoint that an Euler step predicts",
}


class OneStageProse(Prose):
    def name(self) -> str:
        return "Discrete gradient"

    def scheme_fields(self) -> Iterator[Field]:
        velocity = "(L_tilde g(y, z) + forcing)" if self.system.forcing else "L_tilde g(y, z)"
        step = f"z - y = {self.system.symbols.h} {velocity}, where g is {self.gradient()}."
        yield "Scheme", [step, self.units(), self.matrix()]

    def solution(self) -> str:
        plan, n = self.derivation.plan, self.system.n
        if plan.strategy == "sweep":
            how = "each linear" if plan.explicit else "each by Newton's method"
            way = f"a sweep of {n:,} scalar equations, {how}"
        elif plan.strategy == "sparse":
            how = "one linear solve" if plan.explicit else "Newton's method"
            way = f"{how} in {n:,} unknowns, with a sparse LU factorisation"
        else:
            way = self.blocks(plan)
        return f"{'Explicit' if plan.explicit else 'Implicit'}: {way}."

    def place_of_L(self) -> str:
        return _PLACES[self.scheme.options.L_tilde]

    def accuracy_fields(self) -> Iterator[Field]:
        if self.derivation.accuracy.order > 1:
            yield from super().accuracy_fields()
            return
        row = "{1}" if self.system.n == 1 else "for {}: {}"
        yield "Order", [f"1. {self.remedy()}"]
        yield "C_GD", self.rows(self.excerpts.error_constant(), self.system.n, row)

    def gradient(self) -> str:
        name = f"{_GRADIENTS[self.scheme.options.gradient]} discrete gradient"
        ranks = self.scheme.ranks
        moves = sorted(range(len(ranks)), key=ranks.__getitem__)
        if moves == list(range(len(ranks))):
            return name
        return f"{name}, with the states moved in the order {self.listed_states(moves)}"

    def matrix(self) -> str:
        if self.scheme.options.L_tilde == "custom":
            return f"{self.L_tilde} is the matrix that you gave."
        if not any(entry.has(Kind.STATE) for entry in self.system.L.values()):
            return f"{self.L_tilde} is {self.L}, which is constant."
        return f"{self.L_tilde} is {self.L} {self.place_of_L()}."

    def units(self) -> str:
        if self.scheme.gradient_name != "gonzalez":
            return ""
        return (
            "The Gonzalez gradient depends on the units of the states, as it measures the length "
            "of a move. Scale them alike, or use another gradient."
        )

    def remedy(self) -> str:
        options = [
            self.style.code(first) + "".join(f" (or {self.style.code(o)})" for o in others)
            for first, *others in self.derivation.accuracy.remedies
        ]
        return f"For order 2, pass {joined(options)}."


class OneStagePage(Page):
    prose_class = OneStageProse
    prose: OneStageProse

    def step_sections(self) -> list[Section]:
        return [("Discrete gradient", self._gradient()), ("Step", self._step())]

    def _g(self, i: int) -> sp.Symbol:
        return sp.Symbol(f"{self.g}{i + 1}" if self.system.n > 1 else self.g, real=True)

    def _gradient(self) -> Iterator[Item]:
        n, z, gradient = self.system.n, self.system.symbols.z, self.scheme.discrete_gradient
        start = self.quoted(r"A step of size $@h$ goes from $\mathbf{y}$ to $\mathbf{z}$")
        new_state = self.prose.listed(n, lambda i: f"${self.tex(z[i])}$")
        yield (
            f"{start}, with component{'s' * (n > 1)} {new_state}. It uses {self.prose.gradient()}, "
            f"for which {self.quoted(definitions.IDENTITIES)}. "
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
        yield [self.quoted(definitions.FORCED_STEP if self.system.forcing else definitions.STEP)]
        yield self.prose.matrix()
        if scheme.L_tilde is not self.system.L:
            yield from show.matrix(r"\tilde{L}", scheme.L_tilde, "L_tilde")
        if n <= self.excerpts.most_rows:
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
            rows = zip(map(self.tex, method.z), values, strict=True)
            yield from show.rows(rows, n, "explicit_map")

    def _step_row(self, i: int) -> tuple[str, sp.Expr | None]:
        """Row i of (z - y)/h = L_tilde g + forcing, with letters for the components of g."""
        formula, method = self.excerpts.formula, self.method
        z, y, h = map(self.tex, (method.z[i], method.y[i], method.h))
        row = [(formula(v), self._g(j)) for (k, j), v in self.scheme.L_tilde.items() if k == i]
        row.append((formula(self.scheme.forcing[i]), sp.S.One))
        terms = [entry * g for entry, g in row if entry is not None]
        return rf"\frac{{{z} - {y}}}{{{h}}}", sp.Add(*terms) if len(terms) == len(row) else None

    def accuracy(self) -> Iterator[Item]:
        error = f"One step errs by {self.quoted(definitions.LOCAL_ERROR)}"
        if self.method._derivation.accuracy.order > 1:
            yield rf"{error}. Here $C_{{\mathrm{{GD}}}} = 0$, so the order is 2."
            return
        yield rf"{error}. Here $C_{{\mathrm{{GD}}}}$ is not zero:"
        n, name = self.system.n, r"C_{{\mathrm{{GD}}{}}}"
        rows = self.excerpts.error_constant()
        named = [(name.format(f",{i + 1}" if n > 1 else ""), v) for i, v in rows.items()]
        yield from self.displays.rows(named, n, "error_constant")
        yield f"So the order is 1. {self.prose.remedy()}"
