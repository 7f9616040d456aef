"""What a printed system and the runtime offer each other, all through one handle: the `Run`.

A small system's run is inlined: it has its constants and functions compiled in. A linked run reads
them from memory, so its machine code serves all systems. One source is compiled for both.
"""

import sys
from typing import Annotated, Any, Protocol

# A float, or a pack of them: one for each member of an ensemble, or for each stage.
Real = Annotated[Any, "real"]
Test = Annotated[Any, "test"]  # the outcome of comparing Reals
Vector = Annotated[Any, "vector"]  # the address of some Reals
Column = Annotated[Any, "column"]  # a Real for each stage
Table = Annotated[Any, "table"]  # a matrix of the method: `table @ column`
Numbers = Annotated[Any, "numbers"]  # an array of floats
Indices = Annotated[Any, "indices"]  # an array of 32-bit positions

EPS = sys.float_info.epsilon
TINY = 1e-290  # far enough above underflow that eps times it is still a normal number

# Why the compiled loop returned. The failures are also the codes of solve_batch's status.
FINISHED, NO_SOLUTION, STEP_TOO_SMALL, TOLERANCE_TOO_TIGHT, OUTSIDE_DOMAIN = range(5)
WRONG_LENGTH, OUT_OF_ROOM, CANCELLATION, NO_PROGRESS, NO_REST, PILE_UP, SINGULAR = range(5, 12)
OFF_CONSTRAINTS, SINGULAR_START = range(12, 14)
GOING, NEEDS_SOLVER, EASY_AGAIN, SLOW, AT_REST, AT_EVENT = range(-1, -7, -1)
EVERY_STEP = -1  # in place of the number of stops to record


