"""Very stiff steps of a system whose fast rates cancel, as in a fast equilibrium with a slow drain.

Such a system is `compensated`: its f is then computed in twice the precision. Newton's matrix is
not, and its slow modes err by eps times its largest pivot. So a small update proves less than
usual, and a linear invariant is kept only as far as the iteration has converged.
"""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, Real, Run
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.simd.packs import every
from dgsym.runtime.solve.contract import Method, Solver
from dgsym.runtime.vectors import finite_or_zero

COMPENSATED_FROM = 1e4  # the largest squared pivot; below it, plain f loses two digits at most
_SOUND_MATRIX = 0.1  # up to this error in it, each iteration gains a digit
# In roundings of an invariant's terms: the change in a step that is aimed for, and that fails it.
AIMED_DRIFT, MOST_DRIFT = 4.0, 64.0


@inlined
def is_very_stiff(run: Run) -> bool:
    return Solver(run).compensated and every(NewtonMatrix(run).stiffness > COMPENSATED_FROM)


@inlined
def slow_mode_error(run: Run) -> float:
    """Of Newton's matrix, whose slow modes are about 1."""
    return EPS * math.sqrt(NewtonMatrix(run).stiffness) if Solver(run).compensated else 0.0


@inlined
def hides_slow_mode(run: Run, update: float) -> bool:
    """Whether Newton's method may stall for want of that mode. `update` is in roundings."""
    return slow_mode_error(run) > _SOUND_MATRIX and update > AIMED_DRIFT


@inlined
def drifts(run: Run, roundings: float) -> bool:
    """Whether the step's move changes a linear invariant by more than so many roundings."""
    return is_very_stiff(run) and Solver(run).drift(run.y, run.move) > roundings * EPS


@inlined
def relaxation(run: Run, i: int) -> Real:
    """By what factor a very stiff step shrinks the rounding of this state's own rate."""
    newton = NewtonMatrix(run)
    factor = 1.0 + 0.0 * run.t
    if (Method(run).damped or run.has_newton) and is_very_stiff(run):  # others have no room for f'
        row = i % newton.block
        for e in range(newton.jacobian_start[row], newton.jacobian_start[row + 1]):
            if newton.jacobian_column[e] == row:
                factor += finite_or_zero(abs(run.h * newton.jacobian_entries[e]))
    return factor
