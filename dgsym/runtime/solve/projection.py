"""Moves the end of a step that was solved only to the tolerance, so that V is right to rounding.

With g the gradient at the end z, and a the mean square of each of its entries along the step, the
direction is d = L diag(a) L g. One scalar equation gives the multiple of d for which V changes by
the step's work less its dissipation. Since d is in the range of L, linear invariants are kept.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Test, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import every, maximum, where
from dgsym.runtime.solve.contract import Solver, Tableau, keep_balance
from dgsym.runtime.solve.convergence import MOST_ITERATIONS, is_too_slow, state_rounding
from dgsym.runtime.solve.correction import rounding_of_terms
from dgsym.runtime.solve.stage_balance import work_and_dissipation
from dgsym.runtime.solve.stages import stage_values
from dgsym.runtime.stepping.switches import time_inside
from dgsym.runtime.vectors import clear, copy_to, end_of_step, finite_or_zero

# Of each state's move. The square of a smaller update is far below rounding, so it needs no check.
_LINEAR = 5e-10


@inlined
def _promised_change(run: Run, K: Vector, Y: Vector, G: Vector) -> Real:
    """Of V, with time held at the middle of the step. It may overwrite Y and G."""
    tableau = Tableau(run)
    change = 0.0 * run.h
    if run.timed:
        run, held = scratch(run, run.n, tableau.nodes, 1)
        run.gradient(run.t + 0.5 * run.h + 0.0 * tableau.nodes, Y, held)
        for i in range(run.primal_n):
            change += total((held[i] - G[i]) * K[i])
    if run.forced or not run.conservative:
        keep_balance(run, work_and_dissipation(run, run.t, run.h, Y, G))
        change += Solver(run).step_work - Solver(run).step_dissipation
    return change


@inlined
def _find_direction(run: Run, g: Vector, d: Vector) -> tuple[Real, Real, Real]:
    """Writes g and d. Returns V's slope along d, its promised change, and the rounding of that."""
    tableau = Tableau(run)
    K = viewed(Solver(run).x, tableau.nodes)
    middle = run.t + 0.5 * run.h
    run, Y, G = scratch(run, run.n, tableau.nodes, 2)
    run, z, f = scratch(run, run.n, run.t, 2)
    # The power of a forcing, and a mechanism's, are found along with the sensitivities' rates.
    stage_values(run, run.y, K, Y, run.n if run.forced or run.has_mass_matrix else run.primal_n)
    run.gradient(time_inside(run, run.t, run.h, tableau.nodes), Y, G)
    end_of_step(run, z)
    run.gradient(middle, z, g)
    run.flow(middle, z, g, f)
    rounding = rounding_of_terms(run, G, K, Y, run.primal_n) + TINY
    unit = EPS * run.h / rounding  # a product of two energies could overflow or vanish
    for i in range(run.primal_n):
        f[i] *= total((tableau.weights * G[i]) * (unit * G[i]))
    clear(shifted(f, run.primal_n), run.variations)
    run.flow(middle, z, f, d)
    slope = 0.0 * run.h
    for i in range(run.primal_n):
        slope += g[i] * d[i]
    return slope, _promised_change(run, K, Y, G), rounding


@inlined
def _noise_of_V(run: Run, g: Vector) -> Real:
    """What the rounding of f does to V in a step. It matters where the gradient cancels."""
    run, terms = scratch(run, run.n, run.t, 1)
    run.field_size(run.t, run.y, terms)
    noise = 0.0 * run.h
    for i in range(run.primal_n):
        own = abs(run.h) * finite_or_zero(terms[i])
        noise += abs(g[i]) * state_rounding(abs(run.y[i]), abs(run.move[i]), own)
    return noise


@inlined
def project_end(run: Run, lanes: Test, to_rounding: bool) -> Test:
    """Changes `run.move` in these lanes. Returns where V is met within the states' tolerances.

    Only in a step that was iterated `to_rounding` can the rounding of f excuse what is left.
    """
    run, g, d, move, trial, tolerance = scratch(run, run.n, run.t, 5)
    slope, promised, rounding = _find_direction(run, g, d)
    inverse = 1.0 / slope
    for i in range(run.primal_n):
        move[i] = trial[i] = run.move[i]
        size = maximum(abs(run.y[i]), abs(run.y[i] + move[i]))
        tolerance[i] = Tolerances(run).floor[i] + run.rtol * size
    done, met = ~lanes, lanes & ~lanes
    last = left = math.inf + 0.0 * run.h
    for iteration in range(MOST_ITERATIONS):  # of simplified Newton
        restored = Solver(run).keep_casimirs(run.t, run.y, trial, trial) <= _LINEAR
        residual = run.energy_change(run.t + 0.5 * run.h, run.y, trial) - promised
        length, near, linear, slight = residual * inverse, ~done, ~done, ~done
        for i in range(run.primal_n):
            update = length * d[i]
            near = near & (abs(trial[i] - update - run.move[i]) <= tolerance[i])
            linear = linear & (abs(update) <= _LINEAR * abs(run.move[i]))
            slight = slight & (abs(update) <= _LINEAR * (abs(run.y[i]) + abs(run.move[i])))
        moves = near & (abs(residual) < last)  # even below rounding, or V would drift
        for i in range(run.primal_n):
            measured, trial[i] = trial[i], where(moves, trial[i] - length * d[i], trial[i])
            # Where the slope is small, an update is large, and counts only once it is checked.
            move[i] = where(done, move[i], where(slight, trial[i], measured))
        checked = (abs(residual) <= rounding) & (~moves | (iteration > 0))
        close = ~done & restored & (checked | (moves & linear & (iteration == 0)))
        ends = close | ~near | is_too_slow(abs(residual), last)
        left = where(done, left, where(restored, abs(residual), math.inf))
        met, last, done = met | close, abs(residual), done | ends
        if every(done):
            break
    if to_rounding:
        met = met | (lanes & (left <= _noise_of_V(run, g)))
    copy_to(run.move, move, run.primal_n)
    return met
