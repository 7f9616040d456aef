"""When an iteration is over. Every iteration of the runtime goes by these tests.

An update is measured in units of the error that each state is allowed: `state_rounding`, to which
an adaptive step adds a part of its tolerance. The iteration has then

- converged, if the update or the error that it leaves is within that unit;
- stalled at rounding, if it is too slow but within `stall_level`, which counts as solved;
- failed, if it is too slow above that level.

The test is that of Hairer and Wanner, Solving ODEs II, IV.8.
"""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, TINY, Real, Test

# Steps are added up with compensation, so a move matters well below the state's last digit.
STATE_TOLERANCE, MOVE_TOLERANCE = EPS / 32.0, 2.0 * EPS
# Times the size of the terms of h f: what they add to a state near zero, and to a stalled residual.
FIELD_TOLERANCE, TERMS_TOLERANCE = EPS / 8.0, 4.0 * EPS
# The error that may be left, in units. It has the same sign in step after step, so a solve to
# rounding must leave far less than a rounding, or V would drift.
TO_ROUNDING, TO_TOLERANCE = 1.0 / 32.0, 1.0
MOST_ITERATIONS = 60  # enough to gain sixteen digits at the slowest rate
SLOWEST_RATE = 0.5
# Only a quadratic convergence keeps up a faster one. Else it shows that one state was done early.
FASTEST_RATE = 0.003


@inlined
def state_rounding(state: Real, move: Real, terms: Real) -> Real:
    """Of a state after a step. `terms` is the size of whatever else is rounded into the move."""
    return STATE_TOLERANCE * state + MOVE_TOLERANCE * move + EPS * terms + TINY


@inlined
def stall_level(state: Real, move: Real, terms: Real) -> Real:
    """The most that rounding can explain of an update or a residual. `terms` is that of h f."""
    return MOVE_TOLERANCE * state + 2.0 * TERMS_TOLERANCE * (move + terms) + TINY


@inlined
def has_converged(update: Real, last: Real, allowed: float) -> Test:
    """The error left is update * rate/(1 - rate), with the rate update/last. Zero is no `last`."""
    return (update <= 1.0) | (update * (update + allowed) <= allowed * last)


@inlined
def is_too_slow(update: Real, last: Real) -> Test:
    """So is an update of NaN."""
    return ~(update < SLOWEST_RATE * last)
