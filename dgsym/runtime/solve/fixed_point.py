"""Fixed-point iteration for the stage increments of collocation, given up once it is slow.

A lane that is done stands still, and so never depends on its neighbours.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Real, Run, Test, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import every, maximum, minimum, usually, where
from dgsym.runtime.solve.contract import Method, Solver, Tableau
from dgsym.runtime.solve.convergence import (
    FASTEST_RATE,
    MOST_ITERATIONS,
    SLOWEST_RATE,
    TO_ROUNDING,
    TO_TOLERANCE,
    has_converged,
    is_too_slow,
    stall_level,
    state_rounding,
)
from dgsym.runtime.solve.projection import project_end
from dgsym.runtime.solve.stages import is_eliminated, predict_increments, stage_rates
from dgsym.runtime.vectors import clear, finite_or_zero

# What a projected step's iteration may leave: of the tolerance, and at most of the state's move.
# The second matters to a motion below the tolerance, whose V must still be met.
_OF_TOLERANCE, _OF_MOVE = 0.003, 1e-4
_UNPROJECTED_ERROR = 2.0  # in tolerances: such a step is rejected, and tried a little shorter
# The iteration pauses for the correction once its updates are below this multiple of the
# correction's last change. Sooner, that would be too inexact; later, the iteration may stall.
_FIRST_PAUSE, _NEXT_PAUSE = 20.0, 0.01
_NEAREST_PAUSE, _FARTHEST_PAUSE = 1e4, 1e11  # of the first, which goes by the last step
_SLIGHT = 1e7  # after a first correction below this, the second is as a rule the last
_FROM_ZERO = 1e19  # an update this large has moved a state that had been at zero
# An iteration that takes more is so slow that it magnifies rounding, and stalls far from the root.
# A mechanism's estimate of rounding is too generous to tell, so Newton's method takes such a step.
_MOST_BEFORE_STALL = 25


@inlined
def find_speeds(run: Run) -> None:
    """A position's rate is a multiple of its velocity, which f at all ones gives."""
    run, ones = scratch(run, run.n, run.t, 1)
    for i in range(run.n):
        ones[i] = 1.0
    run.field(run.t, ones, Solver(run).speed)


@inlined
def _reduced_stage_values(run: Run, K: Vector, Y: Vector) -> None:
    """Positions come straight from their velocities, which gains two orders in an iteration."""
    tableau = Tableau(run)
    y = run.y
    for i in range(run.n):
        j = tableau.sources[i]
        if j == i:
            Y[i] = y[i] + tableau.path @ K[i]
        elif j == run.n:  # neither the iteration nor the correction reads it
            Y[i] = y[i]
        else:
            integral = y[j] * tableau.nodes + tableau.path_twice @ K[j]
            Y[i] = y[i] + (run.h * Solver(run).speed[i]) * integral


@inlined
def _fill_positions(run: Run, K: Vector, lanes: Test) -> None:
    """Writes the increments of the eliminated positions, and in these lanes the move."""
    tableau = Tableau(run)
    for i in range(run.n):
        if is_eliminated(run, i):
            j = tableau.sources[i]
            velocity = run.y[j] + tableau.path @ K[j]
            K[i] = (run.h * Solver(run).speed[i]) * tableau.weights * velocity
        run.move[i] = where(lanes, total(K[i]), run.move[i])


@inlined
def _rescale(run: Run, K: Vector, lanes: Test, inexact: bool, scale: Vector) -> Test:
    """Writes the inverse of each state's allowed error. Returns where one has become much less."""
    mass, tolerances = MassMatrix(run), Tolerances(run)
    tighter = lanes & ~lanes
    for i in range(run.n):
        state, move, terms = abs(run.y[i]), total(abs(K[i])), 0.0 * run.h
        if run.has_mass_matrix:  # a solve's rounding would stall most steps
            terms = abs(run.h) * mass.noise[i]
            if i < mass.coordinates:  # and its velocity's, for this h
                terms += run.h * run.h * mass.noise[mass.coordinates + i]
        # Each stage adds the rounding of its own rate.
        allowed = state_rounding(state + tolerances.negligible[i], move, terms + 4.0 * move)
        if inexact:
            tolerance = tolerances.floor[i] + run.rtol * minimum(state + move, tolerances.peak[i])
            of_move = _OF_MOVE * (move + tolerances.negligible[i])
            allowed += minimum(_OF_TOLERANCE * tolerance, of_move)
        tighter = tighter | (allowed * scale[i] < 0.5)
        scale[i] = where(lanes, 1.0 / allowed, scale[i])
    return tighter & lanes


