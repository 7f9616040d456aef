"""The formulas of a drawn system, in sympy. Its numbers are symbols, so that it compiles once.

States and times are of size 1 here. `runs.py` changes the units.
"""

import math
from dataclasses import dataclass, field

import sympy as sp

TIME = sp.Symbol("tau", real=True)
INPUT = sp.Symbol("signal", real=True)
# Every switch, pulse and knot comes before this time, and so does the end of a finite run.
HORIZON = 8.0


@dataclass(frozen=True)
class Family:
    name: str
    options: dict
    longest_step: float
    steps_per_time_scale: float


FAMILIES = [
    Family("default", {}, 0.002, 20),
    Family("order 4", {"order": 4}, 0.05, 3),
    Family("order 8", {"order": 8}, 0.25, 1),
    Family("stiff", {"stiff": True}, 0.125, 2),
]
# They stand in for an undamped family, in a system whose L is given. The last two need a skew one.
SPLITTINGS = [
    Family("blocks", {"splitting": "blocks"}, 0.005, 20),
    Family("skew and symmetric parts", {"splitting": "by symmetry"}, 0.005, 20),
    Family("blocks, order 4", {"splitting": "blocks", "order": 4}, 0.05, 3),
    Family("blocks, order 6", {"splitting": "blocks", "order": 6}, 0.125, 2),
]


@dataclass
class Event:
    """The reference takes `times` if they are known, and otherwise seeks the zeros of `level`.

    `forms` are pairs of an expression and a direction, all with those zeros. dgsym gets the first.
    """

    forms: list
    level: sp.Expr | None = None
    direction: int = 0
    times: list | None = None
    reset: dict = field(default_factory=dict)
    terminal: bool = False
    may_touch: bool = False  # It sits on its zero by design, so that is no graze.


@dataclass(eq=False)
class System:
    family: Family
    blocks: list = field(default_factory=list)
    numbers: dict = field(default_factory=dict)  # from a symbol to the function that draws it
    states: list = field(default_factory=list)
    start: list = field(default_factory=list)
    events: list = field(default_factory=list)

    # dgsym gets V, L and the forcing; or V, `rates` and the forcing; or a Lagrangian.
    V: sp.Expr | None = None
    L: sp.Matrix | None = None
    rates: list | None = None
    forcing: list | None = None  # With a Lagrangian, a force for each coordinate.
    lagrangian: sp.Expr | None = None  # The states are the coordinates, then their velocities.
    damping: sp.Expr = sp.S.Zero
    constraints: list = field(default_factory=list)

    # What only the reference gets.
    f: list | None = None  # By default `rates`, or L ∇V + forcing.
    switches: list = field(default_factory=list)  # Times at which it must start again.
    impulses: list = field(default_factory=list)  # Pairs of a time and the states' new values.

    # What the draw must know.
    time_scales: list = field(default_factory=lambda: [0.25])  # A fixed step resolves them.
    stiff: bool = False
    settles: bool = False  # It may be run to rest.
    one_unit: bool = False  # The states and V are amounts of one thing.
    refusal: str | None = None  # It cannot be run, and the error must match this pattern.

    def state(self, name, start=0):
        self.states.append(self._symbol(name))
        self.start.append(start)
        return self.states[-1]

    def number(self, name, low, high, zero=0.0):
        """A number between low and high, even in its logarithm; or 0, with the chance `zero`."""
        return self._new(
            name,
            lambda rng: (
                0.0 if rng.random() < zero else math.exp(rng.uniform(math.log(low), math.log(high)))
            ),
        )

    def one_of(self, name, *values):
        return self._new(name, lambda rng: rng.choice(values))

    def _new(self, name, draw):
        symbol = self._symbol(name)
        self.numbers[symbol] = draw
        return symbol

    def _symbol(self, name):
        symbol = sp.Symbol(name, real=True)
        assert symbol not in [*self.numbers, *self.states], f"two blocks use the name {name}"
        return symbol

    def choose(self, rng, options):
        """One of a dict's values. Its key joins the names of the blocks."""
        name = rng.choice(list(options))
        self.blocks += [name] if name else []
        return options[name]

    @property
    def coordinates(self):
        return self.states[: len(self.states) // 2]

    @property
    def velocities(self):
        return self.states[len(self.states) // 2 :]

    def gradient(self):
        return sp.Matrix([self.V.diff(y) for y in self.states])

    def right_hand_side(self):
        """f as a user would give it to `derive`."""
        return self.rates or list(self.L * self.gradient() + sp.Matrix(self.forcing))
