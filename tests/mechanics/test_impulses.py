"""A momentum passes unchanged through a jump in time. A jump in space is an impact, and refused."""

import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import PPoly

import dgsym
from tests.support import assert_balanced

t, T = sp.symbols("t T")
a, x, y, u = (sp.Function(name)(t) for name in "axyu")
FREE = (x.diff(t) ** 2 + y.diff(t) ** 2) / 2
START = [0.3, -0.2]


def crane(pivot_speed, **options):
    speed = sp.Matrix([pivot_speed + sp.cos(a) * a.diff(t), sp.sin(a) * a.diff(t)])
    return dgsym.from_lagrangian(speed.dot(speed) / 2 + 9.81 * sp.cos(a), [a], **options)


@cache
def driven_crane(stiff=False):
    """Its pivot's speed is the input, and is 1 more until the time T."""
    options = {"stiff": True} if stiff else {"order": 8}
    return crane(u + sp.Min(t, T).diff(t), params={T: 1}, **options).compile()


def swing(speed, edges, times):
    """By Hamilton's equations, which hold no derivative of the speed. It is taken on the right."""

    def rates(time, state, middle):
        s = speed(time + 1e-13 * np.sign(middle - time))
        rate = state[1] - s * np.cos(state[0])
        return rate, -(s * rate + 9.81) * np.sin(state[0])

    states = {0: [START[0], START[1] + speed(1e-13) * np.cos(START[0])]}
    for span in pairwise(sorted({0, *edges, *times})):
        options = dict(args=[np.mean(span)], rtol=1e-12, atol=1e-13)
        states[span[1]] = solve_ivp(rates, span, states[span[0]], "DOP853", **options).y[:, -1]
    angles, momenta = np.array([states[time] for time in times]).T
    return np.array([angles, momenta - np.cos(angles) * [speed(s + 1e-13) for s in times]])


SIGNAL = PPoly([[0.5, 0, -1, 0], [0, 1, 1, -0.5]], [0, 0.437, 0.75, 1.5, 2])
INPUTS = {"u": SIGNAL}
STEPS = [{"rtol": 1e-10}, {"h": 0.01}, {"h": 0.0123}]


def reference(times, end=1.0):
    return swing(lambda s: SIGNAL(s) + (s < end), [0.437, 0.75, end, 1.5], times)


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("steps", STEPS, ids=str)
def test_the_velocity_jumps_at_a_switch_and_at_a_knot(stiff, steps):
    stepper, times = driven_crane(stiff), [0.5, 0.75, 1, 1.2, 2]
    sol = stepper.solve((0, 2), START, inputs=INPUTS, t_eval=times, **steps)
    assert_allclose(sol.y, reference(times), atol=1e-7)
    whole = stepper.solve((0, 2), START, inputs=INPUTS, **steps)
    assert_allclose(whole.y[:, -1], sol.y[:, -1], atol=1e-7)
    assert_balanced(whole)
    assert stiff or abs(whole.dissipation).max() < 1e-13


@pytest.mark.parametrize("steps", STEPS, ids=str)
@pytest.mark.parametrize("cut", [0.75, 1.0, 1.1])
def test_a_run_may_be_cut_at_the_jump_or_turned_back_there(cut, steps):
    def end(span, start):
        return driven_crane().solve(span, start, inputs=INPUTS, **steps).y[:, -1]

    there, last = reference([cut, 2]).T
    assert_allclose(end((0, cut), START), there, atol=1e-8)
    assert_allclose(end((cut, 2), there), last, atol=1e-8)
    assert_allclose(end((2, cut), last), there, atol=1e-8)
    assert_allclose(end((cut, 0), there), START, atol=1e-8)