class Constants(Protocol):
    """Of the system and its scheme. One that a module leaves out is zero."""

    n: int
    variations: int  # how many of the last states are sensitivities, which V does not hold
    order: int
    width: int  # unknowns per state: 1, or the nodes of collocation padded to fill a register
    unknowns: int
    state_words: int  # of a block, up to the last vector that quick steps use
    lengths: Indices  # of each vector and constant array, by its word; only with DGSYM_DEBUG
    parameters: int
    inputs: int
    events: int  # the user's, then `event_switches`
    jump_events: int  # so many follow the user's, to find where f and the sensitivities jump
    event_switches: int  # the switching functions at whose zeros events jump
    switches: int  # the switching functions of f, which adaptive steps follow
    switch_groups: int
    switch_group: Indices  # of each; see stepping/windows.py
    large: bool  # printed as loops, or `implicit`: it is never inlined
    forced: bool
    hides_gradient: bool  # L varies, so the error of f does not show that of the forcing's work
    timed: bool  # V holds time or an input
    driven: bool  # V, L or the forcing does
    booked: bool  # work and dissipation are summed step by step
    switched: bool  # something jumps or kinks at certain times
    smooth: bool
    steep: bool  # f may have an infinite slope, so that rest can come in finite time
    conservative: bool
    V_weights: Numbers  # the sizes of its coefficients, if V is linear and must stay constant
    may_rise: bool
    rotates: bool  # it may oscillate
    one_root: bool
    has_quick_step: bool
    careful: bool  # Newton's method is linked in; never in an inlined run
    lockstep: bool  # inlined, with fixed steps: a lane whose step fails goes no further
    damped: bool
    compensated: bool  # see solve/cancellation.py
    corrected: bool  # quadrature is inexact, so the gradient needs a correction
    kinked: bool  # and V has a kink
    resampled: bool  # there are more nodes than stages, for a better quadrature
    apart: bool  # and L varies, so that it is taken at the stages instead
    directions: Numbers  # of each event
    terminals: Numbers  # the occurrence at which each event ends the run, or 0
    resets: Numbers  # whether each event has one

    # Collocation. Its unknowns are each node's share h b f of the move; see schemes/tableau.py.
    nodes: Column
    weights: Column
    inverse_weights: Column
    path: Table
    path_twice: Table
    path_inverse: Table
    projection: Table
    stage_nodes: Column
    stage_weights: Column
    path_to_stages: Table
    mean_at_stages: Table
    stages_to_nodes: Table
    path_at_middle: Column
    rate_at_start: Column
    rate_at_end: Column
    rate_powers: Table
    path_powers: Table
    probes: Column
    probe_weights: Column
    last_probe: Column
    start_weight: float
    path_at_probes: Table
    propagation: float
    sweeps: int  # of fixed-point iteration, in which a defect shrinks as it does into an error
    sources: Indices  # whose shares give each state's path: its own, its velocity's, or n for none
    sampled: Indices  # whether each state is in a term that the correction covers
    shifts: Column  # eigenvalues, as (real, imaginary) pairs
    to_eigen: Table
    from_eigen: Table
    plain_filter: Column
    defect_filter: Column
    second_filter: Column
    quadrature_filter: Column

    # Newton's matrix. Rows past n define further unknowns, such as the changes of long sums.
    rows: int
    jacobian_start: Indices
    jacobian_column: Indices
    lu_start: Indices  # see `lu_pattern`
    lu_column: Indices
    lu_order: Indices  # the row of each rank
    lu_rank: Indices
    factor_cost: float  # in iterations
    iterates: bool  # factors are dear: see linear/choice.py. Their pattern is then not stored.
    lu_entries: int  # of such factors, or zero if they are too many to hold
    lu_parent: Indices
    link_start: Indices
    link_column: Indices
    factor_work: float  # these three in one unit
    solve_work: float
    sweep_work: float

    # A large system.
    indices: Indices  # the tables that printed loops read
    numbers: Numbers
    kin: Indices  # states of one number play the same part
    kin_shares: Numbers  # of the largest of its kin, below which a state is negligible
    predictor: bool
    plain_rates: bool  # f' is L times the Hessian, and no more
    move_order: Indices
    L_start: Indices
    L_column: Indices
    rate_start: Indices
    rate_column: Indices
    sums: int
    sum_start: Indices
    holder_start: Indices
    holder: Indices
    chain_factors: int
    long_walks: int  # 1 for Itoh-Abe, 2 for its symmetric form, 0 for quadrature
    long_nodes: int
    long_rule: Numbers  # place, weight, place, ...
    long_centre: float  # how far along the step the Hessian is taken
    long_corrected: bool
    long_sampled: bool
    gonzalez: bool

    # A splitting; see splitting/step.py.
    sweep_count: int
    sweep_weights: Numbers
    substeps: int
    substep_start: Indices
    substep_state: Indices  # the states that each substep moves

    # A system whose f comes from a linear solve; see mechanics/matrix.py.
    implicit: bool
    coordinates: int  # of a Lagrangian; their velocities are the states that follow
    impulses: bool  # a momentum's formula may jump in time
    matrix_size: int
    entries: int
    blocks: int
    exchanges: bool  # some block is dense, and pivots by exchanging columns
    steady_matrix: bool
    kept_words: int
    block_start: Indices
    row_start: Indices
    row_inner: Indices  # where the row enters its own block
    row_diagonal: Indices
    row_reach: Indices  # the last column that may serve as its pivot
    matrix_column: Indices
    matrix_source: Indices  # which of the entries each place starts from
    jacobian_source: Indices
    unknown_place: Indices  # of f, w and nu
    equation_place: Indices
    constraints: int
    multipliers: int  # the user's constraints, which come first
    curved: bool
    curves: Numbers  # whether each constraint's gradient needs a correction
    constraint_start: Indices
    constraint_state: Indices
    constraint_level: Indices  # 0 for the user's, 1 for their rates, and so on
    state_level: Indices  # the lowest of a constraint that holds it


