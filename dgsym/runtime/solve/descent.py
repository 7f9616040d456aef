"""A predictor for a very long step of a descending flow: Euler steps through its nodes.

The root that starts at y can turn back before h. Another is as good if the flow goes there.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import TINY, Run, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.pairs import unit
from dgsym.runtime.solve.contract import Solver, Tableau

_LONGEST_EULER = 1.0 / 64.0  # of the step: Euler's error is then small enough for a predictor
_LARGEST_MOVE = 0.05  # of a state's size, in one Euler step
_MOST_EULER_STEPS = 3000


@inlined
def _euler_step(run: Run, t: float, length: float, z: Vector, sizes: Vector) -> bool:
    """A linearly implicit Euler step, unless it is too long to follow the flow."""
    tableau = Tableau(run)
    run, move = scratch(run, run.n, t, 1)
    run, X = scratch(run, run.n, tableau.nodes, 1)
    run.linearise(t, z, NewtonMatrix(run).jacobian_entries)
    grows = NewtonMatrix(run).factor(length * unit(tableau.nodes))
    run.field(t, z, move)
    for i in range(run.n):
        X[i] = (length * move[i]) * unit(tableau.nodes)
    NewtonMatrix(run).back_substitute(X)
    moved = size = 0.0
    for i in range(run.n):
        move[i] = total(tableau.plain_filter * X[i])
        scale = sizes[i] + abs(move[i]) + TINY
        moved, size = max(moved, abs(move[i]) / scale * (sizes[i] > 0.0)), size + abs(move[i])
    if grows or not (moved <= _LARGEST_MOVE and size - size == 0.0):
        return False
    for i in range(run.n):
        z[i] += move[i]
        sizes[i] = max(sizes[i], abs(z[i]))
    return True


@inlined
def predict_by_descent(run: Run, increments: Vector) -> bool:
    """Writes the increments whose stage values it passes. Returns whether it got to the end."""
    tableau, solver = Tableau(run), Solver(run)
    run, z, sizes = scratch(run, run.n, run.t, 2)
    run, nodes = scratch(run, solver.width, run.t, 1)
    viewed(nodes, tableau.nodes)[0] = tableau.nodes
    for i in range(run.n):
        z[i], sizes[i] = run.y[i], abs(run.y[i]) + Tolerances(run).negligible[i]
    reached, length, stage = 0.0, _LONGEST_EULER, 0
    for _ in range(_MOST_EULER_STEPS):
        goal = min(reached + length, nodes[stage])
        if not _euler_step(run, run.t + reached * run.h, (goal - reached) * run.h, z, sizes):
            length = 0.25 * (goal - reached)
            continue
        reached, length = goal, min(1.5 * length, _LONGEST_EULER)
        while stage < solver.width and nodes[stage] == reached:
            for i in range(run.n):
                increments[i * solver.width + stage] = z[i] - run.y[i]
            stage += 1
        if stage == solver.width:
            K = viewed(increments, tableau.nodes)
            for i in range(run.n):
                K[i] = tableau.path_inverse @ K[i]
            return True
    return False
