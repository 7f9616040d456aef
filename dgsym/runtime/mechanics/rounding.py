"""What rounding does to a linear solve, found by repeating it with its numbers perturbed at random.

Bounds from absolute values would be far too large, and tolerances are built on this.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import Column, Real, Run, Vector
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.mechanics.contract import MassMatrix
from dgsym.runtime.mechanics.matrix import first_lane, right_side
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import round_down
from dgsym.runtime.solve.contract import Solver, Tableau
from dgsym.runtime.vectors import clear, copy_to

PERTURBATION = 2.0**-26  # halfway between rounding and a change that is no longer linear
# One state in thousands looks quiet by chance in four samples, and Newton's method needs them all.
_SAMPLES, _NEWTON_SAMPLES = 4, 8
_MOST_FED = 1e3  # times a rate; or estimates, which build on each other, could run away


@inlined
def lane_numbers(run: Run) -> Column:
    run, room = scratch(run, 1, Tableau(run).nodes, 1)
    for lane in range(Solver(run).width):
        viewed(room, 0.0)[lane] = lane
    return room[0]


@inlined
def perturbation(k: int, seeds: Column) -> Column:
    """Up to PERTURBATION in size, and unrelated from one k, or one irrational seed, to the next."""
    turns = seeds * (1.0 + (31 * k + 7919) * k % 1021)
    return 2.0 * PERTURBATION * (turns - round_down(turns)) - PERTURBATION


@inlined
def _backward_error(run: Run, lu: Vector, solution: Vector, out: Vector) -> None:
    """|L| |U| |x|: elimination solves each equation to about eps times this.

    Nudging the factors instead would miss what cancels between a light body and a heavy one.
    """
    mass = MassMatrix(run)
    start, diagonal, column = mass.row_start, mass.row_diagonal, mass.matrix_column
    run, x, upper = scratch(run, mass.matrix_size, Tableau(run).nodes, 2)
    for i in range(mass.matrix_size):
        x[i] = abs(solution[i])
    for i in range(mass.matrix_size):  # into the order of the factors' columns
        if mass.row_reach[i] > i:
            j = int(first_lane(lu, start[mass.matrix_size] + i))
            x[i], x[j] = x[j], x[i]
    for i in range(mass.matrix_size):
        size = x[i] / abs(lu[diagonal[i]])
        for e in range(diagonal[i] + 1, start[i + 1]):
            size += abs(lu[e]) * x[column[e]]
        upper[i] = size
        for e in range(start[i], mass.row_inner[i]):  # of earlier blocks
            size += abs(lu[e] * solution[column[e]])
        for e in range(mass.row_inner[i], diagonal[i]):
            size += abs(lu[e]) * upper[column[e]]
        out[i] = size


@inlined
def solved_field_size(run: Run, t: Real, y: Vector, out: Vector) -> None:
    tableau, mass, solver = Tableau(run), MassMatrix(run), Solver(run)
    run, sizes, errors = scratch(run, run.n, t, 2)
    run, Y, G = scratch(run, run.n, tableau.nodes, 2)
    run, plain, x, terms = scratch(run, mass.matrix_size, tableau.nodes, 3)
    run, lu = scratch(run, mass.factor_length, tableau.nodes, 1)
    clear(sizes, run.n)
    Loops(run).add_gradient_size(t, y, sizes)
    LongSums(run).add_long_gradient_size(t, y, sizes)
    copy_to(Y, y, run.n)
    MassMatrix(run).solve_rates(t, Y, plain)
    # An iteration feeds the rounding of one state's rate into the others, even where that state
    # passes zero. Newton's method does not.
    reach = abs(run.h) if solver.solves_easy_steps and not solver.by_newton else 0.0
    for i in range(run.n):
        rate = min(mass.noise[i], _MOST_FED * abs(first_lane(plain, mass.unknown_place[i])))
        errors[i] = abs(y[i]) + reach * rate
    clear(out, run.n)
    rounds = max(1, (_NEWTON_SAMPLES if run.has_newton else _SAMPLES) // solver.width)
    for turn in range(rounds):
        seeds = math.sqrt(lane_numbers(run) + (math.pi + turn * solver.width))
        for i in range(run.n):
            Y[i] = y[i] + errors[i] * perturbation(i, seeds)
        run.gradient(t, Y, G)
        for i in range(run.n):
            G[i] += sizes[i] * perturbation(run.n + i, seeds)
        right_side(run, t, Y, G, x)
        MassMatrix(run).factorise(t, Y, lu)
        if turn == 0:
            _backward_error(run, lu, plain, terms)
        for i in range(mass.matrix_size):
            x[i] += terms[i] * perturbation(2 * run.n + i, seeds)
        MassMatrix(run).substitute(lu, x)
        for i in range(run.n):
            k = mass.unknown_place[i]
            # The mean perturbation is half the largest.
            change = abs(plain[k]) + abs(x[k] - plain[k]) * (2.0 / PERTURBATION)
            out[i] += total(change) / (rounds * solver.width)
    # A velocity's rounding reaches its coordinate even if both stay zero, and so have no rate.
    for i in range(mass.coordinates):
        out[i] += reach * out[mass.coordinates + i]