class Job(Protocol):
    """What one call asks for. It is the same for all members of an ensemble."""

    fixed_h: float  # signed; zero for adaptive steps
    rtol: float
    max_step: float
    stops: Numbers  # the times to land on
    stop_count: int
    wanted: int  # how many of the stops to record, or EVERY_STEP
    own_atol: bool  # the user gave none
    endless: bool
    may_split: bool
    samples: Numbers
    room: int  # for so many samples
    budget: int  # attempts at a step, before Python gets its turn
    slots: Numbers  # the addresses of a linked run's functions
    hands_back: bool  # whether quicker code is waiting for the hard steps to end

    stop: int  # the one being made for
    count: int  # samples taken
    recorded: bool  # whether the present state is among them
    source: Numbers  # what an entry point reads besides, and writes
    target: Numbers
    members: int  # of an ensemble in lanes
    first_member: int
    member_params: Numbers
    own_params: bool
    cancel: Numbers
    block: Numbers  # this one with each word once for each lane, from which they start
    signals: Numbers  # see stepping/inputs.py
    landings: Numbers  # knots of the inputs, in the order in which the run meets them
    landing: int
    log: Numbers  # see stepping/events.py
    logged: int
    log_room: int


class Choice(Protocol):
    """Of the solver for Newton's matrix, where factors are dear."""

    fastest_rate: float
    waves: bool
    degree: int
    filled: bool  # the factors' pattern has been found
    factored: bool
    excess_work: float  # of iterating, over solving with factors
    counted_h: float
    patience: float
    wasted_work: float  # in iterations that failed
    failures: int
    forgone: int  # choices to come, in which iteration is not considered
    interrupted: bool  # Python sets it, to end a long step


class State(Protocol):
    """Of one member. Counts and flags are Reals too, so that lanes can hold them."""

    t: Real
    status: Real
    steps: Real
    rejections: Real
    splits: Real
    iterations: Real
    rises: Real
    start_V: Real
    stiff_steps: Real
    first_rise: Real
    first_split: Real
    begun: Real
    first_t: Real
    h: Real  # the step being tried; zero in a lane that waits
    end: Real
    size: Real  # the length that error control wants
    longest: Real  # a limit on it beside max_step, or zero
    anchor: Real  # fixed steps count from here
    taken: Real
    cut: Real  # this step ends before the time that was planned
    off_grid: Real  # the last one did
    piece: Real  # the size of the steps that replace one with no solution
    pieces: Real
    glimpse_end: Real  # the time up to which `glimpse` was seen
    last_error: Real
    foreseen_error: Real
    strain: Real  # how often the quick step failed of late
    ceiling: Real  # on the size, since it failed in an oscillator
    ceiling_end: Real  # the count of steps at which that lapses
    by_newton: Real
    to_rounding: Real
    stubborn: Real
    stiffness: Real  # the largest squared pivot
    factored_h: Real
    negative_pivots: Real
    convergence: Real  # what was left of a defect after `sweeps` iterations
    last_correction: Real  # its size in the step before, in last digits
    known_t: Real  # the step that `x` belongs to, from which the next is guessed
    known_h: Real
    work: Real
    work_carry: Real
    loss: Real
    loss_carry: Real
    step_work: Real  # the `balance` of a splitting's last step
    step_loss: Real
    step_loss_size: Real
    watched: Real
    retries: Real
    lowest_V: Real
    lifted: Real  # see stepping/boundaries.py: 1 once it is, and 2 once it is seeded
    window_end: Real  # see `_watch_progress`
    window_length: Real
    window_t: Real
    window_pace: Real
    travel: Real
    stride: Real
    review: Real  # see stepping/rest.py
    deadline: Real
    distance: Real
    hunted: Real  # see stepping/events.py
    aim: Real
    before: Real
    beyond: Real
    passed: Real
    tries: Real
    last_aim: Real
    last_value: Real
    momentum_t: Real  # see mechanics/impulses.py
    due: Real  # how many rounds of events there have been at this time, if another is to come
    past_jump: Real  # the time from which events are on their new branches
    restarts: Real  # a reset has changed the state

    y: Vector
    params: Vector
    atol: Vector
    carry: Vector  # what rounding took from y, to be given back
    peak: Vector  # the largest size so far
    glimpse: Vector  # the same over this step's rejected attempts
    negligible: Vector
    floor: Vector  # the absolute part of this step's tolerance
    speed: Vector  # of a position, per unit of its velocity
    move: Vector
    x: Vector  # the unknowns, state by state; `move` itself if `width` is 1
    held: Vector  # each input's present piece
    watch: Vector  # each event's record
    first_rate: Vector  # f at the start of a one-stage step, where there are switches
    entered: Vector  # when each group of switches last had a zero, and would in this step
    noise: Vector  # a recent `field_size`, where f comes from a solve
    kept: Vector  # the factors of a steady matrix
    jacobian_entries: Vector
    factors: Vector
    pivots: Vector
    shift: Vector  # these three only if it `iterates`
    units: Vector
    pattern: Vector
    free: Vector  # room to borrow