@inlined
def _allow_for_stall(run: Run, K: Vector, lanes: Test, scale: Vector) -> None:
    """Where f is a difference of large terms, the last digit of a move is out of reach."""
    run, sizes = scratch(run, run.n, run.t, 1)
    run.field_size(run.t, run.y, sizes)
    for i in range(run.n):
        terms = abs(run.h) * finite_or_zero(sizes[i])
        level = stall_level(abs(run.y[i]) + Tolerances(run).negligible[i], total(abs(K[i])), terms)
        scale[i] = where(lanes, minimum(1.0 / level, scale[i]), scale[i])


@inlined
def _iterate_once(
    run: Run, K: Vector, corrected: bool, held: Vector, still: Test, updates: Vector
) -> None:
    tableau = Tableau(run)
    run, Y, F = scratch(run, run.n, tableau.nodes, 2)
    _reduced_stage_values(run, K, Y)
    stage_rates(run, run.t, run.h, Y, F)
    weights = run.h * tableau.weights
    for i in range(run.n):
        if not is_eliminated(run, i):
            new = weights * F[i] + held[i] if corrected else weights * F[i]
            updates[i], K[i] = total(abs(new - K[i])), where(still, K[i], new)


@inlined
def _largest_update(run: Run, updates: Vector, scale: Vector) -> Real:
    worst = 0.0 * run.h
    for i in range(run.n):
        if not is_eliminated(run, i):
            worst = maximum(updates[i] * scale[i], worst)
    return worst


