"""A method as plain text: its `repr`, the command's report and a generated module's docstring."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from dgsym.errors import brief
from dgsym.graph.functions import BREAKING
from dgsym.graph.nodes import ZERO, Kind, Node
from dgsym.graph.walk import postorder
from dgsym.report import mechanics
from dgsym.report.excerpts import Excerpts, scalar_of
from dgsym.report.prose import Field, Prose, Style, counted
from dgsym.schemes.derivation import Derivation
from dgsym.system.record import System
from dgsym.system.surfaces import state_switches

_WIDTH, _LABEL_WIDTH = 96, 12
_LONGEST, _MOST_ROWS = 150, 6
_TIE = "\N{NO-BREAK SPACE}"
_TERMS = {name: name for name in ("V", "L", "L_tilde", "grad V = 0")}
_TERMS["sym L_tilde"] = "the symmetric part of L_tilde"


def printable(name: str) -> str:
    """A name with its line breaks and other control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


class _Printer(StrPrinter):
    def __init__(self, names: Mapping[sp.Expr, str]):
        super().__init__({"full_prec": False})
        self._names = names

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Expr) and (expr in self._names or expr.is_Symbol):
            return printable(self._names.get(expr) or expr.name)
        if isinstance(expr, sp.Float):
            return f"{float(expr):.15g}"
        if isinstance(expr, sp.Eq):
            return f"{self._print(expr.lhs)} = {self._print(expr.rhs)}"
        return str(super()._print(expr, **settings))


def plain_prose(derivation: Derivation, prose_class: type[Prose]) -> Prose:
    printer = _Printer(derivation.scheme.system.symbols.names)
    excerpts = Excerpts(derivation, _LONGEST, _MOST_ROWS)
    return prose_class(excerpts, Style(printer.doprint, str, _TERMS))


def summary(prose: Prose) -> str:
    """The system, the scheme, its accuracy and its guarantee, in a page at most."""
    push = " + forcing" if prose.system.forcing else ""
    equation = f"y' = f = L grad V{push}"
    if prose.system.has_mass_matrix:
        equation = mechanics.equation(prose.system, typeset=False)
    lines = [f"{prose.title()} for {equation}.", ""]
    for label, entries in _fields(prose):
        heading = f"{label}:"
        for entry in filter(None, entries):
            lines += _wrapped(heading, entry)
            heading = ""
    return "\n".join(lines)


def _wrapped(heading: str, entry: str) -> list[str]:
    """Lines break before a sign rather than after it, and never at a relation."""
    tied = re.sub(r" (>?=) ", f"{_TIE}\\1{_TIE}", re.sub(r" ([-+]) ", f" \\1{_TIE}", entry))
    first, rest = heading.ljust(_LABEL_WIDTH), " " * (_LABEL_WIDTH + 2)
    wrapper = textwrap.TextWrapper(_WIDTH, first, rest, break_on_hyphens=False)
    return [line.replace(_TIE, " ") for line in wrapper.wrap(tied)]


def advice(prose: Prose) -> dict[str, str]:
    """What a run says when V rises, when it is stuck, and if it can never come to rest."""
    derivation, system = prose.derivation, prose.system
    # With a linear V such as a total mass, a skew L that varies can still lead to rest.
    kinetics = derivation.is_linear_V and any(entry.has(Kind.STATE) for entry in system.L.values())
    driven = system.forcing or system.V.has(Kind.TIME) or any(e.reset for e in system.events)
    restless = prose.why_never_at_rest()
    if derivation.guarantee.conservative and not (kinetics or driven):
        restless = "the system conserves V, so it never comes to rest"
    return {
        "rise": _rise_advice(prose),
        "stuck": _stuck_advice(system),
        "restless": restless,
    } | ({"singular": mechanics.singularity(system)} if system.has_mass_matrix else {})


