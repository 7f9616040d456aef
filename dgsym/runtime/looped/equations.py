"""The equations of a large system, put together from its printed loops."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.handle import shifted
from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.contracts import TINY, Real, Run, Vector, fills
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.simd.columns import total
from dgsym.runtime.solve.contract import Powers, Tableau
from dgsym.runtime.vectors import accumulate, clear


@inlined
def inner(run: Run, a: Vector, b: Vector) -> Real:
    result = carry = 0.0
    for i in range(run.primal_n):
        result, carry = accumulate(result, carry, a[i] * b[i])
    return result + carry


@inlined
def looped_energy(run: Run, t: Real, y: Vector) -> Real:
    return Loops(run).short_energy(t, y) + LongSums(run).long_energy(t, y)


@inlined
def _write_gradient(run: Run, t: Real, y: Vector, out: Vector, count: int) -> None:
    clear(out, count)
    Loops(run).add_exact_gradient(t, y, out)
    Loops(run).add_sampled_gradient(t, y, out)
    LongSums(run).add_long_gradient(t, y, 1.0, out)


@inlined
def looped_gradient(run: Run, t: Real, y: Vector, out: Vector) -> None:
    _write_gradient(run, t, y, out, run.n)


@inlined
def looped_sampled_gradient(run: Run, t: Real, y: Vector, out: Vector) -> None:
    clear(out, run.n)
    Loops(run).add_sampled_gradient(t, y, out)
    if LongSums(run).long_sampled:
        LongSums(run).add_long_gradient(t, y, 1.0, out)


@inlined
def looped_sampled_change(run: Run, t: Real, y: Vector, d: Vector) -> Real:
    run, z = scratch(run, run.primal_n, t, 1)
    for i in range(run.primal_n):
        z[i] = y[i] + d[i]
    long = LongSums(run).long_change(t, y, d) if LongSums(run).long_sampled else 0.0
    return Loops(run).short_change(t, y, z, d) + long


@inlined
def looped_energy_change(run: Run, t: Real, y: Vector, d: Vector) -> Real:
    """Terms that need no correction are polynomials, for which the method's quadrature is exact."""
    rule = Tableau(run)
    run, Y, G = scratch(run, run.primal_n, rule.nodes, 2)
    run, mean = scratch(run, run.primal_n, t, 1)
    for i in range(run.primal_n):
        Y[i], G[i] = y[i] + rule.nodes * d[i], 0.0
    Loops(run).add_exact_gradient(t, Y, G)
    if not LongSums(run).long_sampled:
        LongSums(run).add_long_gradient(t, Y, 1.0, G)
    for i in range(run.primal_n):
        mean[i] = total(rule.weights * G[i])
    return inner(run, mean, d) + run.sampled_change(t, y, d)


@inlined
def looped_flow(run: Run, t: Real, y: Vector, g: Vector, out: Vector) -> None:
    clear(out, run.n)
    Loops(run).add_flow(t, y, y, 0.0, g, out)


