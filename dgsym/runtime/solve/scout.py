"""A rough walk along a descending flow, which shows where the stages of a very long step lie.

The root that starts at y can turn back before h. Another is as good if the flow goes there.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import TINY, Run, Vector
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.pairs import unit

_LONGEST_STRIDE = 1.0 / 64.0  # of the step: Euler's error is then well within a prediction's slack
_LARGEST_MOVE = 0.05  # of a state's size, in one stride
_MOST_STRIDES = 3000


@inlined
def _stride(run: Run, t: float, length: float, z: Vector, sizes: Vector) -> bool:
    """A linearly implicit Euler step, unless it is too long to follow the flow."""
    run, move = borrow(run, run.n, t, 1)
    run, X = borrow(run, run.n, run.nodes, 1)
    run.linearise(t, z, run.jacobian_entries)
    grows = run.factor(length * unit(run.nodes))
    run.field(t, z, move)
    for i in range(run.n):
        X[i] = (length * move[i]) * unit(run.nodes)
    run.back_substitute(X)
    moved = size = 0.0
    for i in range(run.n):
        move[i] = total(run.plain_filter * X[i])
        scale = sizes[i] + abs(move[i]) + TINY
        moved, size = max(moved, abs(move[i]) / scale * (sizes[i] > 0.0)), size + abs(move[i])
    if grows or not (moved <= _LARGEST_MOVE and size - size == 0.0):
        return False
    for i in range(run.n):
        z[i] += move[i]
        sizes[i] = max(sizes[i], abs(z[i]))
    return True


@inlined
def scout(run: Run, shares: Vector) -> bool:
    """Writes the shares whose stages are on the walk. Returns whether it got to the end."""
    run, z, sizes = borrow(run, run.n, run.t, 2)
    run, nodes = borrow(run, run.width, run.t, 1)
    viewed(nodes, run.nodes)[0] = run.nodes
    for i in range(run.n):
        z[i], sizes[i] = run.y[i], abs(run.y[i]) + run.negligible[i]
    place, stride, stage = 0.0, _LONGEST_STRIDE, 0
    for _ in range(_MOST_STRIDES):
        goal = min(place + stride, nodes[stage])
        if not _stride(run, run.t + place * run.h, (goal - place) * run.h, z, sizes):
            stride = 0.25 * (goal - place)
            continue
        place, stride = goal, min(1.5 * stride, _LONGEST_STRIDE)
        while stage < run.width and nodes[stage] == place:
            for i in range(run.n):
                shares[i * run.width + stage] = z[i] - run.y[i]
            stage += 1
        if stage == run.width:
            K = viewed(shares, run.nodes)
            for i in range(run.n):
                K[i] = run.path_inverse @ K[i]
            return True
    return False
