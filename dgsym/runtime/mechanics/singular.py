"""Whether the linear system is singular: at the start, within a step, or where a run is stuck."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted, viewed
from dgsym.runtime.contracts import GOING, SINGULAR, SINGULAR_START, Real, Run, Test, Vector
from dgsym.runtime.mechanics.matrix import factor_words, find_entries, first_lane, spread_out
from dgsym.runtime.mechanics.nudges import lane_numbers, nudge
from dgsym.runtime.simd.packs import every, where
from dgsym.runtime.stepping.status import stop

# How much a nudge of the entries may change a pivot. Past the first, it has three digits left.
# Past the second it has ten, which is suspect only in a run that is stuck.
_SINGULAR_CHANGE, _SUSPECT_CHANGE = 1e5, 1e-2
_SUSPECT_FALL = 1e4  # of a pivot since the start, in a run that is stuck
_NOISE_STEPS = 8.0  # between estimates of f's rounding, each of which costs a few iterations


@inlined
def _pivots(run: Run, lu: Vector, i: int) -> tuple[float, float]:
    """In the first two lanes."""
    inverses = viewed(shifted(lu, run.row_diagonal[i]), 0.0)
    return 1.0 / inverses[0], 1.0 / inverses[1]


@inlined
def has_weak_pivot(run: Run, t: Real, y: Vector, change: float) -> bool:
    """Whether a pivot is zero, or a nudge of the entries changes it by so many times its size."""
    run, Y = borrow(run, run.n, run.nodes, 1)
    run, entries = borrow(run, run.entries, run.nodes, 1)
    run, lu = borrow(run, factor_words(run), run.nodes, 1)
    spread_out(run, y, Y)
    find_entries(run, t, Y, entries)
    lanes = lane_numbers(run)
    for e in range(run.entries):
        if not abs(first_lane(entries, e)) < math.inf:  # outside the domain, which is told of later
            return False
        entries[e] += entries[e] * nudge(e, math.sqrt(lanes + math.pi)) * lanes
    run.decompose(entries, lu)
    for i in range(run.matrix_size):
        plain, nudged = _pivots(run, lu, i)
        if not abs(nudged - plain) < change * abs(plain):
            return True
    return False


@inlined
def _factor_both(run: Run, t: Real, y: Vector, end: Real, z: Vector, lu: Vector) -> None:
    """y in the first lane, and z in the others."""
    run, Y = borrow(run, run.n, run.nodes, 1)
    first = lane_numbers(run) == 0.0
    for i in range(run.n):
        Y[i] = where(first, y[i], z[i])
    run.factorise(where(first, t, end), Y, lu)


@inlined
def has_degenerated(run: Run, t: Real, y: Vector) -> bool:
    """Whether the matrix has become nearly singular since the run was at y."""
    run, lu = borrow(run, factor_words(run), run.nodes, 1)
    _factor_both(run, t, y, run.t, run.y, lu)
    for i in range(run.matrix_size):
        before, now = _pivots(run, lu, i)
        if not abs(before) < _SUSPECT_FALL * abs(now):
            return True
    return run.has_weak_pivot(run.t, run.y, _SUSPECT_CHANGE)


@inlined
def _changes_sign(run: Run) -> bool:
    """Whether the determinant of some block does, over the step."""
    run, z = borrow(run, run.n, run.t, 1)
    run, lu = borrow(run, factor_words(run), run.nodes, 1)
    for i in range(run.n):
        z[i] = run.y[i] + run.move[i]
    _factor_both(run, run.t, run.y, run.end, z, lu)
    for block in range(run.blocks):
        flipped = False
        for i in range(run.block_start[block], run.block_start[block + 1]):
            before, after = _pivots(run, lu, i)
            flipped ^= (before < 0.0) != (after < 0.0)
        if flipped:
            return True
    return False


@inlined
def _refresh_noise(run: Run) -> None:
    run.field_size(run.t, run.y, run.noise)
    for i in range(run.n):
        run.noise[i] = run.noise[i] if run.noise[i] < math.inf else 0.0


@inlined
def guard_start(run: Run) -> None:
    _refresh_noise(run)
    run.check_constraints()
    stop(run, run.has_weak_pivot(run.t, run.y, _SINGULAR_CHANGE), SINGULAR_START)


@inlined
def guard_step(run: Run, accepted: Test) -> Test:
    """Returns whether the step still stands."""
    if every(~accepted):
        return accepted
    stop(run, not run.steady_matrix and _changes_sign(run), SINGULAR)
    run.undo_drift()
    if run.steps % _NOISE_STEPS == _NOISE_STEPS - 1.0:
        _refresh_noise(run)
    for i in range(run.n):  # differences take their scale from this
        run.peak[i] = max(run.peak[i], abs(run.y[i]))
    return run.status == GOING


GUARDED = {
    "guard_start": guard_start,
    "guard_step": guard_step,
    "has_weak_pivot": has_weak_pivot,
    "has_degenerated": has_degenerated,
}
