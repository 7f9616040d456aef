"""What error each state may have. Unless the user gives an atol, it knows no units."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import (
    EPS,
    TINY,
    Constant,
    Indices,
    Numbers,
    Option,
    Part,
    Real,
    Run,
    Test,
    Vector,
    fills,
)
from dgsym.runtime.simd.packs import every, maximum, usually, where
from dgsym.runtime.solve.cancellation import relaxation
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.boundaries import UNSEEN, Boundary
from dgsym.runtime.stepping.status import shortest_step
from dgsym.runtime.vectors import clear, copy_to, finite_or_zero

# A state is followed to rtol until it is this share of the largest that it has been.
_SHARE_OF_PEAK = 1e-3
# A state that starts from zero like t^k errs by its own size in any first step. The longer steps
# that were rejected show what size matters. Their moves are inaccurate, hence the small share.
_SHARE_OF_REJECTED = 0.03
_NEWBORN = 1e-6  # of its size after the step, at most, before it
_SHARE_OF_TIME = 1.0 / 64.0  # the time has one rounding, and needs no allowance for many
_NOISE = 64.0 * EPS  # times h and f's terms: a move that is no more than this is rounding


class Tolerances(Part):
    """State i may err by `floor[i] + rtol * abs(y[i])`."""

    scale_group: Indices  # the scale group of each state: states of one number play the same part
    group_fractions: Constant[Numbers]  # of the group's largest, below which a state is negligible
    own_atol: Option[bool]  # the user gave none

    atol: Vector
    floor: Vector
    peak: Vector  # the largest size so far
    negligible: Vector
    rejected_move: Vector  # of a state that is leaving zero, the largest in a rejected step
    rejected_end: Real  # the time at which that step ended

    def find_negligible(self) -> None: ...


@inlined
def tolerance_of(run: Run, i: int) -> Real:
    return Tolerances(run).floor[i] + run.rtol * abs(run.y[i])


@inlined
def share_tolerance(run: Run, i: int, other: int) -> None:
    """For this step, state i may err by as much more as the other may."""
    Tolerances(run).floor[i] += tolerance_of(run, other)


@inlined
def start_tolerances(run: Run) -> None:
    Tolerances(run).rejected_end = run.t


@inlined
def note_peaks(run: Run) -> None:
    peak = Tolerances(run).peak
    for i in range(run.n):
        peak[i] = maximum(peak[i], abs(run.y[i]))


@inlined
def find_negligible(run: Run) -> None:
    """Ahead of a front, states are so tiny beside their group that their digits do not matter."""
    own, group = Tolerances(run), Tolerances(run).scale_group
    run, largest = scratch(run, run.n, 0.0, 1)
    clear(largest, run.n)
    for i in range(run.n):
        if abs(run.y[i]) > largest[group[i]]:  # a store each time would wait for the last
            largest[group[i]] = abs(run.y[i])
    for i in range(run.n):
        own.negligible[i] = own.group_fractions[group[i]] * largest[group[i]]


@inlined
def _add_time_rounding(run: Run, sizes: Vector) -> None:
    """To f's own. A formula's estimate has it already, but an input's has not."""
    run, now, later = scratch(run, run.n, run.t, 2)
    lag = where(run.h > 0.0, 1.0, -1.0) * shortest_step(run)
    run.field(run.t + lag, run.y, now)
    run.field(run.t + 2.0 * lag, run.y, later)
    for i in range(run.n):
        sizes[i] += abs((later[i] - now[i]) * run.t / lag) * _SHARE_OF_TIME


@inlined
def find_floors(run: Run) -> None:
    own, floor = Tolerances(run), Tolerances(run).floor
    note_peaks(run)
    if not own.own_atol:
        copy_to(floor, own.atol, run.n)
        return
    run.field_size(run.t, run.y, floor)
    if run.inputs and not every(shortest_step(run) < run.rtol * abs(run.h)):
        _add_time_rounding(run, floor)
    for i in range(run.n if Solver(run).compensated else 0):
        floor[i] /= relaxation(run, i)
    rtol, length, unseen = run.rtol, _NOISE * abs(run.h), UNSEEN * Boundary(run).lifted
    for i in range(run.n):
        size = _SHARE_OF_PEAK * own.peak[i] + own.negligible[i]
        size += _SHARE_OF_REJECTED * own.rejected_move[i]
        floor[i] = rtol * size + length * finite_or_zero(floor[i]) + unseen


@inlined
def error_weights(run: Run, weights: Vector) -> Test:
    """Writes the inverses of the tolerances. Returns whether all are above rounding."""
    own, possible, blur = Tolerances(run), run.h == run.h, shortest_step(run) / abs(run.h)
    rtol, lifted = run.rtol, Boundary(run).lifted != 0.0
    for i in range(run.n):
        size = maximum(abs(run.y[i]), abs(run.y[i] + run.move[i]))
        tolerance = own.floor[i] + rtol * size
        # When a state left zero is known only to the rounding of the time.
        young = (own.rejected_move[i] > 0.0) | lifted
        tolerance += where(young, blur * abs(run.move[i]), 0.0)
        weights[i] = 1.0 / (tolerance + TINY)
        possible = possible & ~(tolerance < 0.5 * EPS * size)
    return possible


@inlined
def note_rejected_moves(run: Run, accepted: Test, rejected: Test) -> None:
    """One counts until its state has begun to grow, or the end of its step is passed."""
    own, seen = Tolerances(run), rejected
    for i in range(run.n):
        seen = seen | (own.rejected_move[i] != 0.0)
    if usually(every(~seen)):
        return
    lapsed = (run.end - own.rejected_end) * run.h >= 0.0
    for i in range(run.n):
        size, largest = abs(run.move[i]), own.rejected_move[i]
        newborn = rejected & (own.peak[i] <= _NEWBORN * size)
        own.rejected_end = where(newborn & lapsed, run.end, own.rejected_end)
        over = accepted & (lapsed | (size > _NEWBORN * largest))
        own.rejected_move[i] = where(over, 0.0, where(newborn, maximum(largest, size), largest))


SCALE_GROUPS = fills(find_negligible)
