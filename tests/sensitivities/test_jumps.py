"""Sensitivities through events, resets and switches, against closed forms."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.interpolate import CubicSpline, PPoly
from scipy.optimize import brentq

import dgsym
from dgsym.system.surfaces import jump_surfaces
from tests.sensitivities.differences import differences, error_of

q, p, x, a, b, c, g, t = sp.symbols("q p x a b c g t")
J = [[0, 1], [-1, 0]]
each_control = pytest.mark.parametrize("control", [{"rtol": 1e-10}, {"h": 0.03}], ids=str)
missing = pytest.warns(RuntimeWarning, match="do not exist, and are NaN")


@cache
def ball():
    """Its floor is at a, and keeps the share b of its speed. Its ceiling is at c."""
    events = [
        dgsym.Event(q - a, direction=-1, reset={p: -b * p}),
        dgsym.Event(p, direction=-1, terminal=3),
        dgsym.Event(q - c, direction=1, reset={p: -p}),
    ]
    options = {"params": {g: 10, a: 0.2, b: 0.8, c: 9}, "sensitivities": [g, a, b, q, p]}
    return dgsym.derive([p, -g], p**2 / 2 + g * q, J, order=4, events=events, **options).compile()


def flights(g, a, b, q0, p0):
    """The times of the bounces, and the speeds after them."""
    speeds = np.sqrt(p0**2 + 2 * g * (q0 - a)) * b ** np.arange(4)
    return np.cumsum([p0 + speeds[0], *2 * speeds[1:-1]]) / g, speeds[1:]


def bouncing(times, g, a, *rest):
    bounces, speeds = flights(g, a, *rest)
    last = np.searchsorted(bounces, times) - 1
    since = times - bounces[last]
    return np.array([a + speeds[last] * since - g * since**2 / 2, speeds[last] - g * since])


BALL, BALL_TIMES = [10, 0.2, 0.8, 1.2, -0.5], np.array([0.5, 0.9, 1.3, 1.75])


@each_control
def test_a_bouncing_ball(control):
    sol = ball().solve((0, 5), BALL[3:], t_eval=BALL_TIMES, **control)
    assert error_of(sol.sensitivity, differences(lambda *v: bouncing(BALL_TIMES, *v), BALL)) < 1e-9

    def peaks(g, *rest):
        bounces, speeds = flights(g, *rest)
        return bounces + speeds / g

    on_floor, at_peak, at_ceiling = sol.t_events_sensitivity
    assert error_of(on_floor, differences(lambda *v: flights(*v)[0], BALL)) < 1e-9
    assert error_of(at_peak, differences(peaks, BALL)) < 1e-9 and sol.ending == "event"
    assert (
        at_ceiling.shape == (0, 5) and sol.y_events[0].shape == (3, 2) and sol.y_end.shape == (2,)
    )


def test_an_ensemble_of_balls_and_the_sample_at_a_terminal_event():
    batch = ball().solve_batch((0, 5), [[3, 0], BALL[3:]], rtol=1e-10)
    exact = differences(lambda *v: flights(*v)[0], BALL)
    assert error_of(batch.t_events_sensitivity[1][0], exact) < 1e-9
    exact = differences(lambda *v: bouncing(batch.t_end[1:], *v), BALL)
    assert error_of(batch.sensitivity[1], exact) < 1e-9 and batch.y_end.shape == (2, 2)


def test_a_graze_has_no_derivative():
    """The ball would rise to 1.8, at t = 0.4."""
    options = {"t_eval": [0.3, 0.5], "params": {c: 1.8 - 1e-10}}
    with missing:
        sol = ball().solve((0, 0.5), [1, 4], **options)
    assert sol.y[0] == pytest.approx(1.75, abs=1e-4) and np.isfinite(sol.sensitivity[..., 0]).all()
    # Neither the floor nor its bounce has any part in it.
    assert np.isnan(sol.t_events_sensitivity[2][0]).tolist() == [True, False, False, True, True]
    assert np.isnan(sol.sensitivity[0, :, 1]).tolist() == [True, False, False, True, True]
    with pytest.warns(RuntimeWarning, match="NaN in 1 of 2 members"):
        batch = ball().solve_batch((0, 0.5), [[1, 5], [1, 4]], **options)
    assert np.isnan(batch.sensitivity[:, 0, 0]).tolist() == [[False, False], [False, True]]
    near = ball().solve((0, 0.5), [1, 4], params={c: 1.8 - 1e-4})
    assert near.t_events_sensitivity[2][0, 3] == pytest.approx(-((20 * 1e-4) ** -0.5), rel=1e-8)


@cache
def doses():
    """A dose x -> x + b u(t) + t at each multiple of a; an infusion for the first c of each."""
    u = sp.Function("u")(t)
    forcing = sp.Piecewise((1, sp.Mod(t, a) < c), (0, True))
    dose = dgsym.Event(sp.Mod(t, a), reset={x: x + b * u + t})
    options = {"events": [dose], "params": {a: 1, b: 2, c: 0.3}, "sensitivities": [a, b, c, x]}
    return dgsym.derive(
        None, x**2 / 2, -1, forcing=forcing, time=t, stiff=True, **options
    ).compile()


@each_control
def test_a_clock_whose_period_is_a_parameter(control):
    times, u = np.array([0.2, 0.8, 1.1, 2.2, 3.6]), CubicSpline(range(5), [0, 1, -1, 2, 0])

    def run(a, b, c, x0):
        ticks, now = a * np.arange(4), times[:, None]
        kicks = np.where(ticks > 0, b * u(ticks) + ticks, x0) * np.exp(ticks - now)
        infused = np.exp(np.minimum(ticks + c, now) - now) - np.exp(ticks - now)
        return np.where(ticks < now, kicks + infused, 0).sum(axis=1)[None]

    sol = doses().solve((0, 3.6), 1, t_eval=times, inputs={"u": u}, params={a: 0.9}, **control)
    assert error_of(sol.sensitivity, differences(run, [0.9, 2, 0.3, 1])) < 1e-8
    assert sol.t_events_sensitivity[0][:3] == pytest.approx(np.outer([1, 2, 3], [1, 0, 0, 0]))


def test_a_dose_at_the_jump_of_an_input_has_no_derivative_by_its_time():
    with missing:
        sol = doses().solve((0, 1.5), 1, inputs={"u": PPoly([[1.0, 2.0]], [0, 1, 2])})
    assert np.isnan(sol.sensitivity[0, :, -1]).tolist() == [True, False, False, False]


@pytest.mark.parametrize("steps", [{"rtol": 1e-10}, {"h": 0.01}], ids=str)
@pytest.mark.filterwarnings("ignore:Split")
def test_a_reset_that_empties_a_species(steps):
    """A reacts to B and back, and is washed out at the time c."""
    A, B = sp.symbols("A B")
    V, washout = A * (sp.log(A) - 1) + B * (sp.log(B) - 1), dgsym.Event(t - c, reset={A: 0})
    options = {"states": [A, B], "time": t, "events": [washout], "params": {a: 2, c: 0.5}}
    method = dgsym.derive([a * (B - A), a * (A - B)], V, order=8, sensitivities=[a, c], **options)

    def run(a, c):
        left, decay = (1 - 0.6 * np.exp(-2 * a * c)) / 2, np.exp(-2 * a * (1 - c))
        return left * np.array([[1 - decay], [1 + decay]]) / 2

    sol = method.compile().solve((0, 1), [0.8, 0.2], t_eval=[1], **steps)
    assert error_of(sol.sensitivity, differences(run, [2, 0.5])) < 1e-6


@each_control
@pytest.mark.parametrize(("order", "event"), [(8, False), (8, True), (9, False), (9, True)])
@pytest.mark.filterwarnings("ignore:Split")  # of a damped step that barely enters the contact
def test_steps_end_on_a_kink(control, order, event):
    """A mass meets a spring of frequency b at q = a, and leaves it half a period later."""
    V, events = (p**2 + b**2 * sp.Max(q - a, 0) ** 2) / 2, [q - a] * event
    options = {"states": [q, p], "params": {a: 1, b: 7}, "sensitivities": [a, b, p]}
    stepper = dgsym.derive(
        None, V, J, order=order, stiff=order == 9, events=events, **options
    ).compile()

    def run(a, b, speed):
        return np.array([[a - speed * (2 - a / speed - np.pi / b)], [-speed]])

    for speed in np.random.default_rng(0).uniform(1, 3, 10):
        sol = stepper.solve((0, 2), [0, speed], t_eval=[2], **control)
        assert error_of(sol.sensitivity, differences(run, [1, 7, speed])) < 1e-8
        if event:
            delays = [[1 / speed, 0, -1 / speed**2], [1 / speed, -np.pi / 49, -1 / speed**2]]
            assert sol.t_events_sensitivity[0] == pytest.approx(np.array(delays), abs=1e-8)
    batch = stepper.solve_batch((0, 2), [[0, speed]] * 2, t_eval=[2], **control)
    assert batch.sensitivity[1] == pytest.approx(sol.sensitivity, abs=1e-9)


@cache
def tank():
    """It fills at the rate a up to the level b, and then at the rate g; from the time c on."""
    forcing = sp.Piecewise((a, x < b), (g, True)) * sp.Heaviside(t - c)
    options = {"params": {a: 2, b: 1, c: 0.2, g: 0.5}, "sensitivities": [a, b, c, g, x]}
    return dgsym.derive(None, x**2, 0, states=[x], forcing=forcing, time=t, **options).compile()


@each_control
@pytest.mark.parametrize("later", [0.5, 0], ids=["slower", "full"])
def test_a_switch_in_time_and_one_in_the_state(control, later):
    sol = tank().solve((0, 2), 0, t_eval=[0.1, 0.5, 2], params={g: later}, **control)
    full = [later / 4, 1 - later / 2, -later, 1.3, later / 2]
    exact = [[0, 0, 0, 0, 1], [0.3, 0, -2, 0, 1], full]
    assert sol.sensitivity[0].T == pytest.approx(np.array(exact), abs=1e-9)
    assert sol.t_events is sol.y_events is sol.t_events_sensitivity is None


@pytest.mark.filterwarnings("ignore:Split")  # a fixed step across this jump may have no solution
def test_a_state_that_a_switch_stops_may_land_on_either_side_of_it():
    random = np.random.default_rng(0)
    for k in range(100):
        rate, level = random.uniform(1.5, 3), random.uniform(0.8, 1.2)
        steps = (
            {"rtol": 10 ** random.uniform(-11, -5)} if k % 2 else {"h": random.uniform(0.01, 0.1)}
        )
        sol = tank().solve((0, 2), 0, params={g: 0, a: rate, b: level}, **steps)
        assert sol.y[0, -1] == pytest.approx(level, rel=1e-13)
        assert sol.sensitivity[0, :, -1] == pytest.approx(
            [0, 1, 0, 1.8 - level / rate, 0], abs=1e-8
        )


def test_a_run_backwards_through_switches():
    sol = tank().solve((2, 0), 1.65, t_eval=[0], rtol=1e-10)  # x0 = b - a (2 - c - (x - b) / g)
    assert sol.sensitivity[0, :, 0] == pytest.approx([-0.5, -3, 2, -5.2, 4], abs=1e-8)


def test_a_start_on_a_switch_has_no_derivative_by_what_moves_it_off():
    with missing:
        sol = tank().solve((0, 2), 0, params={c: 0})
    assert np.isnan(sol.sensitivity[0, :, -1]).tolist() == [False, False, True, False, False]
    assert np.isfinite(sol.sensitivity[..., 0]).all()


def test_an_event_that_a_reset_sets_off_moves_with_it():
    """A ball hits the first of two that touch, and all three have the same mass."""
    places, speeds = sp.symbols("x:3"), sp.symbols("v:3")
    hits = [
        dgsym.Event(places[i + 1] - places[i] - 1, direction=-1, reset={v: w, w: v})
        for i, (v, w) in enumerate(zip(speeds, speeds[1:], strict=False))
    ]
    V, L = sum(v**2 for v in speeds) / 2, np.kron(J, np.eye(3, dtype=int))
    options = {"states": [*places, *speeds], "sensitivities": [places[0], speeds[0]]}
    stepper = dgsym.derive(None, V, L, events=hits, **options).compile()
    sol = stepper.solve((0, 3), [-2, 0, 1, 2, 0, 0])
    exact = [[0, 0, 1, 0, 0, 0], [0, 0, 3, 0, 0, 1]]
    assert sol.sensitivity[..., -1].T == pytest.approx(np.array(exact), abs=1e-10)
    assert np.array(sol.t_events_sensitivity) == pytest.approx(np.full((2, 1, 2), [-0.5, -0.25]))


def test_a_mechanism_with_a_wall():
    """A mass goes round a circle of radius a, and loses speed at a wall."""
    X, Y = sp.Function("X")(t), sp.Function("Y")(t)
    wall = dgsym.Event(X - b, direction=-1, reset={v: -v / 2 for v in (X.diff(t), Y.diff(t))})
    stepper = dgsym.from_lagrangian(
        (X.diff(t) ** 2 + Y.diff(t) ** 2) / 2,
        [X, Y],
        constraints=[X**2 + Y**2 - a**2],
        events=[wall],
        params={a: 2, b: 0.5},
        order=8,
        sensitivities=[a, b, Y.diff(t)],
    ).compile()

    def run(a, b, speed):
        hit = brentq(lambda angle: a * np.cos(angle) - b, 0, 2, xtol=1e-15)
        angle = hit - (3 * speed / a - hit) / 2
        sine, cosine = np.sin(angle), np.cos(angle)
        return np.array([[a * cosine], [a * sine], [speed / 2 * sine], [-speed / 2 * cosine]])

    sol = stepper.solve((0, 3), [2, 0, 0, 1.5], t_eval=[3], rtol=1e-10)
    assert error_of(sol.sensitivity, differences(run, [2, 0.5, 1.5])) < 1e-8


@pytest.mark.parametrize(
    ("force", "count"),
    [
        (sp.Max(a - x, 0) + sp.Abs(x) * x, 0),
        (sp.sign(x - a) * (x - a) ** 2, 0),
        (sp.Piecewise((-1, x < -1), (x, x < 1), (1, True)), 0),
        (sp.Heaviside(t - a) * (t - a), 0),
        (sp.sign(x), 1),
        (x / sp.Abs(x), 1),
        (sp.floor(t) * t, 1),
        (sp.Heaviside(x) * sp.Max(t - 1000, 0), 1),
        (sp.Piecewise((1, (x > 0) & (t > 1000)), (0, True)), 2),
        (sp.Piecewise((1, (x > 1) & (x**3 > 1)), (0, True)), 2),
    ],
    ids=str,
)
def test_only_a_switch_that_is_shown_to_be_continuous_is_passed_over(force, count):
    method = dgsym.derive(None, x**2, -1, states=[x], forcing=force, time=t)
    system = method._derivation.scheme.system
    assert len({*jump_surfaces(system.f, system.zero_test())}) == count


def test_too_many_switches_are_refused_but_not_as_many_kinks():
    y = sp.symbols("y:201")
    V = sp.Add(*(v**2 + a * sp.Max(v, 0) ** 2 for v in y))
    assert "SALTATION" not in dgsym.derive(None, V, -1, states=y, sensitivities=[a]).source()
    with pytest.raises(dgsym.DerivationError, match="sensitivities .* more than 200 switches"):
        dgsym.derive(None, V, -1, states=y, forcing=[*map(sp.sign, y)], sensitivities=[a])
