"""Fits equations to a page: long sums are broken over lines, and parts of long terms get names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import count

import sympy as sp

from dgsym.report.notation import Notation
from dgsym.system.input.variables import is_variable

LINE_WIDTH = 33.0  # of a right-hand side, in em
_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_FUNCTION = re.compile(r"\\(?:(?:arc)?(?:sin|cos|tan|sec|csc|cot)h?|log|exp|max|min)")
_UNSEEN = {r"\left", r"\right", r"\mathit", r"\mathtt", r"\operatorname", r"\text", r"\!", r"\dot"}
_WIDTHS = dict.fromkeys(
    ["+", "-", "=", "<", ">", "&", r"\leq", r"\geq", r"\mapsto", r"\sqrt"], 1.25
)


def width(latex: str) -> float:
    """An estimate, in em."""
    return _group_width(iter(_TOKEN.findall(latex)))


def _group_width(tokens: Iterator[str]) -> float:
    rows = [0.0]
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token == r"\\":
            rows.append(0.0)
        else:
            rows[-1] += _token_width(token, tokens)
    return max(rows)


def _token_width(token: str, tokens: Iterator[str]) -> float:
    def argument() -> float:
        return _token_width(next(tokens, ""), tokens)

    if token == "{" or token.startswith(r"\begin"):
        return _group_width(tokens) + (token != "{")
    if token == r"\frac":
        return max(argument(), argument()) + 0.3
    if token in ("_", "^"):
        return 0.75 * argument()
    if token in _UNSEEN:
        return 0.1
    is_function = _FUNCTION.fullmatch(token)
    return _WIDTHS.get(token, 0.5 * len(token) - 0.3 if is_function else 0.55)


class Layout:
    """Names for parts are `stem` with a number, and are not used twice in a document."""

    def __init__(self, notation: Notation, stem: str):
        self.notation = notation
        self._fresh = (sp.Symbol(f"{stem}{k}", real=True) for k in count(1))
        self._names: dict[sp.Expr, sp.Symbol] = {}

    def equations(self, rows: Iterable[tuple[str, sp.Expr]]) -> list[str]:
        """The lines of an `aligned` block: each `left = right`, then the parts newly named."""
        lines, pending = [], list(rows)
        while pending:
            left, right = pending.pop(0)
            right = self._spread(right)
            while (part := self._part_to_name(right)) is not None:
                if part not in self._names:
                    self._names[part] = next(self._fresh)
                    pending.append((self.notation.doprint(self._names[part]), part))
                right = right.xreplace({part: self._names[part]})
            first, *others = self._broken(right)
            lines += [f"{left} &= {first}", *(rf"&\quad {{}} {line}" for line in others)]
        return lines

    def _width(self, expr: sp.Expr) -> float:
        return width(self.notation.doprint(expr))

    def _spread(self, expr: sp.Expr) -> sp.Expr:
        """A number times a long sum, as a sum that can be broken."""
        terms = []
        for term in sp.Add.make_args(expr):
            number, rest = term.as_coeff_Mul()
            spread = rest.is_Add and self._width(term) > LINE_WIDTH - 2
            terms += [number * part for part in rest.args] if spread else [term]
        return sp.Add(*terms) if len(terms) > 1 else expr

    def _part_to_name(self, expr: sp.Expr) -> sp.Expr | None:
        """The widest part of a term that is too wide for a line."""
        for term in sp.Add.make_args(expr):
            if self._width(term) > LINE_WIDTH - 2 and (parts := _nameable_parts(term)):
                return max(parts, key=self._width)
        return None

    def _broken(self, expr: sp.Expr) -> list[str]:
        lines: list[str] = []
        for term in self.notation.terms(expr):
            if lines and width(f"{lines[-1]} {term}") <= LINE_WIDTH:
                lines[-1] += f" {term}"
            else:
                lines.append(term)
        return lines


def _nameable_parts(expr: sp.Basic) -> list[sp.Expr]:
    """The largest proper parts that a symbol can stand for."""
    parts = []
    for arg in expr.args:
        if arg.is_Atom or is_variable(arg) or isinstance(arg, sp.Lambda):
            continue
        is_power = arg.is_Pow and not arg.base.is_Atom
        parts += [arg] if isinstance(arg, sp.Expr) and not is_power else _nameable_parts(arg)
    return parts
