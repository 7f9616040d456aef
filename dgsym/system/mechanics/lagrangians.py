"""A Lagrangian as L = inverse(E) S inverse(E).T, where E is the derivative of (q, p) in (q, v)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.graph.derivatives import Tangents, differentiation
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, var
from dgsym.graph.reverse import reverse_gradient
from dgsym.graph.walk import variables
from dgsym.system.input.coercion import SymbolicEntries
from dgsym.system.input.variables import Inventory
from dgsym.system.mechanics import samples
from dgsym.system.mechanics.impacts import check_momenta, may_jump_in_time
from dgsym.system.record import Inverse, System


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """What `from_lagrangian` passes as L. Saved pickles name this class.

    E is found on the graph, since sympy takes minutes to differentiate a long mechanism.
    """

    expression: sp.Expr
    # The generalised forces are `forces - damping @ v`.
    damping: SymbolicEntries
    forces: tuple[sp.Expr, ...]

    def read(self, inventory: Inventory) -> Lagrangian:
        damping = {place: inventory.read(entry) for place, entry in self.damping.items()}
        forces = tuple(map(inventory.read, self.forces))
        return Lagrangian(inventory.read(self.expression), damping, forces)

    @property
    def middle(self) -> SymbolicEntries:
        count = len(self.forces)
        S = {(count + i, count + j): -entry for (i, j), entry in self.damping.items()}
        for i in range(count):
            S[i, count + i], S[count + i, i] = sp.S.One, sp.S.NegativeOne
        return S


def with_lagrangian(system: System, typed: Lagrangian) -> System:
    """`with_regular_mass` completes it, once the constraints are known."""
    n, count, convert = system.n, system.n // 2, Converter(system.symbols.nodes)
    momenta = reverse_gradient(convert(typed.expression), system.y[count:])
    check_momenta(system, momenta)
    system, clock = _with_input_rates(system, momenta)
    partials = differentiation({y: {i: ONE} for i, y in enumerate(system.y)} | clock)
    entries = {(count + i, j): v for i, p in enumerate(momenta) for j, v in partials(p).items()}
    # The mass matrix is symmetric, so half of it need not be computed.
    entries = {(i, j): entries.get((j, i), v) if i < j else v for (i, j), v in entries.items()}
    entries = samples.nonzero(entries, system.tolerance)
    E = {(i, i): ONE for i in range(count)} | {k: v for k, v in entries.items() if k[1] < n}
    in_time = [entries.get((i, n), ZERO) for i in range(count, n)]
    loads = {count + i: convert(Q) - in_time[i] for i, Q in enumerate(typed.forces)}
    jumping = (*momenta, *in_time) if may_jump_in_time(momenta) else ()
    inverse = Inverse(E, tuple(range(n)), mechanical=True, momenta=jumping)
    forcing = {i: Q for i, Q in loads.items() if Q is not ZERO}
    return replace(system, inverse=inverse, forcing=forcing)


def _with_input_rates(system: System, momenta: list[Node]) -> tuple[System, dict[Node, Tangents]]:
    """The rate of an input in a momentum is a further input, which a run finds from the first.

    Also returns the rates of the time and of those inputs, as direction n of a differentiation.
    """
    symbols, held = system.symbols, variables(momenta, Kind.TIME)
    clock, names = {var(Kind.TIME): {system.n: ONE}}, {}
    for u in (u for u in symbols.inputs if symbols.nodes[u] in held):
        if (name := f"{symbols.names[u]}'") in symbols.taken:
            raise DerivationError(f"The name {name} is needed for the rate of {u}. Use another.")
        names[sp.Derivative(u, *u.args)] = name
        clock[symbols.nodes[u]] = {system.n: var(Kind.TIME, len(symbols.inputs) + len(names))}
    symbols = replace(symbols, names=symbols.names | names, inputs=(*symbols.inputs, *names))
    return replace(system, symbols=symbols), clock
