"""The part of V that is a function of long sums, such as a mean field, by the chain rule.

Inner functions loop over the terms of the sums. Outer ones take the sums for their states.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Real, Run, Vector, fills
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.looped.equations import inner
from dgsym.runtime.solve.correction import spread_defect
from dgsym.runtime.vectors import accumulate, clear, copy_to


@inlined
def _find_sums(run: Run, t: Real, y: Vector, sums: Vector) -> None:
    long_sums = LongSums(run)
    start = long_sums.sum_start
    run, terms = scratch(run, long_sums.sum_terms, t, 1)
    clear(terms, start[long_sums.sums])
    LongSums(run).add_inner_terms(t, y, terms)
    for k in range(long_sums.sums):
        total = carry = 0.0
        for e in range(start[k], start[k + 1]):
            total, carry = accumulate(total, carry, terms[e])
        sums[k] = total + carry


@inlined
def long_energy(run: Run, t: Real, y: Vector) -> Real:
    run, sums = scratch(run, LongSums(run).sums, t, 1)
    _find_sums(run, t, y, sums)
    return LongSums(run).outer_energy(t, sums)


@inlined
def add_long_gradient(run: Run, t: Real, y: Vector, fraction: float, out: Vector) -> None:
    long_sums = LongSums(run)
    run, sums, weights = scratch(run, long_sums.sums, t, 2)
    _find_sums(run, t, y, sums)
    clear(weights, long_sums.sums)
    LongSums(run).add_outer_gradient(t, sums, weights)
    for k in range(long_sums.sums):
        weights[k] *= fraction
    LongSums(run).add_inner_gradient(t, y, weights, out)


@inlined
def add_long_gradient_size(run: Run, t: Real, y: Vector, out: Vector) -> None:
    long_sums = LongSums(run)
    run, sums, sizes, weights = scratch(run, long_sums.sums, t, 3)
    _find_sums(run, t, y, sums)
    clear(sizes, long_sums.sums)
    clear(weights, long_sums.sums)
    LongSums(run).add_inner_sizes(t, y, sizes)
    LongSums(run).add_outer_gradient_size(t, sums, sizes, weights)
    LongSums(run).add_inner_gradient_size(t, y, weights, out)


@inlined
def add_long_hessian(run: Run, t: Real, y: Vector, fraction: float, out: Vector) -> None:
    """A fraction of the Hessian at y."""
    long_sums = LongSums(run)
    run, sums = scratch(run, long_sums.sums, t, 1)
    run, factors = scratch(run, long_sums.chain_factors, t, 1)
    _find_sums(run, t, y, sums)
    clear(factors, long_sums.chain_factors)
    LongSums(run).add_outer_gradient(t, sums, factors)
    LongSums(run).add_outer_hessian(t, sums, factors)
    for k in range(long_sums.chain_factors):
        factors[k] *= fraction
    LongSums(run).add_inner_jacobian(t, y, factors)
    LongSums(run).add_chained_hessian(t, y, factors, out)


@inlined
def start_sums(run: Run, t: Real, y: Vector, running: Vector) -> None:
    """The sums, what rounding took from them, and room for their slopes and those slopes' rates."""
    clear(running, 4 * LongSums(run).sums)
    _find_sums(run, t, y, running)


@inlined
def long_slope(run: Run, i: int, t: Real, y: Vector, d: Real, running: Vector) -> tuple[Real, Real]:
    """The divided difference as state i moves by d, and its derivative in d."""
    long_sums = LongSums(run)
    slopes = shifted(running, 2 * long_sums.sums)
    for e in range(long_sums.holder_start[i], long_sums.holder_start[i + 1]):
        slopes[long_sums.holder[e]] = slopes[long_sums.holder[e] + long_sums.sums] = 0.0
    LongSums(run).add_inner_slopes(i, t, y, d, slopes)
    return LongSums(run).outer_slope(i, t, running, d, slopes)


