"""Steps of a given size. One that has no solution is covered in pieces."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, Part, Real, Run, Test, fills
from dgsym.runtime.control.tolerances import note_peaks
from dgsym.runtime.simd.packs import every, maximum, minimum, usually, where
from dgsym.runtime.stepping.boundaries import seed_boundary
from dgsym.runtime.stepping.status import NO_SOLUTION, cut_step, stop

_MOST_PIECES = 100_000
_PIECE_GROWTH = 1.5  # slower than the halving, so that a hard passage is not failed at every piece


class FixedSteps(Part):
    anchor: Real  # the last stop, from which steps are counted, so that the time does not drift
    taken: Real
    off_grid: Real  # the last step ended before the time that was planned
    piece: Real  # the size of the steps that replace one with no solution
    pieces: Real
    splits: Real
    first_split: Real


@inlined
def start_fixed(run: Run) -> None:
    own = FixedSteps(run)
    own.anchor, own.taken, own.off_grid = run.t, 0.0, 0.0


@inlined
def _far_from_stop(run: Run) -> bool:
    """Sets the end of the next step."""
    own, h = FixedSteps(run), run.fixed_h
    run.end = own.anchor + (own.taken + 1.0) * h
    return every((run.stops[run.next_stop] - run.end) * h > h * h)


@inlined
def plan_fixed(run: Run, active: Test) -> None:
    own = FixedSteps(run)
    if _far_from_stop(run) and every(own.off_grid == 0.0):
        run.h = run.fixed_h
        return
    h, end, goal = run.fixed_h, run.end, run.stops[run.next_stop]
    slack = minimum(4.0 * EPS * maximum(abs(own.anchor), abs(goal)), 1e-3 * abs(h))
    arrives = abs(goal - end) <= slack
    overshoots = ~arrives & ((end - goal) * h > 0.0)
    run.end = where(arrives | overshoots, goal, end)
    run.h = where(overshoots | (own.off_grid != 0.0), run.end - run.t, h)


@inlined
def plan_holds(run: Run) -> bool:
    if not run.lockstep or run.events or run.switched:
        return False
    return usually(_far_from_stop(run)) and usually(every(run.h == run.fixed_h))


@inlined
def judge_fixed(run: Run, solved: Test) -> Test:
    return solved


@inlined
def advance_fixed(run: Run) -> None:
    own = FixedSteps(run)
    own.taken, own.off_grid = own.taken + (1.0 - run.cut), run.cut
    if run.steep:
        note_peaks(run)
    if run.has_newton:
        grown = _PIECE_GROWTH * maximum(abs(run.h), abs(own.piece)) * where(run.h > 0.0, 1.0, -1.0)
        own.piece = where((run.cut != 0.0) & (own.piece != 0.0), grown, 0.0)
        own.pieces = run.cut * (own.pieces + 1.0)


@inlined
def land_on_piece(run: Run) -> None:
    own, length = FixedSteps(run), seed_boundary(run)
    if length and run.fixed_h:
        own.piece = length
    if own.piece != 0.0 and abs(run.h) > 1.01 * abs(own.piece):  # or a sliver would be left
        cut_step(run, run.t + own.piece)


@inlined
def split(run: Run) -> None:
    """Halves the pieces in which this step is covered, while that can still help."""
    own = FixedSteps(run)
    if own.piece == 0.0:
        own.first_split = own.first_split if own.splits else run.t
        own.splits += 1.0
    own.piece = 0.5 * run.h
    resolved = abs(own.piece) > 4.0 * EPS * abs(run.t) + 1e-20 * abs(run.fixed_h)
    stop(run, not (run.may_split and resolved and own.pieces < _MOST_PIECES), NO_SOLUTION)


FIXED = fills(
    plan_holds,
    start_control=start_fixed,
    pass_stop=start_fixed,
    plan=plan_fixed,
    judge=judge_fixed,
    advance=advance_fixed,
)
