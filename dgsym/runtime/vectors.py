"""What compiled code does with any vector, or any sum."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.functions.rounding_errors import sum_error
from dgsym.runtime.simd.packs import where


@inlined
def clear(out: Vector, count: int) -> None:
    for i in range(count):
        out[i] = 0.0


@inlined
def copy_to(out: Vector, source: Vector, count: int) -> None:
    """A float goes into every lane of a pack."""
    for i in range(count):
        out[i] = source[i]


@inlined
def end_of_step(run: Run, z: Vector) -> None:
    """The state to which the step that was solved would lead."""
    for i in range(run.n):
        z[i] = run.y[i] + (run.move[i] + run.carry[i])


@inlined
def finite_or_zero(x: Real) -> Real:
    return where(abs(x) < math.inf, x, 0.0)


@inlined
def accumulate(partial: Real, carry: Real, term: Real) -> tuple[Real, Real]:
    """`carry` gathers what rounding takes from the sum, which need not wait for it."""
    result = partial + term
    return result, carry + sum_error(partial, term, result)
