"""Events that jump or have a pole, resets that set each other off, and runs that are continued."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly

import dgsym
from dgsym import Event
from tests.runtime.test_events import ball
from tests.support import FAMILIES, each_kind

t, x, n, P = sp.symbols("t x n P")
each_step = pytest.mark.parametrize("h", [None, 0.01, 0.1, 0.37, 25.0])


@cache
def rotor(family):
    """x is the time plus its start, and n counts the ticks of the first event."""
    events = [Event(sp.Mod(t, P), reset={n: n + 1}), sp.Mod(x, 2), sp.Mod(x, 2) - 1, sp.tan(x)]
    events += [1 / (x - 3) - 1, sp.atan(1 / (x - 5)), sp.sin(sp.pi * t / P)]
    events += [sp.Piecewise((1, sp.Abs(x - 7) < 1e-4), (-1, True)), Event(sp.frac(x), direction=1)]
    saw = sp.Mod(t + P / 2, P) - P / 2
    events += [Event(saw, direction=1), Event(saw, direction=-1)]
    options = dict(states=[x, n], forcing=[1, 0], time=t, params={P: 0.1}, events=events)
    return dgsym.derive(None, n**2 / 2, 0, **options, **FAMILIES[family]).compile()


@each_kind
@each_step
@pytest.mark.parametrize("origin", [0, 1000])
def test_a_jump_is_an_event_and_a_pole_is_none(family, h, origin):
    sol = rotor(family).solve((origin, origin + 9.55), [0, 0], h=h)
    ticks = 0.1 * np.arange(1, 96)
    right = [ticks, [2, 4, 6, 8], range(1, 10), np.pi * np.arange(1, 4), [4], [5], ticks]
    right += [[7 - 1e-4, 7 + 1e-4], [], ticks, np.append(ticks - 0.05, 9.55)]
    for found, times in zip(sol.t_events, right, strict=True):
        assert_allclose(found - origin, times, rtol=0, atol=1e-11)
    assert sol.y_end[1] == 95


@each_kind
@each_step
def test_backwards_a_sawtooth_comes_down_to_zero(family, h):
    sol = rotor(family).solve((9.5, 0.5), [9.5, 0], h=h, params={P: 3})
    for k, times in {0: [9, 6, 3], 1: [8, 6, 4, 2], 3: np.pi * np.array([3, 2, 1])}.items():
        assert_allclose(sol.t_events[k], times, rtol=0, atol=1e-12)


@each_kind
@pytest.mark.parametrize("h", [None, 0.1])
@pytest.mark.parametrize("period", [0.1, 0.7, 1 / 3])
def test_a_tick_at_a_cut_belongs_to_one_run(family, h, period):
    state, counts = [0.5, 0], np.zeros(2)
    for k in range(12):
        span = (k * period, (k + 1) * period)
        sol = rotor(family).solve(span, state, h=h, t_eval=span[:1], params={P: period})
        state, counts = sol.y_end, counts + [len(sol.t_events[0]), len(sol.t_events[6])]
    assert [state[1], *counts] == [12, 12, 12]


def test_the_end_of_a_run_whatever_was_kept():
    stepper, options = rotor("order 8"), dict(params={P: 1})
    sol = stepper.solve((0, 2), [0, 0], **options)
    assert (sol.y[1, -1], sol.y_events[0][-1, 1], sol.y_end[1]) == (1, 1, 2)
    for t_eval in (None, [0.5], []):
        batch = stepper.solve_batch((0, 2), [[0, 0], [1, 5]], t_eval=t_eval, **options)
        assert_allclose(batch.y_end, [[2, 2], [3, 7]], rtol=1e-14)


def test_a_terminal_event_is_gone_on_from_after_its_reset():
    q, p = sp.symbols("q p")
    floor = Event(q, direction=-1, terminal=True, reset={p: -p})
    V, J = p**2 / 2 + 2 * q, [[0, 1], [-1, 0]]
    stepper = dgsym.derive(None, V, J, states=[q, p], order=8, events=floor).compile()
    first = stepper.solve((0, np.inf), [1, 0])
    second = stepper.solve((first.t[-1], np.inf), first.y_end)
    assert_allclose([first.y[1, -1], first.y_end[1], second.t[-1]], [-2, 2, 3], rtol=1e-13)
    batch = stepper.solve_batch((0, 9), [1, 0])
    assert_allclose([batch.y[0, 1, 0], batch.y_end[0, 1]], [-2, 2], rtol=1e-13)


@pytest.mark.parametrize("h", [None, 0.3])
def test_an_input_that_jumps_onto_zero(h):
    u = sp.Function("u")(t)
    options = dict(forcing=[u], time=t, order=8, events=u)
    stepper = dgsym.derive(None, x**2 / 2, 0, **options).compile()
    saw = PPoly([[1.0] * 4, [0.0] * 4], [0, 1, 1.01, 2, 4])
    sol = stepper.solve((0, 3), 0, h=h, inputs={"u": saw})
    assert_array_equal(sol.t_events[0], [1, 1.01, 2])
    assert sol.y_end[0] == pytest.approx((2 + 0.01**2 + 0.99**2) / 2, rel=1e-13)


@cache
def cradle(family):
    xs, vs, m = sp.symbols("x:4"), sp.symbols("v:4"), [sp.Symbol("m"), 1, 1, 1]
    hits = []
    for i in range(3):
        impulse = 2 * (vs[i] - vs[i + 1]) / (m[i] + m[i + 1])
        reset = {vs[i]: vs[i] - m[i + 1] * impulse, vs[i + 1]: vs[i + 1] + m[i] * impulse}
        hits.append(Event(xs[i + 1] - xs[i] - 1, direction=-1, reset=reset))
    J = np.kron([[0, 1], [-1, 0]], np.eye(4, dtype=int))
    options = dict(states=xs + vs, events=hits, **FAMILIES[family])
    return dgsym.derive(None, sum(v**2 for v in vs) / 2, J, **options).compile()


@pytest.mark.parametrize("h", [None, 0.3])
@pytest.mark.parametrize("mass", [1, 0.5, 3, 40])
@pytest.mark.parametrize("speeds", [[1, 0, 0, 0], [1.5, 0.5, 0.5, 0.5]])
def test_a_blow_passes_through_balls_that_touch(h, mass, speeds):
    v, masses = np.array(speeds, float), [mass, 1, 1, 1]
    while (closing := [i for i in range(3) if v[i] > v[i + 1] + 1e-12]) != []:
        i = closing[-1]  # with three equal balls behind the first, the order does not matter
        impulse = 2 * (v[i] - v[i + 1]) / (masses[i] + 1)
        v[i : i + 2] += [-impulse, masses[i] * impulse]
    sol = cradle("order 8").solve((0, 3), [-1, 1, 2, 3, *speeds], h=h, params={"m": mass})
    assert_allclose(sol.y_end[4:], v, atol=1e-12)
    assert_allclose(sol.y_end[:4], np.arange(4) + speeds[1] + 2 * v, atol=1e-12)


@each_kind
def test_a_ball_at_rest_on_the_floor_does_not_sink_in_silence(family):
    with pytest.raises(dgsym.StepError, match="at rest on a wall"):
        ball(family).solve((0, 1), [0, 0])
    assert ball(family).solve((0, 0.1), [0, 1]).y_end[0] > 0


@pytest.mark.parametrize("speed", [300, -300])
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_events_that_share_their_jumps_fire_once_each(speed, origin):
    """The teeth and the index of an encoder on a rotor that slows down."""
    stepper, tooth = encoder(), np.pi / 6
    sol = stepper.solve((origin, origin + 4), [0.3, speed])
    low, high = sorted([0.3, 0.3 + 2 * speed * (1 - np.exp(-2))])
    for found, pitch in zip(sol.y_events, [tooth, np.pi, np.pi], strict=True):
        places = np.arange(np.ceil(low / pitch), high / pitch)
        assert_allclose(np.sort(found[:, 0]) / pitch, places, atol=0.01 if origin else 1e-10)
    for joint in [] if origin else sol.t_events[0][:20]:
        first = stepper.solve((0, joint), [0.3, speed])
        second = stepper.solve((joint, 0.1), first.y_end)
        assert len(first.t_events[0]) + len(second.t_events[0]) == (sol.t_events[0] < 0.1).sum()


@cache
def encoder():
    w, events = sp.Symbol("w"), [sp.Mod(x, sp.pi / 6), sp.tan(x), sp.sign(sp.sin(x))]
    L = [[0, 1], [-1, -0.5]]
    return dgsym.derive(None, w**2 / 2, L, states=[x, w], order=8, events=events).compile()


@pytest.mark.parametrize("period", [1, 0.1, 24])
def test_backwards_a_tick_on_the_grid_is_kept(period):
    sol = rotor("order 8").solve(
        (20, 5) * np.array(period), [0, 0], h=period / 3, params={P: period}
    )
    assert_allclose(sol.t_events[0] / period, np.arange(19, 4, -1), rtol=1e-13)


def test_a_blow_comes_back_from_a_wall_through_balls_that_lose_energy():
    xs, vs, e = sp.symbols("x:3"), sp.symbols("v:3"), sp.Symbol("e")
    hits = [Event(-xs[2], direction=-1, reset={vs[2]: -vs[2]})]
    for i in range(2):
        change = (1 + e) / 2 * (vs[i] - vs[i + 1])
        reset = {vs[i]: vs[i] - change, vs[i + 1]: vs[i + 1] + change}
        hits.append(Event(xs[i + 1] - xs[i] - 1, direction=-1, reset=reset))
    J = np.kron([[0, 1], [-1, 0]], np.eye(3, dtype=int))
    options = dict(states=xs + vs, events=hits, order=8)
    stepper = dgsym.derive(None, sum(v**2 for v in vs) / 2, J, **options).compile()
    for restitution in (0.95, 0.99):
        sol = stepper.solve((0, 2), [-3, -1, 0, 2, 0, 0], params={e: restitution})
        x, v = np.append(sol.y_end[:3], 1), np.append(sol.y_end[3:], 0)
        assert (np.diff(x) > 1 - 1e-12).all() and (np.diff(v) > -1e-12).all()
        # Four impacts each pass on this share. What the others keep changes it in second order.
        assert v[0] == pytest.approx(
            -2 * ((1 + restitution) / 2) ** 4, abs=2 * (1 - restitution) ** 2
        )


def test_a_step_that_is_taken_again_reaches_its_event_though_the_next_is_to_be_shorter():
    """One that fell short reported the other event, off its zero and against its direction."""
    level, speed = sp.symbols("level speed")
    events = [Event(x - level, direction=-1), Event(P - speed)]
    f, V, unset = [P, -sp.sin(x)], P**2 / 2 - sp.cos(x), {level: None, speed: None}
    pendulum = dgsym.derive(f, V, states=[x, P], params=unset, order=8, events=events).compile()
    rng = np.random.default_rng(0)
    for _ in range(1000):
        params = {"speed": rng.uniform(-1.5, 1.5), "level": rng.uniform(-2, 2)}
        sol = pendulum.solve((0, 50), [2.8, 0], rtol=10 ** rng.uniform(-7, -2), params=params)
        falling, passing = sol.y_events
        assert_allclose(falling[:, 0], params["level"], atol=1e-12)
        assert_allclose(passing[:, 1], params["speed"], atol=1e-12)
        assert (falling[:, 1] < 0).all()
        # The period is 4 K(sin² 1.4) = 12.7, so there are nearly four swings.
        assert len(falling) == 4 and len(passing) in (7, 8)
