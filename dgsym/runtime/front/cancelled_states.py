"""A size for a state whose terms cancel and leave it at zero, as at a standing wave's node.

Such a state holds nothing but the error of the method, so no step can follow it to a part of its
own size. It gets the size that it would reach, in the system's shortest time, if nothing cancelled.
"""

import numpy as np

from dgsym.runtime.front.evaluate import evaluate, fields, linearisation
from dgsym.runtime.front.program import Program
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.results import Array

_LINKS = 6  # through so many states a motion is followed
_CANCELLED = 1e-3  # of that size: a state that has ever been larger keeps its own


def size_cancelled_states(program: Program, workspace: Array, span: float) -> bool:
    """Raises the `peak` of each, for a run that is stuck. Returns whether there was any."""
    block, n, t = program.snapshot(workspace), program.has("block"), workspace[OFFSET["t"]]
    y, peak = program.vector(workspace, "y"), program.vector(workspace, "peak")[:n]
    starts, columns = program.has("jacobian_start"), np.array(program.has("jacobian_column"), int)
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    entries = np.abs(evaluate(program, linearisation, block, t, y, len(columns))[0])
    kept = (rows < n) & (columns < n) & np.isfinite(entries)
    # Bounds on the derivatives of the solution: |f|, |f'| |f|, and so on.
    bounds = [np.abs(evaluate(program, fields, block, t, y, program.n)[0, :n])]
    with np.errstate(all="ignore"):
        for _ in range(_LINKS):
            bounds.append(np.bincount(rows[kept], (entries * bounds[-1][columns % n])[kept], n))
        times = np.sqrt(bounds[-3] / bounds[-1])
        time = min(np.median(times[times > 0.0]) if (times > 0.0).any() else span, span)
        sizes = time * np.polynomial.polynomial.polyval(time, bounds)
    cancelled = (peak > 0.0) & (peak < _CANCELLED * sizes) & np.isfinite(sizes)
    peak[cancelled] = sizes[cancelled]
    return bool(cancelled.any())
