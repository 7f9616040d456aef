"""The system as understood: what every later stage starts from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

import sympy as sp

from dgsym.errors import brief
from dgsym.graph.derivatives import Tangents, exact_gradient
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, var
from dgsym.graph.precise import ZeroTest
from dgsym.graph.to_sympy import symbolic, tidy
from dgsym.graph.walk import written_size

if TYPE_CHECKING:
    from dgsym.system.input.events import Event

# A sparse matrix: its nonzero entries by (row, column).
Entries = dict[tuple[int, int], Node]

T = TypeVar("T")

_LONGEST_SHOWN = 400
TYPED_TO_ROUNDING = 1e-14  # with no larger a `tolerance`, the typed f can stand for L grad V


def transposed(matrix: dict[tuple[int, int], T]) -> dict[tuple[int, int], T]:
    return {(j, i): entry for (i, j), entry in matrix.items()}


def times(matrix: Entries, vector: list[Node]) -> list[Node]:
    rows: list[list[Node]] = [[] for _ in vector]
    for (i, j), entry in matrix.items():
        rows[i].append(entry * vector[j])
    return [add(row) for row in rows]


def unused_stem(stems: list[str], taken: set[str], suffixes: list[str]) -> str:
    """The first stem, padded if need be, that gives no taken name with any of the suffixes."""
    candidates = (stem + "_new" * extra for extra in count() for stem in stems)
    plain = {name.replace("_", "").replace("{", "").replace("}", "") for name in taken}
    return next(
        stem
        for stem in candidates
        if not any((stem + suffix).replace("_", "") in plain for suffix in suffixes)
    )


@dataclass(frozen=True)
class Array:
    """A MatrixSymbol or IndexedBase, whose entries are states or parameters."""

    kind: Kind
    shape: tuple[int, ...]
    # From an entry's flat index, in C order, to its position among the variables of that kind.
    places: dict[int, int]
    # Entries that `places` lacks must be zero. It has -1 for one that is stored but not used.
    sparse: bool = False


@dataclass(frozen=True)
class Trigger:
    """An event: a zero of `expression`."""

    expression: Node
    # 1 where it rises, -1 where it falls, 0 for both.
    direction: int
    # The occurrence that ends the run; 0 for none.
    terminal: int
    # New values by the position of the state, all in terms of the state before.
    reset: dict[int, Node]


@dataclass(frozen=True, eq=False)
class Inverse:
    """L is `scale` times the inverse of E; without a scale, it is E^-1 S E^-T."""

    E: Entries
    # For each row of E, the column that it is solved for.
    pivots: tuple[int, ...]
    scale: Node | None = None
    # From a Lagrangian: the states are (q, v), and the forcing is multiplied by E^-1 as well.
    mechanical: bool = False
    # Its mass matrix, without what the constraints may have lent to E.
    mass: Entries = field(default_factory=dict)
    # If they may jump in time, its momenta and then their partial derivatives in time.
    momenta: tuple[Node, ...] = ()


@dataclass(frozen=True, eq=False)
class Constraint:
    value: Node
    gradient: Tangents
    # How many times one of the user's was differentiated to give it.
    level: int
    # The constraint whose multiplier keeps this one.
    pivot: int = 0
    # L keeps it by itself, so its multiplier has only rounding to undo.
    idle: bool = False


@dataclass(frozen=True, eq=False)
class Symbols:
    """The user's symbols. State i is the node y_i, parameter k is p_k, and input k is t_(1+k)."""

    states: tuple[sp.Expr, ...]
    params: tuple[sp.Expr, ...]
    names: dict[sp.Expr, str]
    time: sp.Symbol | None
    inputs: tuple[sp.Expr, ...] = ()
    arrays: dict[str, Array] = field(default_factory=dict)

    def of_kind(self, kind: Kind) -> tuple[sp.Expr, ...]:
        return self.states if kind == Kind.STATE else self.params

    @cached_property
    def taken(self) -> set[str]:
        return {*self.names.values(), str(self.time)}

    @cached_property
    def z(self) -> tuple[sp.Symbol, ...]:
        n = len(self.states)
        suffixes = [str(i + 1) for i in range(n)] if n > 1 else [""]
        stem = unused_stem(["z", "w"], self.taken, suffixes)
        return tuple(sp.Symbol(stem + suffix, real=True) for suffix in suffixes)

    @cached_property
    def h(self) -> sp.Symbol:
        return sp.Symbol(unused_stem(["h", "tau"], self.taken, [""]), real=True)

    @cached_property
    def nodes(self) -> dict[sp.Basic, Node]:
        """The node for each of the user's symbols."""
        nodes = {state: var(Kind.STATE, i) for i, state in enumerate(self.states)}
        nodes |= {param: var(Kind.PARAMETER, k) for k, param in enumerate(self.params)}
        nodes |= {u: var(Kind.TIME, 1 + k) for k, u in enumerate(self.inputs)}
        return nodes if self.time is None else nodes | {self.time: var(Kind.TIME)}

    @cached_property
    def step_nodes(self) -> dict[sp.Basic, Node]:
        """As `nodes`, with the new state and the step size."""
        new = {z: var(Kind.NEW, i) for i, z in enumerate(self.z)}
        return self.nodes | new | {self.h: var(Kind.STEP)}

    @cached_property
    def expression(self) -> Callable[[Node], sp.Basic]:
        """The function that writes a node in these symbols."""
        symbols = {node: symbol for symbol, node in self.step_nodes.items()}
        moves = {var(Kind.MOVE, i): self.z[i] - y for i, y in enumerate(self.states)}
        return symbolic(symbols | moves)

    def show(self, node: Node) -> str:
        """A node as text for a message."""
        if written_size([node]) > _LONGEST_SHOWN:
            return "(a long expression)"
        return brief(tidy(self.expression(node)))


