"""f, the correction and the power, each from a linear solve.

Collocation iterates K = h b (f + correction). f takes the constraints' plain gradients, and the
correction makes up the difference to corrected ones, with which a step cannot change a constraint.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted, viewed
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Vector
from dgsym.runtime.looped.equations import (
    clear,
    looped_energy,
    looped_gradient,
    looped_sampled_change,
    looped_sampled_gradient,
    looped_step_gradient,
)
from dgsym.runtime.mechanics.matrix import (
    decompose,
    factorise,
    find_entries,
    read_rates,
    right_side,
    solve_matrix,
    solve_rates,
    spread_out,
    substitute,
)
from dgsym.runtime.mechanics.nudges import solved_field_size
from dgsym.runtime.simd.columns import total
from dgsym.runtime.solve.stages import add_end_gradients
from dgsym.runtime.stepping.balance import rounding_of_V
from dgsym.runtime.stepping.switches import time_inside

# In a steady motion all powers are rounding, and so is the defect. Spreading it over powers below
# this share of the function's terms would change the gradient by far more than rounding.
_LEAST_POWER = 1e-5
# The loss is a difference of solved values, whose rounding is some times that of their terms.
_SOLVED_ROUNDING = 64.0


@inlined
def solved_field(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, Y, x = borrow(run, run.matrix_size, run.nodes, 2)
    spread_out(run, y, Y)
    run.solve_rates(t, Y, x)
    read_rates(run, x, out)


@inlined
def solved_flow(run: Run, t: Real, y: Vector, g: Vector, out: Vector) -> None:
    run, x = borrow(run, run.matrix_size, t, 1)
    clear(x, run.matrix_size)
    for i in range(run.n):
        x[run.equation_place[run.n + i]] = g[i]
    run.solve_matrix(t, y, x)
    read_rates(run, x, out)


@inlined
def _defect(
    run: Run, C: Vector, sizes: Vector, K: Vector, Y: Vector, count: int, change: float
) -> tuple[float, float]:
    """What quadrature of the gradient C lacks of a change, in units of its terms; and that unit."""
    carried = size = 0.0 * run.nodes
    for i in range(count):
        carried += C[i] * K[i]
        size += abs(sizes[i]) * (run.weights * abs(Y[i]) + abs(K[i]))
    unit = 1.0 / total(size) if total(size) > TINY else 0.0
    return (change - total(carried)) * unit, unit


@inlined
def _spread(run: Run, C: Vector, K: Vector, count: int, defect: float, unit: float) -> None:
    """Turns C into a correction that is weighted by its size, as in `solve/stages.py`."""
    squares = 0.0 * run.nodes
    for i in range(count):
        C[i] = total(run.weights * C[i] * C[i]) * (run.inverse_weights * (unit * K[i]))
        squares += C[i] * (unit * K[i])
    norm = total(squares) + _LEAST_POWER**2 / (1.0 + (defect / EPS) ** 2)
    for i in range(count):
        C[i] *= defect / norm


@inlined
def bend_constraints(run: Run, t: Real, x: Vector, y: Vector, entries: Vector, out: Vector) -> None:
    """Corrects their gradients, which lead `entries`, and writes what it adds to each."""
    start, state, count = run.constraint_start, run.constraint_state, run.constraints
    run, K, Y = borrow(run, run.constraint_entries + run.n, t, 2)
    run, z, move, changes = borrow(run, run.n, 0.0, 3)
    for i in range(run.n):
        move[i] = total(x[i])
        z[i], Y[i] = run.y[i] + move[i], run.y[i]
    clear(changes, count)
    run.add_constraint_changes(run.t, run.y, z, move, changes)
    clear(out, run.entries)
    if run.order == 1:  # the defect could cancel the gradient itself, so weight by its change
        run.add_entries(t, Y, out)
    for k in range(count):
        first, length = start[k], start[k + 1] - start[k]
        for e in range(first, start[k + 1]):
            K[e], Y[e], out[e] = x[state[e]], y[state[e]], (entries[e] - out[e]) * run.curves[k]
        if run.curves[k]:
            C, shares = shifted(entries, first), shifted(K, first)
            defect, unit = _defect(run, C, C, shares, shifted(Y, first), length, changes[k])
            _spread(run, shifted(out, first), shares, length, defect, unit)
    for e in range(start[count]):
        entries[e] += out[e]


@inlined
def _solve_bent(run: Run, entries: Vector, x: Vector) -> None:
    run, lu = borrow(run, run.factor_words, x[0], 1)
    run.decompose(entries, lu)
    run.substitute(lu, x)


@inlined
def _curved_correction(run: Run, t: Real, K: Vector, Y: Vector, C: Vector, out: Vector) -> None:
    """Solves for the difference itself, which is then as accurate as it is small."""
    n, unknown, equation = run.n, run.unknown_place, run.equation_place
    run, plain, x = borrow(run, run.matrix_size, t, 2)
    run, entries, bends = borrow(run, run.entries, t, 2)
    run.solve_rates(t, Y, plain)
    find_entries(run, t, Y, entries)
    run.bend_constraints(t, K, Y, entries, bends)
    clear(x, run.matrix_size)
    for i in range(n):
        x[equation[n + i]] = C[i]
    for k in range(run.constraints):
        for e in range(run.constraint_start[k], run.constraint_start[k + 1]):
            i = run.constraint_state[e]
            x[equation[n + i]] -= bends[e] * plain[unknown[2 * n + k]]
            x[equation[2 * n + k]] -= bends[e] * plain[unknown[i]]
    _solve_bent(run, entries, x)
    read_rates(run, x, out)


@inlined
def solved_correction(run: Run, t: Real, h: Real, x: Vector, y: Vector, out: Vector) -> None:
    K, Y, pushed = viewed(x, run.nodes), viewed(y, run.nodes), viewed(out, run.nodes)
    run, G, C = borrow(run, run.n, run.nodes, 2)
    run, move = borrow(run, run.n, t, 1)
    for i in range(run.n):
        move[i] = total(K[i])
    run.sampled_gradient(t + 0.5 * h, Y, G)
    for i in range(run.n):
        C[i] = G[i]
    if run.kinked:
        add_end_gradients(run, t + 0.5 * h, move, C)
    change = run.sampled_change(t + 0.5 * h, run.y, move)
    defect, unit = _defect(run, G, C, K, Y, run.n, change)
    if unit == 0.0 and abs(change) > rounding_of_V(run, t + 0.5 * h, run.y):
        defect = math.nan  # a ledge between two nodes
    _spread(run, C, K, run.n, 0.0 if run.damped and defect < 0.0 else defect, unit)
    times = time_inside(run, t, h, run.nodes)
    if run.curved:
        _curved_correction(run, times, K, Y, C, pushed)
    else:
        run.flow(times, Y, C, pushed)


@inlined
def solved_power(run: Run, t: Real, y: Vector, g: Vector) -> tuple[Real, Real, Real]:
    """At the stages of the step that `run.x` holds."""
    run, x, loads = borrow(run, run.matrix_size, t, 2)
    run, entries, bends = borrow(run, run.entries, t, 2)
    right_side(run, t, y, g, x)
    if run.curved:
        find_entries(run, t, y, entries)
        run.bend_constraints(t, viewed(run.x, t), y, entries, bends)
        _solve_bent(run, entries, x)
    else:
        run.solve_matrix(t, y, x)
    clear(loads, 2 * run.n)
    run.add_loads(t, y, loads)
    pushing = gaining = terms = 0.0 * t
    for i in range(run.n - run.variations):
        gain = g[i] * x[run.unknown_place[i]]
        pushing += loads[run.n + i] * x[run.unknown_place[run.n + i]]
        gaining, terms = gaining + gain, terms + abs(gain)
    return pushing, 0.0 * t if run.conservative else pushing - gaining, _SOLVED_ROUNDING * terms


SOLVED = {
    "energy": looped_energy,
    "gradient": looped_gradient,
    "step_gradient": looped_step_gradient,
    "sampled_gradient": looped_sampled_gradient,
    "sampled_change": looped_sampled_change,
    "field": solved_field,
    "field_size": solved_field_size,
    "flow": solved_flow,
    "correction": solved_correction,
    "power": solved_power,
    "bend_constraints": bend_constraints,
    "decompose": decompose,
    "substitute": substitute,
    "factorise": factorise,
    "solve_matrix": solve_matrix,
    "solve_rates": solve_rates,
}
