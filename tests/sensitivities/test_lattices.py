"""Sensitivities of systems that are printed as loops."""

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import dgsym
from examples.large.fput import beta, chain
from tests.sensitivities.differences import differences, error_of, scipy_run

a, b = sp.symbols("a b")
TIMES = np.array([1.0, 2.0])


def ring(masses, **options):
    """A chain of stiffening springs from a wave; and the derivatives by beta and one momentum."""
    states, V, L = chain(masses)
    method = dgsym.derive(None, V, L, states=states, sensitivities=[beta, states[-1]], **options)
    y0 = np.append(np.sin(2 * np.pi * np.arange(masses) / 10), np.zeros(masses))

    def run(beta, last):
        def f(t, y):
            stretch = y[:masses] - np.roll(y[:masses], 1)
            tension = stretch + beta * stretch**3
            return np.append(y[masses:], np.roll(tension, -1) - tension)

        return scipy_run(f, np.append(y0[:-1], last), TIMES)

    return method.compile(), y0, differences(run, [1.5, 0], 1e-3)


def test_ten_thousand_states():
    stepper, y0, exact = ring(5000, order=8)
    sol = stepper.solve((0, 2), y0, t_eval=TIMES, params={beta: 1.5}, rtol=1e-8)
    assert error_of(sol.sensitivity, exact) < 1e-7 and sol.stats.steps < 100
    assert sol.V == pytest.approx(stepper.lyapunov(y0, {beta: 1.5}), rel=1e-14)


def test_gonzalezs_gradient_leaves_them_out_of_its_correction():
    stepper, y0, exact = ring(10, gradient="gonzalez")
    sol = stepper.solve((0, 2), y0, t_eval=TIMES, params={beta: 1.5}, h=0.002)
    assert error_of(sol.sensitivity, exact) < 1e-4
    assert sol.V == pytest.approx(stepper.lyapunov(y0, {beta: 1.5}), rel=1e-13)


@pytest.mark.parametrize("mass", [False, True], ids=["plain", "mass matrix"])
def test_a_stiff_reaction_and_diffusion(mass):
    n, u = 30, sp.symbols("u:30")
    V = sp.Add(*(a * (u[i] - u[i - 1]) ** 2 / 2 + (u[i] ** 2 - b) ** 2 / 4 for i in range(n)))
    beside = scipy.sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)).toarray()
    L = -dgsym.inverse(sp.eye(n) + b * sp.Matrix(beside.astype(int)) / 8) if mass else -1
    stepper = dgsym.derive(None, V, L, states=u, stiff=True, sensitivities=[a, b, u[3]]).compile()
    y0 = 0.3 + np.sin(2 * np.pi * np.arange(n) / n)

    def run(a, b, third):
        inverse = np.linalg.inv(np.eye(n) + mass * b * beside / 8)

        def f(t, y):
            return inverse @ (a * (np.roll(y, 1) - 2 * y + np.roll(y, -1)) - y * (y**2 - b))

        return scipy_run(f, np.where(np.arange(n) == 3, third, y0), TIMES)

    sol = stepper.solve((0, 2), y0, t_eval=TIMES, params={a: 20, b: 2}, rtol=1e-8)
    assert error_of(sol.sensitivity, differences(run, [20, 2, y0[3]], 3e-3)) < 1e-6
    sol = stepper.solve((0, np.inf), y0, params={a: 20, b: 2}, rtol=1e-8)
    assert sol.sensitivity[..., -1] == pytest.approx(np.tile([0, 8**-0.5, 0], (n, 1)), abs=1e-7)


@pytest.mark.parametrize("steps", [{"rtol": 1e-8}, {"h": 0.02}], ids=str)
def test_a_stiff_grid_solves_for_them_with_the_states_own_matrix(steps):
    side, u = 20, sp.symbols("u:400")
    grid = np.reshape(u, (side, side))
    slopes = (a * s**2 / 2 for axis in (0, 1) for s in (grid - np.roll(grid, 1, axis)).flat)
    V = sp.Add(*slopes, *((w**2 - b) ** 2 / 4 for w in u))
    stepper = dgsym.derive(None, V, -1, states=u, stiff=True, sensitivities=[a, b]).compile()
    varied = stepper._facade.varied
    assert varied.has("iterates") and varied.has("rows") == side**2
    y0 = np.random.default_rng(0).uniform(-0.5, 0.5, side**2)

    def run(a, b):
        def f(t, y):
            w = y.reshape(side, side)
            beside = sum(np.roll(w, k, axis) for k in (1, -1) for axis in (0, 1))
            return (a * (beside - 4 * w) - w * (w**2 - b)).ravel()

        return scipy_run(f, y0, TIMES)

    sol = stepper.solve((0, 2), y0, t_eval=TIMES, params={a: 2, b: 1}, **steps)
    assert error_of(sol.sensitivity, differences(run, [2, 1], 3e-3)) < 1e-6


def test_a_function_of_a_long_sum_is_refused_at_once():
    u = sp.symbols("u:100")
    V = sp.Add(*(v**2 for v in u)) + sp.cos(a * sp.Add(*u))
    with pytest.raises(dgsym.DerivationError, match="sensitivities cannot be carried"):
        dgsym.derive(None, V, -1, states=u, order=4, sensitivities=[a])
