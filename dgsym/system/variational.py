"""The variational equations S' = f_y S + f_p, as further states on which V does not depend.

With n states, the derivative of state i by variable j is state (1 + j) n + i. It is carried times
a scale, which is one more parameter: see `runtime/front/sensitivities.py`. With events, further
parameters follow: see `runtime/events/saltation.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import Tangents, chain_rule
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, all_of, compare, var, where
from dgsym.graph.walk import Fold, postorder
from dgsym.system.record import TYPED_TO_ROUNDING, Constraint, Entries, Symbols, System, Trigger
from dgsym.system.rewrite.overflow import without_overflow
from dgsym.system.rewrite.removable import without_removable_singularities
from dgsym.system.surfaces import jump_surfaces
from dgsym.system.switching import breaks

_MOST_SURFACES = 200  # each is an event, which every step looks for
_MOST_KINKS = 16  # a grid's thousands would end every step at once


@dataclass(frozen=True, eq=False)
class Variational(System):
    """`primal` with its sensitivities. Their rows of L are zero, and their rates are a forcing.

    Where f comes from a linear system M x = b, they come from M dx + dM x = db instead, which
    extends it to a block triangular one.
    """

    primal: System = field(kw_only=True)
    # The function that gives a node's derivative by each of the variables.
    varied: Fold[Tangents] = field(kw_only=True)

    @property
    def variations(self) -> int:
        return self.n - self.primal.n

    @property
    def _offsets(self) -> range:
        """Where each variable's sensitivities start."""
        return range(self.primal.n, self.n, self.primal.n)

    def _derivatives(self, nodes: Sequence[Node]) -> list[Node]:
        tangents = [*map(self.varied, nodes)]
        return [each.get(j, ZERO) for j in range(len(self._offsets)) for each in tangents]

    @cached_property
    def unforced_f(self) -> list[Node]:
        return self.primal.unforced_f + [ZERO] * self.variations

    @cached_property
    def factors(self) -> tuple[Entries, Entries, Entries]:
        left, middle, right = map(self._extended, self.primal.factors)
        return left, middle, right

    def _extended(self, matrix: Entries) -> Entries:
        whole = dict(matrix)
        for j, first in enumerate(self._offsets):
            for (row, column), entry in matrix.items():
                whole[first + row, first + column] = entry
                if (rate := self.varied(entry).get(j, ZERO)) is not ZERO:
                    whole[first + row, column] = rate
        return whole

    @property
    def left_pivots(self) -> Sequence[int]:
        return [first + j for first in (0, *self._offsets) for j in self.primal.left_pivots]

    @property
    def right_pivots(self) -> Sequence[int]:
        return [first + j for first in (0, *self._offsets) for j in self.primal.right_pivots]

    @cached_property
    def loads(self) -> list[Node]:
        return self.primal.loads + self._derivatives(self.primal.loads)

    @cached_property
    def varied_gradient(self) -> list[Node]:
        return self._derivatives(self.primal.gradient)

    def event_rates(self, expressions: Sequence[Node]) -> list[Node]:
        """Of each: its rate as the state moves along the first sensitivities, and then in time."""
        n, clock = self.primal.n, _clock_rates(self.primal, len(self._offsets))
        seeds = {y: {0: moving} for y, moving in zip(self.y[:n], self.y[n:], strict=False)}
        rates = Fold(_varied_rule, seeds | {t: {1: rate} for t, rate in clock.items()})
        return [rates(e).get(direction, ZERO) for e in expressions for direction in range(2)]

    def event_variations(self, expressions: Sequence[Node]) -> list[Node]:
        """Of each, its derivative by each variable, at a fixed time."""
        return [self.varied(e).get(j, ZERO) for e in expressions for j in range(len(self._offsets))]

    def force_place(self, k: int, i: int) -> tuple[int, int]:
        """The derivative of C^T nu is dC^T nu + C^T dnu, and all of it acts on sensitivities."""
        n, (copy, original) = self.primal.n, divmod(k, len(self.primal.constraints))
        return (original, copy * n + i) if i < n else (k, i)


def variational(system: System, given: System, variables: Sequence[sp.Expr]) -> Variational:
    """`given` is the system before it was rewritten against overflow, which adds kinks."""
    n, k, symbols = system.n, len(variables), system.symbols
    seeds = {
        y: {j: var(Kind.STATE, (1 + j) * n + i) for j in range(k)} for i, y in enumerate(system.y)
    }
    for j, node in enumerate(map(symbols.nodes.__getitem__, variables)):
        if node.has(Kind.PARAMETER):
            seeds[node] = {j: var(Kind.PARAMETER, len(symbols.params) + j)}
    varied, forcing = Fold(_varied_rule, seeds), dict(system.forcing)
    for i, rate in enumerate(() if system.has_mass_matrix else _rates(system)):
        forcing |= {(1 + j) * n + i: v for j, v in varied(rate).items() if v is not ZERO}
    delays = [var(Kind.PARAMETER, len(symbols.params) + k + j) for j in range(k)]
    later = {
        t: {j: rate * delay for j, delay in enumerate(delays)}
        for t, rate in _clock_rates(system, k).items()
    }
    events = [_with_varied_reset(e, Fold(_varied_rule, seeds | later), n, k) for e in system.events]
    events += (Trigger(surface, 0, 0, {}) for surface in _surfaces(given, varied))
    kinks = _kinks(given, [event.expression for event in events[len(system.events) :]])
    parts = {part.name: getattr(system, part.name) for part in fields(System)}
    parts |= {
        "symbols": _symbols(symbols, variables, bool(events or kinks)),
        "kinks": kinks,
        "events": tuple(events),
        "forcing": dict(sorted(forcing.items())),
        "constraints": _constraints(system, varied, k),
    }
    return Variational(**parts, primal=system, varied=varied)