@inlined
def _converge(
    run: Run,
    corrected: bool,
    held: Vector,
    scale: Vector,
    lanes: Test,
    goal: Real,
    inexact: bool,
    measures: bool,
) -> tuple[Test, Test]:
    """Iterates until the updates are within `goal` units. Returns where, and where by stalling.

    If it `measures`, it finds the units, and how far `run.sweeps` iterations shrink a defect. That
    is a power iteration, so it shows the fastest motion in the step.
    """
    solver, tableau = Solver(run), Tableau(run)
    run, updates = scratch(run, run.n, run.t, 1)
    K, still, inverse = viewed(solver.x, tableau.nodes), ~lanes, 1.0 / goal
    allowed = TO_TOLERANCE if inexact else TO_ROUNDING
    converged = stalled = lanes & ~lanes
    first = measured = last = older = count = 0.0 * run.h
    for iteration in range(MOST_ITERATIONS):
        if every(still):
            break
        _iterate_once(run, K, corrected, held, still, updates)
        update, counts = _largest_update(run, updates, scale), ~still
        unscaled = counts & ((update > _FROM_ZERO) | (measures and iteration == 0))
        if not every(~unscaled) and iteration < run.n:
            _rescale(run, K, unscaled, inexact, scale)
            update = _largest_update(run, updates, scale)
            first, counts = where(unscaled, update, first), counts & (~unscaled | (iteration == 0))
        count += where(counts, 1.0, 0.0)
        measured = where(~still & (count <= tableau.sweeps + 1), update, measured)
        weight = where(stalled | ((count <= tableau.sweeps) & measures), 1.0, inverse)
        before = where(stalled, 0.0, minimum(last, update * (1.0 / FASTEST_RATE)))
        arrived = counts & has_converged(weight * update, weight * before, allowed)
        # In an oscillation, updates pass from state to state, so the rate is taken over two. Early
        # ones may grow before they shrink, for longer at a higher order.
        slow = counts & is_too_slow(update, SLOWEST_RATE * older) & (count > 2 + solver.width // 3)
        older, last = where(counts, last, older), where(counts, update, last)
        converged, still = converged | arrived, still | arrived | stalled
        if not usually(every(still | ~slow)):  # one more iteration shows whether that is rounding
            _allow_for_stall(run, K, slow & ~still, scale)
            stalled = stalled | (slow & ~still)
    if measures:
        rate = where(last < older, last / older, 1.0)
        # The iterations that were spared would have gone on at that rate.
        for k in range(1, tableau.sweeps + 1 if inexact else 0):
            measured *= where(count <= k, rate, 1.0)
        solver.convergence = where(lanes, measured / (first + 1e-3), solver.convergence)
    run.iterations += count
    return converged, stalled


@inlined
def _conclude(run: Run, solved: Test) -> Test:
    """Keeps the step for the next one's predictor."""
    solver = Solver(run)
    active = run.h != 0.0
    for i in range(run.n):
        solved = solved & (abs(run.move[i]) < math.inf)
    solver.known_t = where(active, run.t, solver.known_t)
    solver.known_h = where(active, where(solved, run.h, 0.0), solver.known_h)
    return solved


@inlined
def projected_step(run: Run) -> Test:
    """Iterates to the tolerance and projects. Where that fails, it iterates to rounding first."""
    solver = Solver(run)
    K, lanes = viewed(solver.x, Tableau(run).nodes), run.h != 0.0
    run, scale = scratch(run, run.n, run.t, 1)
    predict_increments(run, K)
    clear(scale, run.n)
    solved, solver.to_rounding = lanes & ~lanes, 0.0
    for attempt in range(2):
        lanes, _ = _converge(run, False, K, scale, lanes, 1.0 + 0.0 * run.h, attempt == 0, True)
        if every(~lanes):
            break
        _fill_positions(run, K, lanes)
        solved, met = solved | lanes, project_end(run, lanes, attempt > 0)
        solver.least_error = where(lanes, where(met, 0.0, _UNPROJECTED_ERROR), solver.least_error)
        lanes = lanes & ~met
        if usually(every(~lanes)):
            break
    return _conclude(run, solved)


@inlined
def _update_correction(run: Run, K: Vector, held: Vector, lanes: Test, scale: Vector) -> Real:
    """Returns its largest change."""
    tableau = Tableau(run)
    run, Y, pushed = scratch(run, run.n, tableau.nodes, 2)
    _fill_positions(run, K, lanes)
    _reduced_stage_values(run, K, Y)  # rounded as in the iteration, or V would drift
    Solver(run).correction(run.t, run.h, viewed(K, run.t), viewed(Y, run.t), viewed(pushed, run.t))
    worst = 0.0 * run.h
    for i in range(run.n):
        if not is_eliminated(run, i):
            change = where(lanes, run.h * tableau.weights * pushed[i] - held[i], 0.0)
            K[i], held[i] = K[i] + change, held[i] + change
            worst = maximum(total(abs(change)) * scale[i], worst)
    return worst


@inlined
def step_to_rounding(run: Run, t: Real, y: Vector, h: Real, x: Vector) -> tuple[Test, Real]:
    """Returns whether the step is solved. Its iterations it has counted itself.

    The correction costs several iterations. So it is held while they converge, and then found
    again, until it stops changing.
    """
    tableau, solver, method = Tableau(run), Solver(run), Method(run)
    K, lanes = viewed(x, tableau.nodes), h != 0.0
    run, held = scratch(run, run.n, tableau.nodes, 1)
    run, scale = scratch(run, run.n, t, 1)
    predict_increments(run, K)
    for i in range(run.n):
        held[i], scale[i] = 0.0, 0.0
    solved = noisy = lanes & ~lanes
    solver.to_rounding, solver.least_error = 1.0, 0.0
    slow_from = run.iterations + _MOST_BEFORE_STALL
    change, goal = math.inf + 0.0 * h, 1.0 + 0.0 * h
    if method.corrected and not tableau.resampled:
        goal = maximum(_FIRST_PAUSE * solver.last_correction, _NEAREST_PAUSE)
        goal = minimum(goal, _FARTHEST_PAUSE)
    for attempt in range(MOST_ITERATIONS):
        first = attempt == 0
        lanes, stalled = _converge(run, method.corrected, held, scale, lanes, goal, False, first)
        settled, stuck = lanes, lanes & ~lanes
        if first:  # the first iteration's sizes came from a prediction, which may be wild
            settled = lanes & ~_rescale(run, K, lanes & ~stalled, False, scale)
        if method.corrected:
            change, last = _update_correction(run, K, held, lanes, scale), change
            settled = settled & (change <= 1.0) & (goal <= 1.0)
            stuck = ~settled & lanes & is_too_slow(change, last) & (attempt > 1)
            solver.last_correction = where(lanes & first, change, solver.last_correction)
            final = stuck | stalled | noisy | ((change < _SLIGHT) & first)
            goal = where(final, 1.0, maximum(_NEXT_PAUSE * change, 1.0))
        doubtful = (noisy | stalled | stuck) & (run.iterations > slow_from) & run.has_mass_matrix
        solved = solved | (settled & ~doubtful)
        lanes, noisy = lanes & ~(settled | doubtful | (stuck & noisy)), noisy | stuck | stalled
        if every(~lanes):
            break
        if not usually(every(~(lanes & stuck))):
            _allow_for_stall(run, K, lanes & stuck, scale)
    _fill_positions(run, K, h == h)
    return _conclude(run, solved), 0.0 * h
