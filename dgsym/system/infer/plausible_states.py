"""The likely states of a system that has no L, where f = L grad V cannot decide.

Each test below keeps the choices that pass it, unless none does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import permutations

import sympy as sp

from dgsym.graph.nodes import Kind, Node, dot
from dgsym.graph.precise import is_real, sample_points
from dgsym.graph.walk import variables
from dgsym.system.infer.find_matrix import simple_matrix
from dgsym.system.input.assemble import assemble
from dgsym.system.input.variables import Inventory
from dgsym.system.record import Entries, Symbols, Typed

States = tuple[sp.Expr, ...]

_MOST_SAMPLED = 20_000
_MOST_SEARCHED = 30
_FEWEST_SIGNS = 20  # that must agree before they are taken for more than chance


def plausible_states(
    typed: Typed,
    f: list[Node],
    candidates: Mapping[sp.Expr, tuple[Node, Node]],
    inventory: Inventory,
    time: sp.Symbol,
) -> list[States]:
    """`candidates` gives each symbol's node, and the derivative of V in it. `f` is unforced."""
    n = len(f)
    if math.perm(len(candidates), min(n, 9)) > _MOST_SAMPLED:
        return []
    choices = list(permutations(candidates, n))
    conserving = list(filter(_conservation_test(f, candidates, inventory.tolerance), choices))
    if conserving or len(choices) > _MOST_SEARCHED:
        return conserving

    @cache
    def matrix(states: States) -> Entries | None:
        params = inventory.in_order(set(inventory.names) - {*states, time})
        symbols = Symbols(states, params, inventory.names, time)
        return simple_matrix(*assemble(typed, symbols, {}, inventory.tolerance))

    def is_constant(states: States) -> bool:
        return not any(entry.has(Kind.STATE) for entry in (matrix(states) or {}).values())

    def occur_in_f(states: States) -> bool:
        return {candidates[state][0] for state in states} <= set(variables(f))

    def lowers_V(states: States) -> bool:
        """For positive parameters. It decides where L is not simple, as with dry friction."""
        rate = dot(f, (candidates[state][1] for state in states))
        fixed = set(variables([rate])) - {candidates[state][0] for state in states}
        points = (p.moved({v: abs(p(v)) for v in fixed}) for p in sample_points(3 * _FEWEST_SIGNS))
        changes = [p(rate) for p in points if is_real(p(rate))]
        return len(changes) >= _FEWEST_SIGNS and all(change < 0 for change in changes)

    simple = [states for states in choices if matrix(states) is not None]
    choices = simple or [states for states in choices if occur_in_f(states) and lowers_V(states)]
    for test in (occur_in_f, is_constant):
        choices = list(filter(test, choices)) or choices
    return choices


def _conservation_test(
    f: list[Node], candidates: Mapping[sp.Expr, tuple[Node, Node]], tolerance: float
) -> Callable[[States], bool]:
    """Whether V is conserved, which a wrong choice of states does not bring about by chance."""
    partials = {symbol: rate for symbol, (_, rate) in candidates.items()}
    points = [p for p in sample_points() if all(is_real(p(v)) for v in (*f, *partials.values()))]

    def conserves(states: States) -> bool:
        pairs = [(entry, partials[state]) for entry, state in zip(f, states, strict=True)]
        samples = ([point(a) * point(b) for a, b in pairs] for point in points)
        balanced = (abs(sum(s)) <= max(1e-30, 100 * tolerance) * max(map(abs, s)) for s in samples)
        return bool(points) and all(balanced)

    return conserves
