"""What Python calls: the step loop for one trajectory, for an ensemble, or for dense output."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import copy_state, shifted, viewed, with_state
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Constant, Indices, Numbers, Option, Part, Run
from dgsym.runtime.linear.contract import forget_pattern
from dgsym.runtime.simd.packs import every, gather, lanes_in, scatter, where
from dgsym.runtime.stepping.balance import Balance
from dgsym.runtime.stepping.loop import Loop
from dgsym.runtime.stepping.output import Output
from dgsym.runtime.stepping.status import FINISHED, GOING
from dgsym.runtime.vectors import copy_to


class Workspace(Part):
    """Offsets, which `linking/` computes."""

    state_start: Constant[int]
    state_end: Constant[int]  # Newton's vectors follow
    scratch_start: Constant[int]
    scratch_end: Constant[int]
    lengths: Indices  # of each vector and constant array, by its word; only with DGSYM_DEBUG
    slots: Option[Numbers]  # the addresses of a linked run's functions


class Call(Part):
    """What an entry point reads besides the run, and writes: a row of each for each member."""

    members: Option[int]
    source: Option[Numbers]
    target: Option[Numbers]

    def root(self) -> None: ...  # what the entry point runs


class Ensemble(Part):
    member_params: Option[Numbers]
    own_params: Option[bool]
    cancel: Option[Numbers]
    first_state: Option[Numbers]  # the workspace with each word once for each lane


@inlined
def nested(run: Run) -> tuple[Run, Run]:
    """The run to pass on, as from `scratch`; and a copy, whose steps leave the run alone."""
    run, state = scratch(run, Workspace(run).scratch_start, run.t, 1)
    inner = with_state(run, state)
    copy_state(inner, run)
    forget_pattern(inner)
    return run, inner


@inlined
def integrate_one(run: Run) -> None:
    Loop(run).integrate()


@inlined
def integrate_lanes(run: Run) -> None:
    """From the states in `source`, to a row of `target` each.

    That has 1 if the member needs Newton's method, and then its state at the end.
    """
    call, ensemble, n, count = Call(run), Ensemble(run), run.n, run.parameters
    for first in range(0, call.members, lanes_in(run.t)):
        copy_state(run, with_state(run, viewed(ensemble.first_state, run.t)))
        Output(run).first_member = first
        for i in range(n):
            run.y[i] = gather(call.source, first * n + i, n, run.t)
        for k in range(count if ensemble.own_params else 0):
            run.params[k] = gather(ensemble.member_params, first * count + k, count, run.t)
        while not every(run.status != GOING):
            if ensemble.cancel[0]:
                return
            Loop(run).integrate()
        hard = where((run.status == FINISHED) & (Balance(run).rises == 0.0), 0.0, 1.0)
        scatter(call.target, first * (n + 1), n + 1, hard)
        for i in range(n):
            scatter(call.target, first * (n + 1) + 1 + i, n + 1, run.y[i])


@inlined
def _step_to_stop(run: Run, k: int) -> None:
    run, inner = nested(run)
    source, first = Call(run).source, k * (run.n + 1)
    inner.t, inner.next_stop, inner.stop_count, Output(inner).count = source[first], k, k + 1, k
    inner.fixed_h = run.stops[k] - inner.t
    copy_to(inner.y, shifted(source, first + 1), run.n)
    while inner.status == GOING:
        Loop(inner).integrate()
    if inner.status != FINISHED:
        run.t, run.status = inner.t, inner.status


@inlined
def step_to_stops(run: Run) -> None:
    """From `next_stop` on, each by one fixed step from the time and state in a row of `source`."""
    while run.next_stop < run.stop_count and run.status == GOING:
        _step_to_stop(run, run.next_stop)
        run.next_stop += run.status == GOING