def _clock_rates(system: System, k: int) -> dict[Node, Node]:
    """Of the time and of each input."""
    first, inputs = len(system.symbols.params) + 2 * k, range(len(system.symbols.inputs))
    rates = {var(Kind.TIME, 1 + u): var(Kind.PARAMETER, first + u) for u in inputs}
    return {var(Kind.TIME): ONE} | rates


def _with_varied_reset(event: Trigger, varied: Fold[Tangents], n: int, k: int) -> Trigger:
    pairs = ((i, j) for j in range(k) for i in event.reset)
    more = {(1 + j) * n + i: varied(event.reset[i]).get(j, ZERO) for i, j in pairs}
    return replace(event, reset=event.reset | more)


def _surfaces(system: System, varied: Fold[Tangents]) -> list[Node]:
    """Where f may jump. Fixed times matter only as they may coincide with one that moves."""
    inverted = system.inverse.E.values() if system.inverse else ()
    slopes = (entry for c in system.constraints for entry in c.gradient.values())
    entries = [*system.gradient, *system.L.values(), *system.forcing.values(), *inverted, *slopes]
    found: dict[Node, None] = {}
    for surface in jump_surfaces(_typed_rates(system) or entries, system.zero_test()):
        found[surface] = None
        if len(found) > _MOST_SURFACES:
            raise DerivationError(
                f"sensitivities cannot be carried through more than {_MOST_SURFACES} switches at "
                f"which f may jump, such as {system.symbols.show(surface)} = 0. Smooth them, or "
                "write a continuous f with Max, Min or Abs."
            )
    resets = (event.expression for event in system.events if event.reset)
    return [*found] if any(map(varied, [*found, *resets])) else []


def _kinks(system: System, jumps: list[Node]) -> tuple[Node, ...]:
    """Where f has a kink, the sensitivities' rates jump. A step across it would have order 1."""
    found = dict.fromkeys(s for node in postorder(system.formulas) for s in breaks(node))
    kinks = tuple(s for s in found if s.has(Kind.STATE) and s not in jumps)
    return kinks if len(kinks) <= _MOST_KINKS else ()


def _typed_rates(system: System) -> list[Node]:
    """f as it was typed, if it can stand for L grad V."""
    if system.has_mass_matrix or system.tolerance > TYPED_TO_ROUNDING:
        return []
    return [*map(Converter(system.symbols.nodes), system.typed.f or ())]


def _rates(system: System) -> list[Node]:
    """The typed f is best: the derivative of L grad V cancels where V has a logarithm near zero."""
    if not (typed := _typed_rates(system)):
        return system.f
    regular = without_removable_singularities({(i, 0): rate for i, rate in enumerate(typed)})
    safe = without_overflow(replace(system, V=ZERO, L=regular, forcing={}, custom_L_tilde=None))
    return [*safe.L.values()]


def _varied_rule(node: Node, tangents: list[Tangents]) -> Tangents:
    """A power whose base is zero and does not move stays zero, though its slope is infinite.

    So it is with a Hill function of an empty species, and with the speed of a body at rest.
    """
    rates = chain_rule(node, tangents)
    if node.op != "call" or node.data not in (fn.sqrt, fn.power):
        return rates

    def stands_at_zero(j: int) -> Node:
        parts = node.args[0], tangents[0].get(j, ZERO)
        return all_of(compare(fn.nearness(part), "==", ZERO) for part in parts)

    return {j: where(stands_at_zero(j), ZERO, rate) for j, rate in rates.items()}


def _symbols(symbols: Symbols, variables: Sequence[sp.Expr], events: bool) -> Symbols:
    names = symbols.names
    labels = (f"d{names[y]}_d{names[v]}" for v in variables for y in symbols.states)
    states = {sp.Dummy(): label for label in labels}
    own = [f"scale_{names[v]}" for v in variables]
    if events:
        own += [f"tau_{names[v]}" for v in variables]
        own += [*(f"rate_{names[u]}" for u in symbols.inputs), "counted"]
    params = {sp.Dummy(): label for label in own}
    return replace(
        symbols,
        states=(*symbols.states, *states),
        params=(*symbols.params, *params),
        names=names | states | params,
    )


def _constraints(system: System, varied: Fold[Tangents], k: int) -> tuple[Constraint, ...]:
    """The sensitivities keep the derivative of each constraint at zero."""
    found, count = [*system.constraints], len(system.constraints)
    for j in range(k):
        for c in system.constraints:
            rates = {i: varied(entry).get(j, ZERO) for i, entry in c.gradient.items()}
            gradient = {i: rate for i, rate in rates.items() if rate is not ZERO}
            gradient |= {(1 + j) * system.n + i: entry for i, entry in c.gradient.items()}
            pivot = (1 + j) * count + c.pivot
            found.append(replace(c, value=varied(c.value)[j], gradient=gradient, pivot=pivot))
    return tuple(found)
