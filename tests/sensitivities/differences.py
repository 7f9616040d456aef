"""Derivatives that owe nothing to dgsym, and how far its own are from them."""

import numpy as np
from scipy.integrate import solve_ivp


def differences(run, point, step=1e-4):
    """Of `run(*point)` by each entry, to fourth order, along a new second axis."""
    point, columns = np.array(point, float), []
    for j, size in enumerate(step * np.where(point == 0, 1, np.abs(point))):
        values = [run(*(point + m * size * (np.arange(len(point)) == j))) for m in (-2, -1, 1, 2)]
        columns.append(np.tensordot([1, -8, 8, -1], values, 1) / (12 * size))
    return np.stack(columns, 1)


def scipy_run(f, y0, times, method="DOP853", rtol=1e-13, atol=1e-14):
    run = solve_ivp(f, (0, times[-1]), y0, method, times, rtol=rtol, atol=atol)
    assert run.success
    return run.y


def error_of(found, exact):
    """The largest, for each variable relative to its own largest derivative."""
    assert found.shape == exact.shape
    others = tuple(axis for axis in range(exact.ndim) if axis != 1)
    return (np.abs(found - exact).max(others) / (np.abs(exact).max(others) + 1e-300)).max()
