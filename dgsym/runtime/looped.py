"""The model of a large system, put together from its loops. `p` is (parameters, tables)."""

from typing import Any

import numpy as np

from dgsym.runtime.compilation import TINY, Vector, compiled
from dgsym.runtime.model import (
    CORRECTED,
    FORCED,
    PREDICTOR,
    ROWS,
    UNKNOWNS,
    N,
    add_exact_gradient,
    add_flow,
    add_flow_entries,
    add_flow_rates,
    add_flow_size,
    add_forcing,
    add_forcing_size,
    add_gradient_rates,
    add_gradient_size,
    add_sampled_gradient,
    add_step_gradient,
    step_forces,
)


@compiled
def clear(out: Vector) -> None:
    for i in range(len(out)):
        out[i] = 0.0


@compiled
def moved(y: Vector, share: float, d: Vector) -> Vector:
    z = np.empty(N)
    for i in range(N):
        z[i] = y[i] + share * d[i]
    return z


@compiled
def accumulate(total: float, carry: float, term: float) -> tuple[float, float]:
    """Knuth's two-sum. `carry` gathers what rounding takes, and no sum has to wait for it."""
    result = total + term
    taken = result - total
    return result, carry + ((total - (result - taken)) + (term - taken))


@compiled
def inner(a: Vector, b: Vector) -> float:
    total = carry = 0.0
    for i in range(len(a)):
        total, carry = accumulate(total, carry, a[i] * b[i])
    return total + carry


@compiled
def gradient(y: Vector, p: Any, out: Vector) -> None:
    clear(out)
    add_exact_gradient(y, p, out)
    add_sampled_gradient(y, p, out)


@compiled
def field(t: float, y: Vector, p: Any, out: Vector) -> None:
    g = np.empty(N)
    gradient(y, p, g)
    clear(out)
    add_flow(y, y, 0.0, p, g, out)
    add_forcing(t, y, y, p, out)


@compiled
def field_size(t: float, y: Vector, p: Any, out: Vector) -> None:
    sizes = np.zeros(N)
    add_gradient_size(y, p, sizes)
    clear(out)
    if FORCED:
        add_forcing_size(t, y, y, p, out)
    add_flow_size(y, y, 0.0, p, sizes, out)


@compiled
def add_correction(defect: float, x: Vector, states: Any, g: Vector) -> None:
    """Adds to g the multiple of x, on these states, that raises g.x by `defect`."""
    square = 0.0
    for start in range(0, len(g), N):
        for i in states:
            square += x[start + i] * x[start + i]
    if square > TINY:
        for start in range(0, len(g), N):
            for i in states:
                g[start + i] += defect / square * x[start + i]
    elif defect != defect:
        g[0] = defect


@compiled
def step_gradient(y: Vector, z: Vector, d: Vector, p: Any, out: Vector) -> None:
    clear(out)
    defect = add_step_gradient(y, z, d, p, out)
    if CORRECTED:
        add_correction(defect, d, p[1].corrected, out)


@compiled
def matrix_point(t: float, y: Vector, h: float, p: Any) -> Vector:
    """What L_tilde takes for y."""
    if not PREDICTOR:
        return y
    rate = np.empty(N)
    field(t, y, p, rate)
    return moved(y, 0.5 * h, rate)


@compiled
def assemble_jacobian(
    t: float,
    y: Vector,
    point: Vector,
    z: Vector,
    d: Vector,
    h: float,
    p: Any,
    g: Vector,
    out: Vector,
) -> None:
    """L_tilde dg/dz + d(L_tilde g + forcing)/dz at fixed g, without the correction's part."""
    tables, row = p[1], np.zeros(ROWS)
    L, rates = np.zeros(len(tables.L_column)), np.zeros(len(tables.rate_column))
    add_flow_entries(point, z, h, p, L)
    for e in range(tables.L_start[N], len(L)):
        L[e] = 1.0
    add_gradient_rates(y, z, d, p, rates)
    for i in range(ROWS):
        for e in range(tables.L_start[i], tables.L_start[i + 1]):
            j = tables.L_column[e]
            for r in range(tables.rate_start[j], tables.rate_start[j + 1]):
                row[tables.rate_column[r]] += L[e] * rates[r]
        for e in range(tables.lu_start[i], tables.lu_start[i + 1]):
            out[e], row[tables.lu_column[e]] = row[tables.lu_column[e]], 0.0
    add_flow_rates(t, y, z, h, p, g, out)


@compiled
def residual(t: float, y: Vector, h: float, p: Any, x: Vector, out: Vector) -> None:
    clear(out)
    step_forces(t, y, h, p, x, np.empty(UNKNOWNS), out, out)
    for m in range(UNKNOWNS):
        out[m] = x[m] - h * out[m]


@compiled
def balance(t: float, y: Vector, h: float, p: Any, x: Vector) -> tuple[float, float, float]:
    g, flow, push, sizes = np.empty(UNKNOWNS), np.zeros(UNKNOWNS), np.zeros(UNKNOWNS), np.zeros(N)
    step_forces(t, y, h, p, x, g, flow, push)
    magnitudes = np.abs(g[:N])
    add_flow_size(y, y, 0.0, p, magnitudes, sizes)
    return h * inner(g, push), -h * inner(g, flow), abs(h) * inner(magnitudes, sizes)


@compiled
def damp_stiff(t: float, y: Vector, h: float, p: Any, v: Vector) -> None:
    """A sweep has no factors to damp with, so its error estimate stays on the safe side."""
