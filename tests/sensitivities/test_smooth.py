"""Sensitivities of smooth systems, against closed forms and differences of SciPy's runs."""

import pickle
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import CubicSpline

import dgsym
from dgsym.cli.command import main
from examples import robertson
from tests.sensitivities.differences import differences, error_of, scipy_run
from tests.support import assert_balanced

q, p, x, a, b, t = sp.symbols("q p x a b t")
TIMES = np.linspace(0, 5, 6)
PENDULUM = [p, -b * sp.sin(q) - a * p], p**2 / 2 - b * sp.cos(q), [[0, 1], [-1, -a]]
FAMILIES = {"gonzalez": {"gradient": "gonzalez"}, "order 8": {"order": 8}, "stiff": {"stiff": True}}


@cache
def pendulum(family="order 8"):
    options = {"params": {a: 0.2, b: 3}, "sensitivities": [a, "b", q], **FAMILIES[family]}
    return dgsym.derive(*PENDULUM, **options).compile()


@cache
def swing(*point):
    def run(a, b, q0):
        return scipy_run(lambda t, y: [y[1], -b * np.sin(y[0]) - a * y[1]], [q0, 0], TIMES)

    return differences(run, point or [0.2, 3, 1])


@pytest.mark.parametrize(
    ("family", "h", "order", "error"),
    [("gonzalez", 0.02, 2, 2e-6), ("order 8", 0.5, 8, 1e-9), ("stiff", 0.1, 5, 1e-8)],
)
def test_they_have_the_methods_order_and_meet_the_tolerance(family, h, order, error):
    def error_with(**options):
        sol = pendulum(family).solve((0, 5), [1, 0], t_eval=TIMES, **options)
        return error_of(sol.sensitivity, swing())

    assert np.log2(error_with(h=h) / error_with(h=h / 2)) == pytest.approx(order, abs=0.4)
    assert error_with(rtol=1e-9) < error
    assert error_with(rtol=1e-9, atol=[1e-10, 1e-9]) < error


@pytest.mark.parametrize("family", ["gonzalez", "order 8"])
def test_V_keeps_its_promise(family):
    sol = pendulum(family).solve((0, 50), [2, 0], h=0.5, params={a: 0})
    assert np.ptp(sol.V) < 5e-14 and np.abs(sol.sensitivity).max() > 10
    sol = pendulum(family).solve((0, 50), [2, 0], h=0.5)
    assert (np.diff(sol.V) < 0).all() and not sol.work.any()


def test_a_splitting_keeps_its_order():
    inertia, y = [1, 2, a], sp.symbols("y:3")
    parts = [sp.Matrix(3, 3, lambda i, j, k=k: -sp.LeviCivita(i, j, k) * y[k]) for k in range(3)]
    V = sum(v**2 / (2 * i) for v, i in zip(y, inertia, strict=True))
    options = {"states": y, "splitting": parts, "order": 4, "sensitivities": [a, y[0]]}
    stepper = dgsym.derive(None, V, sum(parts, sp.zeros(3)), **options).compile()

    def run(a, first):
        return scipy_run(lambda t, y: np.cross(y, y / [1, 2, a]), [first, 0.5, 1], TIMES)

    exact = differences(run, [3, 1])
    sols = [
        stepper.solve((0, 5), [1, 0.5, 1], t_eval=TIMES, params={a: 3}, h=h) for h in (0.2, 0.1)
    ]
    coarse, fine = (error_of(sol.sensitivity, exact) for sol in sols)
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2) and np.ptp(sols[0].V) < 1e-14


def test_a_state_at_rest_does_not_hide_them_from_the_error_control():
    sol = pendulum().solve((0, 40), [0, 0], t_eval=[40], params={a: 0, b: 9}, rtol=1e-9)
    assert not sol.y.any() and not sol.sensitivity[:, :2].any()
    assert sol.sensitivity[:, 2, 0] == pytest.approx([np.cos(120), -3 * np.sin(120)], abs=1e-7)


def test_a_run_backwards_undoes_them():
    there = pendulum().solve((0, 3), [0, 0], params={a: 0.2, b: 1}, rtol=1e-10).sensitivity
    back = pendulum().solve((3, 0), [0, 0], params={a: -0.2, b: 1}, rtol=1e-10).sensitivity
    assert back[:, 2, -1] == pytest.approx(there[:, 2, -1] * [1, -1], abs=1e-9)


