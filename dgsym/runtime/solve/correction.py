"""The correction of a gradient that quadrature has made inexact: V's, or a constraint's.

It is proportional to each state's increments, weighted by the mean square of that state's own
gradient. So no unit matters, and a light body is not handed a heavy one's defect.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import EPS, Column, Real, Run, Test, Vector
from dgsym.runtime.simd.columns import total
from dgsym.runtime.simd.packs import where
from dgsym.runtime.solve.contract import Tableau

# In a mechanism's steady motion all powers are rounding, and so is the defect. Spreading it over
# powers below this many roundings would change the gradient by far more than rounding.
_LEAST_POWER = 1e-5 / EPS


@inlined
def rounding_of_terms(run: Run, G: Vector, K: Vector, Y: Vector, count: int) -> Real:
    """What the rounding of the states Y and their increments K does to a function of gradient G."""
    tableau = Tableau(run)
    terms = 0.0 * tableau.nodes
    for i in range(count):
        terms += abs(G[i]) * (tableau.weights * abs(Y[i]) + abs(K[i]))
    return EPS * total(terms)


@inlined
def spread_defect(
    run: Run,
    C: Vector,
    K: Vector,
    count: int,
    weights: tuple[Column, Column],
    defect: Real,
    rounding: Real,
    sampled_only: bool,
) -> Test:
    """Turns the gradient C into its correction, whose product with the increments K is `defect`.

    `weights` are the rule's and their inverses. Returns where no state with a gradient moves.
    """
    tableau = Tableau(run)
    run, sizes = scratch(run, run.n, defect, 1)
    unit, squares = 1.0 / defect, 0.0 * weights[0]  # products of energies could overflow
    for i in range(count):
        if not sampled_only or tableau.sampled[i]:
            sizes[i] = total((weights[0] * C[i]) * (unit * C[i]))
            squares += sizes[i] * (weights[1] * K[i]) * (unit * K[i])
    noise = (unit * rounding) * (unit * rounding)
    norm = total(squares) + _LEAST_POWER**2 * noise * (noise / (1.0 + noise))
    usable, inverse = (0.0 < norm) & (norm < math.inf), 1.0 / norm
    for i in range(count):
        if not sampled_only or tableau.sampled[i]:  # a NaN defect must show
            C[i] = where(usable, sizes[i] * inverse, 0.0 * defect) * (weights[1] * K[i])
    return norm == 0.0