def _stuck_advice(system: System) -> str:
    formulas = system.formulas
    tests = any(node.op == "compare" or node.data in BREAKING for node in postorder(formulas))
    if jumps := [*islice(state_switches(system), 3)] if tests else []:
        shown = (printable(brief(system.symbols.expression(j), 60)) for j in jumps)
        names = ", ".join(f"{surface} = 0" for surface in shown)
        return (
            f"f jumps at {names}, and the state may be stuck there, as under dry friction. Smooth "
            "the jump, as tanh(x/width) does for sign(x), or end the run there with an event"
        )
    if system.L_origin == "general":
        return (
            "The likely cause is L, which was found by the general formula and is singular where "
            "grad V = 0. Pass a smooth L, or use stiff=True"
        )
    return ""


def _rise_advice(prose: Prose) -> str:
    """What follows the news that V rose because L_tilde was not negative semidefinite."""
    guarantee = prose.derivation.guarantee
    if guarantee.indefinite:
        return "It is not so anywhere. Pass an L whose symmetric part is negative semidefinite."
    if guarantee.conditions is None:
        return "Check the sign of L there; if the step left the region where it holds, reduce h."
    if not guarantee.conditions:
        return "L has the right sign wherever it is defined: check that V and L are finite there."
    moving = any(node.has(Kind.STATE, Kind.NEW, Kind.STEP) for node in guarantee.conditions)
    fix = "Start where that holds, and take smaller steps." if moving else "Check the parameters."
    return f"The guarantee requires {prose.proviso()}. {fix}"


def _fields(prose: Prose) -> Iterator[Field]:
    system, excerpts = prose.system, prose.excerpts
    yield "States", [prose.states()]
    yield "Parameters", [prose.params()]
    yield "Inputs", [", ".join(map(prose.style.formula, system.symbols.inputs))]
    yield "Events", prose.events()
    terms, count = excerpts.V()
    V = " + ".join([*map(prose.style.formula, terms), *[f"... ({counted(count, 'term')})"][:count]])
    yield "V", [V.replace(" + -", " - ")]
    if system.has_mass_matrix:
        yield from _solved_fields(prose)
    else:
        yield "f", prose.rows(dict(enumerate(excerpts.f())), system.n, "{}' = {}")
        yield "L", [*_matrix(prose, excerpts.L()), prose.origin_of_L()]
    yield "Forcing", prose.rows(excerpts.forcing(), len(system.forcing), "on {}: {}")
    yield from prose.scheme_fields()
    if system.custom_L_tilde is not None:
        yield "L_tilde", _matrix(prose, dict(system.custom_L_tilde))
    yield from prose.accuracy_fields()
    yield "Step", [prose.solution()]
    yield "Guarantee", [prose.guarantee()]
    yield "Invariants", prose.invariants()


def _solved_fields(prose: Prose) -> Iterator[Field]:
    system, given = prose.system, prose.system.typed.constraints
    yield "L", [mechanics.form_of_L(system, typeset=False)]
    for shown in mechanics.matrices(system):
        yield shown.title, _matrix(prose, dict(shown.entries), shown.size)
    if given:
        rows = [f"{prose.written(row)} = 0" for row in prose.excerpts.rows(given)]
        rows += [f"... ({len(given):,} in all)"] * (len(rows) < len(given))
        yield "Subject to", [*rows, mechanics.hidden_constraints(system)]


def _matrix(prose: Prose, entries: dict[tuple[int, int], Node | sp.Expr], n: int = 0) -> list[str]:
    def written(entry: Node | sp.Expr) -> str:
        return prose.written(prose.excerpts.formula(entry))

    n = n or prose.system.n
    if (scalar := scalar_of(entries, n)) is not None:
        return [written(scalar) if n == 1 else f"{written(scalar)}, times the identity"]
    if n > _MOST_ROWS:
        return [f"{n:,} by {n:,}, with {len(entries):,} nonzero entries"]
    rows = ([written(entries.get((i, j), ZERO)) for j in range(n)] for i in range(n))
    return [f"[{', '.join(row)}]" for row in rows]