def test_all_else_is_as_without_them():
    plain = dgsym.derive(*PENDULUM, params={a: 0.2, b: 3}, order=8).compile()
    stepper = pendulum()
    assert (stepper.STATES, stepper.PARAMS) == (plain.STATES, plain.PARAMS)
    assert (stepper.SENSITIVITIES, plain.SENSITIVITIES) == (("a", "b", "q"), ())
    assert (stepper.step([1, 0], 0.1) == plain.step([1, 0], 0.1)).all()
    assert stepper.rhs(0, [1, 2]) == pytest.approx([2, -3 * np.sin(1) - 0.4])
    sol, alone = (s.solve((0, 5), [1, 0], h=0.1, dense_output=True) for s in (stepper, plain))
    assert sol.y == pytest.approx(alone.y, abs=1e-13) and sol.states == alone.states
    assert alone.sensitivity is alone.t_events_sensitivity is sol.t_events_sensitivity is None
    assert sol.sol.args[0]["states"].shape == (51, 2)
    assert "Sensitive" not in plain._source and "varied_field" not in plain._source


def test_ensembles_and_sweeps_have_each_members_own():
    starts, options = [[1, 0], [0.5, 0], [2.5, 0]], {"t_eval": TIMES, "rtol": 1e-9}
    options["params"] = {a: [0.2, 0.1, 1.5], b: 3}
    batch = pendulum().solve_batch((0, 5), starts, **options)
    assert batch.y.shape == (3, 2, 6) and batch.sensitivity.shape == (3, 2, 3, 6)
    for found, (q0, _), friction in zip(batch.sensitivity, starts, [0.2, 0.1, 1.5], strict=True):
        assert error_of(found, swing(friction, 3, q0)) < 1e-8
    with ThreadPoolExecutor(1) as pool:
        swept = dgsym.sweep(pendulum(), (0, 5), starts, executor=pool, chunk_size=2, **options)
    assert (swept.sensitivity == batch.sensitivity).all() and (swept.y == batch.y).all()
    assert (
        pendulum().solve_batch((0, 5), np.zeros((0, 2)), **options | {"params": None}).y.size == 0
    )


def test_pickles_keep_them():
    method = dgsym.derive(*PENDULUM, params={a: 0.2, b: 3}, order=8, sensitivities=[a, b, q])
    assert pickle.loads(pickle.dumps(method)).source() == method.source()
    sol = pickle.loads(pickle.dumps(pendulum())).solve((0, 5), [1, 0], t_eval=TIMES)
    assert error_of(pickle.loads(pickle.dumps(sol)).sensitivity, swing()) < 1e-5


def test_a_system_files_module_gives_them_without_dgsym(tmp_path):
    (tmp_path / "swing.py").write_text(
        f"from sympy import *\nq, p, a, b = symbols('q p a b')\nf, V, L = {PENDULUM}\n"
        "params, options = {a: 0.2, b: 3}, {'order': 8}\n"
    )
    arguments = [str(tmp_path / "swing.py"), "-o", str(tmp_path), "--sensitivities", "a", "b", "q"]
    assert main(arguments) == 0
    script = (
        "import sys; sys.modules['dgsym'] = sys.modules['sympy'] = None\n"
        "import swing_stepper as s; assert s.SENSITIVITIES == ('a', 'b', 'q') and s.ORDER == 8\n"
        "print('found =', s.solve((0, 5), [1, 0], t_eval=range(6)).sensitivity.tolist())"
    )
    with (tmp_path / "found.py").open("w") as out:
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, stdout=out, check=True)
    assert error_of(np.array(runpy.run_path(tmp_path / "found.py")["found"]), swing()) < 1e-5