@dataclass(frozen=True)
class TypedInverse:
    """An L with an inverse: the argument itself, and unless that is a Lagrangian, its parts."""

    given: Any
    E: dict[tuple[int, int], sp.Expr] = field(default_factory=dict)
    scale: sp.Expr | None = None


@dataclass(frozen=True)
class Typed:
    """The input in sympy, as the user wrote it; None for what was left out."""

    f: list[sp.Expr] | None
    V: sp.Expr
    L: dict[tuple[int, int], sp.Expr] | None
    forcing: list[sp.Expr] | None
    # What the user's L_tilde function returned.
    L_tilde: dict[tuple[int, int], sp.Expr] | None = None
    events: tuple[Event, ...] = ()
    # The defaults that were given for whole arrays, by name.
    array_defaults: dict[str, Any] = field(default_factory=dict)
    inverse: TypedInverse | None = None
    constraints: tuple[sp.Expr, ...] = ()
    parts: tuple[dict[tuple[int, int], sp.Expr], ...] = ()

    def unforced(self, convert: Converter) -> list[Node]:
        """The part of f that must equal L grad V."""
        f = [convert(entry) for entry in self.f or ()]
        if not f or self.forcing is None:
            return f
        return [entry - convert(push) for entry, push in zip(f, self.forcing, strict=True)]


