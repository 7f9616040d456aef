"""Formulas in LaTeX that TeX, MathJax and KaTeX all read. A user's name is never markup."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE

from dgsym.report.text import printable

_GREEK = (greek_letters_set - {"omicron"}) | {"varepsilon", "vartheta", "varphi", "varrho"}
_GREEK |= set("Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split())
_LETTERS = rf"(?:[A-Za-z0-9]|\\(?:{'|'.join(sorted(_GREEK))}|ell|hbar)(?![A-Za-z]) ?)"
_BASE = rf"(?:{_LETTERS}+|\\(?:d?dot|bar|hat|tilde|vec)\{{{_LETTERS}+\}})"
_SCRIPT = rf"(?:{_LETTERS}+|\{{(?:{_LETTERS}|[-+, ])+\}})"
# Names that sympy typesets, and names that are already harmless LaTeX.
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9]*(?:_[A-Za-z0-9]+)*")
_TYPESET = re.compile(rf"{_BASE}(?:_{_SCRIPT})?(?:\^{_SCRIPT}|'+)?")
_INDEXED = re.compile(r"(.+)\[(-?\d+(?:, -?\d+)*)\]")
_ESCAPES = {c: f"\\{c}" for c in "#$%&_ "} | {"{": r"\lbrace", "}": r"\rbrace", "~": r"\sim"}
_ESCAPES |= {"\\": r"\backslash", "^": r"\wedge", "`": r"\grave{\ }", "'": r"\prime", "|": r"\vert"}


def name_in_latex(name: str) -> str:
    if indexed := _INDEXED.fullmatch(name):
        base = name_in_latex(indexed[1])
        return (f"{{{base}}}" if "_" in base else base) + f"_{{{indexed[2]}}}"
    if _PLAIN.fullmatch(name):
        # Italic text spacing tells a name of several letters from a product.
        return re.sub(r"^[A-Za-z]{2,}", r"\\mathit{\g<0>}", sp.latex(sp.Symbol(name)))
    if _PLAIN.fullmatch(stem := name.rstrip("'")):  # a velocity
        return f"{{{name_in_latex(stem)}{name[len(stem) :]}}}"
    spelt = "".join(map(_greek_spelt, name))
    if _TYPESET.fullmatch(spelt):
        spelt = re.sub(rf"([_^])({_LETTERS}+)", r"\1{\2}", spelt)
        return f"{{{spelt}}}" if "^" in spelt or "'" in spelt else spelt
    return rf"\mathtt{{{''.join(map(_escaped, printable(name)))}}}"


def _greek_spelt(character: str) -> str:
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", letter]:
            command = letter.lower() if case == "SMALL" else letter.title()
            return f"\\{command} " if command in _GREEK else character
    return character


def _escaped(character: str) -> str:
    """In braces of its own, a character can take no part in HTML or Markdown either."""
    if not character.isascii():
        greek = _greek_spelt(character)
        return greek if greek != character else rf"\text{{{character}}}"
    return character if character.isalnum() else f"{{{_ESCAPES.get(character, character)}}}"


class Notation(LatexPrinter):
    def __init__(self, names: Mapping[sp.Expr, str]):
        super().__init__({"inv_trig_style": "full"})
        self._names = names

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Expr) and (expr in self._names or expr.is_Symbol):
            name = name_in_latex(self._names.get(expr) or expr.name)
            return name + (f"^{{{settings['exp']}}}" if "exp" in settings else "")
        return str(super()._print(expr, **settings))

    def _print_Pow(self, expr: sp.Pow) -> str:
        if expr.base in self._names and not expr.base.is_Symbol:  # q(t) is printed as a symbol
            return str(self._print(sp.Symbol(self._names[expr.base]) ** expr.exp))
        return str(super()._print_Pow(expr))

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        """z - y rather than -y + z."""
        terms = list(super()._as_ordered_terms(expr, order))
        if terms[0].could_extract_minus_sign():
            terms.sort(key=lambda term: term.could_extract_minus_sign())
        return terms

    def _print_Float(self, expr: sp.Float) -> str:
        return re.sub(r"\.0(?!\d)", "", super()._print_Float(expr))

    def terms(self, expr: sp.Expr) -> list[str]:
        """The terms of a sum in order, each after the first with its sign."""
        first, *others = self._as_ordered_terms(expr) if expr.is_Add else [expr]
        signed = (("-", -u) if u.could_extract_minus_sign() else ("+", u) for u in others)
        grouped = (f"{sign} {self.parenthesize(term, PRECEDENCE['Add'])}" for sign, term in signed)
        return [self._print(first), *grouped]

    def rate(self, state: sp.Expr) -> str:
        """The time derivative of a state."""
        name = self._print(state)
        simple = re.fullmatch(r"(\\[A-Za-z]+ ?|[A-Za-z]|\\mathit\{\w+\})(_\{.*\})?", name)
        return rf"\dot{{{simple[1]}}}{simple[2] or ''}" if simple else rf"\tfrac{{d}}{{dt}} {name}"