def test_stiff_kinetics_with_rates_from_a_thousandth_to_a_hundred_million():
    times, rates = np.geomspace(1e-4, 1e6, 11), [1e-3, 1e8, 1e4]
    system = robertson.f, robertson.V, robertson.L
    variables = [*robertson.params, robertson.A]
    options = {"states": robertson.states, "stiff": True, "sensitivities": variables}
    stepper = dgsym.derive(*system, **options).compile()

    def run(k1, k2, k3, A):
        def f(t, y):
            first, second = k1 * y[0] - k3 * y[1] * y[2], k2 * y[1] ** 2
            return [-first, first - second, second]

        return scipy_run(f, [A, 0, 0], times, "LSODA", 1e-12, 1e-24)

    exact, params = differences(run, [*rates, 1], 1e-2), dict(zip(variables, rates, strict=False))
    for start, atol in (0, None), (0, 1e-18), (1, None):  # from 1, no step can be very short
        options = {"t_eval": start + times, "params": params, "rtol": 1e-8, "atol": atol}
        sol = stepper.solve((start, start + 1e6), [1, 0, 0], **options)
        assert max(error_of(sol.sensitivity[[i]], exact[[i]]) for i in range(3)) < 2e-6
        assert sol.stats.steps < 1500 and sol.stats.rejections < 50


def test_an_entropy_and_an_empty_species():
    """A <-> B, whose L has logarithms that f has not."""
    A, B = sp.symbols("A B")
    f, V = [b * B - a * A, a * A - b * B], A * sp.log(a * A) - A + B * sp.log(b * B) - B
    stepper = dgsym.derive(f, V, states=[A, B], stiff=True, sensitivities=[a, B]).compile()
    sol = stepper.solve((0, 5), [1, 0], t_eval=TIMES, params={a: 2, b: 1}, rtol=1e-9)

    def run(a, B0):
        A = (1 + B0) / (a + 1) + (1 - (1 + B0) / (a + 1)) * np.exp(-(a + 1) * TIMES)
        return np.array([A, 1 + B0 - A])

    assert error_of(sol.sensitivity, differences(run, [2, 0])) < 1e-7


def test_an_input_time_in_V_and_an_L_that_varies():
    u, signal = sp.Function("u")(t), CubicSpline(TIMES, [0, 1, -1, 2, 0, 1])
    V, L = p**2 / 2 - sp.cos(q - sp.sin(a * t)), [[0, 1], [-1, -b * q**2]]
    options = {"states": [q, p], "time": t, "forcing": [0, b * u], "sensitivities": [a, b, p]}
    stepper = dgsym.derive(None, V, L, order=6, **options).compile()

    def run(a, b, p0):
        def f(t, y):
            return [y[1], -np.sin(y[0] - np.sin(a * t)) - b * y[0] ** 2 * y[1] + b * signal(t)]

        return scipy_run(f, [1, p0], TIMES)

    options = {"params": {a: 2, b: 0.5}, "inputs": {u: signal}, "rtol": 1e-10}
    sol = stepper.solve((0, 5), [1, 0], t_eval=TIMES, **options)
    assert error_of(sol.sensitivity, differences(run, [2, 0.5, 0], 1e-3)) < 1e-7
    assert_balanced(sol)
    batch = stepper.solve_batch((0, 5), [1, 0], **options | {"inputs": {u: [1.0, 2.0, 3.0]}})
    alone = stepper.solve((0, 5), [1, 0], t_eval=[5], **options | {"inputs": {u: 3}})
    assert batch.sensitivity[2] == pytest.approx(alone.sensitivity, rel=1e-12)


def test_at_rest_they_are_those_of_the_equilibrium():
    stepper = dgsym.derive(
        a - b * x**3, b * x**4 / 4 - a * x, -1, stiff=True, sensitivities=[a, b, x]
    )
    stepper = stepper.compile()
    for start in (5, 2):  # the second is at rest from the start, but its sensitivities are not
        sol = stepper.solve((0, np.inf), start, params={a: 8, b: 1}, rtol=1e-9)
        assert sol.ending == "rest"
        assert sol.sensitivity[0, :, -1] == pytest.approx([1 / 12, -2 / 3, 0], abs=1e-8)
    batch = stepper.solve_batch((0, np.inf), 1, params={a: [8, 27], b: 1}, rtol=1e-9)
    assert batch.sensitivity[:, 0, 0, 0] == pytest.approx([1 / 12, 1 / 27], abs=1e-8)


