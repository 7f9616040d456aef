"""Runs of a splitting, against SciPy on right-hand sides that are written out here."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from dgsym.cli import main
from tests.spins import random_spins, spin_rates, spin_ring
from tests.support import assert_balanced

q, p, a, t, m1, m2, m3 = sp.symbols("q p a t m1 m2 m3")
TURN, MOMENTUM = sp.Matrix([[0, 1], [-1, 0]]), [0.5, 0.3, 0.9]


def exact(rates, y0, end, **options):
    return solve_ivp(rates, (0, end), y0, "DOP853", rtol=1e-13, atol=1e-14, **options)


def assert_order(stepper, rates, y0, end, h, order):
    wanted = exact(rates, y0, end).y[:, -1]
    errors = [abs(stepper.solve((0, end), y0, h=h / k).y[:, -1] - wanted).max() for k in (1, 2)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@cache
def body(order, sensitivities=None):
    L = sp.Matrix([[0, -m3, m2], [m3, 0, -m1], [-m2, m1, 0]])
    V, parts = m1**2 / 4 + m2**2 / 2 + a * m3**2 / 2, [m * L.diff(m) for m in (m1, m2, m3)]
    options = {"states": [m1, m2, m3], "params": {a: 1.5}, "splitting": parts, "order": order}
    return dgsym.derive(None, V, L, **options, sensitivities=sensitivities).compile()


def body_rates(t, m, a=1.5):
    return np.cross(m, m * [0.5, 1, a])


@cache
def driven(order):
    """Time is in V, in L and in the forcing, which holds the states too. One part iterates."""
    V, L = p**2 / 2 - (1 + sp.sin(t) / 3) * sp.cos(q), (1 + q**2 / 4 + t / 9) * TURN
    drag = sp.diag(0, -a if order == 2 else 0)
    options = {"states": [q, p], "time": t, "params": {a: 0.3} if order == 2 else {}}
    options |= {"forcing": [p * q / 7, sp.cos(2 * t) - p**3 / 5], "events": [q - sp.Rational(1, 2)]}
    return dgsym.derive(None, V, L + drag, splitting=[L, drag], order=order, **options).compile()


def driven_rates(t, y, a):
    """With the work and the dissipation as two more states."""
    q, p = y[:2]
    force, turn = (1 + np.sin(t) / 3) * np.sin(q), 1 + q**2 / 4 + t / 9
    u, v = p * q / 7, np.cos(2 * t) - p**3 / 5
    power = force * u + p * v - np.cos(t) * np.cos(q) / 3
    return [turn * p + u, -turn * force - a * p + v, power, a * p**2]


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_rigid_body_has_its_order_and_keeps_V_at_any_step_size(order):
    assert_order(body(order), body_rates, MOMENTUM, 4, 0.25, order)
    for h in (0.1, 10, 1e6):
        sol = body(order).solve((0, 50 * h), MOMENTUM, h=h)
        assert abs(sol.V - sol.V[0]).max() < 1e-14 and sol.stats.iterations == 0


@pytest.mark.parametrize(("order", "h", "drag"), [(2, 0.02, 0.3), (6, 0.125, 0.0)])
def test_forcing_and_time_keep_the_order_of_the_states_the_work_and_the_dissipation(order, h, drag):
    wanted = exact(driven_rates, [1, 0, 0, 0], 4, args=(drag,)).y[:, -1]
    runs = [driven(order).solve((0, 4), [1, 0], h=h / k, t_eval=[0, 4]) for k in (1, 2)]
    errors = [abs([*s.y[:, -1], s.work[-1], s.dissipation[-1]] - wanted) for s in runs]
    kept = slice(4 if drag else 3)
    assert np.log2(errors[0][kept] / errors[1][kept]) == pytest.approx(order, abs=0.4)
    assert_balanced(driven(order).solve((0, 10), [1, 0], h=0.25))


def test_adaptive_steps_events_and_dense_output_meet_the_tolerance():
    wanted = exact(driven_rates, [1, 0, 0, 0], 12, args=(0,), events=lambda t, y, a: y[0] - 0.5)
    sol = driven(6).solve((0, 12), [1, 0], rtol=1e-9, dense_output=True)
    assert len(wanted.t_events[0]) > 2 and sol.stats.steps < 400
    assert sol.t_events[0] == pytest.approx(wanted.t_events[0], abs=1e-7)
    assert sol.sol(wanted.t) == pytest.approx(wanted.y[:2], abs=1e-7)
    assert_balanced(sol)


def test_newtons_method_for_any_substep_agrees_with_the_printed_solvers(monkeypatch):
    printed = driven(2).solve((0, 4), [1, 0], h=0.2)
    monkeypatch.setattr("dgsym.codegen.splitting._MOST_UNROLLED", 0)
    general = driven.__wrapped__(2)
    assert not general._facade.program.has("solves_easy_steps")
    sol = general.solve((0, 4), [1, 0], h=0.2)
    for name in ("t", "y", "work", "dissipation"):
        assert getattr(sol, name) == pytest.approx(getattr(printed, name), abs=1e-13)


def test_an_ensemble_and_a_sweep_give_each_member_its_own_run():
    inertias = np.linspace(1.2, 2, 19)
    options = {"h": 0.02, "params": {"a": inertias}}
    batch = body(4).solve_batch((0, 3), MOMENTUM, **options)
    wanted = [exact(body_rates, MOMENTUM, 3, args=(value,)).y[:, -1] for value in inertias]
    assert batch.y[:, :, -1] == pytest.approx(np.array(wanted), abs=1e-8)
    with ThreadPoolExecutor(1) as pool:
        assert (dgsym.sweep(body(4), (0, 3), MOMENTUM, executor=pool, **options).y == batch.y).all()


def test_a_lattice_keeps_its_energy_and_the_length_of_every_spin():
    stepper, y0 = (
        dgsym.derive(**spin_ring(12), splitting="blocks", order=4).compile(),
        random_spins(12),
    )
    assert_order(stepper, spin_rates, y0, 2, 0.1, 4)
    for h in (0.1, 30):
        sol = stepper.solve((0, 100 * h), y0, h=h)
        assert abs(sol.V - sol.V[0]).max() < 1e-13 and sol.stats.iterations == 0
        assert abs(np.linalg.norm(sol["s"], axis=1) - 1).max() < 1e-13


def test_spins_that_must_iterate_are_solved_to_rounding_even_ones_first():
    system, y0 = spin_ring(12, anisotropy=0.4, damping=0.1), random_spins(12)
    even = sp.diag(*[1, 1, 1, 0, 0, 0] * 6) * system["L"]
    method = dgsym.derive(**system, splitting=[even, system["L"] - even])
    stepper = method.compile()
    assert "Implicit: 12 substeps" in str(method)
    assert_order(stepper, lambda t, y: spin_rates(t, y, 0.4, 0.1), y0, 2, 0.1, 2)
    for h in (0.1, 10):
        sol = stepper.solve((0, 20 * h), y0, h=h)
        assert (np.diff(sol.V) < 0).all()
        assert abs(np.linalg.norm(sol["s"], axis=1) - 1).max() < 1e-14
    # Only a step that solves its equations is undone by the step back.
    assert stepper.step(stepper.step(y0, 0.3), -0.3) == pytest.approx(y0, abs=1e-14)


def test_V_does_not_drift_where_every_substep_rounds_its_matrix_alike():
    x, v = sp.symbols("x:9"), sp.symbols("v:9")
    V = sp.Add(*(v[i] ** 2 / 2 + 0.7 * x[i] ** 2 + (x[i] - x[i - 1]) ** 2 / 2 for i in range(9)))
    L, y0 = np.kron([[0, 1], [-1, 0]], np.eye(9)), np.random.default_rng(0).normal(size=18)
    stepper = dgsym.derive(None, V, L, states=[*x, *v], splitting="blocks").compile()
    sol = stepper.solve((0, 74_000), y0, h=0.37, t_eval=[0, 74_000])
    assert sol.V[1] == pytest.approx(sol.V[0], rel=1e-13, abs=0)


@cache
def flow():
    V = (q**2 - 1) ** 2 + p**4 + a * (q - p) ** 2
    return dgsym.derive(None, V, -1, states=[q, p], params={a: 1}, splitting="blocks").compile()


def test_a_gradient_flow_is_the_itoh_abe_sweep_there_and_back():
    def energy(q, p):
        return (q**2 - 1) ** 2 + p**4 + (q - p) ** 2

    y, h, d = [0.4, -0.9], 0.2, np.polynomial.Polynomial([0, 1])
    for i in (0, 1, 1, 0):
        moved = energy(*(value + d * int(k == i) for k, value in enumerate(y)))
        roots = (d + h / 2 * (moved // d)).roots()
        (move,) = roots[roots.imag == 0].real
        y[i] += move
    assert flow().step([0.4, -0.9], h) == pytest.approx(y, abs=1e-14)
    for h in (1, 1e3):
        assert (np.diff(flow().solve((0, 10 * h), [0.4, -0.9], h=h).V) < 0).all()


def test_a_stiff_flow_is_not_taken_to_stand_still():
    """Steps far longer than the fast time hardly move, and neither do their halves."""
    with pytest.raises(dgsym.StepError, match="stiff=True"):
        flow().solve((0, 1), [0.3, 0.3], rtol=1e-4, params={"a": 1e10})


def test_composition_alone_solves_one_large_part_by_newton():
    x, n = sp.IndexedBase("x", shape=(20,)), 20
    shift = scipy.sparse.eye_array(n, k=1) + scipy.sparse.eye_array(n, k=1 - n)
    L, V = shift - shift.T, sp.Add(*(sp.exp(x[i]) + x[i] * x[(i + 1) % n] / 5 for i in range(n)))
    stepper = dgsym.derive(None, V, L, states=x, splitting=[L], order=4).compile()
    y0 = np.random.default_rng(0).uniform(-0.5, 0.5, n)
    assert_order(stepper, lambda t, y: L @ (np.exp(y) + (shift + shift.T) @ y / 5), y0, 1, 0.1, 4)
    sol = stepper.solve((0, 20), y0, h=1)
    assert abs(sol.V - sol.V[0]).max() < 1e-13 and abs(sol.y.sum(axis=0) - y0.sum()).max() < 1e-13


def test_the_command_writes_a_module_that_needs_no_dgsym(tmp_path, capsys):
    system = tmp_path / "flow.py"
    system.write_text(
        "import sympy as sp\nq, p, a = sp.symbols('q p a')\nstates, params = [q, p], {a: 1}\n"
        "f, V, L = None, (q**2 - 1) ** 2 + p**4 + a * (q - p) ** 2, -1\noptions = {'stiff': True}\n"
    )
    assert main([str(system), "-o", str(tmp_path), "--splitting", "blocks"]) == 0
    assert "the 2 diagonal blocks of L" in capsys.readouterr().out
    script = (
        "import sys; sys.modules['dgsym'] = sys.modules['sympy'] = None; import flow_stepper; "
        "print(flow_stepper.step([0.4, -0.9], 0.2).tolist())"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.strip() == str(flow().step([0.4, -0.9], 0.2).tolist()), run.stderr


def differences(rates, y0, end, value):
    """The derivatives of the true end by a parameter, and by the first initial value."""
    nudge, first = 1e-5, np.eye(len(y0))[0]
    ends = [
        [exact(rates, y0 + s * dy, end, args=(value + s * da,)).y[:, -1] for s in (nudge, -nudge)]
        for da, dy in ((1, 0 * first), (0, first))
    ]
    return np.transpose([(ahead - behind) / (2 * nudge) for ahead, behind in ends])


def assert_order_of_sensitivities(stepper, y0, wanted, h, order):
    runs = [stepper.solve((0, 2), y0, h=h / k).sensitivity[:, :, -1] for k in (1, 2)]
    errors = [abs(run - wanted).max(axis=0) for run in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_sensitivities_have_the_order_of_the_method():
    stepper, wanted = body(4, (a, m1)), differences(body_rates, np.array(MOMENTUM), 2, 1.5)
    assert_order_of_sensitivities(stepper, MOMENTUM, wanted, 0.2, 4)
    sol = stepper.solve((0, 2), MOMENTUM, rtol=1e-9)
    assert sol.sensitivity[:, :, -1] == pytest.approx(wanted, abs=1e-7)
    assert abs(sol.V - sol.V[0]).max() < 1e-15


def test_a_lattice_has_its_sensitivities_too():
    system, y0 = spin_ring(6, anisotropy=a), random_spins(6)
    system["params"] |= {a: 0.4}
    by = [a, system["states"][0]]
    stepper = dgsym.derive(**system, splitting="blocks", order=4, sensitivities=by).compile()
    assert_order_of_sensitivities(stepper, y0, differences(spin_rates, y0, 2, 0.4), 0.1, 4)


def test_a_forced_splitting_is_not_run_to_rest():
    u, v = sp.symbols("u v")
    options = dict(states=[u, v], forcing=[1, 0], splitting="blocks")
    stepper = dgsym.derive(None, u**2 + u * v + v**2, -1, **options).compile()
    with pytest.raises(ValueError, match="miss the place of rest"):
        stepper.solve((0, np.inf), [0, 0])


def test_an_empty_state_that_the_parts_move_there_and_back():
    gut, blood = sp.symbols("gut blood")
    L = sp.Matrix([[-2, 0], [2, -1]])
    options = dict(states=[gut, blood], forcing=[0, 1], splitting=[(L - L.T) / 2, (L + L.T) / 2])
    sol = dgsym.derive(None, (gut**2 + blood**2) / 2, L, **options).compile().solve((0, 3), [0, 0])
    assert sol.y_end == pytest.approx([0, 1 - np.exp(-3)], abs=1e-5)
    assert sol.stats.steps < 10_000
