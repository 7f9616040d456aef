"""Which solver a step gets. A quick one tries first, and Newton's method takes what it leaves."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import NEEDS_SOLVER, Run, Test
from dgsym.runtime.control.fixed import land_on_piece, split
from dgsym.runtime.simd.packs import every, usually, where
from dgsym.runtime.solve.branch import MOST_CONTINUATIONS, newton_step
from dgsym.runtime.stepping.boundaries import leave_boundary, refill_boundary
from dgsym.runtime.stepping.status import stop

# Failed quick steps add to the strain, which decays. Past the limit, Newton takes over.
_STRAIN_LIMIT, STRAIN_DECAY = 2.5, 0.96
# Else a loose tolerance would ask for the size that failed at every second step.
_CEILING, _CEILING_STEPS = 0.8, 12.0
_STIFF_PIVOT = 1e4  # squared: the step is some hundreds of times the fastest time scale


@inlined
def _note_failure(run: Run, failed: Test) -> None:
    """In an oscillator, a failure near the size that accuracy allows hardly tells of stiffness."""
    stiff = (run.foreseen_error == math.inf) | (run.strain > _STRAIN_LIMIT - 0.5)
    mild = failed & ~stiff & (run.rotates and not run.implicit)
    # A mechanism's f costs a solve, so Newton's longer steps and fewer iterations soon pay.
    full = 2.0 * _STRAIN_LIMIT if run.implicit and run.rows == run.n else 1.0
    run.strain += where(failed, where(mild, 0.25, full), 0.0)
    run.ceiling = where(mild, _CEILING * abs(run.h), run.ceiling)
    run.ceiling_end = where(mild, run.steps + _CEILING_STEPS, run.ceiling_end)


@inlined
def solve_planned(run: Run, active: Test) -> Test:
    solved = active & ~active
    run.by_newton, run.to_rounding = 0.0, 1.0
    if run.damped and run.fixed_h == 0.0 and every(run.hunted == 0.0):  # an event needs rounding
        run.by_newton = 1.0 if run.careful else 0.0
        return solved | run.rough_step()
    if run.has_quick_step and (run.lockstep or not every(run.strain >= _STRAIN_LIMIT)):
        solved, iterations = run.quick_step(run.t, run.y, run.h, run.x)
        solved = solved & active
        run.iterations += iterations
        if usually(every(solved | ~active)):
            return solved
        _note_failure(run, active & ~solved)
    # For an adaptive step, a shorter one is the cheap cure.
    hard = (run.strain >= _STRAIN_LIMIT) | (run.fixed_h != 0.0 or not run.has_quick_step)
    if run.careful and every(hard):
        return solved | run.careful_step()
    stop(run, active & ~solved & hard, NEEDS_SOLVER)
    return solved


@inlined
def careful_step(run: Run) -> bool:
    adaptive, run.by_newton = run.fixed_h == 0.0, 1.0
    # Continuation pays only if failures alone hold the size down.
    persist = not adaptive or (run.stubborn != 0.0 and run.foreseen_error == math.inf)
    solved = run.newton_step(MOST_CONTINUATIONS if persist else 1)
    run.stubborn = persist or (run.steps > 0.0 and not solved)
    # Steps that are still growing fast are not held back.
    held = abs(run.h) < 0.05 * abs(run.t - run.first_t) and run.size < 0.4 * run.max_step
    run.stiff_steps += (
        adaptive and solved and held and not run.damped and run.stiffness > _STIFF_PIVOT
    )
    if not (solved or adaptive):
        split(run)
    return solved


CAREFUL = {
    "careful_step": careful_step,
    "newton_step": newton_step,
    "land_on_piece": land_on_piece,
    "leave_boundary": leave_boundary,
    "refill_boundary": refill_boundary,
}
