"""What a method offers the step loop, and what its solvers share among themselves."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import (
    Column,
    Constant,
    Indices,
    Numbers,
    Option,
    Part,
    Real,
    Run,
    Table,
    Test,
    Vector,
    computed,
)
from dgsym.runtime.linear.contract import forget_factors
from dgsym.runtime.simd.packs import every

Powers = tuple[Real, Real, Real]  # the work, the dissipation, and the size of the latter's terms


class Method(Part):
    """Once a step is solved, these tell of it."""

    damped: Constant[bool]  # of the Radau family, which damps stiff modes
    corrected: Constant[bool]  # quadrature is inexact, so the gradient needs a correction

    def estimate_error(self, weights: Vector) -> Real: ...  # in tolerances
    def estimate_filtered_error(self, weights: Vector) -> Real: ...  # after Newton's method
    def path_at(self, places: Real, out: Vector) -> None: ...

    def balance(self, t: Real, y: Vector, h: Real, x: Vector) -> Powers: ...


class Solver(Part):
    """Of the equations of the step of size h from y at t, for its unknowns x."""

    width: Constant[int]  # unknowns per state: 1, or the nodes, padded to fill a register
    unknowns: Constant[int]
    solves_easy_steps: Constant[bool]
    projects: Constant[bool]  # adaptive steps are solved to the tolerance; see projection.py
    one_root: Constant[bool]
    compensated: Constant[bool]  # see cancellation.py
    hands_back: Option[bool]  # whether inlined code is waiting for the hard steps to end

    x: Vector = computed(lambda c: c.unknowns)  # state by state; `move` itself if `width` is 1
    known_t: Real  # the step that x belongs to, from which the next is predicted
    known_h: Real
    failure_count: Real  # a decaying count of convergence failures
    needs_continuation: Real  # the last step needed continuation
    by_newton: Real
    to_rounding: Real
    stiff_steps: Real
    convergence: Real  # what was left of a defect after `sweeps` iterations
    last_correction: Real  # its size in the step before, in last digits
    least_error: Real  # what V shows of it, in tolerances: a failed projection, or inexact work
    has_balance: Real  # a solver has needed the step's `balance`, and left it in the next three
    step_work: Real
    step_dissipation: Real
    step_terms: Real
    speed: Vector  # of a position, per unit of its velocity
    first_rate: Vector = computed(lambda c: c.n * bool(c.switches))  # f at a one-stage step's start

    def solve_easy_step(self, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Test, Real]: ...
    def projected_step(self) -> Test: ...
    def keep_casimirs(self, t: Real, y: Vector, d: Vector, out: Vector) -> Real: ...
    def solve_hard_step(self) -> bool: ...
    def inexact_step(self) -> bool: ...  # solved to the tolerance only
    def newton_step(self, tries: int) -> bool: ...
    def hand_back(self) -> None: ...
    def predict_by_descent(self, increments: Vector) -> bool: ...
    def find_speeds(self) -> None: ...
    def residual(self, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None: ...
    def jacobian(self, t: Real, y: Vector, h: Real, x: Vector, out: Vector) -> None: ...
    def factor_step(self, h: float) -> int: ...  # returns the number of negative pivots
    def solve_step(self, r: Numbers) -> None: ...
    def correction(self, t: Real, h: Real, x: Vector, y: Vector, out: Vector) -> None: ...
    def raises_V(self, roundings: float) -> bool: ...
    def driven_gain(self, stages: Vector, gradients: Vector) -> tuple[float, float]: ...
    def energy_size(self, t: Real, y: Vector, out: Vector) -> None: ...  # V's rounding, over eps
    def damp_stiff(self, t: Real, y: Vector, h: Real, out: Vector) -> None: ...
    def drift(self, y: Vector, d: Vector) -> Real: ...  # of linear invariants, over their terms


class Tableau(Part):
    """Of collocation. Its unknowns are the stage increments h b f; see schemes/tableau.py."""

    kinked: Constant[bool]  # the correction covers a kink of V
    resampled: Constant[bool]  # there are more nodes than stages, for a better quadrature
    apart: Constant[bool]  # and L varies, so that it is taken at the stages instead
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
    start_weight: Constant[float]
    path_at_probes: Table
    propagation: Constant[float]
    sweeps: Constant[int]  # fixed-point iterations that shrink a defect as much as f' does
    sources: Indices  # whose increments give a state's path: its own, its velocity's, or n for none
    sampled: Indices  # whether each state is in a term that the correction covers
    shifts: Column  # eigenvalues, as (real, imaginary) pairs
    to_eigen: Table
    from_eigen: Table
    plain_filter: Column
    defect_filter: Column
    second_filter: Column
    quadrature_filter: Column


@inlined
def forget_last_step(run: Run) -> None:
    """After the state has jumped, that step predicts nothing, and its factors do not fit."""
    Solver(run).known_h = 0.0
    forget_factors(run)


@inlined
def keep_balance(run: Run, balance: Powers) -> None:
    solver = Solver(run)
    solver.step_work, solver.step_dissipation, solver.step_terms = balance
    solver.has_balance = 1.0


@inlined
def step_balance(run: Run) -> Powers:
    """The `balance` of the step that was solved."""
    solver = Solver(run)
    if every(solver.has_balance == 0.0):
        return Method(run).balance(run.t, run.y, run.h, solver.x)
    return solver.step_work, solver.step_dissipation, solver.step_terms


@inlined
def local_error(run: Run, weights: Vector) -> Real:
    """Of the step that was solved, in the tolerances whose inverses are the weights."""
    if every(Solver(run).by_newton == 0.0):
        return Method(run).estimate_error(weights)
    return Method(run).estimate_filtered_error(weights)
