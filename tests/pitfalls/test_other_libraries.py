"""Where a stepper meets SciPy, numba's cache, its own cache, and times that differ by rounding."""

import os
import pickle
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests.runtime.small_systems import small

x = sp.Symbol("x")
each_control = pytest.mark.parametrize("steps", [{}, {"h": 0.07}], ids=str)


def decay(rate=1, **options):
    return dgsym.derive(None, x**2 / 2, -rate, **options)


def python(program, folder, **variables):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
    return subprocess.check_output([sys.executable, "-c", program], cwd=folder, env=environment)


@each_control
@pytest.mark.parametrize("options", [{}, {"order": 8}], ids=str)
@pytest.mark.parametrize(
    "push", [lambda t: t > 7, lambda t: 1e-3 * (t > 9.99), lambda t: 4 < t < 6]
)
def test_a_fun_that_differs_only_late_is_refused(push, options, steps):
    method = dgsym.scipy_solver(decay(**options).compile())
    with pytest.raises(ValueError, match="fun differs"):
        solve_ivp(lambda t, y: push(t) - y, (0, 10), [1], method, **steps)


def test_a_result_of_solve_ivp_pickles_with_its_dense_output(tmp_path):
    stepper = decay(order=8).compile()
    run = solve_ivp(stepper.rhs, (0, 3), [1], dgsym.scipy_solver(stepper), dense_output=True)
    (tmp_path / "run").write_bytes(pickle.dumps(run))
    program = "import pickle; print(*pickle.load(open('run', 'rb')).sol(1.7))"
    out = python(program, tmp_path, PYTHONPATH=os.pathsep.join(map(os.path.abspath, sys.path)))
    assert float(out) == run.sol(1.7)[0] == pytest.approx(np.exp(-1.7), rel=1e-6)


def test_a_cached_caller_of_step_kernel_follows_a_regenerated_module(tmp_path):
    (tmp_path / "user.py").write_text(
        "import numba, numpy as np\nfrom stepper import step_kernel\n"
        "@numba.njit(cache=True)\n"
        "def once(y):\n    step_kernel(0.0, y, 1.0, np.empty(0), y)\n    return y[0]\n"
    )
    for rate, expected in [(6, -2), (14, -3)]:  # a step multiplies by (2 - rate)/(2 + rate)
        decay(rate).write(tmp_path / "stepper.py")
        program = "import numpy, user; print(user.once(numpy.array([4.0])))"
        assert float(python(program, tmp_path)) == expected


def test_six_bodies_give_the_same_bits_from_a_cold_and_a_warm_cache(tmp_path):
    q, p = (np.reshape(sp.symbols(f"{name}:18"), (6, 3)) for name in "qp")
    V = (p**2).sum() / 2 - sum(1 / sp.sqrt(((a - b) ** 2).sum()) for a, b in combinations(q, 2))
    L = np.kron([[0, 1], [-1, 0]], np.eye(18))
    dgsym.derive(None, V, L, states=[*q.flat, *p.flat], order=8).write(tmp_path / "bodies.py")
    program = (
        "import bodies, numpy, warnings; warnings.simplefilter('ignore')\n"
        "sol = bodies.solve((0, 5), numpy.random.default_rng(0).uniform(-1, 1, 36), h=0.1)\n"
        "print(sol.stats, sol.y.tolist())"
    )
    cold, warm = (python(program, tmp_path, DGSYM_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert cold == warm and b"nan" not in cold and len(cold) > 36 * 50


@each_control
@pytest.mark.parametrize("function", ["solve", "solve_batch"])
@pytest.mark.parametrize("sense", [1, -1])
def test_times_that_differ_by_rounding(function, sense, steps):
    solve, times = getattr(small("oscillator"), function), sense * np.array([0.1, 0.1, 0.1 + 0.2])
    run = solve((0, sense * 0.3), [1, 0], t_eval=times, **steps)
    assert np.array_equal(run.t, times) and np.array_equal(run.y[..., 0], run.y[..., 1])
    assert run["q"].ravel() == pytest.approx(np.cos(times), abs=1e-4)
    close = solve((0, sense), [1, 0], t_eval=sense * np.array([0.3, 0.1 + 0.2, 1]), **steps)
    assert close.y[..., 1] == pytest.approx(close.y[..., 0], abs=1e-15)
    start = solve((0.3, 0.1 + 0.2)[::sense], [1, 0], **steps)
    assert start.y[..., -1].ravel() == pytest.approx([1, 0], abs=1e-15)


@each_control
@pytest.mark.parametrize(
    ("change", "end", "expected"),
    [
        ({"t_bound": 2.0}, 2.0, np.exp(-2)),
        ({"t_bound": 2.0, "y": np.array([3.0])}, 2.0, 3 * np.exp(-1)),
        ({"t": 0.5}, 1.0, np.exp(-1.5)),
    ],
    ids=str,
)
def test_a_scipy_solver_follows_its_caller_between_steps(change, end, expected, steps):
    stepper = decay(order=8).compile()
    solver = dgsym.scipy_solver(stepper)(stepper.rhs, 0.0, [1.0], 1.0, **steps)
    for changes in ({}, change):
        vars(solver).update(changes, status="running")
        while solver.status == "running":
            solver.step()
    assert (solver.status, solver.t) == ("finished", end)
    assert solver.y[0] == pytest.approx(expected, rel=1e-6)


def test_a_scipy_solver_stops_at_a_lowered_bound_and_refuses_one_behind_it():
    stepper = decay(order=8).compile()
    solver = dgsym.scipy_solver(stepper)(stepper.rhs, 0.0, [1.0], 1.0, h=0.25)
    solver.step()
    solver.t_bound = 0.3
    solver.step()
    assert (solver.t, solver.y[0]) == (0.3, pytest.approx(np.exp(-0.3), rel=1e-12))
    solver.t_bound, solver.status = 0.1, "running"
    with pytest.raises(ValueError, match="t_bound is 0.1, which lies behind"):
        solver.step()
