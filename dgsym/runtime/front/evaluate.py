"""The system's own functions, for Python: each at the rows of `source` and the times in `stops`."""

from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Run
from dgsym.runtime.front.program import Program
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.entries import Call


@inlined
def energies(run: Run) -> None:
    call = Call(run)
    for k in range(call.members):
        call.target[k] = run.energy(run.stops[k], shifted(call.source, k * run.n))


@inlined
def fields(run: Run) -> None:
    call = Call(run)
    for k in range(call.members):
        run.field(run.stops[k], shifted(call.source, k * run.n), shifted(call.target, k * run.n))


@inlined
def field_sizes(run: Run) -> None:
    run.field_size(run.stops[0], Call(run).source, Call(run).target)


@inlined
def linearisation(run: Run) -> None:
    run.linearise(run.stops[0], Call(run).source, Call(run).target)


@inlined
def gradient_between(run: Run) -> None:
    """`source` has the two ends."""
    call = Call(run)
    run, move = scratch(run, run.n, 0.0, 1)
    for i in range(run.n):
        move[i] = call.source[run.n + i] - call.source[i]
    run.step_gradient(run.stops[0], call.source, shifted(call.source, run.n), move, call.target)


def evaluate(
    program: Program, root: Any, workspace: Array, t: Any, states: Array, size: int
) -> Array:
    """`size` numbers for each time. `workspace` has the parameters and the inputs."""
    times, source = np.array(t, float, ndmin=1), np.ascontiguousarray(states)
    out = np.empty((len(times), size))
    program.call(root, workspace, stops=times, source=source, target=out, members=len(times))
    return out