@pytest.mark.parametrize("edge", [0.75, 1.0])
def test_stops_within_rounding_of_the_jump_neither_lose_nor_repeat_it(edge):
    last = reference([2])
    for apart in range(-20, 21):
        near = edge + apart * np.spacing(edge)
        for times in ([near, 2], sorted([near, edge, 2])):
            sol = driven_crane().solve((0, 2), START, inputs=INPUTS, t_eval=times, h=0.05)
            assert_allclose(sol.y[:, -1:], last, atol=1e-7)


def test_dense_output_single_steps_and_ensembles():
    stepper, times = driven_crane(), [0.43, 0.44, 0.999, 1, 1.001]
    sol = stepper.solve((0, 2), START, inputs=INPUTS, rtol=1e-10, dense_output=True)
    assert_allclose(sol.sol(times), reference(times), atol=1e-8)
    back = stepper.solve((2, 0), sol.y[:, -1], inputs=INPUTS, rtol=1e-10, dense_output=True)
    assert_allclose(back.sol(times), reference(times), atol=1e-8)
    for first, last in ((0.4, 0.45), (0.98, 1.03)):
        before, after = reference([first, last]).T
        assert_allclose(
            stepper.step(before, last - first, t=first, inputs=INPUTS), after, atol=1e-8
        )
    batch = stepper.solve_batch((0, 2), START, inputs=INPUTS, params={T: [0.3, 1.7]}, rtol=1e-10)
    assert_allclose(batch.y, [reference([2], end) for end in (0.3, 1.7)], atol=1e-8)


def test_samples_of_the_pivots_speed():
    times = np.linspace(0, 2, 14)
    values = np.sin(5 * times)
    sol = driven_crane().solve((0, 2), START, inputs={u: (times, values)}, params={T: -1}, h=0.05)
    exact = swing(lambda s: np.interp(s, times, values), times, [2])
    assert_allclose(sol.y[:, -1:], exact, atol=1e-8)


def test_other_spellings_of_a_pivot_that_turns():
    paths = [
        sp.Abs(3 * t - 1),
        sp.sqrt((t - 0.5) ** 2),
        (t - 1) * sp.Heaviside(t - 1),
        sp.Abs(sp.Mod(t, 1.5) - 0.75),
        sp.asin(sp.sin(2 * t)),
    ]
    method = crane(sum(paths).diff(t) + sp.Derivative(sp.Max(t, 1.25), t), order=8)
    assert pickle.loads(pickle.dumps(method)).source() == method.source()

    def speed(s):
        turns = np.sign([3 * s - 1, s - 0.5, s % 1.5 - 0.75, np.cos(2 * s)]) @ [3, 1, 1, 2]
        return turns + (s > 1) + (s > 1.25)

    edges = [1 / 3, 0.5, 0.75, np.pi / 4, 1, 1.25, 1.5]
    sol = method.compile().solve((0, 2), START, rtol=1e-10, t_eval=[1 / 3, 0.5, 2])
    assert_allclose(sol.y, swing(speed, edges, [1 / 3, 0.5, 2]), atol=1e-6)


def test_a_kick_to_a_constrained_particle_whose_momentum_is_not_linear():
    """Relativistic, on a line. Only the momenta hold the switch, and V has no trace of it."""
    kick = 30 * sp.Heaviside(t - 1) * x.diff(t)
    method = dgsym.from_lagrangian(kick - sp.sqrt(1 - 2 * FREE), [x, y], constraints=[x - y])
    sol = method.compile().solve((0, 2), [0, 0, 0, 0])
    momentum = 30 / np.sqrt(2)
    speed = -momentum / np.sqrt(1 + momentum**2) / np.sqrt(2)
    assert_allclose(sol.y[:, -1], speed, rtol=1e-12)
    assert sol.work[-1] == pytest.approx(np.sqrt(1 + momentum**2) - 1, rel=1e-10)


