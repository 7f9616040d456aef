"""Grids, whose Newton equations are solved by a polynomial or by factors, as counted work says."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from benchmarks.large_systems import PhaseField
from dgsym.codegen import pattern
from dgsym.codegen.looped import linear
from examples.large.allen_cahn import energy, kappa

EPS = np.finfo(float).eps
MIXTURE, CUBE = PhaseField((16, 16), conserved=True), PhaseField((6, 6, 6), conserved=False)


@cache
def stepper(grid, **options):
    return dgsym.derive(**grid.system(), **options).compile()


def constants(stepper):
    return stepper._facade.program.constants


@pytest.fixture
def last_run(monkeypatch):
    """`last_run(stepper)` gives the function that reads a flag of its latest run."""

    def watch(stepper):
        program, blocks = stepper._facade.program, []
        widened, places = program.widened, program.widened.__globals__["OFFSET"]
        monkeypatch.setattr(program, "widened", lambda *a: blocks.append(widened(*a)) or blocks[-1])
        return lambda name: blocks[-1].view(np.int64)[places[name]]

    return watch


def reference(f, y0, end, method="DOP853", **options):
    return solve_ivp(f, (0, end), y0, method, [end], rtol=1e-11, atol=1e-13, **options).y[:, -1]


def avf_residual(grid, y, z, h, stiffness=1.0):
    """Of the step's equations, in closed form."""
    force = stiffness * (grid.laplacian @ (y + z)) / 2 - (y + z) * (y * y + z * z - 2) / 4
    return z - y - h * (-(grid.laplacian @ force) if grid.conserved else force)


@pytest.mark.parametrize(("rtol", "error"), [(1e-4, 1e-3), (1e-8, 1e-7)])
def test_damped_steps_need_no_factors_and_keep_the_mass(rtol, error, last_run):
    flag = last_run(stepper(MIXTURE, stiff=True))
    run = stepper(MIXTURE, stiff=True).solve((0, 30), MIXTURE.start + 0.1, rtol=rtol, atol=rtol)
    assert not flag("filled")
    assert np.abs(run.y[:, -1] - reference(MIXTURE.rhs, MIXTURE.start + 0.1, 30)).max() < error
    assert np.ptp(run.y.mean(axis=0)) < 2 * EPS
    assert (np.diff(run.V) < 0).all()


def test_a_growing_mode_below_the_tolerance_is_not_damped():
    run = stepper(MIXTURE, stiff=True).solve((0, 300), 0.2 + 1e-6 * MIXTURE.start, rtol=1e-4)
    assert np.ptp(run.y[:, -1]) > 1.5


def test_runs_repeat_exactly():
    first, second = (stepper(MIXTURE, stiff=True).solve((0, 3000), MIXTURE.start) for _ in range(2))
    np.testing.assert_array_equal(first.y, second.y)


@pytest.mark.parametrize(("stiffness", "by_factors"), [(1.0, False), (1e5, True)])
def test_undamped_steps_are_solved_to_rounding_either_way(stiffness, by_factors, last_run):
    method, h = stepper(CUBE, gradient="avf"), 0.25
    flag = last_run(method)
    y = method.solve((0, 4 * h), CUBE.start, h=h, params={"kappa": stiffness}).y
    assert flag("filled") == by_factors
    residual = avf_residual(CUBE, y[:, :-1], y[:, 1:], h, stiffness)
    assert np.abs(residual).max() < 8 * EPS * np.abs(y).max() * (1 + 6 * h * stiffness)


def test_a_step_with_several_roots_takes_the_one_that_factors_alone_take(monkeypatch):
    iterated = stepper(CUBE, gradient="avf")
    monkeypatch.setattr(linear, "CHEAP_FACTORS", np.inf)
    factored = dgsym.derive(**CUBE.system(), gradient="avf").compile()
    assert constants(iterated)["iterates"] and not constants(factored)["iterates"]
    start = CUBE.start + 0.05
    np.testing.assert_allclose(iterated.step(start, 4.0), factored.step(start, 4.0), atol=1e-13)


