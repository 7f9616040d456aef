"""How a run ends, and how a step ends early."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Test
from dgsym.runtime.simd.packs import where

# Why the compiled loop returned. The failures are also the codes of solve_batch's status.
FINISHED, NO_SOLUTION, STEP_TOO_SMALL, TOLERANCE_TOO_TIGHT, OUTSIDE_DOMAIN = range(5)
WRONG_LENGTH, OUT_OF_STORAGE, CANCELLATION, NO_PROGRESS, NO_REST, PILE_UP, SINGULAR = range(5, 12)
OFF_CONSTRAINTS, SINGULAR_START = range(12, 14)
GOING, NEEDS_SOLVER, EASY_AGAIN, SLOW, AT_REST, AT_EVENT = range(-1, -7, -1)


@inlined
def stop(run: Run, lanes: Test, status: int) -> None:
    """The first reason stands."""
    run.status = where(lanes & (run.status == GOING), status, run.status)


@inlined
def cut_step(run: Run, time: float) -> None:
    """Ends the planned step at this time, if it lies inside."""
    if (time - run.t) * run.h > 0.0 and (run.end - time) * run.h > 0.0:
        run.h, run.end, run.cut = time - run.t, time, 1.0


@inlined
def shortest_step(run: Run) -> Real:
    """Below it, the rounding of the time blurs a step's nodes."""
    return 32.0 * EPS * abs(run.t) + TINY
