"""Compiled events against closed forms and SciPy."""

import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import PPoly
from scipy.special import ellipk

import dgsym
from dgsym import Event
from tests.support import FAMILIES, assert_balanced, each_family, each_kind, tight

q, p, t, c, w, e, g, floor, drag = sp.symbols("q p t c w e g floor drag")
J = [[0, 1], [-1, 0]]
LEVEL, FALLING, RISING, TURN, CLOCK = range(5)


@cache
def oscillator(family):
    events = [q - c, Event(q - c, direction=-1), Event(q - c, direction=1), p, sp.sin(w * t + 1)]
    options = dict(states=[q, p], params={c: 0.5, w: 0.0}, time=t, events=events)
    return dgsym.derive(None, (q**2 + p**2) / 2, J, **options, **FAMILIES[family]).compile()


@cache
def ball_method(family):
    events = [Event(q - floor, direction=-1, reset={p: -e * p}), p, q - floor]
    params = {g: 9.81, e: 0.8, floor: 0.0, drag: 0.0}
    options = dict(states=[q, p], params=params, events=events, **FAMILIES[family])
    return dgsym.derive(None, p**2 / 2 + g * q, [[0, 1], [-1, -drag]], **options)


@cache
def ball(family):
    return ball_method(family).compile()


def bounces(count, e=0.8, height=1.0, g=9.81):
    return math.sqrt(2 * height / g) * (2 * np.cumsum(e ** np.arange(count)) - 1)


@each_family
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("fixed", [False, True])
def test_times_and_directions_are_those_of_solve_ivp(family, sense, fixed):
    def level(direction):
        def event(t, y):
            return y[0] - 0.5

        event.direction = direction
        return event

    span, events = (0, sense * 14), [level(0), level(-1), level(1)]
    exact = solve_ivp(
        lambda t, y: [y[1], -y[0]], span, [1, 0], "DOP853", events=events, rtol=1e-13, atol=1e-13
    )
    options, error = tight(family, fixed)
    sol = oscillator(family).solve(span, [1, 0], **options)
    for k in (LEVEL, FALLING, RISING):
        assert_allclose(sol.t_events[k], exact.t_events[k], rtol=0, atol=error)
        assert_allclose(sol.y_events[k], exact.y_events[k], rtol=0, atol=error)
        assert_allclose(sol.y_events[k][:, 0], 0.5, rtol=0, atol=2e-14)
        assert_array_equal(sol.y[:, np.isin(sol.t, sol.t_events[k])].T, sol.y_events[k])
    assert_array_equal(sol.t_events[LEVEL][::2], sol.t_events[FALLING])
    # p is zero at the start, which is no event.
    assert_allclose(sol.t_events[TURN], sense * np.pi * np.arange(1, 5), rtol=0, atol=error)
    assert sol.t_events[CLOCK].shape == (0,) and sol.y_events[CLOCK].shape == (0, 2)
    assert sol.ending == "end" and sol.t[-1] == span[1]


def test_fixed_steps_keep_their_grid():
    sol = ball("order 8").solve((0, 3.5), [1, 0], h=0.5)
    assert_array_equal(sol.t, np.union1d(0.5 * np.arange(8), np.concatenate(sol.t_events)))


@pytest.mark.parametrize("family", ["order 8", "order 16", "stiff"])
@pytest.mark.parametrize("depth", [1e-2, 1e-5, 1e-7, 1e-9])
def test_two_crossings_within_one_step_and_near_misses(family, depth):
    count = 3 if family == "stiff" else 16  # its own damping lowers the later peaks
    solve, peaks = oscillator(family).solve, np.pi / 2 + 2 * np.pi * np.arange(count)
    span = (0, 2 * np.pi * count)
    sol, half = solve(span, [0, 1], rtol=1e-12, params={c: 1 - depth}), math.acos(1 - depth)
    assert_allclose(sol.t_events[RISING], peaks - half, rtol=0, atol=1e-10 / half)
    assert_allclose(sol.t_events[FALLING], peaks + half, rtol=0, atol=1e-10 / half)
    assert len(sol.t_events[LEVEL]) == 2 * count
    missed = solve(span, [0, 1], rtol=1e-12, params={c: 1 + depth})
    assert [len(times) for times in missed.t_events[:3]] == [0, 0, 0]