@cache
def powers():
    """x' = a - x^b."""
    system = a - x**b, x ** (b + 1) / (b + 1) - a * x, -1
    return dgsym.derive(*system, states=[x], order=8, sensitivities=[a, b, x]).compile()


def test_an_exponent_of_a_state_that_starts_at_zero():
    def run(a, b):
        return scipy_run(lambda t, y: a - y**b, [0], TIMES)

    sol = powers().solve((0, 5), 0, t_eval=TIMES, params={a: 2, b: 2.5}, rtol=1e-9)
    assert error_of(sol.sensitivity[:, :2], differences(run, [2, 2.5])) < 1e-7


def test_the_state_goes_on_where_they_are_lost():
    """A tank runs dry at t = 2, and its level then has no derivative by the inflow."""
    params = {a: 0, b: 0.5}
    for times in (None, [0, 1, 3, 4]):
        with pytest.warns(RuntimeWarning, match="sensitivities are NaN after t = [12]"):
            sol = powers().solve((0, 4), 1, params=params, t_eval=times)
        wet, dry = sol.t < 1.9, sol.t > 2.1
        assert sol.y[0] == pytest.approx(np.maximum(1 - sol.t / 2, 0) ** 2, abs=1e-5)
        assert sol.sensitivity[0, 2, wet] == pytest.approx(1 - sol.t[wet] / 2, abs=1e-5)
        assert dry.any() and np.isnan(sol.sensitivity[..., dry]).all()
    with pytest.warns(RuntimeWarning, match="NaN in 1 of 2 members"):
        batch = powers().solve_batch((0, 4), [9, 1], params=params)
    assert not batch.status.any() and batch.y[:, 0, 0] == pytest.approx([1, 0], abs=1e-5)
    assert batch.sensitivity[:, 0, 2, 0] == pytest.approx([1 / 3, np.nan], abs=1e-5, nan_ok=True)


def test_a_failed_run_keeps_those_before():
    with pytest.raises(dgsym.StepError) as caught:  # x = -1 / (1 - t)
        powers().solve((0, 2), -1, params={a: 0, b: 2}, t_eval=[0.5, 2])
    assert caught.value.solution.y.shape == (1, 1)
    assert caught.value.solution.sensitivity.shape == (1, 3, 1)
    with pytest.raises(ValueError, match="y0 cannot start"):
        powers().solve((0, 2), -1, params={a: 0, b: 0.5})


def test_arrays_are_taken_whole_and_a_single_name_needs_no_list():
    y, K = sp.MatrixSymbol("y", 2, 1), sp.MatrixSymbol("K", 2, 1)
    system = None, (K[0, 0] * y[0, 0] ** 2 + K[1, 0] * y[1, 0] ** 2) / 2, -1

    def names(sensitivities):
        return dgsym.derive(*system, states=y, sensitivities=sensitivities).compile().SENSITIVITIES

    assert names([K, "y"]) == ("K[0, 0]", "K[1, 0]", "y[0, 0]", "y[1, 0]")
    assert names(K[1, 0]) == ("K[1, 0]",) and names("K") == names(K) and names([]) == ()


@pytest.mark.parametrize(
    ("sensitivities", "message"),
    [
        (["aa"], "'aa', which is neither a parameter nor a state. Did you mean 'a'"),
        ([a * b], "neither a parameter nor a state"),
        ([t], "neither a parameter nor a state"),
        ([3], "neither a parameter nor a state"),
        ([a, q, "a"], "has a twice"),
        (["u"], "u, which is an input"),
        ({a, b}, "is a set. Use a list"),
    ],
)
def test_a_wrong_name_is_refused(sensitivities, message):
    options = {"states": [q, p], "time": t, "forcing": [0, sp.Function("u")(t)]}
    with pytest.raises(dgsym.DerivationError, match=message):
        dgsym.derive(None, *PENDULUM[1:], **options, sensitivities=sensitivities)


def test_too_many_are_refused():
    y = sp.symbols("y:500")
    with pytest.raises(dgsym.DerivationError, match=r"500 states by 500 .* at most 400 at a time"):
        dgsym.derive(None, sp.Add(*(v**2 for v in y)), -1, states=y, sensitivities=y)
