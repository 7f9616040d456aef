"""What is said about a method, in sentences that serve both plain text and the typeset view."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from dgsym.graph.nodes import Kind, Node
from dgsym.graph.walk import variables
from dgsym.report.excerpts import Excerpts
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.plan import Block, Plan
from dgsym.system.verify.invariants import casimirs, is_kept

_MOST_LISTED, _MOST_NAMED = 12, 4
_CROSSINGS = {-1: "falls through", 0: "crosses", 1: "rises through"}

# A label of the plain report, and its lines.
Field = tuple[str, list[str]]


@dataclass(frozen=True)
class Style:
    """How a medium writes what is not a word."""

    formula: Callable[[sp.Basic], str]
    code: Callable[[str], str]
    # The forms of V, L, L_tilde, "grad V = 0" and "sym L_tilde".
    terms: Mapping[str, str]


def counted(count: int, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


class Prose(ABC):
    """What is the same for every kind of method. Each kind adds the sentences about its step."""

    def __init__(self, excerpts: Excerpts, style: Style):
        self.excerpts, self.style = excerpts, style
        self.derivation: Derivation = excerpts.derivation
        self.scheme, self.system = self.derivation.scheme, self.derivation.scheme.system
        self.V, self.L, self.L_tilde = (style.terms[name] for name in ("V", "L", "L_tilde"))

    def listed(self, count: int, item: Callable[[int], str]) -> str:
        if count <= _MOST_LISTED:
            return ", ".join(map(item, range(count)))
        return f"{item(0)}, {item(1)}, {item(2)}, ..., {item(count - 1)} ({count:,} in all)"

    @abstractmethod
    def name(self) -> str:
        """Of the kind of method."""

    @abstractmethod
    def scheme_fields(self) -> Iterator[Field]:
        """The plain report's lines on what a step is."""

    @abstractmethod
    def solution(self) -> str:
        """How a step is solved."""

    @abstractmethod
    def place_of_L(self) -> str:
        """Where in a step L is taken."""

    def accuracy_fields(self) -> Iterator[Field]:
        yield "Order", [str(self.derivation.accuracy.order)]
        yield "C_GD", ["0"]

    def why_never_at_rest(self) -> str:
        """If its steps miss an equilibrium that the flow has."""
        return ""

    def title(self) -> str:
        return f"{self.name()} method of order {self.derivation.accuracy.order}"

    def written(self, formula: sp.Expr | None) -> str:
        return "(too long to show)" if formula is None else self.style.formula(formula)

    def rows(self, rows: Mapping[int, sp.Expr | None], count: int, layout: str) -> list[str]:
        states = self.system.symbols.states
        lines = [layout.format(self.written(states[i]), self.written(v)) for i, v in rows.items()]
        return lines if len(lines) == count else [*lines, f"... ({count:,} rows in all)"]

    def states(self) -> str:
        return self.listed(self.system.n, self._state)

    def _state(self, i: int) -> str:
        return self.style.formula(self.system.symbols.states[i])

    def params(self) -> str:
        params, defaults = self.system.symbols.params, self.system.defaults

        def with_default(k: int) -> str:
            if params[k] not in defaults:
                return self.style.formula(params[k])
            return self.style.formula(sp.Eq(params[k], defaults[params[k]], evaluate=False))

        return self.listed(len(params), with_default)

    def events(self) -> list[str]:
        lines, formula = [], self.style.formula
        for typed, event in zip(self.system.typed.events, self.system.events, strict=True):
            short = self.excerpts.formula(typed.expression)
            shown = "a long expression" if short is None else formula(short)
            parts = [f"{shown} {_CROSSINGS[event.direction]} zero"]
            if event.reset:
                parts.append(f"resets {joined([*map(self._state, event.reset)][:_MOST_LISTED])}")
            if event.terminal:
                which = f" at occurrence {event.terminal}" * (event.terminal > 1)
                parts.append(f"ends the run{which}")
            lines.append("; ".join(parts))
        return lines[:_MOST_LISTED]

    def origin_of_L(self) -> str:
        if self.system.L_origin == "given":
            return ""
        if self.system.L_origin == "found":
            return f"{self.L} was found from the right-hand side and {self.V}."
        if not any(node.has(Kind.STATE, Kind.TIME) for node in self.system.gradient):
            origin = f"{self.L} comes from the general formula"
            return f"{origin}, which is smooth for a linear {self.V}."
        return (
            f"No simple {self.L} fits, so it comes from the general formula, which is singular "
            f"where {self.style.terms['grad V = 0']}. Steps may fail near such a point; if you "
            f"know a smooth {self.L}, pass it."
        )

    def invariants(self) -> list[str]:
        """What L keeps besides V, and whether the steps keep it too."""
        if self.system.inverse:
            return []
        linear, quadratic = casimirs(self.system)
        options, code = self.scheme.options, self.style.code
        aside = "Forcing aside, the" if self.system.forcing else "The"
        sentences, parts = [], self.system.parts
        lost = [C for C in linear + quadratic if not all(is_kept(self.system, L, C) for L in parts)]
        keeps_quadratic = options.L_tilde == "midpoint" and not options.stiff
        linear, quadratic = ([C for C in some if C not in lost] for some in (linear, quadratic))
        for found, kept in ((linear, True), (quadratic, keeps_quadratic), (lost, False)):
            if not found:
                continue
            it = "it" if len(found) == 1 else "them"
            midpoint = code('L_tilde="midpoint"')
            if options.L_tilde == "custom":
                verdict = f"Your {self.L_tilde} may not; {midpoint} does."
            elif kept:
                verdict = "So does this method, to rounding."
            elif parts:
                verdict = f"This method lets {it} drift, as some part does not keep {it}."
            elif options.stiff:
                verdict = f"This method lets {it} drift; one without {code('stiff')} keeps {it}."
            else:
                verdict = f"This method lets {it} drift; pass {midpoint} or {code('order=')}."
            sentences.append(f"{aside} form of {self.L} keeps {self._named(found)}. {verdict}")
        return sentences

    def _named(self, invariants: list[Node]) -> str:
        names = []
        for node in invariants[:_MOST_NAMED]:
            states = sorted(y.data[1] for y in variables([node], Kind.STATE))
            if len(states) > _MOST_LISTED and all(arg.op == "var" for arg in node.args):
                names.append(f"the sum of {self.listed_states(states)}")
            elif (formula := self.excerpts.formula(node)) is not None:
                names.append(self.style.formula(formula))
            else:
                names.append(f"a polynomial in {self.listed_states(states)}")
        more = len(invariants) - len(names)
        return joined([*names, *[f"{more:,} more"][:more]])

    def listed_states(self, positions: list[int]) -> str:
        return self.listed(len(positions), lambda k: self._state(positions[k]))

    def blocks(self, plan: Plan) -> str:
        kinds = Counter(map(_block_kind, plan.blocks))
        way = joined([counted(count, noun) + rest for (noun, rest), count in kinds.items()])
        return way + ", one after another" * (len(plan.blocks) > 1)

    def _condition(self) -> str:
        """The inequalities of the guarantee, as a clause."""
        shown, left_out = self.excerpts.conditions()
        clauses = [self.style.formula(inequality) for inequality in shown]
        if left_out:
            more = counted(left_out, "more condition" if shown else "long condition")
            clauses.append(f"{more} in {self.style.code('method.condition')}")
        return joined(clauses)

    def proviso(self) -> str:
        """The condition, and where in a step it must hold if that matters."""
        guarantee, choice = self.derivation.guarantee, self.scheme.options.L_tilde
        holds_state = any(node.has(Kind.STATE) for node in guarantee.conditions or ())
        if choice == "custom" or not holds_state:
            return f"that {self._condition()}"
        return f"that, {self.place_of_L()}, {self._condition()}"

    def guarantee(self) -> str:
        promise = self._promise()
        if self.system.V.has(Kind.TIME):
            work = "the work of time and of any forcing"
            balance = f"{self.V} changes by {work}, less the dissipation, to rounding."
            return f"{balance} While nothing drives it: {promise}"
        if not self.system.forcing:
            return promise
        balance = f"{self.V} changes by the work of the forcing less the dissipation, to rounding."
        return f"{balance} Without the forcing: {promise}"

    def _promise(self) -> str:
        guarantee, V, symmetric = self.derivation.guarantee, self.V, self.style.terms["sym L_tilde"]
        if self.derivation.conservative:
            return f"{V} is conserved, at any step size."
        if guarantee.conservative:
            damped = "The flow conserves it, but damping takes some."
            return f"{V} cannot rise, at any step size. {damped}"
        if guarantee.indefinite:
            flow = f" The exact flow does not raise it where {self._condition()}."
            warning = f"A step may raise {V}, since {symmetric} is not negative semidefinite."
            return warning + (flow if guarantee.conditions else "")
        if guarantee.conditions is None:
            return (
                f"{V} cannot rise in a step where {symmetric} is negative semidefinite. Whether "
                "that always holds could not be decided; a run warns if it does rise."
            )
        proviso = f", provided {self.proviso()}"
        return f"{V} cannot rise, at any step size{proviso if guarantee.conditions else ''}."


def _block_kind(block: Block) -> tuple[str, str]:
    """A noun, and what follows it."""
    size = len(block.members)
    if block.kind == "quadratic":
        return "quadratic equation", " (in closed form)"
    kind, how = ("linear", "") if block.kind == "linear" else ("nonlinear", " (by Newton's method)")
    if size == 1:
        return f"{kind} equation", how
    return f"{kind} system", f" in {size} unknowns{how}"
