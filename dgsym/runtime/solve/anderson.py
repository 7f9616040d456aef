"""Anderson acceleration, for steps so long that one Jacobian fits their stages badly.

The last few updates show what that Jacobian misses, the correction's part included.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.contracts import Run, Vector
from dgsym.runtime.solve.contract import Solver

_DEPTH = 6  # updates; older ones are too far from the root to be linear
HISTORY_VECTORS = 2 * _DEPTH + 2
_DEPENDENT = 1e-12  # the squared part of a change that must be new, or it is mostly rounding


@inlined
def _scaled_dot(run: Run, a: Vector, b: Vector, scale: Vector) -> float:
    result = 0.0
    for i in range(run.n):
        for m in range(i * Solver(run).width, (i + 1) * Solver(run).width):
            result += (a[m] / scale[i]) * (b[m] / scale[i])
    return result


@inlined
def _subtract(run: Run, target: Vector, multiple: float, source: Vector) -> None:
    for m in range(Solver(run).unknowns):
        target[m] -= multiple * source[m]


@inlined
def accelerate(run: Run, update: Vector, scale: Vector, history: Vector, kept: int) -> int:
    """Improves x, which has just had this update. `kept` is what the last call returned, or -1.

    `history` has the last update and x, then pairs of their changes, the former orthonormal.
    """
    solver = Solver(run)
    size = solver.unknowns
    kept, last_x = 0 if kept == _DEPTH else kept, shifted(history, size)
    if kept >= 0:
        change = shifted(history, (2 * kept + 2) * size)
        shift = shifted(change, size)
        for m in range(size):
            change[m], shift[m] = update[m] - history[m], solver.x[m] - last_x[m]
        whole = _scaled_dot(run, change, change, scale)
        for j in range(kept):
            multiple = _scaled_dot(run, change, shifted(history, (2 * j + 2) * size), scale)
            _subtract(run, change, multiple, shifted(history, (2 * j + 2) * size))
            _subtract(run, shift, multiple, shifted(history, (2 * j + 3) * size))
        left = _scaled_dot(run, change, change, scale)
        if _DEPENDENT * whole < left < math.inf:
            for m in range(size):
                change[m], shift[m] = change[m] / math.sqrt(left), shift[m] / math.sqrt(left)
        else:
            kept = -1
    for m in range(size):
        history[m], last_x[m] = update[m], solver.x[m]
    for j in range(kept + 1):
        multiple = _scaled_dot(run, update, shifted(history, (2 * j + 2) * size), scale)
        _subtract(run, solver.x, multiple, shifted(history, (2 * j + 3) * size))
    return kept + 1
