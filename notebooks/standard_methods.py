"""The fixed-step methods that the notebooks compare with, compiled so that timings are fair."""

from types import SimpleNamespace

import numba
import numpy as np
import sympy as sp
from scipy.integrate import RK45

A, B = RK45.A, RK45.B
GAMMA = 1 / (2 + np.sqrt(2))
CLASSICAL = (0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)  # nodes and weights
EPS = np.finfo(float).eps
ROUNDINGS = 8  # evaluating V costs a few, so a projection cannot be asked for less
NEWTON_LIMIT = 50  # generous: from a good step, one or two iterations do


def standard_methods(method):
    """Euler, "RK2" and "RK4" for the f of `method`, each as solve(t_end, y0, h).

    They take one or two states. A run that blows up ends in NaN.
    """
    f = sp.Matrix([*method.f, 0][:2])
    rate, jacobian = _compiled(method, f), _compiled(method, f.jacobian(_padded(method)))

    @numba.njit
    def euler(u, v, h, k):
        du, dv = rate(u, v)
        return u + h * du, v + h * dv

    @numba.njit(error_model="numpy")
    def rosenbrock(u, v, h, k):
        """The linearly implicit formula of MATLAB's ode23s."""
        j11, j12, j21, j22 = jacobian(u, v)
        a, b, c, d = 1 - h * GAMMA * j11, -h * GAMMA * j12, -h * GAMMA * j21, 1 - h * GAMMA * j22
        det = a * d - b * c
        du, dv = rate(u, v)
        ku, kv = (d * du - b * dv) / det, (a * dv - c * du) / det
        du, dv = rate(u + h * ku / 2, v + h * kv / 2)
        du, dv = du - ku, dv - kv
        return u + h * ((d * du - b * dv) / det + ku), v + h * ((a * dv - c * du) / det + kv)

    @numba.njit
    def dormand_prince(u, v, h, k):
        """The formula of MATLAB's ode45, which has order 5."""
        for i in range(7):
            du = dv = 0.0
            for j in range(i):
                weight = A[i, j] if i < 6 else B[j]
                du, dv = du + weight * k[j, 0], dv + weight * k[j, 1]
            if i < 6:
                k[i, 0], k[i, 1] = rate(u + h * du, v + h * dv)
        return u + h * du, v + h * dv

    steps = {"Euler": euler, "RK2": rosenbrock, "RK4": dormand_prince}
    return {name: _solver(step, method) for name, step in steps.items()}


def projection_method(method):
    """Classical Runge-Kutta with projection onto a level of V, as solve(t_end, y0, h).

    The level is V at the start plus the step's own quadrature of dV/dt. The weights are positive,
    so that is never a rise. A run is NaN from the first step in which the level is not found.
    """
    rate, energy = _compiled(method, method.f), _compiled(method, [method.V])
    gradient = _compiled(method, [method.V.diff(state) for state in method.states])

    @numba.njit(error_model="numpy")
    def project(u, v, level):
        """Newton's method along the gradient at (u, v)."""
        nu, nv = gradient(u, v)
        for _ in range(NEWTON_LIMIT):
            gu, gv = gradient(u, v)
            excess = energy(u, v)[0] - level
            rounding = EPS * (abs(level) + abs(gu * u) + abs(gv * v))
            if abs(excess) <= ROUNDINGS * rounding < np.inf:
                return u, v
            shift = excess / (gu * nu + gv * nv)
            u, v = u - shift * nu, v - shift * nv
        return np.nan, np.nan

    @numba.njit
    def step(u, v, h, k):
        level, end_u, end_v, du, dv = energy(u, v)[0], u, v, 0.0, 0.0
        for node, weight in CLASSICAL:
            stage = u + h * node * du, v + h * node * dv
            (du, dv), (gu, gv) = rate(*stage), gradient(*stage)
            end_u, end_v = end_u + h * weight * du, end_v + h * weight * dv
            level += h * weight * (gu * du + gv * dv)
        return project(end_u, end_v, level)

    return _solver(step, method)


def _padded(method):
    """Two states, so that a step can hold them in a tuple and allocate nothing."""
    return [*method.states, sp.Symbol("unused")][:2]


def _compiled(method, entries):
    entries = tuple(sp.sympify(entry).subs(method.params) for entry in entries)
    return numba.njit(sp.lambdify(_padded(method), entries, "math"), error_model="numpy")


def _solver(step, method):
    @numba.njit
    def march(u, v, h, steps):
        y, stages = np.empty((2, steps + 1)), np.empty((6, 2))
        for m in range(steps + 1):
            y[0, m], y[1, m] = u, v
            u, v = step(u, v, h, stages)
        return y

    def solve(t_end, y0, h):
        steps = round(t_end / h)
        y = march(*np.resize(np.array(y0, float), 2), float(h), steps)
        return SimpleNamespace(t=h * np.arange(steps + 1), y=y[: len(method.states)])

    return solve