@pytest.mark.parametrize("order", [4, 16])
@pytest.mark.parametrize("direction", [-1, 0, 1])
def test_a_graze_is_judged_by_real_steps(order, direction):
    """With no other event, no step ends near the peak, and the path errs by more than the gap."""
    options = dict(states=[q, p], order=order, events=[Event(q - c, direction=direction)])
    solve = dgsym.derive(None, (q**2 + p**2) / 2, J, **options, params={c: 1}).compile().solve
    count = 32 if direction else 64
    for gap in (1e-4, 1e-7, 1e-11):
        assert len(solve((0, 200), [0, 1], params={c: 1 - gap}).t_events[0]) == count
        assert len(solve((0, 200), [0, 1], params={c: 1 + gap}).t_events[0]) == 0
        assert len(solve((0, 200), [0, 1], h=0.9, params={c: 1 + gap}).t_events[0]) == 0
    for h in (None, 0.3, 1.0, 2.0):  # it starts on a zero that it only touches
        assert len(solve((0, 5), [1, 0], h=h).t_events[0]) == 0


@each_family
@pytest.mark.parametrize("h", [None, 0.5])
def test_an_event_function_much_faster_than_the_steps(family, h):
    sol = oscillator(family).solve((0, 3), [1, 0], h=h, params={w: 1000})
    assert_allclose(sol.t_events[CLOCK], (np.pi * np.arange(1, 956) - 1) / 1000, rtol=0, atol=1e-14)


@each_family
@pytest.mark.parametrize("h", [None, 0.01, 0.7])
def test_a_ball_bounces_at_the_known_times(family, h):
    sol = ball(family).solve((0, 3.7), [1, 0], h=h)
    assert_allclose(sol.t_events[0], bounces(11), rtol=1e-12)
    assert_allclose(sol.y_events[0][:, 1], -math.sqrt(2 * 9.81) * 0.8 ** np.arange(11), rtol=1e-11)
    assert_allclose(
        sol.y_events[1][:, 0], 0.64 ** np.arange(1, len(sol.t_events[1]) + 1), rtol=1e-11
    )
    assert_array_equal(sol.t_events[2], sol.t_events[0])  # though the reset turns it away
    assert sol.work[-1] == pytest.approx(9.81 * (0.64**11 - 1), rel=1e-12)
    assert_balanced(sol)


@each_family
@pytest.mark.parametrize("h", [None, 0.05])
@pytest.mark.parametrize("level", [0.0, 0.3, -1e4])
@pytest.mark.parametrize("restitution", [0.0, 1e-9, 0.01, 0.5, 0.99])
def test_bounces_pile_up_and_the_ball_never_falls_through(family, h, level, restitution):
    with pytest.raises(dgsym.StepError, match="pile up") as caught:
        ball(family).solve((0, 100), [level + 1, 0], h=h, params={e: restitution, floor: level})
    sol, end = caught.value.solution, bounces(1)[0] * (1 + restitution) / (1 - restitution)
    assert sol.t[-1] == pytest.approx(end, rel=1e-4)
    assert sol["q"].min() > level - 1e-13 * (1 + abs(level))
    assert_allclose(sol.t_events[0][:2], bounces(2, restitution)[: len(sol.t_events[0])], 1e-9)
    assert np.all(np.diff(sol.t_events[0]) > 0)


@each_family
@pytest.mark.parametrize("h", [None, 0.4])
def test_small_bounces_in_air_are_not_lost_in_a_long_step(family, h):
    with pytest.raises(dgsym.StepError, match="pile up") as caught:
        ball(family).solve((0, 50), [1, 0], h=h, params={e: 0.1, drag: 2.0})
    sol = caught.value.solution
    assert sol["q"].min() > -1e-14 and len(sol.t_events[0]) > 9
    assert_allclose(sol.y_events[0][5:9, 1] / sol.y_events[0][4:8, 1], 0.1, rtol=1e-3)
    assert_balanced(sol)


@each_family
@pytest.mark.parametrize(("height", "gravity"), [(1e-9, 1e14), (1e11, 1e-3)])
def test_bounces_in_real_units_and_backwards(family, height, gravity):
    exact = -bounces(200, 1.0, height, gravity)
    sol = ball(family).solve((0, 1.001 * exact[-1]), [height, 0], params={g: gravity, e: 1})
    assert_allclose(sol.t_events[0], exact, rtol=1e-11)