def test_a_grid_whose_factors_would_not_fit_is_solved_without_them(monkeypatch):
    monkeypatch.setattr(pattern, "MOST_FACTOR_ENTRIES", 4000)
    method = dgsym.derive(**CUBE.system(), gradient="avf").compile()
    assert constants(method)["lu_entries"] == len(constants(method)["lu_column"]) == 0
    z = method.step(CUBE.start, 0.5, params={"kappa": 100})
    assert np.abs(avf_residual(CUBE, CUBE.start, z, 0.5, 100)).max() < 300 * EPS


def test_waves_with_a_mean_field_in_mixed_units(last_run):
    q, p, n, unit = sp.symarray("q", CUBE.shape), sp.symbols(f"p:{CUBE.n}"), CUBE.n, 2.0**30
    V = energy(q) + sp.Add(*q.flat) ** 2 / n + sp.Add(*(v**2 for v in p)) / (2 * unit**2)
    L = unit * scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye_array(n))
    method = dgsym.derive(None, V, L, states=[*q.flat, *p], params={kappa: 1}, gradient="avf")
    method, h = method.compile(), 0.2
    flag = last_run(method)
    (y, z), (v, w) = (
        method.solve((0, h), np.r_[CUBE.start, unit * CUBE.start], h=h)
        .y.reshape(2, n, 2)
        .transpose(0, 2, 1)
    )
    assert (flag("waves"), flag("filled")) == (1, 0)
    np.testing.assert_allclose(z - y, h * (v + w) / (2 * unit), rtol=0, atol=EPS)
    push = z - y - avf_residual(CUBE, y, z, h) - h * (y + z).mean()
    np.testing.assert_allclose((w - v) / unit, push, rtol=0, atol=EPS)


def test_ctrl_c_ends_a_step_that_is_under_way(monkeypatch):
    cube = PhaseField((9, 9, 9), conserved=False)
    method, late = stepper(cube, gradient="avf"), []
    module = method._facade.program.prepared.__globals__

    def press_ctrl_c(*_, **__):
        raise KeyboardInterrupt

    def finish():  # the worker gets its turn only after the signal
        late[0](late[1])

    pool = SimpleNamespace(submit=lambda *call: late.extend(call), shutdown=finish)
    monkeypatch.setitem(module, "ThreadPoolExecutor", lambda _: pool)
    monkeypatch.setitem(module, "wait", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        method.solve((0, 10), cube.start, h=0.5)
    assert late[1][module["OFFSET"]["steps"]] == 0 < late[1][module["OFFSET"]["iterations"]]


def test_events_and_resets_over_many_states_are_loops():
    u, rate, n = sp.symbols("u:300"), sp.Symbol("rate"), 300
    mean = sp.Add(*u) / n
    spread = sp.sqrt(sp.Add(*((x - mean) ** 2 for x in u[:40])))
    events = [dgsym.Event(mean - rate / 2, reset={x: x + mean for x in u}), spread - 0.1]
    V = rate * sp.Add(*(x**2 for x in u)) / 2
    method = dgsym.derive(None, V, -1, states=u, params={rate: 1}, stiff=True, events=events)
    assert "state[299]" not in method.source()
    start = np.linspace(0, 2, n)
    run = method.compile().solve((0, 4.5), start, rtol=1e-10)
    # The mean halves between resets, which leave the spread alone.
    np.testing.assert_allclose(run.t_events[0], np.log(2) * np.arange(1, 7), rtol=1e-8)
    np.testing.assert_allclose(run.t_events[1], [np.log(10 * np.linalg.norm(start[:40] - 1))], 1e-8)


def test_a_dense_network_is_first_order():
    u, weights = sp.symbols("u:64"), np.random.default_rng(0).normal(size=(64, 64))
    V = sp.Add(*(weights[i, j] * u[i] * u[j] for i in range(64) for j in range(i)))
    assert dgsym.derive(None, V, -1, states=u).order == 1
