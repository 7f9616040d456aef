"""Solves (I - shift J) x = b with a polynomial in J, which needs no fill and no inner products.

The eigenvalues of J are taken to lie on a segment: left of zero where diffusion sets the fastest
rate, and along the imaginary axis where waves do. The error is then a Chebyshev polynomial in J,
and one of its roots is put at zero, so that linear invariants are kept as exactly as by factors.
"""

import math

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import viewed
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import TINY, Real, Run, Vector
from dgsym.runtime.linear.contract import Choice, NewtonMatrix
from dgsym.runtime.simd.packs import every, lanes_in, where
from dgsym.runtime.simd.pairs import imaginary_part, product, real_part, unit
from dgsym.runtime.vectors import finite_or_zero

HIGHEST_DEGREE = 20_000  # rounding grows as its square
_MOST_BALANCINGS = 8  # each halves the digits by which the units of the states differ
# Of the fastest rate. A state's own decay is half of it for diffusion, and a fifth at sixth order.
_DIFFUSIVE_SHARE = 0.12
_SLOWEST = 1e-6  # shift times rate; a wider segment than the true one does no harm


@inlined
def _square(z: Real) -> Real:
    return real_part(z) * real_part(z) + imaginary_part(z) * imaginary_part(z)


@inlined
def _inverse(z: Real) -> Real:
    return where(unit(z) == 1.0, z, -z) / _square(z)


@inlined
def _row_size(run: Run, i: int, sizes: Vector) -> float:
    newton = NewtonMatrix(run)
    J, column, size = newton.jacobian_entries, newton.jacobian_column, 0.0
    for e in range(newton.jacobian_start[i], newton.jacobian_start[i + 1]):
        size += abs(J[e]) * sizes[column[e]]
    return size


@inlined
def _bound_rates(run: Run, rates: Vector) -> float:
    """Gershgorin's bound for each row and for all, in `units` that are found to make it tight."""
    units, n, bound = Choice(run).units, NewtonMatrix(run).block, math.inf
    for i in range(n):
        units[i] = 1.0
    for attempt in range(_MOST_BALANCINGS):
        for i in range(n, NewtonMatrix(run).rows):
            units[i] = _row_size(run, i, units)
        last, bound, least, whole = bound, 0.0, math.inf, 0.0
        for i in range(n):
            rates[i] = _row_size(run, i, units) / units[i]
            bound, least, whole = max(bound, rates[i]), min(least, rates[i]), whole + rates[i]
        # Where the rows are alike, as they are but for a grid's corners, no units do better.
        if not 4.0 * least < bound < 0.8 * last or attempt + 1 == _MOST_BALANCINGS:
            break
        for i in range(n):
            units[i] *= math.sqrt(rates[i] / bound + 1e-30)
    return bound if whole < math.inf else math.inf


@inlined
def find_segment(run: Run, shift: Real) -> None:
    """Also stands in for the pivots, with the size that each row's bound would give them."""
    choice, newton = Choice(run), NewtonMatrix(run)
    run, rates = scratch(run, newton.rows, 0.0, 1)
    choice.fastest_rate, decay = _bound_rates(run, rates), 0.0
    if choice.fastest_rate == math.inf:
        for e in range(newton.jacobian_start[newton.rows]):  # J only steers, as in factors
            newton.jacobian_entries[e] = finite_or_zero(newton.jacobian_entries[e])
        choice.fastest_rate = _bound_rates(run, rates)
    for i in range(newton.block if run.rotates else 0):
        for e in range(newton.jacobian_start[i], newton.jacobian_start[i + 1]):
            if newton.jacobian_column[e] == i:
                decay = max(decay, -newton.jacobian_entries[e] * run.h)
    choice.waves = run.rotates and decay < _DIFFUSIVE_SHARE * choice.fastest_rate * abs(run.h)
    pivots, length = viewed(newton.pivots, shift), math.sqrt(_square(shift))
    for i in range(newton.rows):
        z = length * (rates[i] if i < newton.block else 0.0)
        pivot = 1.0 + 0.5 * (z * z if choice.waves else z)
        pivots[i] = pivot * pivot
    viewed(choice.shift, shift)[0], longest = _square(shift), 0.0
    for lane in range(lanes_in(shift)):
        longest = max(longest, math.sqrt(choice.shift[lane]))
    # An idle lane has no shift, and so its pole would be infinitely far.
    viewed(choice.shift, shift)[0] = where(length > 0.0, shift, (longest + TINY) * unit(shift))
    z = longest * choice.fastest_rate
    newton.stiffness = (1.0 + 0.5 * (z * z if choice.waves else z)) ** 2
    choice.fastest_rate = max(choice.fastest_rate, _SLOWEST / (longest + TINY))


