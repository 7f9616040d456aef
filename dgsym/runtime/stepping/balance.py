"""What a step does to V: the work and the dissipation, and the watch for a rise."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import borrow
from dgsym.runtime.contracts import EPS, TINY, Real, Run, Test, Vector
from dgsym.runtime.simd.packs import every, where

_MOST_RETRIES = 5  # each at a quarter of the size; a rise that outlasts them is the flow's own


@inlined
def compensated(total: Real, carry: Real, term: Real) -> tuple[Real, Real]:
    """total + term and the new carry: Kahan's summation."""
    term = term + carry
    result = total + term
    return result, (total - result) + term


@inlined
def rounding_of_V(run: Run, t: Real, y: Vector) -> Real:
    """What storing this state in doubles does to V."""
    run, rates = borrow(run, run.n, t, 1)
    run.gradient(t, y, rates)
    size = abs(run.energy(t, y))
    for i in range(run.n):
        size += abs(y[i] * rates[i])
    return EPS * size + TINY


@inlined
def book_work(run: Run, work: float) -> None:
    run.work, run.work_carry = compensated(run.work, run.work_carry, work)


@inlined
def keep_books(run: Run) -> None:
    t, h, y = run.t, run.h, run.y
    work, loss, _ = run.balance(t, y, h, run.x)
    if run.timed:  # with that of time, it is what V has gained and lost
        run, z = borrow(run, run.n, t, 1)
        for i in range(run.n):
            z[i] = y[i] + run.move[i]
        work = run.energy(run.end, z) - run.energy(t, y) + loss
    book_work(run, work)
    run.loss, run.loss_carry = compensated(run.loss, run.loss_carry, loss)


@inlined
def watch_rise(run: Run, accepted: Test) -> Test:
    """Returns which steps still stand. An adaptive one that raised V is first tried shorter."""
    watched = accepted & (run.watched != 0.0) & (run.h > 0.0) & (run.rises == 0.0)
    if every(~watched):
        return accepted
    _, loss, terms = run.balance(run.t, run.y, run.h, run.x)
    # A rise that a short step hid in rounding is not yet cured, so only a loss resets the count.
    run.retries = where(watched & (loss >= 0.0), 0.0, run.retries)
    if every(~watched | (loss >= 0.0)):
        return accepted
    run, z = borrow(run, run.n, run.t, 1)
    for i in range(run.n):
        z[i] = run.y[i] + run.move[i]
    rose = watched & (-loss > 8.0 * (rounding_of_V(run, run.end, z) + EPS * terms))
    again = rose & (run.fixed_h == 0.0) & (run.retries < _MOST_RETRIES)
    run.size = where(again, 0.25 * run.h, run.size)
    run.retries += where(again, 1.0, 0.0)
    run.rejections += where(again, 1.0, 0.0)
    run.first_rise = where(rose & ~again, run.t, run.first_rise)
    run.rises = where(rose & ~again, 1.0, run.rises)
    return accepted & ~again


BOOKS = {"keep_books": keep_books}
RISES = {"watch_rise": watch_rise}
