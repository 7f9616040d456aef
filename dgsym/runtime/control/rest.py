"""In a run without an end, asks Python now and then whether the state is at rest."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import TINY, Part, Real, Run, fills
from dgsym.runtime.control.contract import StepSize
from dgsym.runtime.control.tolerances import find_floors, tolerance_of
from dgsym.runtime.events.contract import EventState
from dgsym.runtime.stepping.status import SLOW, stop

_SLOW_TOLERANCES = 100.0  # a step that moves no state further may be near rest


class Rest(Part):
    """front/rest.py sets these when it reviews the state."""

    review: Real  # the count of steps from which a slow one is reviewed
    deadline: Real  # and from which any is
    distance: Real  # from rest, in tolerances
    lowest_V: Real
    lowest_speed: Real

    def watch_rest(self) -> None: ...


@inlined
def watch_rest(run: Run) -> None:
    rest = Rest(run)
    if EventState(run).due or run.next_stop + 1 < run.stop_count:
        return
    find_floors(run)
    travel = 0.0
    for i in range(run.n):
        travel = max(travel, abs(run.move[i]) / (tolerance_of(run, i) + TINY))
    if travel > 10.0 * _SLOW_TOLERANCES:  # it has left the saddle that held its steps down
        StepSize(run).longest = 0.0
    rest.distance -= travel
    # Steps that keep growing must not run on until their rounding hides the rest.
    doubles = abs(run.h) > 0.5 * abs(run.t - run.first_t)
    ripe = run.steps >= rest.review or rest.distance < 0.0 or (doubles and rest.review < math.inf)
    if run.steps >= rest.deadline or (travel <= _SLOW_TOLERANCES and ripe):
        stop(run, True, SLOW)


ENDLESS = fills(watch_rest)
