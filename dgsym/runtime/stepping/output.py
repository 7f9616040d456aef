"""The samples of a run: V and y; then t, and the work and dissipation if they are summed.

One trajectory has a row for each sample. An ensemble's layout is (member, V or state, sample).
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Numbers, Option, Part, Run
from dgsym.runtime.simd.packs import every, lanes_in, scatter
from dgsym.runtime.stepping.balance import Balance
from dgsym.runtime.stepping.boundaries import unlifted

EVERY_STEP = -1  # in place of the number of stops to record


class Output(Part):
    wanted: Option[int]  # how many of the stops to record, or EVERY_STEP
    samples: Option[Numbers]
    capacity: Option[int]  # for so many samples
    count: int  # samples taken
    first_member: int  # of those in the lanes


@inlined
def record_sample(run: Run, at_stop: bool) -> bool:
    """Of the present state, if one is wanted. Returns False if there is no space for it."""
    output, balance = Output(run), Balance(run)
    if lanes_in(run.t) == 1 and output.wanted == EVERY_STEP:
        if every(run.steps < 1.0 * output.count):
            return True
    elif not (at_stop and output.count <= run.next_stop < output.wanted):
        return True
    if output.count == output.capacity:
        return False
    first, step, across = output.count * (run.n + 2 + 2 * balance.sums_work), 1, 0
    if lanes_in(run.t) > 1:
        step, across = output.wanted, (run.n + 1) * output.wanted
        first = output.first_member * across + output.count
    samples = output.samples
    scatter(samples, first, across, run.energy(run.t, run.y))
    for i in range(run.n):
        scatter(samples, first + (i + 1) * step, across, unlifted(run, run.y[i]))
    if lanes_in(run.t) == 1:
        scatter(samples, first + run.n + 1, 0, run.t)
        if balance.sums_work:
            scatter(samples, first + run.n + 2, 0, balance.work)
            scatter(samples, first + run.n + 3, 0, balance.dissipation)
    output.count += 1
    return True
