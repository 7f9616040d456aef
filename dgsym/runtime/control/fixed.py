"""Steps of a given size. One that has no solution is covered in pieces."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, NO_SOLUTION, Run, Test
from dgsym.runtime.simd.packs import every, maximum, minimum, where
from dgsym.runtime.stepping.boundaries import seed_boundary
from dgsym.runtime.stepping.status import cut_step, stop

_MOST_PIECES = 100_000


@inlined
def start_fixed(run: Run) -> None:
    run.taken = run.off_grid = 0.0


@inlined
def far_from_stop(run: Run) -> bool:
    """Sets the end of the next step: a multiple of h from the last stop, so it does not drift."""
    h = run.fixed_h
    run.end = run.anchor + (run.taken + 1.0) * h
    return every((run.stops[run.stop] - run.end) * h > h * h)


@inlined
def plan_fixed(run: Run, active: Test) -> None:
    if far_from_stop(run) and every(run.off_grid == 0.0):
        run.h = run.fixed_h
        return
    h, end, goal = run.fixed_h, run.end, run.stops[run.stop]
    slack = minimum(4.0 * EPS * maximum(abs(run.anchor), abs(goal)), 1e-3 * abs(h))
    arrives = abs(goal - end) <= slack
    overshoots = ~arrives & ((end - goal) * h > 0.0)
    run.end = where(arrives | overshoots, goal, end)
    run.h = where(overshoots | (run.off_grid != 0.0), run.end - run.t, h)


@inlined
def judge_fixed(run: Run, solved: Test) -> Test:
    return solved


@inlined
def land_on_piece(run: Run) -> None:
    if run.lifted == 1.0 and run.may_split:
        seed_boundary(run)
    if run.piece != 0.0 and abs(run.h) > 1.01 * abs(run.piece):  # or a sliver would be left
        cut_step(run, run.t + run.piece)


@inlined
def split(run: Run) -> None:
    """Halves the pieces in which this step is covered, while that can still help."""
    if run.piece == 0.0:
        run.first_split = run.first_split if run.splits else run.t
        run.splits += 1.0
    run.piece = 0.5 * run.h
    resolved = abs(run.piece) > 4.0 * EPS * abs(run.t) + 1e-20 * abs(run.fixed_h)
    stop(run, not (run.may_split and resolved and run.pieces < _MOST_PIECES), NO_SOLUTION)


FIXED = {"start_control": start_fixed, "plan": plan_fixed, "judge": judge_fixed}
