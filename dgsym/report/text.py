"""A method as plain text: its `repr`, the command's report and a generated module's docstring."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from dgsym.errors import brief
from dgsym.formulas import Formulas
from dgsym.graph.functions import BREAKING
from dgsym.graph.nodes import ZERO, Kind, Node
from dgsym.graph.walk import postorder
from dgsym.report import mechanics, splitting
from dgsym.report.excerpts import Excerpts, scalar_of
from dgsym.report.prose import Prose, Style, counted
from dgsym.system.record import System
from dgsym.system.verify.switches import state_switches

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


def _prose(method: Formulas) -> Prose:
    printer = _Printer(method._symbols.names)
    excerpts = Excerpts(method._derivation, _LONGEST, _MOST_ROWS)
    return Prose(excerpts, Style(printer.doprint, str, _TERMS))


def summary(method: Formulas) -> str:
    """The system, the scheme, its accuracy and its guarantee, in a page at most."""
    prose = _prose(method)
    push = " + forcing" if prose.system.forcing else ""
    equation = f"y' = f = L grad V{push}"
    if prose.system.implicit:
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


def advice(method: Any) -> dict[str, str]:
    """What a run says when V rises, when it is stuck, and if it can never come to rest."""
    derivation = method._derivation
    system = derivation.scheme.system
    # With a linear V such as a total mass, a skew L that varies can still lead to rest.
    kinetics = derivation.is_linear_V and any(entry.has(Kind.STATE) for entry in system.L.values())
    driven = system.forcing or system.V.has(Kind.TIME) or any(e.reset for e in system.events)
    restless = ""
    if derivation.guarantee.conservative and not (kinetics or driven):
        restless = "the system conserves V, so it never comes to rest"
    elif system.forcing and derivation.scheme.options.splitting:
        restless = "a splitting takes the forcing apart from L, so its steps miss the place of rest"
    return {
        "rise": _rise_advice(method),
        "stuck": _stuck_advice(system),
        "restless": restless,
    } | ({"singular": mechanics.singularity(system)} if system.implicit else {})


def _stuck_advice(system: System) -> str:
    formulas = system.formulas
    tests = any(node.op == "compare" or node.data in BREAKING for node in postorder(formulas))
    if jumps := state_switches(system) if tests else []:
        names = ", ".join(printable(brief(system.symbols.expression(j), 60)) for j in jumps[:3])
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


def _rise_advice(method: Formulas) -> str:
    """What follows the news that V rose because L_tilde was not negative semidefinite."""
    prose, guarantee = _prose(method), method._derivation.guarantee
    if guarantee.indefinite:
        return "It is not so anywhere. Pass an L whose symmetric part is negative semidefinite."
    if guarantee.conditions is None:
        return "Check the sign of L there; if the step left the region where it holds, reduce h."
    if not guarantee.conditions:
        return "L has the right sign wherever it is defined: check that V and L are finite there."
    moving = any(node.has(Kind.STATE, Kind.NEW, Kind.STEP) for node in guarantee.conditions)
    fix = "Start where that holds, and take smaller steps." if moving else "Check the parameters."
    return f"The guarantee requires {prose.proviso()}. {fix}"


def _fields(prose: Prose) -> Iterator[tuple[str, list[str]]]:
    system, scheme, excerpts = prose.system, prose.scheme, prose.excerpts
    yield "States", [prose.states()]
    yield "Parameters", [prose.params()]
    yield "Inputs", [", ".join(map(prose.style.formula, system.symbols.inputs))]
    yield "Events", prose.events()
    terms, count = excerpts.V()
    V = " + ".join([*map(prose.style.formula, terms), *[f"... ({counted(count, 'term')})"][:count]])
    yield "V", [V.replace(" + -", " - ")]
    if system.implicit:
        yield from _solved_fields(prose)
    else:
        yield "f", _rows(prose, dict(enumerate(excerpts.f())), system.n, "{}' = {}")
        yield "L", [*_matrix(prose, excerpts.L()), prose.origin_of_L()]
    yield "Forcing", _rows(prose, excerpts.forcing(), len(system.forcing), "on {}: {}")
    if scheme.family:
        points = counted(prose.derivation.collocation.stages, f"{scheme.family.points} point")
        yield "Scheme", [f"Collocation at {points}, with grad V averaged."]
    elif scheme.options.splitting:
        yield "Scheme", splitting.scheme(prose)
        yield "Substeps", [*_substeps(prose)]
    else:
        velocity = "(L_tilde g(y, z) + forcing)" if system.forcing else "L_tilde g(y, z)"
        step = f"z - y = {system.symbols.h} {velocity}, where g is {prose.gradient()}."
        yield "Scheme", [step, prose.units(), prose.matrix()]
    if system.custom_L_tilde is not None:
        yield "L_tilde", _matrix(prose, dict(system.custom_L_tilde))
    if (order := prose.derivation.accuracy.order) > 1:
        yield "Order", [str(order)]
        yield "C_GD", ["0"]
    else:
        yield "Order", [f"1. {prose.remedy()}"]
        row = "{1}" if system.n == 1 else "for {}: {}"
        yield "C_GD", _rows(prose, excerpts.error_constant(), system.n, row)
    yield "Step", [splitting.solution(prose) if scheme.options.splitting else prose.solution()]
    yield "Guarantee", [prose.guarantee()]
    yield "Invariants", prose.invariants()


def _substeps(prose: Prose) -> Iterator[str]:
    for sentence, rows in splitting.substeps(prose):
        yield sentence
        yield from (f"{_written(prose, left)} = {_written(prose, right)}" for left, right in rows)


def _solved_fields(prose: Prose) -> Iterator[tuple[str, list[str]]]:
    system, given = prose.system, prose.system.typed.constraints
    yield "L", [mechanics.form_of_L(system, typeset=False)]
    for shown in mechanics.matrices(system):
        yield shown.title, _matrix(prose, dict(shown.entries), shown.size)
    if given:
        rows = [f"{_written(prose, row)} = 0" for row in prose.excerpts.rows(given)]
        rows += [f"... ({len(given):,} in all)"] * (len(rows) < len(given))
        yield "Subject to", [*rows, mechanics.hidden_constraints(system)]


def _written(prose: Prose, formula: sp.Expr | None) -> str:
    return "(too long to show)" if formula is None else prose.style.formula(formula)


def _rows(prose: Prose, rows: Mapping[int, sp.Expr | None], count: int, layout: str) -> list[str]:
    states = prose.system.symbols.states
    lines = [layout.format(_written(prose, states[i]), _written(prose, v)) for i, v in rows.items()]
    return lines if len(lines) == count else [*lines, f"... ({count:,} rows in all)"]


def _matrix(prose: Prose, entries: dict[tuple[int, int], Node | sp.Expr], n: int = 0) -> list[str]:
    def written(entry: Node | sp.Expr) -> str:
        return _written(prose, prose.excerpts.formula(entry))

    n = n or prose.system.n
    if (scalar := scalar_of(entries, n)) is not None:
        return [written(scalar) if n == 1 else f"{written(scalar)}, times the identity"]
    if n > _MOST_ROWS:
        return [f"{n:,} by {n:,}, with {len(entries):,} nonzero entries"]
    rows = ([written(entries.get((i, j), ZERO)) for j in range(n)] for i in range(n))
    return [f"[{', '.join(row)}]" for row in rows]