@pytest.mark.parametrize("options", [{}, {"order": 12}, {"stiff": True}])
def test_the_period_of_a_pendulum_ends_a_run(options):
    events, V = [Event(p, terminal=4, reset={q: q}), Event(q, direction=1)], p**2 / 2 - sp.cos(q)
    stepper = dgsym.derive(None, V, J, states=[q, p], events=events, **options).compile()
    sol, period = stepper.solve((0, np.inf), [2, 0], rtol=1e-11), 4 * ellipk(math.sin(1) ** 2)
    error = 1e-9 if options else 1e-6
    assert sol.ending == "event" and sol.t[-1] == sol.t_events[0][-1]
    assert_allclose(sol.t_events[0], period * np.array([0.5, 1, 1.5, 2]), rtol=error)
    assert_allclose(sol.t_events[1], period * np.array([0.75, 1.75]), rtol=error)
    sampled = stepper.solve((0, 100), [2, 0], t_eval=np.arange(100.0))
    assert_array_equal(sampled.t, np.arange(math.ceil(2 * period)))
    angles = np.linspace(0.1, 3, 5)
    batch = stepper.solve_batch((0, 30), np.column_stack([angles, 0 * angles]), rtol=1e-11)
    assert [*batch.ending] == ["event"] * 4 + ["end"] and not batch.status.any()
    assert_allclose(batch.t_end[:4], 8 * ellipk(np.sin(angles[:4] / 2) ** 2), rtol=error)
    assert_allclose(batch["q"][:4, 0], angles[:4], rtol=error)


@cache
def awkward():
    u, x = sp.Function("u")(t), sp.Symbol("x")
    events = [Event(t - c, reset={x: x + 1}), u - 0.5, 2 * u - 1, sp.log(q + 0.5), sp.sign(q) + 0.5]
    L, V = [[0, 1, 0], [-1, 0, 0], [0, 0, 0]], (q**2 + p**2 + x**2) / 2
    options = dict(states=[q, p, x], params={c: -1.0}, time=t, events=events, order=16)
    return dgsym.derive(None, V, L, **options).compile()


@pytest.mark.parametrize("h", [None, 0.1, 0.37])
@pytest.mark.parametrize("time", [0.0, 0.3, 0.7, 1.1])
def test_an_event_at_a_sample_or_at_either_end(h, time):
    times = np.array([0, 0.3, 0.7, 1.1])
    sol = awkward().solve((0, 1.1), [1, 0, 0], h=h, t_eval=times, params={c: time}, inputs={"u": 0})
    assert_allclose(sol.t_events[0], [time] * (time > 0), rtol=2e-15)
    assert_array_equal(sol["x"], (times > time) * (time > 0))  # a sample comes before the reset
    assert_balanced(sol)


@pytest.mark.parametrize("h", [None, 0.5, 2.1])
def test_events_that_jump_or_leave_their_domain(h):
    square = PPoly([[0.0, 1, 0, 1, 0]], [0, 1, 1.25, 3, 3.1, 7])
    sol = awkward().solve((0, 7), [1, 0, 0], h=h, rtol=None if h else 1e-10, inputs={"u": square})
    assert_allclose(sol.t_events[1][:2], [1, 1.25], rtol=1e-14)
    assert_array_equal(sol.t_events[1], sol.t_events[2])
    if h is None:
        assert_allclose(sol.t_events[1], square.x[1:-1], rtol=1e-14)
    assert_allclose(sol.t_events[3], [np.pi / 3, 5 * np.pi / 3], rtol=1e-9)
    assert_allclose(sol.t_events[4], [np.pi / 2, 3 * np.pi / 2], rtol=1e-9)


def test_events_that_are_closer_than_the_error_of_the_path():
    events = [Event(q - 0.5, direction=-1), t - c]
    options = dict(states=[q, p], params={c: 0}, time=t, events=events, order=8)
    solve = dgsym.derive(None, (q**2 + p**2) / 2, J, **options).compile().solve
    first = solve((0, 2), [1, 0], h=0.7).t_events[0][0]
    for gap in (-1e-7, -1e-10, 1e-10, 1e-7):
        found = solve((0, 2), [1, 0], h=0.7, params={c: first + gap}).t_events
        assert_allclose(np.concatenate(found), [first, first + gap], rtol=0, atol=1e-12)


def test_resets_that_pass_through_or_leave_the_zero():
    """A counter and a brake on a line, and a timer whose waits halve."""
    n, x = sp.symbols("n x")
    events = [Event(q, reset={n: n + 1, p: p / 2}), Event(t - c + x, reset={x: x / 2})]
    L = sp.diag(sp.Matrix(J), 0, 0)
    options = dict(states=[q, p, n, x], params={c: 100}, time=t, events=events, order=8)
    solve = dgsym.derive(None, (q**2 + p**2) / 2, L, **options).compile().solve
    sol = solve((0, 32), [1, 0, 0, 1], rtol=1e-11)
    assert_allclose(sol.t_events[0], np.pi * (np.arange(10) + 0.5), rtol=1e-9)
    assert sol["n"][-1] == 10
    with pytest.raises(dgsym.StepError, match="pile up") as caught:
        solve((0, 3), [1, 0, 0, 1], params={c: 2})
    assert_allclose(caught.value.solution.t_events[1][:30], 2 - 0.5 ** np.arange(30), rtol=1e-14)