@inlined
def move_sums(run: Run, i: int, t: Real, y: Vector, d: Real, running: Vector) -> Real:
    """Brings the sums up to date for a move of state i, and returns its divided difference."""
    long_sums = LongSums(run)
    carries, slopes = shifted(running, long_sums.sums), shifted(running, 2 * long_sums.sums)
    slope, _ = LongSums(run).long_slope(i, t, y, d, running)
    for e in range(long_sums.holder_start[i], long_sums.holder_start[i + 1]):
        k = long_sums.holder[e]
        running[k], carries[k] = accumulate(running[k], 0.0, slopes[k] * d + carries[k])
        slopes[k] = slopes[k + long_sums.sums] = 0.0
    return slope


@inlined
def _add_walks(run: Run, t: Real, y: Vector, d: Vector, walks: int, out: Vector) -> None:
    """The Itoh-Abe gradient, or its mean with the one that moves the states backwards."""
    run, current = scratch(run, run.n, t, 1)
    run, running = scratch(run, 4 * LongSums(run).sums, t, 1)
    for backwards in range(walks):
        copy_to(current, y, run.n)
        LongSums(run).start_sums(t, y, running)
        for rank in range(run.n):
            i = Loops(run).move_order[run.n - 1 - rank if backwards else rank]
            out[i] += LongSums(run).move_sums(i, t, current, d[i], running) / walks
            current[i] += d[i]


@inlined
def long_change(run: Run, t: Real, y: Vector, d: Vector) -> Real:
    run, g = scratch(run, run.n, t, 1)
    clear(g, run.n)
    _add_walks(run, t, y, d, 1, g)
    return inner(run, g, d)


@inlined
def add_long_step_gradient(run: Run, t: Real, y: Vector, d: Vector, out: Vector) -> Real:
    """Returns what Gonzalez's gradient lacks of the change. AVF is corrected here."""
    long_sums = LongSums(run)
    if long_sums.long_walks:
        _add_walks(run, t, y, d, long_sums.long_walks, out)
        return 0.0
    run, g, point, sample, C = scratch(run, run.n, t, 4)
    clear(g, run.n)
    clear(C, run.n)
    for node in range(long_sums.long_nodes):
        fraction, weight = long_sums.long_rule[2 * node], long_sums.long_rule[2 * node + 1]
        for i in range(run.n):
            point[i], sample[i] = y[i] + fraction * d[i], 0.0
        LongSums(run).add_long_gradient(t, point, 1.0, sample)
        for i in range(run.n):
            g[i] += weight * sample[i]
            C[i] += weight * sample[i] ** 2
    for end in range(0 if run.smooth or Loops(run).gonzalez else 2):  # it may be flat at every node
        for i in range(run.n):
            point[i], sample[i] = y[i] + end * d[i], 0.0
        LongSums(run).add_long_gradient(t, point, 1.0, sample)
        for i in range(run.n):
            C[i] += sample[i] ** 2 if abs(sample[i]) < math.inf else 0.0
    defect = 0.0
    if long_sums.long_corrected:
        defect = LongSums(run).long_change(t, y, d) - inner(run, g, d)
    for i in range(run.n):
        out[i], C[i] = out[i] + g[i], math.sqrt(C[i])
    if not Loops(run).gonzalez:
        flat = spread_defect(run, C, d, run.n, (1.0, 1.0), defect, 0.0, False)
        # If V has changed between two nodes, unseen, the step must fail.
        unseen = flat and abs(defect) > EPS * abs(LongSums(run).long_energy(t, y))
        for i in range(run.n):
            out[i] += math.nan if unseen else C[i]
    return defect


LONG_SUMS = fills(
    long_energy,
    long_change,
    start_sums,
    long_slope,
    move_sums,
    add_long_gradient,
    add_long_gradient_size,
    add_long_hessian,
    add_long_step_gradient,
)
