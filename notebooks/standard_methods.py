"""The fixed-step methods that the paper compares with, compiled so that timings are fair."""

from types import SimpleNamespace

import numba
import numpy as np
import sympy as sp
from scipy.integrate import RK45

A, B = RK45.A, RK45.B
GAMMA = 1 / (2 + np.sqrt(2))


def standard_methods(method):
    """Euler, "RK2" and "RK4" for the f of `method`, each as solve(t_end, y0, h).

    They take one or two states. A run that blows up ends in NaN.
    """
    f, n = method.f.subs(method.params), len(method.states)
    # Padded to two states and held in tuples, so that a step allocates nothing.
    y = [*method.states, sp.Symbol("unused")][:2]
    f = sp.Matrix([*f, 0][:2])

    def compiled(entries):
        return numba.njit(sp.lambdify(y, tuple(entries), "math"), error_model="numpy")

    rate, jacobian = compiled(f), compiled(f.jacobian(y))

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

    def solver(step):
        @numba.njit
        def march(u, v, h, steps):
            y, stages = np.empty((2, steps + 1)), np.empty((6, 2))
            for m in range(steps + 1):
                y[0, m], y[1, m] = u, v
                u, v = step(u, v, h, stages)
            return y

        def solve(t_end, y0, h):
            steps = round(t_end / h)
            y = march(*np.resize(np.array(y0, float), 2), h, steps)
            return SimpleNamespace(t=h * np.arange(steps + 1), y=y[:n])

        return solve

    return {"Euler": solver(euler), "RK2": solver(rosenbrock), "RK4": solver(dormand_prince)}