class Equations(Protocol):
    """Every system supplies these. All but `energy` write `out`."""

    def energy(self, t: Real, y: Vector) -> Real: ...
    def gradient(self, t: Real, y: Vector, out: Vector) -> None: ...
    def field(self, t: Real, y: Vector, out: Vector) -> None: ...
    def field_size(self, t: Real, y: Vector, out: Vector) -> None: ...  # f's rounding, over eps
    def linearise(self, t: Real, y: Vector, out: Vector) -> None: ...  # the entries of f'
    def step_gradient(self, t: Real, y: Vector, z: Vector, d: Vector, out: Vector) -> None: ...


class Coupled(Protocol):
    """Newton's method needs these, where a step solves for all its unknowns x at once."""

    def residual(self, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None: ...
    def jacobian(self, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None: ...
    def factor_step(self, h: float) -> int: ...  # returns the number of negative pivots
    def solve_step(self, r: Numbers) -> None: ...


class Scheme(Protocol):
    """Every family supplies these, for the step of size h from y at t, with the unknowns x."""

    def quick_error(self, weights: Vector) -> Real: ...  # in tolerances
    def careful_error(self, weights: Vector) -> Real: ...
    def path_at(self, places: Real, out: Vector) -> None: ...

    def balance(self, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Real, Real, Real]:
        """The work, what is lost of V, and the size of the latter's terms."""


class Staged(Protocol):
    """What collocation needs of a system besides."""

    def sampled_gradient(self, t: Real, y: Vector, out: Vector) -> None: ...  # of corrected terms
    def sampled_change(self, t: Real, y: Vector, d: Vector) -> Real: ...
    def flow(self, t: Real, y: Vector, g: Vector, out: Vector) -> None: ...  # L g
    def power(self, t: Real, y: Vector, g: Vector) -> tuple[Real, Real, Real]: ...  # as `balance`


class Linear(Protocol):
    """A solver for I - shift J. A pack holds complex numbers, in pairs of lanes."""

    def factor(self, shift: Real) -> int: ...
    def back_substitute(self, b: Vector) -> None: ...


class Control(Protocol):
    """Fixed or adaptive steps."""

    def start_control(self) -> None: ...
    def plan(self, active: Test) -> None: ...
    def judge(self, solved: Test) -> Test: ...


class Extras(Protocol):
    """A call to one of these that nothing supplies does nothing, and returns zero."""

    def quick_step(self, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Test, Real]: ...
    def careful_step(self) -> bool: ...
    def rough_step(self) -> bool: ...  # solved to the tolerance only
    def raises_V(self, roundings: float) -> bool: ...
    def driven_gain(self) -> tuple[bool, float]: ...
    def scout(self, shares: Vector) -> bool: ...
    def newton_step(self, tries: int) -> bool: ...
    def correction(self, t: Real, h: Real, x: Vector, y: Vector, out: Vector) -> None: ...
    def damp_stiff(self, t: Real, y: Vector, h: Real, out: Vector) -> None: ...
    def loses_digits(self, y: Vector) -> Test: ...  # L magnifies a gradient that cancels
    def drift(self, y: Vector, d: Vector) -> Real: ...  # of linear invariants, over their terms
    def keeps_sign(self) -> Test: ...  # the parameters alone keep V from rising
    def steady(self, early: float, late: float) -> bool: ...  # no switch lies between these times
    def undisturbed(self, early: float, late: float, y: Vector) -> bool: ...
    def switch_values(self, t: Real, y: Vector, out: Vector) -> None: ...
    def event_values(self, t: Real, y: Vector, out: Vector) -> None: ...
    def event_sizes(self, t: Real, y: Vector, out: Vector) -> None: ...
    def event_rates(self, t: Real, y: Vector, out: Vector) -> None: ...  # see stepping/saltation.py
    def event_variations(self, t: Real, y: Vector, out: Vector) -> None: ...
    def reset(self, event: int, t: Real, y: Vector, out: Vector) -> None: ...

    def root(self) -> None: ...  # what an entry point runs
    def find_speeds(self) -> None: ...
    def find_negligible(self) -> None: ...
    def leave_boundary(self) -> bool: ...
    def refill_boundary(self) -> None: ...
    def settle(self) -> None: ...
    def land_on_piece(self) -> None: ...
    def land_on_switch(self) -> None: ...
    def land_on_knot(self) -> None: ...
    def skips_window(self) -> bool: ...
    def start_events(self) -> None: ...
    def land_on_event(self) -> None: ...
    def overshoots_event(self) -> bool: ...
    def fire_events(self) -> None: ...
    def watch_rise(self, accepted: Test) -> Test: ...
    def keep_books(self) -> None: ...
    def watch_rest(self) -> None: ...


class Loops(Protocol):
    """A large system prints these, and `looped/` makes the rest of them. Each adds to `out`."""

    def add_exact_gradient(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_sampled_gradient(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_gradient_size(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_hessian(self, t: Real, y: Vector, out: Vector) -> None: ...
    def short_energy(self, t: Real, y: Vector) -> Real: ...  # the terms of few states
    def short_change(self, t: Real, y: Vector, z: Vector, d: Vector) -> Real: ...
    def add_step_gradient(self, t: Real, y: Vector, z: Vector, d: Vector, out: Vector) -> Real: ...
    def add_step_rates(self, t: Real, y: Vector, z: Vector, d: Vector, out: Vector) -> None: ...
    def move_gradient(self, i: int, t: Real, y: Vector, d: Real) -> tuple[Real, Real]: ...
    def add_flow(self, t: Real, y: Vector, z: Vector, h: float, g: Vector, out: Vector) -> None: ...
    def add_flow_entries(self, t: Real, y: Vector, z: Vector, h: float, out: Vector) -> None: ...
    def add_forcing(self, t: Real, y: Vector, z: Vector, out: Vector) -> None: ...
    def add_forcing_size(self, t: Real, y: Vector, z: Vector, out: Vector) -> None: ...

    def add_field_rates(self, t: Real, y: Vector, g: Vector, out: Vector) -> None: ...

    def add_flow_size(
        self, t: Real, y: Vector, z: Vector, h: float, g: Vector, out: Vector
    ) -> None: ...

    def add_flow_rates(
        self, t: Real, y: Vector, z: Vector, h: float, g: Vector, out: Vector
    ) -> None: ...


class LongSums(Protocol):
    """For a V with functions of long sums u: printed inner and outer parts, then their chain."""

    def add_inner_terms(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_inner_sizes(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_inner_gradient(self, t: Real, y: Vector, weights: Vector, out: Vector) -> None: ...
    def add_inner_gradient_size(self, t: Real, y: Vector, weights: Vector, out: Vector) -> None: ...
    def add_inner_rates(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_inner_slopes(self, i: int, t: Real, y: Vector, d: Real, out: Vector) -> None: ...
    def outer_energy(self, t: Real, u: Vector) -> Real: ...
    def outer_slope(self, i: int, t: Real, u: Vector, d: Real, v: Vector) -> tuple[Real, Real]: ...
    def add_outer_gradient(self, t: Real, u: Vector, out: Vector) -> None: ...
    def add_outer_gradient_size(self, t: Real, u: Vector, sizes: Vector, out: Vector) -> None: ...
    def add_outer_rates(self, t: Real, u: Vector, out: Vector) -> None: ...
    def add_chained_rates(self, t: Real, y: Vector, factors: Vector, out: Vector) -> None: ...

    def long_energy(self, t: Real, y: Vector) -> Real: ...
    def long_change(self, t: Real, y: Vector, d: Vector) -> Real: ...
    def add_long_gradient(self, t: Real, y: Vector, share: float, out: Vector) -> None: ...
    def add_long_gradient_size(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_long_rates(self, t: Real, y: Vector, share: float, out: Vector) -> None: ...
    def add_long_step_gradient(self, t: Real, y: Vector, d: Vector, out: Vector) -> Real: ...
    def start_sums(self, t: Real, y: Vector, running: Vector) -> None: ...
    def long_slope(self, i: int, t: Real, y: Vector, d: Real, u: Vector) -> tuple[Real, Real]: ...
    def move_sums(self, i: int, t: Real, y: Vector, d: Real, running: Vector) -> Real: ...


class Implicit(Protocol):
    """For an f that comes from a linear solve: six are printed, and `mechanics/` has the rest."""

    def add_entries(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_loads(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_momenta(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_constraints(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_constraint_sizes(self, t: Real, y: Vector, out: Vector) -> None: ...
    def add_constraint_changes(
        self, t: Real, y: Vector, z: Vector, d: Vector, c: Vector
    ) -> None: ...

    def decompose(self, entries: Vector, lu: Vector) -> None: ...
    def substitute(self, lu: Vector, x: Vector) -> None: ...
    def factorise(self, t: Real, y: Vector, lu: Vector) -> None: ...
    def solve_matrix(self, t: Real, y: Vector, x: Vector) -> None: ...
    def solve_rates(self, t: Real, y: Vector, x: Vector) -> None: ...
    def bend_constraints(self, t: Real, x: Vector, y: Vector, C: Vector, out: Vector) -> None: ...
    def find_offsets(self, t: Real, y: Vector, doubts: Vector, out: Vector) -> None: ...
    def find_way_back(self, t: Real, y: Vector, offsets: Vector, out: Vector) -> None: ...
    def find_multipliers(self, t: Real, y: Vector, out: Vector) -> None: ...
    def check_constraints(self) -> None: ...
    def undo_drift(self) -> None: ...
    def has_weak_pivot(self, t: Real, y: Vector, change: float) -> bool: ...
    def has_degenerated(self, t: Real, y: Vector) -> bool: ...
    def apply_impulse(self, arrived: bool) -> None: ...
    def guard_start(self) -> None: ...
    def guard_step(self, accepted: Test) -> Test: ...


class Substeps(Protocol):
    """Of a splitting. A substep has `count` unknowns, and its matrices are dense, row by row."""

    def substep(
        self, number: int, t: Real, y: Vector, h: Real, out: Vector
    ) -> tuple[Test, Real, Real, Real, Real]:
        """Adds its move to y and `out`. Returns whether it did, the iterations and the balance."""

    def solve_substep(
        self, number: int, t: Real, y: Vector, h: Real, out: Vector
    ) -> tuple[Test, Real, Real, Real, Real]: ...

    def add_substep_gradient(
        self, number: int, count: int, t: Real, y: Vector, h: Real, d: Vector,
        out: Vector, sizes: Vector, rates: Vector,
    ) -> None: ...  # fmt: skip

    def add_substep_flow(
        self, number: int, count: int, t: Real, y: Vector, h: Real, d: Vector, g: Vector,
        pushes: Vector, entries: Vector, sizes: Vector, rates: Vector,
    ) -> None: ...  # fmt: skip


class Run(
    Constants, Job, Choice, State, Equations, Coupled, Scheme, Staged, Linear, Control, Extras,
    Loops, LongSums, Implicit, Substeps, Protocol,
):  # fmt: skip
    """The first argument of every compiled function."""


def _methods(*protocols: type) -> dict[str, dict[str, Any]]:
    members = (item for protocol in protocols for item in vars(protocol).items())
    return {name: method.__annotations__ for name, method in members if name[0] != "_"}


FIELDS = {k: v for part in (Job, State, Choice, Constants) for k, v in part.__annotations__.items()}
SLOTS = _methods(
    Equations, Coupled, Scheme, Staged, Linear, Control, Extras, Loops, LongSums, Implicit, Substeps
)
# A run is one block of 8-byte words: these fields, then the vectors, then room to borrow.
WORD = {name: k for k, name in enumerate(FIELDS)}