@each_kind
def test_a_looped_network_that_integrates_and_fires(family):
    v, drive = sp.symbols("v:20"), 1.5 + np.arange(20) / 7
    events = [Event(x - 1, direction=1, reset={x: 0}) for x in v]
    V = sum((x - level) ** 2 for x, level in zip(v, drive, strict=True)) / 2
    stepper = dgsym.derive(None, V, -1, states=v, events=events, **FAMILIES[family]).compile()
    for fixed in (False, True):
        options, error = tight(family, fixed)
        sol = stepper.solve((0, 3), np.zeros(20), **options)
        for times, period in zip(sol.t_events, np.log(drive / (drive - 1)), strict=True):
            assert_allclose(times, np.arange(period, 3, period), rtol=0, atol=error)
        assert_balanced(sol)


def test_an_event_and_a_reset_that_hold_long_sums_within_long_sums():
    """Every state decays as exp(-t), and so does their spread. The reset doubles that."""
    v = sp.symbols("v:20")
    mean = sp.Add(*v) / 20
    variance = sp.Add(*((x - mean) ** 2 for x in v)) / 20
    event = Event(variance - 1, direction=-1, reset={x: 2 * x - mean for x in v})
    method = dgsym.derive(None, sp.Add(*(x**2 for x in v)) / 2, -1, states=v, events=event, order=8)
    assert "accumulate(vector" in method.source().partition("def event_values")[2][:2000]
    start = np.arange(20.0)
    sol = method.compile().solve((0, 3.5), start, rtol=1e-11, atol=1e-11)
    assert_allclose(sol.t_events[0], np.log(start.std() * 2.0 ** np.arange(3)), rtol=1e-9)
    assert_allclose(sol.y[:, -1], (8 * start - 7 * start.mean()) * np.exp(-3.5), atol=1e-8)


def test_ensembles_have_the_events_of_single_runs():
    stepper, params = ball("order 8"), {"e": [0.9, 0.2, 1.0]}
    with pytest.warns(RuntimeWarning, match="1 of 3 members.*pile up"):
        batch = stepper.solve_batch((0, 3), [1, 0], params=params, threads=2)
    with ThreadPoolExecutor(2) as pool, pytest.warns(RuntimeWarning, match="pile up"):
        swept = dgsym.sweep(stepper, (0, 3), [1, 0], params=params, executor=pool, chunk_size=2)
    for result in (batch, swept):
        assert [*result.ending] == ["end", "failed", "end"]
        assert_allclose(result.t_events[1][0][:5], bounces(5, 0.2), rtol=1e-12)
        for k in (0, 2):
            alone = stepper.solve((0, 3), [1, 0], params={"e": params["e"][k]})
            assert_array_equal(result.t_events[k][0], alone.t_events[0])
            assert_array_equal(result.y_events[k][1], alone.y_events[1])
            assert_array_equal(result.y[k, :, 0], alone.y[:, -1])


def test_one_step_knows_no_events():
    assert_allclose(ball("order 8").step([1, 0], 1.0), [1 - 9.81 / 2, -9.81], rtol=1e-14)


def test_a_written_module_has_events_and_dense_output_without_dgsym(tmp_path):
    ball_method("order 8").write(tmp_path / "ball.py")
    script = (
        "import pickle, sys; sys.modules['dgsym'] = sys.modules['sympy'] = None; import ball\n"
        "sol = pickle.loads(pickle.dumps(ball.solve((0, 2), [1, 0], dense_output=True)))\n"
        "print(sol.sol(0.25)[0], *sol.t_events[0])"
    )
    environment = os.environ | {"PYTHONPATH": ""}
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert_allclose([*map(float, out.split())], [1 - 9.81 / 32, *bounces(3)], rtol=1e-12)


def test_events_at_run_time_are_sent_to_derive():
    with pytest.raises(ValueError, match="derive.*scipy_solver"):
        ball("default").solve((0, 1), [1, 0], events=[lambda t, y: y[0]])
    with pytest.raises(ValueError, match="solve_ivp cannot follow"):
        dgsym.scipy_solver(ball("default"))
