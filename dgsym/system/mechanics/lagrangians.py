"""A Lagrangian as L = inverse(E) S inverse(E).T, where E is the derivative of (q, p) in (q, v)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ONE, ZERO, Kind, var
from dgsym.graph.reverse import reverse_gradient
from dgsym.system.input.coercion import SymbolicEntries
from dgsym.system.input.variables import Inventory
from dgsym.system.mechanics import inverses, samples
from dgsym.system.record import Entries, Inverse, System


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


def mass_matrix(E: Entries, n: int) -> Entries:
    half = n // 2
    return {(i - half, j - half): entry for (i, j), entry in E.items() if j >= half}


def with_lagrangian(system: System, typed: Lagrangian) -> System:
    n, count, convert = system.n, system.n // 2, Converter(system.symbols.nodes)
    momenta = reverse_gradient(convert(typed.expression), system.y[count:])
    clock = [var(Kind.TIME, k) for k in range(1 + len(system.symbols.inputs))]
    rates = gradient_in([*system.y, *clock])
    entries = {(count + i, j): v for i, p in enumerate(momenta) for j, v in rates(p).items()}
    # The mass matrix is symmetric, so half of it need not be computed.
    entries = {(i, j): entries.get((j, i), v) if i < j else v for (i, j), v in entries.items()}
    entries = samples.nonzero(entries, system.tolerance)
    for u in (system.symbols.inputs[j - n - 1] for _, j in entries if j > n):
        raise DerivationError(
            f"A momentum depends on the input {brief(u)}, so the motion needs its derivative, "
            "which samples do not determine. Put its formula in its place; if it is a coordinate, "
            "list it in coordinates."
        )
    E = {(i, i): ONE for i in range(count)} | {k: v for k, v in entries.items() if k[1] < n}
    _check_masses(system, mass_matrix(E, n))
    loads = {i: convert(Q) - entries.get((i, n), ZERO) for i, Q in enumerate(typed.forces, count)}
    inverse = Inverse(E, inverses.pivots_of(E, system), mechanical=True)
    return replace(
        system, inverse=inverse, forcing={i: Q for i, Q in loads.items() if Q is not ZERO}
    )


def _check_masses(system: System, M: Entries) -> None:
    count = system.n // 2
    for i in sorted({*range(count)} - {i for i, _ in M}):
        raise DerivationError(
            f"The mass matrix is singular: the Lagrangian has no kinetic energy for "
            f"{brief(system.symbols.states[i])}. Give it a mass, or eliminate that coordinate."
        )
    if inverses.is_always_singular(M, count):
        raise DerivationError(
            "The mass matrix is singular: some motion of the coordinates has no kinetic energy. "
            "Use fewer coordinates, or give every body its mass and inertia."
        )