@inlined
def _pole(run: Run, shift: Real, root: float) -> tuple[Real, float, float]:
    """With the segment mapped to [-1, 1] and zero to `root`: 1/shift; the scale; and the sign."""
    half = Choice(run).fastest_rate / (1.0 + root)
    sign = -1.0 if Choice(run).waves else 1.0
    return _inverse(shift * half) + root * unit(shift), 1.0 / half, sign


@inlined
def degree_for(run: Run, shift: Real, reduction: float) -> int:
    """The least that shrinks an error so much, along all the segment."""
    pole, _, sign = _pole(run, shift, 0.0 if Choice(run).waves else 1.0)
    last, value, degree = unit(shift), pole, 1
    while degree <= HIGHEST_DEGREE:
        fits = degree > 1 and (degree % 2 == 1 or not Choice(run).waves)
        if fits and every(_square(value) * reduction**2 >= 1.0):
            break
        last, value, degree = value, 2.0 * product(pole, value) - sign * last, degree + 1
    return degree


@inlined
def _row_times(run: Run, i: int, u: Vector) -> Real:
    """Rows are short. LLVM's own unrolling would spend more on its remainders than on them."""
    newton = NewtonMatrix(run)
    J, at = newton.jacobian_entries, newton.jacobian_column
    e, end = np.intp(newton.jacobian_start[i]), np.intp(newton.jacobian_start[i + 1])
    value = other = 0.0 * unit(u[0])
    while e + 4 <= end:
        value += J[e] * u[at[e]] + J[e + 1] * u[at[e + 1]]
        other += J[e + 2] * u[at[e + 2]] + J[e + 3] * u[at[e + 3]]
        e += 4
    if e + 2 <= end:
        other += J[e] * u[at[e]] + J[e + 1] * u[at[e + 1]]
        e += 2
    return value + other + J[e] * u[at[e]] if e < end else value + other


@inlined
def _extend(run: Run, u: Vector) -> None:
    """Further unknowns, such as the changes of long sums, follow from those before them."""
    for i in range(NewtonMatrix(run).block, NewtonMatrix(run).rows):
        u[i] = _row_times(run, i, u)


@inlined
def apply_polynomial(run: Run, b: Vector, degree: int, x: Vector) -> float:
    """Writes x. Returns the share of b's square that the last iterate but one left as residual.

    With M the mapped J and z the pole, u_k is (T_k(z) - T_k(M))/(z - M) times b.
    """
    choice, n = Choice(run), NewtonMatrix(run).block
    shift = viewed(choice.shift, b[0])[0]
    root = 0.0 if choice.waves else math.cos(0.5 * math.pi / degree)
    pole, scale, sign = _pole(run, shift, root)
    run, u, older = scratch(run, NewtonMatrix(run).rows, shift, 2)
    for i in range(n):
        u[i], older[i] = b[i], 0.0
    last, value = unit(shift), pole
    for _ in range(degree - 2):
        _extend(run, u)
        for i in range(n):
            rest = (2.0 * root) * u[i] - sign * older[i] + product(2.0 * value, b[i])
            older[i] = (2.0 * scale) * _row_times(run, i, u) + rest
        u, older, last, value = older, u, value, 2.0 * product(pole, value) - sign * last
        if run.interrupted:
            return math.nan
    _extend(run, u)
    factor = scale * _inverse(product(shift, 2.0 * product(pole, value) - sign * last))
    left = given = 0.0 * shift
    for i in range(n):
        half = scale * _row_times(run, i, u) + root * u[i] + product(value, b[i])
        weight = 1.0 / choice.units[i]
        x[i] = product(factor, 2.0 * half - sign * older[i])
        residual, start = weight * (half - product(pole, u[i])), weight * b[i]
        left, given = left + residual * residual, given + start * start
    viewed(older, shift)[0], viewed(u, shift)[0] = left / _square(value), given
    whole_left = whole = 0.0
    for lane in range(lanes_in(shift)):
        whole_left, whole = whole_left + viewed(older, 0.0)[lane], whole + viewed(u, 0.0)[lane]
    return whole_left / (whole + TINY)
