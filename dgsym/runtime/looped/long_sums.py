"""The part of V that is a function of long sums, such as a mean field, by the chain rule.

Inner functions loop over the terms of the sums. Outer ones take the sums for their states.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import borrow
from dgsym.runtime.contracts import EPS, Real, Run, Vector
from dgsym.runtime.looped.equations import accumulate, clear, inner
from dgsym.runtime.solve.correction import spread_defect


@inlined
def _find_sums(run: Run, t: Real, y: Vector, sums: Vector) -> None:
    start = run.sum_start
    run, terms = borrow(run, run.sum_terms, t, 1)
    clear(terms, start[run.sums])
    run.add_inner_terms(t, y, terms)
    for k in range(run.sums):
        total = carry = 0.0
        for e in range(start[k], start[k + 1]):
            total, carry = accumulate(total, carry, terms[e])
        sums[k] = total + carry


@inlined
def long_energy(run: Run, t: Real, y: Vector) -> Real:
    run, sums = borrow(run, run.sums, t, 1)
    _find_sums(run, t, y, sums)
    return run.outer_energy(t, sums)


@inlined
def add_long_gradient(run: Run, t: Real, y: Vector, fraction: float, out: Vector) -> None:
    run, sums, weights = borrow(run, run.sums, t, 2)
    _find_sums(run, t, y, sums)
    clear(weights, run.sums)
    run.add_outer_gradient(t, sums, weights)
    for k in range(run.sums):
        weights[k] *= fraction
    run.add_inner_gradient(t, y, weights, out)


@inlined
def add_long_gradient_size(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, sums, sizes, weights = borrow(run, run.sums, t, 3)
    _find_sums(run, t, y, sums)
    clear(sizes, run.sums)
    clear(weights, run.sums)
    run.add_inner_sizes(t, y, sizes)
    run.add_outer_gradient_size(t, sums, sizes, weights)
    run.add_inner_gradient_size(t, y, weights, out)


@inlined
def add_long_rates(run: Run, t: Real, y: Vector, fraction: float, out: Vector) -> None:
    """A fraction of the Hessian at y."""
    run, sums = borrow(run, run.sums, t, 1)
    run, factors = borrow(run, run.chain_factors, t, 1)
    _find_sums(run, t, y, sums)
    clear(factors, run.chain_factors)
    run.add_outer_gradient(t, sums, factors)
    run.add_outer_rates(t, sums, factors)
    for k in range(run.chain_factors):
        factors[k] *= fraction
    run.add_inner_rates(t, y, factors)
    run.add_chained_rates(t, y, factors, out)


@inlined
def start_sums(run: Run, t: Real, y: Vector, running: Vector) -> None:
    """The sums, what rounding took from them, and room for their slopes and those slopes' rates."""
    clear(running, 4 * run.sums)
    _find_sums(run, t, y, running)


@inlined
def long_slope(run: Run, i: int, t: Real, y: Vector, d: Real, running: Vector) -> tuple[Real, Real]:
    """The divided difference as state i moves by d, and its derivative in d."""
    slopes = shifted(running, 2 * run.sums)
    for e in range(run.holder_start[i], run.holder_start[i + 1]):
        slopes[run.holder[e]] = slopes[run.holder[e] + run.sums] = 0.0
    run.add_inner_slopes(i, t, y, d, slopes)
    return run.outer_slope(i, t, running, d, slopes)


@inlined
def move_sums(run: Run, i: int, t: Real, y: Vector, d: Real, running: Vector) -> Real:
    """Brings the sums up to date for a move of state i, and returns its divided difference."""
    carries, slopes = shifted(running, run.sums), shifted(running, 2 * run.sums)
    slope, _ = run.long_slope(i, t, y, d, running)
    for e in range(run.holder_start[i], run.holder_start[i + 1]):
        k = run.holder[e]
        running[k], carries[k] = accumulate(running[k], 0.0, slopes[k] * d + carries[k])
        slopes[k] = slopes[k + run.sums] = 0.0
    return slope


@inlined
def _add_walks(run: Run, t: Real, y: Vector, d: Vector, walks: int, out: Vector) -> None:
    """The Itoh-Abe gradient, or its mean with the one that moves the states backwards."""
    run, current = borrow(run, run.n, t, 1)
    run, running = borrow(run, 4 * run.sums, t, 1)
    for backwards in range(walks):
        for i in range(run.n):
            current[i] = y[i]
        run.start_sums(t, y, running)
        for rank in range(run.n):
            i = run.move_order[run.n - 1 - rank if backwards else rank]
            out[i] += run.move_sums(i, t, current, d[i], running) / walks
            current[i] += d[i]


@inlined
def long_change(run: Run, t: Real, y: Vector, d: Vector) -> Real:
    run, g = borrow(run, run.n, t, 1)
    clear(g, run.n)
    _add_walks(run, t, y, d, 1, g)
    return inner(run, g, d)


@inlined
def add_long_step_gradient(run: Run, t: Real, y: Vector, d: Vector, out: Vector) -> Real:
    """Returns what Gonzalez's gradient lacks of the change. AVF is corrected here."""
    if run.long_walks:
        _add_walks(run, t, y, d, run.long_walks, out)
        return 0.0
    run, g, point, sample, C = borrow(run, run.n, t, 4)
    clear(g, run.n)
    clear(C, run.n)
    for node in range(run.long_nodes):
        fraction, weight = run.long_rule[2 * node], run.long_rule[2 * node + 1]
        for i in range(run.n):
            point[i], sample[i] = y[i] + fraction * d[i], 0.0
        run.add_long_gradient(t, point, 1.0, sample)
        for i in range(run.n):
            g[i] += weight * sample[i]
            C[i] += weight * sample[i] ** 2
    for end in range(0 if run.smooth or run.gonzalez else 2):  # it may be flat at every node
        for i in range(run.n):
            point[i], sample[i] = y[i] + end * d[i], 0.0
        run.add_long_gradient(t, point, 1.0, sample)
        for i in range(run.n):
            C[i] += sample[i] ** 2 if abs(sample[i]) < math.inf else 0.0
    defect = run.long_change(t, y, d) - inner(run, g, d) if run.long_corrected else 0.0
    for i in range(run.n):
        out[i], C[i] = out[i] + g[i], math.sqrt(C[i])
    if not run.gonzalez:
        flat = spread_defect(run, C, d, run.n, (1.0, 1.0), defect, 0.0, False)
        # If V has changed between two nodes, unseen, the step must fail.
        unseen = flat and abs(defect) > EPS * abs(run.long_energy(t, y))
        for i in range(run.n):
            out[i] += math.nan if unseen else C[i]
    return defect


LONG_SUMS = {
    "long_energy": long_energy,
    "long_change": long_change,
    "add_long_gradient": add_long_gradient,
    "add_long_gradient_size": add_long_gradient_size,
    "add_long_rates": add_long_rates,
    "add_long_step_gradient": add_long_step_gradient,
    "start_sums": start_sums,
    "long_slope": long_slope,
    "move_sums": move_sums,
}
