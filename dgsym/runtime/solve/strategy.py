"""Which iteration solves a step.

An easy step is solved by fixed-point iteration, or by the system's own printed solver. A hard one,
for which those fail, gets Newton's method with continuation. Adaptive steps of the damped family
get simplified Newton to the tolerance, as in Radau codes.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Run, Test, fills
from dgsym.runtime.control.contract import StepSize, is_far_from_tolerance, stay_below_step
from dgsym.runtime.control.fixed import FixedSteps, land_on_piece, split
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.packs import every, usually, where
from dgsym.runtime.solve.branch import MOST_CONTINUATIONS
from dgsym.runtime.solve.contract import Method, Solver
from dgsym.runtime.stepping.boundaries import Boundary, keep_absent, leave_boundary, refill_boundary
from dgsym.runtime.stepping.status import EASY_AGAIN, NEEDS_SOLVER, stop

# The count of convergence failures decays with each step. Past the first, Newton's method is used.
_MOST_FAILURES, _FAILURE_DECAY = 2.5, 0.96
_STIFF_PIVOT = 1e4  # squared: the step is some hundreds of times the fastest time scale


@inlined
def _note_failure(run: Run, failed: Test) -> None:
    """In an oscillator, a failure near the size that accuracy allows hardly tells of stiffness."""
    stiff = is_far_from_tolerance(run) | (Solver(run).failure_count > _MOST_FAILURES - 0.5)
    mild = failed & ~stiff & (run.rotates and not run.has_mass_matrix)
    # A mechanism's f costs a solve, so Newton's longer steps and fewer iterations soon pay.
    full = 2.0 * _MOST_FAILURES if run.has_mass_matrix and NewtonMatrix(run).rows == run.n else 1.0
    Solver(run).failure_count += where(failed, where(mild, 0.25, full), 0.0)
    stay_below_step(run, mild)


@inlined
def note_accepted(run: Run, accepted: Test) -> None:
    solver = Solver(run)
    if not run.lockstep:
        eased = where(solver.failure_count > 0.1, _FAILURE_DECAY * solver.failure_count, 0.0)
        solver.failure_count = where(accepted, eased, solver.failure_count)


@inlined
def solve_planned(run: Run, active: Test) -> Test:
    solver = Solver(run)
    solved = active & ~active
    solver.by_newton, solver.to_rounding, solver.has_balance = 0.0, 1.0, 0.0
    # A step that ends on an event must be solved to rounding.
    to_tolerance = run.fixed_h == 0.0 and every(run.locating == 0.0)
    if Method(run).damped and to_tolerance:
        solver.by_newton = 1.0 if run.has_newton else 0.0
        if run.constraints:  # a step that is solved to the tolerance would keep them no better
            return solved | Solver(run).newton_step(1)
        return solved | Solver(run).inexact_step()
    keeps_failing = every(solver.failure_count >= _MOST_FAILURES)
    if solver.solves_easy_steps and (run.lockstep or not keeps_failing):
        if solver.projects and to_tolerance and not (run.lockstep or run.endless):
            solved = Solver(run).projected_step()
        else:
            solved, iterations = Solver(run).solve_easy_step(run.t, run.y, run.h, solver.x)
            solved = solved & active
            run.iterations += iterations
        if usually(every(solved | ~active)):
            return solved
        _note_failure(run, active & ~solved)
    # For an adaptive step, a shorter one is the cheap cure.
    no_cure = run.fixed_h != 0.0 or not solver.solves_easy_steps
    hard = (solver.failure_count >= _MOST_FAILURES) | no_cure
    if run.has_newton and every(hard):
        return solved | Solver(run).solve_hard_step()
    stop(run, active & ~solved & hard, NEEDS_SOLVER)
    return solved


@inlined
def solve_hard_step(run: Run) -> bool:
    solver = Solver(run)
    adaptive, solver.by_newton = run.fixed_h == 0.0, 1.0
    # Continuation pays only if failures alone hold the size down.
    persist = not adaptive or (solver.needs_continuation != 0.0 and is_far_from_tolerance(run))
    solved = Solver(run).newton_step(MOST_CONTINUATIONS if persist else 1)
    solver.needs_continuation = persist or (run.steps > 0.0 and not solved)
    # Steps that are still growing fast are not held back.
    held = abs(run.h) < 0.05 * abs(run.t - run.first_t) and StepSize(run).size < 0.4 * run.max_step
    stiff = not Method(run).damped and NewtonMatrix(run).stiffness > _STIFF_PIVOT
    solver.stiff_steps += adaptive and solved and held and stiff
    if not (solved or adaptive):
        split(run)
    return solved


@inlined
def hand_back(run: Run) -> None:
    """To inlined code, once steps are easy again."""
    easy = Solver(run).failure_count + abs(FixedSteps(run).piece) + Boundary(run).lifted == 0.0
    stop(run, Solver(run).hands_back and easy, EASY_AGAIN)


NEWTON = fills(
    solve_hard_step, hand_back, land_on_piece, leave_boundary, keep_absent, refill_boundary
)
