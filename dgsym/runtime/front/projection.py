"""`project`, the multipliers of a run, and the test of whether a singular matrix has stopped it."""

from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Run
from dgsym.runtime.front.evaluate import evaluate
from dgsym.runtime.front.program import Program
from dgsym.runtime.mechanics.contract import Constraints, MassMatrix
from dgsym.runtime.mechanics.matrix import find_entries, first_lane
from dgsym.runtime.results import Array
from dgsym.runtime.solve.contract import Tableau
from dgsym.runtime.stepping.entries import Call
from dgsym.runtime.vectors import copy_to

_MOST_PROJECTIONS = 200  # from far away, Newton's method halves the distance each time
_SHARES = 0.5 ** np.arange(30)  # of a move, tried in turn until one brings the state nearer
# In roundings of a constraint's terms: what is aimed for, and what will do if that is out of reach.
_AIM, _ENOUGH = 1.0, 32.0


@inlined
def offsets_at(run: Run) -> None:
    call = Call(run)
    Constraints(run).find_offsets(run.t, call.source, shifted(call.source, run.n), call.target)


@inlined
def way_back(run: Run) -> None:
    call = Call(run)
    Constraints(run).find_way_back(run.t, call.source, shifted(call.source, run.n), call.target)


@inlined
def multipliers_at(run: Run) -> None:
    call = Call(run)
    for k in range(call.members):
        out = shifted(call.target, k * Constraints(run).multipliers)
        Constraints(run).find_multipliers(run.stops[k], shifted(call.source, k * run.n), out)


@inlined
def degeneracy(run: Run) -> None:
    Call(run).target[0] = MassMatrix(run).has_degenerated(run.stops[0], Call(run).source)


@inlined
def gradients_at(run: Run) -> None:
    run, Y = scratch(run, run.n, Tableau(run).nodes, 1)
    run, entries = scratch(run, MassMatrix(run).entries, Tableau(run).nodes, 1)
    copy_to(Y, Call(run).source, run.n)
    find_entries(run, run.stops[0], Y, entries)
    for e in range(Constraints(run).constraint_start[run.constraints]):
        Call(run).target[e] = first_lane(entries, e)


def constraint_gradients(program: Program, workspace: Array, t: float, y: Array) -> tuple[Any, ...]:
    """Their Jacobian in compressed rows: where each starts, the columns, and the entries."""
    starts, states = (np.array(program.has(f"constraint_{part}")) for part in ("start", "state"))
    return starts, states, evaluate(program, gradients_at, workspace, t, y, len(states))[0]


def projected(program: Program, workspace: Array, y: Array, label: str) -> Array:
    """By Newton's method, a level at a time: so velocities never disturb the positions."""
    count, known = program.constants["constraints"], program.constants
    levels, state_levels = np.array(known["constraint_level"]), np.array(known["state_level"])

    def at(root: Any, y: Array, more: Array, size: int) -> Array:
        return evaluate(program, root, workspace, 0.0, np.append(y, more), size)[0]

    def offsets(y: Array) -> tuple[Array, Array]:
        both = at(offsets_at, y, np.zeros_like(y), 2 * count)
        return both[:count], EPS * both[count:] + TINY

    aims = np.full(count, _AIM)
    for _ in range(_MOST_PROJECTIONS):
        values, roundings = offsets(y)
        if not (off := ~(np.abs(values) <= aims * roundings)).any():
            return y
        own = levels == (level := levels[off].min())
        move = np.where(state_levels <= level, at(way_back, y, values * own, program.n), 0.0)
        distance, tries = np.linalg.norm((values / roundings)[own]), (y + s * move for s in _SHARES)
        nearer = (z for z in tries if np.linalg.norm((offsets(z)[0] / roundings)[own]) < distance)
        if (z := next(nearer, None)) is None and aims[own][0] == _ENOUGH:
            break
        y, aims[own] = (y, _ENOUGH) if z is None else (z, aims[own])
    raise ValueError(
        f"No state on the constraints was found near {label}. Start nearer to them; or they "
        "contradict each other, or are dependent here, so check them and their parameters."
    )
