"""The loop over steps: for one trajectory, or for an ensemble's members in SIMD lanes.

It chooses with masks, so a lane's numbers never depend on another's.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import copy_values, shifted, viewed
from dgsym.runtime.contracts import (
    CANCELLATION,
    EASY_AGAIN,
    EVERY_STEP,
    FINISHED,
    GOING,
    NEEDS_SOLVER,
    NO_SOLUTION,
    OUTSIDE_DOMAIN,
    WORD,
    Run,
    Test,
)
from dgsym.runtime.control.fixed import far_from_stop
from dgsym.runtime.simd.packs import every, gather, lanes_in, maximum, scatter, usually, where
from dgsym.runtime.solve.strategy import STRAIN_DECAY, solve_planned
from dgsym.runtime.stepping.balance import compensated
from dgsym.runtime.stepping.boundaries import ABSENT, LIFT, in_domain
from dgsym.runtime.stepping.status import stop

_PIECE_GROWTH = 1.5  # slower than the halving, so that a hard stretch is not failed at every piece
_FIRST_SCALAR, _SCALARS_END, _FIRST_VECTOR = WORD["t"], WORD["y"], len(WORD)


@inlined
def _restart(run: Run) -> Test:
    """What the start and a reset have in common. Returns where the state can be stepped from."""
    run.leave_boundary()
    inside, finite = in_domain(run), abs(run.energy(run.t, run.y)) < math.inf
    stop(run, ~inside & finite & (not run.careful), NEEDS_SOLVER)
    stop(run, ~inside, OUTSIDE_DOMAIN)
    run.known_h = run.factored_h = 0.0
    for g in range(2 * run.switch_groups):
        run.entered[g] = abs(run.t - run.first_t)
    return inside


@inlined
def _begin(run: Run) -> None:
    run.start_V, run.anchor, run.foreseen_error = run.energy(run.t, run.y), run.t, math.inf
    run.first_t = run.past_jump = run.glimpse_end = run.t
    run.guard_start()
    inside = _restart(run)
    run.begun, run.watched = where(inside, 1.0, 0.0), where(run.keeps_sign(), 0.0, 1.0)
    if not every(~inside):
        run.find_speeds()
        run.find_negligible()
        run.start_control()
        run.start_events()


@inlined
def _record(run: Run) -> bool:
    """Takes a sample, if there is room: V and y; then t, and the work and dissipation if booked.

    One trajectory has a row for each sample. An ensemble's layout is (member, V or state, sample).
    """
    if run.count == run.room:
        return False
    first, step, across = run.count * (run.n + 2 + 2 * run.booked), 1, 0
    if lanes_in(run.t) > 1:
        step, across = run.wanted, (run.n + 1) * run.wanted
        first = run.first_member * across + run.count
    samples = run.samples
    scatter(samples, first, across, run.energy(run.t, run.y))
    for i in range(run.n):
        value = where(run.y[i] == LIFT, 0.0, run.y[i]) if run.careful else run.y[i]
        scatter(samples, first + (i + 1) * step, across, value)
    if lanes_in(run.t) == 1:
        scatter(samples, first + run.n + 1, 0, run.t)
        if run.booked:
            scatter(samples, first + run.n + 2, 0, run.work)
            scatter(samples, first + run.n + 3, 0, run.loss)
    run.count, run.recorded = run.count + 1, True
    return True


@inlined
def _between_steps(run: Run) -> bool:
    """Samples, events and stops. Returns whether the run can go on without Python."""
    there = run.t == run.stops[run.stop]
    arrived = not every(~there) and every(there | (run.status != GOING))
    wanted = arrived and run.count <= run.stop < run.wanted
    if (not run.recorded if run.wanted == EVERY_STEP else wanted) and not _record(run):
        return False
    while run.events and not every(run.due == 0.0):
        if run.logged + run.events > run.log_room:
            return False
        run.fire_events()
    if run.events and not every(run.restarts == 0.0):
        run.restarts = where(_restart(run), 0.0, 1.0)
        if every(run.status != GOING):
            return False
    if arrived and run.stop + 1 == run.stop_count:
        stop(run, there, FINISHED)
    elif arrived:
        run.stop, run.anchor, run.taken, run.off_grid = run.stop + 1, run.t, 0.0, 0.0
    return not every(run.status != GOING)


@inlined
def _commit(run: Run, accepted: Test) -> None:
    y, carry, accepted = run.y, run.carry, accepted | run.lockstep
    if run.careful and every(run.lifted != 0.0):
        for i in range(run.n):
            absent = (y[i] == LIFT) & (abs(run.move[i]) < ABSENT)
            run.move[i] = where(absent, 0.0, run.move[i])
    for i in range(run.n):
        moved, lost = compensated(y[i], carry[i], run.move[i])
        if run.steep:
            run.peak[i] = maximum(run.peak[i], abs(y[i]))
        y[i], carry[i] = where(accepted, moved, y[i]), where(accepted, lost, carry[i])
    run.t, run.recorded = where(accepted, run.end, run.t), False
    run.steps += where(accepted, 1.0, 0.0)
    run.taken, run.off_grid = run.taken + (1.0 - run.cut), run.cut
    if not run.lockstep:
        eased = where(run.strain > 0.1, STRAIN_DECAY * run.strain, 0.0)
        run.strain = where(accepted, eased, run.strain)
    if run.careful:
        grown = _PIECE_GROWTH * maximum(abs(run.h), abs(run.piece)) * where(run.h > 0.0, 1.0, -1.0)
        run.piece = where((run.cut != 0.0) & (run.piece != 0.0), grown, 0.0)
        run.pieces = run.cut * (run.pieces + 1.0)


@inlined
def _try_step(run: Run, planned: Test) -> None:
    stop(run, run.loses_digits(run.y), CANCELLATION)
    active, run.cut = planned & (run.status == GOING), 0.0
    if every(~active):
        return
    run.land_on_piece()
    run.land_on_knot()
    run.land_on_switch()
    run.land_on_event()
    run.apply_impulse(False)
    solved = solve_planned(run, active)
    if every(run.status != GOING):
        return
    accepted = run.judge(solved)
    if run.switches and every(accepted & (run.hunted == 0.0)):
        accepted = accepted & (not run.skips_window())
    if run.may_rise and not usually(every(run.watched == 0.0)):
        accepted = run.watch_rise(accepted)
    if run.implicit:
        accepted = run.guard_step(accepted)
    if not run.lockstep and every(~accepted):
        run.hunted = 0.0
        run.settle()
        if every(~solved):
            run.refill_boundary()
    elif not run.overshoots_event():
        run.keep_books()
        _commit(run, accepted)
        run.apply_impulse(True)
        run.find_negligible()
        run.watch_rest()


@inlined
def _plan_holds(run: Run) -> bool:
    """Whether an equal step follows, with no more than a sample before it."""
    if not run.lockstep or run.events or run.switched:
        return False
    steady = usually(far_from_stop(run)) and usually(every(run.h == run.fixed_h))
    return steady and (run.wanted != EVERY_STEP or usually(_record(run)))


@inlined
def march(run: Run) -> None:
    """Until the run ends, or needs Python: for more room, for Newton's method, or for its turn."""
    if every(run.begun == 0.0):
        _begin(run)
    attempts = run.budget
    while attempts > 0 and _between_steps(run):
        planned, holds = (run.status == GOING) & (run.t != run.stops[run.stop]), True
        run.plan(planned)
        while holds:  # h is fixed in here, so LLVM takes all that depends on it alone outside
            _try_step(run, planned)
            if run.iterates:
                stop(run, run.interrupted, NO_SOLUTION)
            if run.careful and run.hands_back:
                stop(run, run.strain + abs(run.piece) + run.lifted == 0.0, EASY_AGAIN)
            if every(run.status != GOING):
                return
            attempts -= 1
            holds = usually(attempts > 0) and _plan_holds(run)


