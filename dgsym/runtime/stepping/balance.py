"""The energy balance: the work and the dissipation of each step, and the watch for a rise of V."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import (
    EPS,
    TINY,
    Constant,
    Numbers,
    Part,
    Real,
    Run,
    Test,
    Vector,
    fills,
)
from dgsym.runtime.control.contract import reject_step
from dgsym.runtime.simd.packs import every, where
from dgsym.runtime.solve.contract import step_balance
from dgsym.runtime.vectors import end_of_step

_MOST_RETRIES = 5  # each at a quarter of the size; a rise that outlasts them is the flow's own


class Balance(Part):
    sums_work: Constant[bool]  # work and dissipation are summed step by step
    V_weights: Constant[Numbers]  # the sizes of its coefficients, if V is linear and conserved

    start_V: Real
    work: Real
    work_carry: Real
    dissipation: Real
    dissipation_carry: Real
    watched: Real  # these parameters may let V rise
    retries: Real
    rises: Real
    first_rise: Real

    def keeps_sign(self) -> Test: ...  # the parameters alone keep V from rising
    def add_to_balance(self) -> None: ...
    def watch_rise(self, accepted: Test) -> Test: ...


@inlined
def start_balance(run: Run) -> None:
    Balance(run).start_V = run.energy(run.t, run.y)
    Balance(run).watched = where(Balance(run).keeps_sign(), 0.0, 1.0)


@inlined
def compensated(total: Real, carry: Real, term: Real) -> tuple[Real, Real]:
    """total + term and the new carry: Kahan's summation."""
    term = term + carry
    result = total + term
    return result, (total - result) + term


@inlined
def rounding_of_V(run: Run, t: Real, y: Vector) -> Real:
    """What storing this state in doubles does to V."""
    run, rates = scratch(run, run.n, t, 1)
    run.gradient(t, y, rates)
    size = abs(run.energy(t, y))
    for i in range(run.n):
        size += abs(y[i] * rates[i])
    return EPS * size + TINY


@inlined
def add_work(run: Run, work: float) -> None:
    balance = Balance(run)
    balance.work, balance.work_carry = compensated(balance.work, balance.work_carry, work)


@inlined
def add_dissipation(run: Run, dissipation: float) -> None:
    balance = Balance(run)
    before = balance.dissipation, balance.dissipation_carry
    balance.dissipation, balance.dissipation_carry = compensated(*before, dissipation)


@inlined
def add_to_balance(run: Run) -> None:
    work, dissipation, _ = step_balance(run)
    add_dissipation(run, dissipation)
    if not run.timed:
        add_work(run, work)
        return
    # With that of time, the work is all that V has gained and dissipated since the start.
    run, z = scratch(run, run.n, run.t, 1)
    end_of_step(run, z)
    balance = Balance(run)
    balance.work = (run.energy(run.end, z) - balance.start_V) + balance.dissipation
    balance.work_carry = 0.0


@inlined
def watch_rise(run: Run, accepted: Test) -> Test:
    """Returns which steps still stand. An adaptive one that raised V is first tried shorter."""
    balance = Balance(run)
    watched = accepted & (balance.watched != 0.0) & (run.h > 0.0) & (balance.rises == 0.0)
    if every(~watched):
        return accepted
    _, dissipation, terms = step_balance(run)
    # A rise that a short step hid in rounding is not yet cured, so only a fall resets the count.
    balance.retries = where(watched & (dissipation >= 0.0), 0.0, balance.retries)
    if every(~watched | (dissipation >= 0.0)):
        return accepted
    run, z = scratch(run, run.n, run.t, 1)
    end_of_step(run, z)
    rose = watched & (-dissipation > 8.0 * (rounding_of_V(run, run.end, z) + EPS * terms))
    again = rose & (run.fixed_h == 0.0) & (balance.retries < _MOST_RETRIES)
    reject_step(run, again, 0.25 * run.h)
    balance.retries += where(again, 1.0, 0.0)
    balance.first_rise = where(rose & ~again, run.t, balance.first_rise)
    balance.rises = where(rose & ~again, 1.0, balance.rises)
    return accepted & ~again


ENERGY_BALANCE = fills(add_to_balance)
RISES = fills(watch_rise)