@inlined
def looped_field(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, g = scratch(run, run.primal_n, t, 1)  # L has no columns for sensitivities
    _write_gradient(run, t, y, g, run.primal_n)
    run.flow(t, y, g, out)
    run.add_forcing(t, y, y, out)


@inlined
def looped_field_size(run: Run, t: Real, y: Vector, out: Vector) -> None:
    run, sizes = scratch(run, run.primal_n, t, 1)
    clear(sizes, run.primal_n)
    clear(out, run.n)
    Loops(run).add_gradient_size(t, y, sizes)
    LongSums(run).add_long_gradient_size(t, y, sizes)
    Loops(run).add_forcing_size(t, y, y, out)
    Loops(run).add_flow_size(t, y, y, 0.0, sizes, out)


@inlined
def power_of(run: Run, g: Vector, flow: Vector, push: Vector) -> Powers:
    """Of the forcing; of the loss through L; and the size of the latter's terms."""
    terms = 0.0 * g[0]
    for i in range(run.primal_n):
        terms += abs(g[i] * flow[i])
    return inner(run, g, push), inner(run, g, flow) * (0.0 if run.conservative else -1.0), terms


@inlined
def looped_power(run: Run, t: Real, y: Vector, g: Vector) -> Powers:
    run, flow, push = scratch(run, run.n, t, 2)
    run.flow(t, y, g, flow)
    clear(push, run.n)
    if run.forced:
        run.add_forcing(t, y, y, push)
    return power_of(run, g, flow, push)


@inlined
def looped_step_gradient(run: Run, t: Real, y: Vector, z: Vector, d: Vector, out: Vector) -> None:
    clear(out, run.n)
    defect = Loops(run).add_step_gradient(t, y, z, d, out)
    defect += LongSums(run).add_long_step_gradient(t, y, d, out)
    if Loops(run).gonzalez:
        square = inner(run, d, d)
        for i in range(run.primal_n):
            out[i] += defect / square * d[i] if square > TINY else 0.0 * defect


@inlined
def _copies_row(run: Run, i: int, L: Vector, hessian: Vector, out: Vector) -> bool:
    """A row of L with one entry scales a row of `hessian`, which may have all of J's columns."""
    loops, newton = Loops(run), NewtonMatrix(run)
    entry, j = L[loops.L_start[i]], loops.L_column[loops.L_start[i]]
    source = shifted(hessian, loops.hessian_start[j])
    target = shifted(out, newton.jacobian_start[i])
    count = loops.hessian_start[j + 1] - loops.hessian_start[j]
    if count != newton.jacobian_start[i + 1] - newton.jacobian_start[i]:
        return False
    for e in range(count):
        target[e] = entry * source[e]
    return True


@inlined
def assemble(
    run: Run, t: Real, point: Vector, z: Vector, h: float, hessian: Vector, out: Vector
) -> None:
    """L times the gradient's `hessian`."""
    loops, newton = Loops(run), NewtonMatrix(run)
    run, L = scratch(run, loops.L_count, t, 1)
    run, row = scratch(run, newton.rows, t, 1)
    clear(L, loops.L_start[newton.block])
    clear(row, newton.rows)
    Loops(run).add_flow_entries(t, point, z, h, L)
    for e in range(loops.L_start[newton.block], loops.L_start[newton.rows]):
        L[e] = 1.0
    for i in range(newton.rows):
        if loops.L_start[i] + 1 == loops.L_start[i + 1] and _copies_row(run, i, L, hessian, out):
            continue
        for e in range(loops.L_start[i], loops.L_start[i + 1]):
            j = loops.L_column[e]
            for r in range(loops.hessian_start[j], loops.hessian_start[j + 1]):
                row[loops.hessian_column[r]] += L[e] * hessian[r]
        for e in range(newton.jacobian_start[i], newton.jacobian_start[i + 1]):
            out[e], row[newton.jacobian_column[e]] = row[newton.jacobian_column[e]], 0.0


@inlined
def looped_linearise(run: Run, t: Real, y: Vector, out: Vector) -> None:
    loops = Loops(run)
    run, hessian = scratch(run, loops.hessian_count, t, 1)
    run, g = scratch(run, run.n, t, 1)
    clear(hessian, loops.hessian_count)
    if not loops.plain_jacobian:
        run.gradient(t, y, g)
    Loops(run).add_hessian(t, y, hessian)
    LongSums(run).add_long_hessian(t, y, 1.0, hessian)
    assemble(run, t, y, y, 0.0, hessian, out)
    Loops(run).add_field_jacobian(t, y, g, out)


POTENTIAL = fills(
    energy=looped_energy,
    energy_change=looped_energy_change,
    gradient=looped_gradient,
    step_gradient=looped_step_gradient,
    sampled_gradient=looped_sampled_gradient,
    sampled_change=looped_sampled_change,
)
LOOPED = POTENTIAL | fills(
    field=looped_field,
    field_size=looped_field_size,
    flow=looped_flow,
    linearise=looped_linearise,
    power=looped_power,
)