@inlined
def _reload(run: Run) -> None:
    """By whole copies: a loop over the words would keep the state from living in registers."""
    state, first = shifted(run.y, -_FIRST_VECTOR), viewed(run.block, run.t)
    copy_values(state, first, _FIRST_SCALAR, _SCALARS_END)
    copy_values(state, first, _FIRST_VECTOR, run.state_words)


@inlined
def march_lanes(run: Run) -> None:
    """From the states in `source`, to a row of `target` each.

    That has 1 if the member needs more than quick steps, and then its state at the end.
    """
    for first in range(0, run.members, lanes_in(run.t)):
        _reload(run)
        run.first_member, run.stop, run.count = first, 0, 0
        for i in range(run.n):
            run.y[i] = gather(run.source, first * run.n + i, run.n, run.t)
        for k in range(run.parameters if run.own_params else 0):
            run.params[k] = gather(
                run.member_params, first * run.parameters + k, run.parameters, run.t
            )
        while not every(run.status != GOING):
            if run.cancel[0]:
                return
            march(run)
        hard, row = where((run.status == FINISHED) & (run.rises == 0.0), 0.0, 1.0), run.n + 1
        scatter(run.target, first * row, row, hard)
        for i in range(run.n):
            scatter(run.target, first * row + 1 + i, row, run.y[i])


@inlined
def revisit(run: Run) -> None:
    """To each stop, by one fixed step from the time and the state in its row of `source`."""
    for k in range(run.members):
        run.t, run.status, run.begun = run.source[k * (run.n + 1)], GOING, 0.0
        run.stop, run.stop_count, run.count, run.fixed_h = k, k + 1, k, run.stops[k] - run.t
        run.known_h = run.factored_h = run.piece = run.pieces = run.lifted = run.strain = 0.0
        for i in range(run.n):
            run.y[i], run.carry[i] = run.source[k * (run.n + 1) + 1 + i], 0.0
        while run.status == GOING:
            march(run)
        if run.status != FINISHED:
            return