@pytest.mark.parametrize(
    "track",
    [
        sp.Max(-x, 0),
        sp.Abs(x - 0.3),
        sp.sqrt((x - 0.3) ** 2),
        sp.Piecewise((x**2, x < 1e-9), (1e-18, True)),
        x * sp.Heaviside(x),
        sp.Abs(sp.sin(x)),
        sp.Abs(sp.Mod(x, 2) - 1),
        sp.floor(x),
    ],
    ids=str,
)
def test_a_track_with_a_corner_is_refused(track):
    with pytest.raises(dgsym.DerivationError, match="corner.*impact.*Event"):
        dgsym.from_lagrangian(FREE - y, [x, y], constraints=[y - track])


def test_so_is_one_in_a_hamiltonian_system_but_not_in_a_gradient_flow():
    q, r, p, s = states = sp.symbols("q r p s")
    J, corner = np.kron([[0, 1], [-1, 0]], np.eye(2)), r - sp.Abs(q)
    with pytest.raises(dgsym.DerivationError, match="corner"):
        dgsym.derive(None, (p**2 + s**2) / 2 + r, J, states=states, constraints=[corner])
    assert dgsym.derive(None, q**2 + r**2, -1, states=[q, r], constraints=[corner]).constraints


@pytest.mark.parametrize(
    ("lagrangian", "message"),
    [
        (FREE + sp.Max(-x, 0).diff(t) ** 2 / 2, "impact.*Event"),
        (FREE + sp.Abs(x - 0.3).diff(t) * y.diff(t) / 2, "impact.*Event"),
        ((1 + sp.Heaviside(x - t)) * FREE, "impact.*Event"),
        (FREE + sp.sign(x) * y.diff(t), "impact.*Event"),
        (FREE + sp.Abs(x.diff(t)), "impact.*Event"),
        ((2 + sp.sign(u)) * FREE, "an input of its own"),
        (FREE + sp.Heaviside(t - 1).diff(t) * x, "is an impulse"),
        (FREE + sp.Mod(t, 1).diff(t) * x.diff(t), "is an impulse"),
    ],
)
def test_other_jumps_of_a_momentum_are_refused(lagrangian, message):
    with pytest.raises(dgsym.DerivationError, match=message):
        dgsym.from_lagrangian(lagrangian, [x, y])


@pytest.mark.parametrize(
    "track",
    [sp.Max(-x, 0) ** 2, sp.Abs(x) ** 3, sp.Piecewise((x**2, x < 0.1), (0.2 * x - 0.01, True))],
)
def test_a_track_whose_curvature_alone_jumps_is_taken(track):
    assert dgsym.from_lagrangian(FREE - y, [x, y], constraints=[y - track]).conservative
    slope = sp.Derivative(track, t)
    assert dgsym.from_lagrangian((x.diff(t) ** 2 + slope**2) / 2 - track, [x]).conservative


@pytest.mark.parametrize("steps", STEPS, ids=str)
def test_an_event_sees_the_velocity_jump(steps):
    """The pendulum hangs still until the pivot stops at t = 1, and then swings at the speed 1."""
    stepper = watched_crane()
    sol = stepper.solve((0, 1.2), [0, 0], **steps)
    assert_allclose(sol.t_events[0], [1], rtol=1e-12)
    assert_allclose(sol.y_events[0], [[0, 1]], atol=1e-12)
    # The second event then halves it.
    exact = solve_ivp(
        lambda _, s: [s[1], -9.81 * np.sin(s[0])], (1, 1.2), [0, 0.5], rtol=1e-11, atol=1e-13
    )
    halved = stepper.solve((0, 1.2), [0, 0], params={T: 0.5}, **steps)
    assert_allclose(halved.y[:, -1], exact.y[:, -1], atol=1e-8)
    assert_balanced(halved)


@cache
def watched_crane():
    events = dgsym.Event(a.diff(t) - 0.25, direction=1, reset={a.diff(t): T * a.diff(t)})
    return crane(sp.Min(t, 1).diff(t), events=events, params={T: 1}, order=8).compile()
