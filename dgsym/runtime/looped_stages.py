"""The collocation step of a large system. Mode j of state i is at j N + i."""

from typing import Any

import numpy as np

from dgsym.runtime.compilation import EPS, TINY, Vector, compiled
from dgsym.runtime.looped import (
    add_correction,
    assemble_jacobian,
    clear,
    field_size,
    gradient,
    inner,
    moved,
    residual,
)
from dgsym.runtime.model import (
    FORCED,
    MODES_TO_STAGES,
    NODES_TO_MODES,
    PATH_AT_NODES,
    PATH_AT_STAGES,
    SAMPLED,
    STAGE_PLACES,
    STAGES,
    STAGES_TO_MODES,
    UNKNOWNS,
    VARYING_L,
    N,
    add_exact_gradient,
    add_flow,
    add_forcing,
    add_sampled_gradient,
    sampled_change,
)
from dgsym.runtime.packs import maximum

_MOST_SWEEPS = 40
_PATIENT_SWEEPS = 3  # before the rate of convergence means anything
# Ahead of a front, each sweep reaches new states. They need not be right to their own last digit.
_NEGLIGIBLE_SHARE = 1e-30


@compiled
def _combine(base: Vector, table: Any, row: int, modes: Vector, out: Vector) -> None:
    """out = base + a row of `table` times the modes."""
    for i in range(N):
        total = 0.0
        for j in range(STAGES):
            total += table[row, j] * modes[j * N + i]
        out[i] = base[i] + total


@compiled
def _spread(table: Any, column: int, values: Vector, modes: Vector) -> None:
    """Adds a column of `table` times the values to the modes, and clears the values."""
    for j in range(STAGES):
        weight, mode = table[j, column], modes[j * N : (j + 1) * N]
        for i in range(N):
            mode[i] += weight * values[i]
    clear(values)


@compiled
def step_forces(
    t: float, y: Vector, h: float, p: Any, x: Vector, g: Vector, flow: Vector, push: Vector
) -> None:
    u, values, zero, at_stage = np.empty(N), np.zeros(N), np.zeros(N), np.empty(N)
    clear(g)
    if SAMPLED:
        for node in range(len(PATH_AT_NODES)):
            _combine(y, PATH_AT_NODES, node, x, u)
            add_sampled_gradient(u, p, values)
            _spread(NODES_TO_MODES, node, values, g)
        defect = sampled_change(y, moved(y, 1.0, x), x, p) - inner(g, x)
        add_correction(defect, x, p[1].sampled, g)
    for node in range(len(PATH_AT_NODES)):
        _combine(y, PATH_AT_NODES, node, x, u)
        add_exact_gradient(u, p, values)
        _spread(NODES_TO_MODES, node, values, g)
    for j in range(STAGES):
        if VARYING_L or FORCED:
            _combine(y, PATH_AT_STAGES, j, x, u)
        if VARYING_L:
            _combine(zero, MODES_TO_STAGES, j, g, at_stage)
            add_flow(u, u, 0.0, p, at_stage, values)
            _spread(STAGES_TO_MODES, j, values, flow)
        else:
            add_flow(y, y, 0.0, p, g[j * N : (j + 1) * N], flow[j * N : (j + 1) * N])
        if FORCED:
            add_forcing(t + STAGE_PLACES[j, 0] * h, u, u, p, values)
            _spread(STAGES_TO_MODES, j, values, push)


@compiled
def jacobian(t: float, y: Vector, h: float, p: Any, x: Vector, out: Vector) -> None:
    u, g = moved(y, 0.5, x), np.empty(N)
    gradient(u, p, g)
    assemble_jacobian(t + 0.5 * h, u, u, u, x, 0.0, p, g, out)


@compiled
def quick_step(t: float, y: Vector, h: float, p: Any, x: Vector) -> tuple[bool, int]:
    """Fixed-point iteration, given up as soon as it is slow."""
    noise, r, largest = np.empty(N), np.empty(UNKNOWNS), 0.0
    field_size(t, y, p, noise)
    for i in range(N):
        noise[i] = abs(h) * noise[i] if noise[i] < np.inf else 0.0
        largest = max(largest, abs(y[i]) + noise[i])
    floor = EPS * _NEGLIGIBLE_SHARE * largest + TINY
    clear(x)
    older = old = np.inf
    for iteration in range(1, _MOST_SWEEPS + 1):
        residual(t, y, h, p, x, r)
        excess, at_rounding = 0.0, True
        for j in range(STAGES):
            for i in range(N):
                x[j * N + i] -= r[j * N + i]
                change, step = abs(r[j * N + i]) - floor, noise[i] + abs(x[i])
                excess += maximum(change - EPS * (abs(y[i]) / 32.0 + step), 0.0)
                at_rounding &= change <= EPS * (2.0 * abs(y[i]) + 8.0 * step)
        if excess == 0.0 or not (excess < 0.25 * older or iteration <= _PATIENT_SWEEPS):
            return at_rounding, iteration
        older, old = old, excess
    return False, _MOST_SWEEPS
