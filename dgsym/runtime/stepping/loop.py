"""The loop over steps: for one trajectory, or for an ensemble's members in SIMD lanes.

It chooses with masks, so a lane's numbers never depend on another's.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Option, Part, Real, Run, Test, Vector, fills
from dgsym.runtime.control.contract import Control
from dgsym.runtime.control.rest import Rest
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.control.windows import Windows
from dgsym.runtime.events.contract import Events
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.simd.packs import every, usually, where
from dgsym.runtime.solve.contract import Solver, forget_last_step
from dgsym.runtime.solve.strategy import note_accepted, solve_planned
from dgsym.runtime.stepping.balance import Balance, compensated, start_balance
from dgsym.runtime.stepping.boundaries import Boundary, in_domain
from dgsym.runtime.stepping.inputs import Inputs
from dgsym.runtime.stepping.output import record_sample
from dgsym.runtime.stepping.status import (
    CANCELLATION,
    FINISHED,
    GOING,
    NEEDS_SOLVER,
    NO_SOLUTION,
    OUTSIDE_DOMAIN,
    stop,
)
from dgsym.runtime.stepping.switches import TimeSwitches


class Loop(Part):
    budget: Option[int]  # attempts at a step, before Python gets its turn
    begun: Real

    def integrate(self) -> None: ...
    def loses_digits(self, y: Vector) -> Test: ...  # L magnifies a gradient that cancels


@inlined
def _restart(run: Run) -> Test:
    """What the start and a reset have in common. Returns where the state can be stepped from."""
    Boundary(run).leave_boundary()
    finite = abs(run.energy(run.t, run.y)) < math.inf
    inside = finite & in_domain(run)
    stop(run, ~inside & finite & (not run.has_newton), NEEDS_SOLVER)
    stop(run, ~inside, OUTSIDE_DOMAIN)
    forget_last_step(run)
    Windows(run).enter_windows()
    return inside


@inlined
def _begin(run: Run) -> None:
    run.first_t = run.t
    start_balance(run)
    MassMatrix(run).guard_start()
    inside = _restart(run)
    Loop(run).begun = where(inside, 1.0, 0.0)
    if not every(~inside):
        Solver(run).find_speeds()
        Tolerances(run).find_negligible()
        Control(run).start_control()
        Events(run).start_events()


@inlined
def _between_steps(run: Run) -> bool:
    """Samples, events and stops. Returns whether the run can go on without Python."""
    there = run.t == run.stops[run.next_stop]
    arrived = not every(~there) and every(there | (run.status != GOING))
    if not record_sample(run, arrived) or Events(run).fire_due_events():
        return False
    if run.events and not every(run.restarts == 0.0):
        run.restarts = where(_restart(run), 0.0, 1.0)
        if every(run.status != GOING):
            return False
    if arrived and run.next_stop + 1 == run.stop_count:
        stop(run, there, FINISHED)
    elif arrived:
        run.next_stop += 1
        Control(run).pass_stop()
    return not every(run.status != GOING)


@inlined
def _commit(run: Run, accepted: Test) -> None:
    y, carry, accepted = run.y, run.carry, accepted | run.lockstep
    Balance(run).add_to_balance()
    Boundary(run).keep_absent()
    Control(run).advance()
    note_accepted(run, accepted)
    for i in range(run.n):
        moved, lost = compensated(y[i], carry[i], run.move[i])
        y[i], carry[i] = where(accepted, moved, y[i]), where(accepted, lost, carry[i])
    run.t = where(accepted, run.end, run.t)
    run.steps += where(accepted, 1.0, 0.0)
    MassMatrix(run).apply_impulse(True)
    Tolerances(run).find_negligible()
    Rest(run).watch_rest()


@inlined
def _try_step(run: Run, planned: Test) -> None:
    stop(run, Loop(run).loses_digits(run.y), CANCELLATION)
    active, run.cut = planned & (run.status == GOING), 0.0
    if every(~active):
        return
    Control(run).land_on_piece()
    Inputs(run).land_on_knot()
    TimeSwitches(run).land_on_switch()
    Events(run).land_on_event()
    MassMatrix(run).apply_impulse(False)
    solved = solve_planned(run, active)
    if every(run.status != GOING):
        return
    accepted = Control(run).judge(solved)
    if run.switches and every(accepted & (run.locating == 0.0)):
        accepted = accepted & (not Windows(run).skips_window())
    if run.may_rise and not usually(every(Balance(run).watched == 0.0)):
        accepted = Balance(run).watch_rise(accepted)
    if run.has_mass_matrix:
        accepted = MassMatrix(run).guard_step(accepted)
    if not run.lockstep and every(~accepted):
        run.locating = 0.0
        Boundary(run).settle()
        Boundary(run).refill_boundary()
    elif not Events(run).overshoots_event():
        _commit(run, accepted)


@inlined
def integrate(run: Run) -> None:
    """Until the run ends, or needs Python: for more space, for Newton's method, or for its turn."""
    if every(Loop(run).begun == 0.0):
        _begin(run)
    attempts = Loop(run).budget
    while attempts > 0 and _between_steps(run):
        planned, holds = (run.status == GOING) & (run.t != run.stops[run.next_stop]), True
        Control(run).plan(planned)
        while holds:  # h is fixed in here, so LLVM takes all that depends on it alone outside
            _try_step(run, planned)
            if NewtonMatrix(run).iterates:
                stop(run, run.interrupted, NO_SOLUTION)
            Solver(run).hand_back()
            if every(run.status != GOING):
                return
            attempts -= 1
            holds = usually(attempts > 0) and Control(run).plan_holds()
            holds = holds and usually(record_sample(run, False))


LOOP = fills(integrate)
