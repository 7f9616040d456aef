"""Whether the linear system is singular: at the start, within a step, or where a run is stuck."""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Test, Vector, fills
from dgsym.runtime.control.tolerances import note_peaks
from dgsym.runtime.mechanics.contract import Constraints, MassMatrix
from dgsym.runtime.mechanics.matrix import find_entries, first_lane
from dgsym.runtime.mechanics.rounding import lane_numbers, perturbation
from dgsym.runtime.simd.packs import every, where
from dgsym.runtime.solve.contract import Tableau
from dgsym.runtime.solve.stages import stage_path
from dgsym.runtime.stepping.status import GOING, SINGULAR, SINGULAR_START, stop
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import copy_to, finite_or_zero

# How much perturbed entries may change a pivot. Past the first, it has three digits left.
# Past the second it has ten, which is suspect only in a run that is stuck.
_SINGULAR_CHANGE, _SUSPECT_CHANGE = 1e5, 1e-2
_SUSPECT_FALL = 1e4  # of a pivot since the start, in a run that is stuck
# A square that touches zero in a step varies at least ninefold between its ends and its middle.
# The path is not exact, so a touch is a fall to this share of the ends.
_DIP, _TOUCH = 8.0, 1e-8
_GOLDEN, _SECTIONS = (3.0 - math.sqrt(5.0)) / 2.0, 30  # which locate it to 1e-6 of the step
_NOISE_STEPS = 8.0  # between estimates of f's rounding, each of which costs a few iterations


@inlined
def _pivots(run: Run, lu: Vector, i: int) -> tuple[float, float]:
    """In the first two lanes."""
    inverses = viewed(shifted(lu, MassMatrix(run).row_diagonal[i]), 0.0)
    return 1.0 / inverses[0], 1.0 / inverses[1]


@inlined
def has_weak_pivot(run: Run, t: Real, y: Vector, change: float) -> bool:
    """Whether a pivot is zero, or perturbed entries change it by so many times its size."""
    tableau, mass = Tableau(run), MassMatrix(run)
    run, Y = scratch(run, run.n, tableau.nodes, 1)
    run, entries = scratch(run, mass.entries, tableau.nodes, 1)
    run, lu = scratch(run, mass.factor_length, tableau.nodes, 1)
    copy_to(Y, y, run.n)
    find_entries(run, t, Y, entries)
    lanes = lane_numbers(run)
    for e in range(mass.entries):
        if not abs(first_lane(entries, e)) < math.inf:  # outside the domain, which is told of later
            return False
        entries[e] += entries[e] * perturbation(e, math.sqrt(lanes + math.pi)) * lanes
    MassMatrix(run).decompose(entries, lu)
    for i in range(mass.matrix_size):
        plain, perturbed = _pivots(run, lu, i)
        if not abs(perturbed - plain) < change * abs(plain):
            return True
    return False


@inlined
def has_degenerated(run: Run, t: Real, y: Vector) -> bool:
    """Whether the matrix has become nearly singular since the run was at y."""
    run, Y = scratch(run, run.n, Tableau(run).nodes, 1)
    run, lu = scratch(run, MassMatrix(run).factor_length, Tableau(run).nodes, 1)
    first = lane_numbers(run) == 0.0
    for i in range(run.n):
        Y[i] = where(first, y[i], run.y[i])
    MassMatrix(run).factorise(where(first, t, run.t), Y, lu)
    for i in range(MassMatrix(run).matrix_size):
        before, now = _pivots(run, lu, i)
        if not abs(before) < _SUSPECT_FALL * abs(now):
            return True
    return MassMatrix(run).has_weak_pivot(run.t, run.y, _SUSPECT_CHANGE)


@compiled
def _determinants(run: Run, place: float, out: Vector) -> None:
    """Of each block, so far along the step's path, over what it was at the start."""
    mass = MassMatrix(run)
    run, Y = scratch(run, run.n, Tableau(run).nodes, 1)
    run, lu = scratch(run, mass.factor_length, Tableau(run).nodes, 1)
    places = where(lane_numbers(run) == 0.0, 0.0, place)
    stage_path(run, places, Y)
    MassMatrix(run).factorise(time_inside(run, run.t, run.h, places), Y, lu)
    for block in range(mass.blocks):
        out[block] = 1.0
        for i in range(mass.block_start[block], mass.block_start[block + 1]):
            inverses = viewed(shifted(lu, mass.row_diagonal[i]), 0.0)
            out[block] *= inverses[0] / inverses[1]


@inlined
def _least_determinant(run: Run, block: int) -> float:
    """Along the step, by golden section."""
    run, values = scratch(run, MassMatrix(run).blocks, 0.0, 1)
    near, far, least = 0.0, 1.0, math.inf
    best = place = _GOLDEN
    for _ in range(_SECTIONS):
        _determinants(run, place, values)
        if values[block] < least:
            best, place, least = place, best, values[block]
        if place != best:
            near, far = (place, far) if place < best else (near, place)
        place = best + _GOLDEN * (near - best if best - near > far - best else far - best)
    return least


@inlined
def _meets_singularity(run: Run) -> bool:
    """Whether the determinant of some block changes sign over the step, or touches zero in it."""
    run, middle, end = scratch(run, MassMatrix(run).blocks, 0.0, 2)
    _determinants(run, 0.5, middle)
    _determinants(run, 1.0, end)
    for block in range(MassMatrix(run).blocks):
        lowest, highest = min(1.0, middle[block], end[block]), max(1.0, middle[block], end[block])
        if end[block] < _TOUCH**2:
            return True
        if highest > _DIP * lowest:
            if abs(_least_determinant(run, block)) < _TOUCH * min(1.0, end[block]):
                return True
    return False


@inlined
def _refresh_noise(run: Run) -> None:
    mass = MassMatrix(run)
    run.field_size(run.t, run.y, mass.noise)
    for i in range(run.n):
        mass.noise[i] = finite_or_zero(mass.noise[i])


@inlined
def guard_start(run: Run) -> None:
    MassMatrix(run).momentum_t = math.nan
    _refresh_noise(run)
    Constraints(run).check_constraints()
    stop(run, MassMatrix(run).has_weak_pivot(run.t, run.y, _SINGULAR_CHANGE), SINGULAR_START)


@inlined
def guard_step(run: Run, accepted: Test) -> Test:
    """Returns whether the step still stands."""
    if every(~accepted):
        return accepted
    stop(run, not MassMatrix(run).steady_matrix and _meets_singularity(run), SINGULAR)
    Constraints(run).undo_drift()
    if run.steps % _NOISE_STEPS == _NOISE_STEPS - 1.0:
        _refresh_noise(run)
    note_peaks(run)  # differences take their scale from them
    return run.status == GOING


GUARDED = fills(guard_start, guard_step, has_weak_pivot, has_degenerated)
