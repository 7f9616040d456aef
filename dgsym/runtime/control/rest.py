"""In a run without an end, asks Python now and then whether the state is at rest."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import SLOW, TINY, Run
from dgsym.runtime.control.tolerances import find_floors
from dgsym.runtime.stepping.status import stop
from dgsym.runtime.stepping.switches import next_switch

_SLOW_TOLERANCES = 100.0  # a step that moves no state further may be near rest
_HORIZON = 1e30  # times the time: as good as never, and its powers do not overflow


@inlined
def watch_rest(run: Run) -> None:
    if run.due or run.stop + 1 < run.stop_count:
        return
    find_floors(run)
    travel = 0.0
    for i in range(run.n):
        travel = max(travel, abs(run.move[i]) / (run.floor[i] + run.rtol * abs(run.y[i]) + TINY))
    if travel > 10.0 * _SLOW_TOLERANCES:  # it has left the saddle that held its steps down
        run.longest = 0.0
    run.distance -= travel  # from rest, in tolerances, as the last review found it
    # Steps that keep growing must not run on until their rounding hides the rest.
    doubles = abs(run.h) > 0.5 * abs(run.t - run.first_t)
    ripe = run.steps >= run.review or run.distance < 0.0 or (doubles and run.review < math.inf)
    if run.steps >= run.deadline or (travel <= _SLOW_TOLERANCES and ripe):
        stop(run, True, SLOW)


@inlined
def find_switch_ahead(run: Run) -> None:
    """Writes to `target` whether a switch, a pulse or an event may come after the present time."""
    later = run.t + math.copysign(1e-15 * abs(run.t) + TINY, run.h)
    goal = math.copysign(_HORIZON * max(abs(run.t), 1.0), run.h)
    run.target[0] = next_switch(run, later, goal, True) != goal


ENDLESS = {"watch_rest": watch_rest}
