"""Turns the typed input into a System, once the states are known."""

from __future__ import annotations

import sympy as sp

from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ZERO, Node
from dgsym.system.record import Entries, Symbols, System, Typed
from dgsym.system.rewrite.entropy import with_entropy_terms
from dgsym.system.rewrite.near_roots import with_forms_near_roots
from dgsym.system.rewrite.removable import without_removable_singularities


def converted(entries: dict[tuple[int, int], sp.Expr], convert: Converter) -> Entries:
    nodes = {place: convert(entry) for place, entry in entries.items()}
    return without_removable_singularities({k: v for k, v in nodes.items() if v is not ZERO})


def assemble(
    typed: Typed, symbols: Symbols, defaults: dict[sp.Expr, float], tolerance: float
) -> tuple[System, list[Node]]:
    """The system, with an empty L if none was typed, and the unforced f."""
    convert = Converter(symbols.nodes)
    pushes = enumerate(map(convert, typed.forcing or ()))
    forcing = {i: push for i, push in pushes if push is not ZERO}
    L = converted(typed.L or {}, convert)
    V = with_entropy_terms(with_forms_near_roots(convert(typed.V), tolerance), tolerance)
    parts = tuple(converted(part, convert) for part in typed.parts)
    system = System(symbols, defaults, typed, V, L, forcing, tolerance, parts=parts)
    return system, typed.unforced(convert)
