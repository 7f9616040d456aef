"""The system's own functions, for Python: each at the rows of `source` and the times in `stops`."""

from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow, shifted
from dgsym.runtime.contracts import Run
from dgsym.runtime.front.program import Program
from dgsym.runtime.results import Array


@inlined
def energies(run: Run) -> None:
    for k in range(run.members):
        run.target[k] = run.energy(run.stops[k], shifted(run.source, k * run.n))


@inlined
def fields(run: Run) -> None:
    for k in range(run.members):
        run.field(run.stops[k], shifted(run.source, k * run.n), shifted(run.target, k * run.n))


@inlined
def field_sizes(run: Run) -> None:
    run.field_size(run.stops[0], run.source, run.target)


@inlined
def linearisation(run: Run) -> None:
    run.linearise(run.stops[0], run.source, run.target)


@inlined
def gradient_between(run: Run) -> None:
    """`source` has the two ends."""
    run, move = borrow(run, run.n, 0.0, 1)
    for i in range(run.n):
        move[i] = run.source[run.n + i] - run.source[i]
    run.step_gradient(run.stops[0], run.source, shifted(run.source, run.n), move, run.target)


def evaluate(program: Program, root: Any, words: Array, t: Any, states: Array, size: int) -> Array:
    """`size` numbers for each time. `words` is a block with the parameters and the inputs."""
    times, source = np.array(t, float, ndmin=1), np.ascontiguousarray(states)
    out = np.empty((len(times), size))
    program.call(root, words, stops=times, source=source, target=out, members=len(times))
    return out
