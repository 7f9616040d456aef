"""A momentum is continuous where its formula jumps in time, so the velocities jump instead.

Steps land on such times, and a state there holds the velocities of the later side. So a run can be
cut there, or turned back. `momentum_t` is a time on the side that the present velocities are
for, or NaN before the first step.
"""

import math

from dgsym.runtime.compiler.functions import compiled, inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Run, Vector, fills
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.mechanics.matrix import read_rates
from dgsym.runtime.solve.contract import Tableau, forget_last_step
from dgsym.runtime.stepping.balance import add_work
from dgsym.runtime.stepping.status import NO_SOLUTION, stop
from dgsym.runtime.stepping.switches import TIME_BLUR
from dgsym.runtime.vectors import clear, copy_to

_MOST_TRIALS = 200  # Newton steps and their halvings; a quadratic kinetic energy needs one
_SETTLED = 1e-9  # of the velocities: a Newton step this small leaves only rounding


@compiled
def _momenta(run: Run, t: float, y: Vector, out: Vector) -> None:
    """The momenta, then their partial derivatives in time."""
    clear(out, run.n)
    MassMatrix(run).add_momenta(t, y, out)


@compiled
def _newton_step(run: Run, t: float, y: Vector, wanted: Vector, out: Vector) -> float:
    """Towards these momenta, along the constraints. Returns the size of the change."""
    mass = MassMatrix(run)
    half = run.n // 2
    run, momenta = scratch(run, run.n, 0.0, 1)
    run, Y, x = scratch(run, mass.matrix_size, Tableau(run).nodes, 2)
    _momenta(run, t, y, momenta)
    copy_to(Y, y, run.n)
    clear(x, mass.matrix_size)
    for i in range(half):
        x[mass.equation_place[half + i]] = wanted[i] - momenta[i]
    MassMatrix(run).solve_matrix(t, Y, x)
    read_rates(run, x, out)
    size = 0.0
    for i in range(half, run.n):
        size += abs(out[i])
    return size


@compiled
def _find_velocities(run: Run, t: float, wanted: Vector, z: Vector) -> bool:
    """Newton's method from z. A step is halved until the next one is smaller."""
    half = run.n // 2
    run, trial, step, following = scratch(run, run.n, 0.0, 3)
    size, share = _newton_step(run, t, z, wanted, step), 1.0
    first = size
    for _ in range(_MOST_TRIALS):
        speed = first
        for i in range(half):
            trial[i], trial[half + i] = z[i], z[half + i] + share * step[half + i]
            speed += abs(trial[half + i])
        settled = size <= _SETTLED * speed
        left = _newton_step(run, t, trial, wanted, following)
        if left < size:
            for i in range(half, run.n):
                z[i], step[i] = trial[i], following[i]
            size, share = left, 1.0
        elif settled:
            return True
        else:
            share *= 0.5
    return size <= _SETTLED * first


@compiled
def _change_side(run: Run, before: float, after: float) -> None:
    """From the velocities for one time to those for another, which is within rounding of it."""
    half, MassMatrix(run).momentum_t = run.n // 2, after
    if before == after:
        return
    run, old, new, z = scratch(run, run.n, 0.0, 3)
    _momenta(run, before, run.y, old)
    _momenta(run, after, run.y, new)
    old_rates, new_rates, jumps = shifted(old, half), shifted(new, half), False
    for i in range(half):
        smooth = 2.0 * abs(after - before) * (abs(old_rates[i]) + abs(new_rates[i]))
        jumps |= not abs(new[i] - old[i]) <= smooth + 4.0 * EPS * abs(old[i])
    if not jumps:
        return
    copy_to(z, run.y, run.n)
    if not _find_velocities(run, after, old, z):
        stop(run, True, NO_SOLUTION)
        return
    add_work(run, run.energy(run.t, z) - run.energy(run.t, run.y))
    for i in range(half, run.n):
        run.y[i], run.carry[i] = z[i], 0.0
    forget_last_step(run)


@inlined
def apply_impulse(run: Run, arrived: bool) -> None:
    """Before a step is tried, and when it has `arrived` at its end."""
    other_end = run.t - run.h if arrived else run.t + run.h
    margin = TIME_BLUR * max(abs(run.t), abs(other_end))
    inside = run.t + math.copysign(min(margin, 0.5 * abs(run.h)), other_end - run.t)
    later = run.t + margin
    if arrived:
        _change_side(run, inside, later)
    elif math.isnan(MassMatrix(run).momentum_t):
        _change_side(run, inside if run.h > 0.0 else later, inside)
    else:
        _change_side(run, MassMatrix(run).momentum_t, inside)


IMPULSES = fills(apply_impulse)