@dataclass(frozen=True, eq=False)
class System:
    """y' = L grad V + forcing.

    With an `inverse`, the field `L` has only the sign of the true one, whose parts are `factors`.
    Then, and with `constraints`, the true f comes from a linear solve.
    """

    symbols: Symbols
    defaults: dict[sp.Expr, float]
    typed: Typed
    V: Node
    L: Entries
    forcing: dict[int, Node]
    # The relative precision to which the input was typed.
    tolerance: float
    # The matrix that the user's L_tilde function gave, in y, z and h.
    custom_L_tilde: Entries | None = None
    # "given", "found", or "general" for the formula that is singular where grad V = 0.
    L_origin: str = "given"
    events: tuple[Trigger, ...] = ()
    inverse: Inverse | None = None
    # The user's first, then the hidden ones.
    constraints: tuple[Constraint, ...] = ()
    # Matrices that add up to L, if `splitting` listed them.
    parts: tuple[Entries, ...] = ()
    # Further switching functions at whose zeros steps must end, though nothing happens there.
    kinks: tuple[Node, ...] = ()

    @property
    def has_mass_matrix(self) -> bool:
        """Constraints count, since with their multipliers as states it has a singular one."""
        return bool(self.inverse or self.constraints)

    @property
    def formulas(self) -> list[Node]:
        """All that f is made of."""
        inverted = (*self.inverse.E.values(), *self.inverse.momenta) if self.inverse else ()
        constraints = (constraint.value for constraint in self.constraints)
        entries = (entry for matrix in (self.L, *self.parts) for entry in matrix.values())
        return [self.V, *entries, *self.forcing.values(), *inverted, *constraints]

    @cached_property
    def factors(self) -> tuple[Entries, Entries, Entries]:
        """A, B and C in L = A^-1 B C^-1."""
        identity, inverse = {(i, i): ONE for i in range(self.n)}, self.inverse
        if inverse is None:
            return identity, self.L, identity
        if inverse.scale is None:
            return inverse.E, self.L, transposed(inverse.E)
        return inverse.E, dict.fromkeys(identity, inverse.scale), identity

    @property
    def left_pivots(self) -> Sequence[int]:
        """For each row of the first of the `factors`, the column that it is solved for."""
        return self.inverse.pivots if self.inverse else range(self.n)

    @property
    def right_pivots(self) -> Sequence[int]:
        """The same for the last."""
        if self.inverse is None or self.inverse.scale is not None:
            return range(self.n)
        return sorted(range(self.n), key=self.inverse.pivots.__getitem__)

    @cached_property
    def loads(self) -> list[Node]:
        """What the forcing adds to A f, where A is the first of the `factors`."""
        pushes = [self.forcing.get(i, ZERO) for i in range(self.n)]
        if self.inverse is None or self.inverse.mechanical or not self.forcing:
            return pushes
        return times(self.inverse.E, pushes)

    @property
    def n(self) -> int:
        return len(self.symbols.states)

    @property
    def variations(self) -> int:
        """How many of the last states are sensitivities; see `system/variational.py`."""
        return 0

    @property
    def primal_n(self) -> int:
        """How many states come before those."""
        return self.n - self.variations

    @cached_property
    def varied_gradient(self) -> list[Node]:
        """For each of those, the derivative of grad V."""
        return []

    def force_place(self, k: int, i: int) -> tuple[int, int]:
        """For entry i of constraint k's gradient: whose multiplier it takes, to which state."""
        return k, i

    @cached_property
    def y(self) -> list[Node]:
        return [var(Kind.STATE, i) for i in range(self.n)]

    @cached_property
    def gradient(self) -> list[Node]:
        return exact_gradient(self.V, self.y)

    @cached_property
    def unforced_f(self) -> list[Node]:
        """L grad V; as it was typed where L is the general formula, which may be singular."""
        if self.L_origin == "general":
            return self.typed.unforced(Converter(self.symbols.nodes))
        return times(self.L, self.gradient)

    @cached_property
    def f(self) -> list[Node]:
        return [v + self.forcing.get(i, ZERO) for i, v in enumerate(self.unforced_f)]

    @property
    def rotates(self) -> bool:
        """Whether it may oscillate, which a gradient flow cannot."""
        skew = any(entry is not self.L.get((j, i)) for (i, j), entry in self.L.items())
        return skew or any(push.has(Kind.STATE) for push in self.forcing.values())

    def zero_test(self) -> ZeroTest:
        return ZeroTest(self.tolerance, thorough=self.n <= 64)
