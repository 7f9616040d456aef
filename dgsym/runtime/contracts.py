"""What all compiled code shares: the `Run`, and the way in which its other parts are declared.

A part is a class that lists some fields and slots, and `Tolerances(run)` is that part of a run. Its
fields are of three kinds: a `Constant` comes with the system, an `Option` with the call, and all
else is state, which only the folder that declares it may write. A slot is a function that each
system or method supplies in its own way. One that nothing fills does nothing, and returns zero.

A small system's run is inlined: it has its constants and slots compiled in. A linked run reads them
from memory, so its machine code serves all systems. One source is compiled for both.
"""

import sys
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

from dgsym.runtime.compiler.functions import Function, shared_type

# A float, or a pack of them: one for each member of an ensemble, or for each stage. A member's
# counts and flags are Reals too, so that lanes can hold them.
Real = Annotated[Any, "real"]
Test = Annotated[Any, "test"]  # the outcome of comparing Reals
Vector = Annotated[Any, "vector"]  # the address of some Reals; as a field, by default n of them
Column = Annotated[Any, "column"]  # a Real for each stage
Table = Annotated[Any, "table"]  # a matrix of the method: `table @ column`
Numbers = Annotated[Any, "numbers"]  # an array of floats
Indices = Annotated[Any, "indices"]  # an array of 32-bit positions

_Kind = TypeVar("_Kind")
Constant = Annotated[_Kind, "constant"]  # zero if a module leaves it out
Option = Annotated[_Kind, "option"]  # the same for all members of an ensemble

EPS = sys.float_info.epsilon
TINY = 1e-290  # far enough above underflow that eps times it is still a normal number


class Computed(NamedTuple):
    formula: Callable[[Any], int]
    for_newton: bool


def computed(formula: Callable[[Any], int], for_newton: bool = False) -> Any:
    """A vector's length, or a constant's value, from the constants that a module gives.

    A vector that is only `for_newton` is left out of runs that have no Newton's method.
    """
    return Computed(formula, for_newton)


def fills(*by_name: Function, **others: Function) -> dict[str, Function]:
    """A set of functions for slots. Each of the first kind fills the slot of its own name."""
    return {function.__name__: function for function in by_name} | others


@shared_type
class PartClass(type):
    """By this, numba knows the call that gives a part."""


class Part(metaclass=PartClass):
    """Call a slot on `SomePart(run)` itself. A part that was kept knows no later scratch space."""

    def __init__(self, run: "Run"): ...


class Run(Part):
    """The system, the options and the present step. Every compiled function takes it first."""

    n: Constant[int]
    variations: Constant[int]  # how many of the last states are sensitivities, which V lacks
    primal_n: Constant[int] = computed(lambda c: c.n - c.variations)  # those before them
    order: Constant[int]
    parameters: Constant[int]
    inputs: Constant[int]
    events: Constant[int]  # the user's, then those of `Events`
    switches: Constant[int]  # the switching functions of f, which adaptive steps follow
    constraints: Constant[int]
    large: Constant[bool]  # printed as loops, or `has_mass_matrix`: it is never inlined
    has_mass_matrix: Constant[bool]  # f comes from a linear solve
    forced: Constant[bool]
    timed: Constant[bool]  # V holds time or an input
    driven: Constant[bool]  # V, L or the forcing does
    switched: Constant[bool]  # something jumps or kinks at certain times
    smooth: Constant[bool]
    steep: Constant[bool]  # f may have an infinite slope, so that rest can come in finite time
    conservative: Constant[bool]
    may_rise: Constant[bool]  # V's promise depends on the parameters or the state
    rotates: Constant[bool]  # it may oscillate
    indices: Constant[Indices]  # the tables that printed loops read
    numbers: Constant[Numbers]
    has_newton: Constant[bool]  # Newton's method is linked in; never in an inlined run
    lockstep: Constant[bool]  # inlined, with fixed steps: a lane whose step fails goes no further

    rtol: Option[float]
    max_step: Option[float]
    stops: Option[Numbers]  # the times to land on
    endless: Option[bool]  # the run goes on to rest
    may_split: Option[bool]  # a step may be covered by shorter ones
    interrupted: Option[bool]  # Python sets it, to end a long step

    fixed_h: float  # signed; zero for adaptive steps
    stop_count: int
    next_stop: int
    first_t: Real
    t: Real
    y: Vector
    carry: Vector  # what rounding took from y, to be given back
    params: Vector = computed(lambda c: c.parameters)
    h: Real  # the step being tried; zero in a lane that waits
    end: Real  # its end, which t + h only approximates
    move: Vector  # what it adds to y
    cut: Real  # it ends before the time that was planned
    locating: Real  # it is to end on an event: one more than that event's number
    restarts: Real  # a reset has changed the state
    status: Real
    steps: Real
    rejections: Real
    iterations: Real

    # Every system supplies these. All but `energy` write `out`.
    def energy(self, t: Real, y: Vector) -> Real: ...
    def gradient(self, t: Real, y: Vector, out: Vector) -> None: ...
    def field(self, t: Real, y: Vector, out: Vector) -> None: ...
    def field_size(self, t: Real, y: Vector, out: Vector) -> None: ...  # f's rounding, over eps
    def linearise(self, t: Real, y: Vector, out: Vector) -> None: ...  # the entries of f'
    def step_gradient(self, t: Real, y: Vector, z: Vector, d: Vector, out: Vector) -> None: ...

    # Collocation needs these besides.
    def sampled_gradient(self, t: Real, y: Vector, out: Vector) -> None: ...  # of corrected terms
    def sampled_change(self, t: Real, y: Vector, d: Vector) -> Real: ...
    def energy_change(self, t: Real, y: Vector, d: Vector) -> Real: ...  # of all terms
    def flow(self, t: Real, y: Vector, g: Vector, out: Vector) -> None: ...  # L g
    def add_forcing(self, t: Real, y: Vector, z: Vector, out: Vector) -> None: ...
    def power(self, t: Real, y: Vector, g: Vector) -> tuple[Real, Real, Real]: ...  # as `balance`
