"""Inputs from numbers, samples and splines, against closed forms."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import (
    BSpline,
    CubicSpline,
    PchipInterpolator,
    PPoly,
    interp1d,
    make_interp_spline,
)

import dgsym
from tests.support import FAMILIES, assert_balanced, each_family, each_kind, tight

t, k = sp.symbols("t k")
u, w = sp.Function("u")(t), sp.Function("w")(t)
TIMES = np.array([0, 0.31, 0.8, 0.83, 1.5, 2.2, 2.57, 3])
VALUES = np.array([0.5, -1, 2, -2, 0.3, 0.3, 1.5, 1])
LINES = PPoly([np.diff(VALUES) / np.diff(TIMES), VALUES[:-1]], TIMES)
SIGNALS = {
    "number": (0.7, PPoly([[0.7]], [0, 3])),
    "samples": ((TIMES, VALUES), LINES),
    "hold": (PPoly([VALUES[:-1]], TIMES),) * 2,
    "cubic": (CubicSpline(TIMES, VALUES),) * 2,
    "pchip": (PchipInterpolator(TIMES, VALUES),) * 2,
    "quintic": (PPoly.from_spline(make_interp_spline(TIMES, VALUES / 20, 5)),) * 2,
}
each_size = pytest.mark.parametrize("n", [1, 20])


@cache
def lag(family, n=1):
    """x' = -k x + u, for each of n states."""
    x = sp.symbols(f"x:{n}")
    options = dict(states=x, params={k: 1}, forcing=[u] * n, time=t, **FAMILIES[family])
    return dgsym.derive(None, sum(s**2 for s in x) / 2, -k, **options).compile()


def response(signal, start, end, x):
    """Of the lag with k = 1. On each piece, u - u' + u'' - ... is one solution."""
    inner = np.unique(signal.x[(signal.x > min(start, end)) & (signal.x < max(start, end))])
    knots = [start, *(inner if end > start else inner[::-1]), end]
    for a, b in zip(knots, knots[1:], strict=False):
        j = np.searchsorted(signal.x, (a + b) / 2) - 1
        piece = np.polynomial.Polynomial(signal.c[::-1, j])
        steady = sum((-1) ** d * piece.deriv(d) for d in range(len(signal.c)))
        x = steady(b - signal.x[j]) + (x - steady(a - signal.x[j])) * np.exp(a - b)
    return x


@each_family
@each_size
@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("span", [(0, 3), (2.9, 0.1)])
def test_the_response_and_the_balance(family, n, name, span):
    (given, signal), (options, error) = SIGNALS[name], tight(family)
    sol = lag(family, n).solve(span, np.ones(n), inputs={"u": given}, **options)
    assert_allclose(sol.y[:, -1], response(signal, *span, 1.0), rtol=error, atol=error)
    assert_balanced(sol)
    assert_balanced(lag(family, n).solve(span, np.ones(n), inputs={"u": given}, h=0.07))
    if name in ("samples", "hold"):  # the held value does not change at 2.2
        assert set(TIMES[1:-1]) - set(sol.t) <= ({2.2} if name == "hold" else set())


@each_family
def test_fixed_steps_on_the_knots_see_each_piece_alone(family):
    signal, (options, error) = PPoly([[1.0, -2, 3, 0]], [0, 0.5, 1, 2, 3]), tight(family, True)
    sol = lag(family).solve((0, 3), 1, inputs={"u": signal}, **options)
    assert sol.y[0, -1] == pytest.approx(response(signal, 0, 3, 1.0), abs=error)


@each_family
@pytest.mark.parametrize("smooth", [False, True])
def test_a_short_pulse_after_long_silence_is_not_missed(family, smooth):
    times = np.linspace(0, 10, 10_001)
    values = 1000.0 * (np.arange(len(times)) == 9000)
    given = PchipInterpolator(times, values) if smooth else (times, values)
    sol = lag(family).solve((0, 10), 0, inputs={"u": given})
    assert sol.y[0, -1] == pytest.approx(np.exp(-1), rel=1e-3)
    assert sol.stats.steps < 2000


@each_family
def test_nanoseconds_and_picovolts(family):
    inputs, (options, error) = {"u": (1e-9 * TIMES, 1e-3 * VALUES)}, tight(family)
    sol = lag(family).solve((0, 3e-9), 0, params={k: 1e9}, inputs=inputs, **options)
    assert sol.y[0, -1] == pytest.approx(1e-12 * response(LINES, 0, 3, 0.0), rel=error, abs=0)


@each_kind
@each_size
def test_step_and_step_kernel_hold_the_input(family, n):
    stepper, samples = lag(family, n), np.array([0.5, -1, 2])
    kernel = stepper.step_kernel

    @numba.njit
    def play(y, samples):
        for j in range(len(samples)):
            kernel(0.25 * j, y, 0.25, np.array([2.0, samples[j]]), y)
        return y

    assert (stepper.INPUTS, [*stepper.PARAMS]) == (("u",), ["k"])
    y, hold = np.ones(n), {"u": PPoly([samples], 0.25 * np.arange(4))}
    for sample in samples:
        y = stepper.step(y, 0.25, params={k: 2}, inputs={u: sample})
    assert_allclose(play(np.ones(n), samples), y, rtol=2e-15)
    sol = stepper.solve((0, 0.75), np.ones(n), h=0.25, params={k: 2}, inputs=hold)
    assert_allclose(sol.y[:, -1], y, rtol=2e-15)
    assert kernel(0.0, y, 0.25, np.array([2.0]), y) == 5


def test_ensembles_rhs_and_solve_ivp_take_inputs():
    stepper, inputs, rates = lag("order 8"), {"u": (TIMES, VALUES)}, {"k": [1, 2, 3]}
    batch = stepper.solve_batch((0, 3), 1, params=rates, inputs=inputs, rtol=1e-11)
    with ThreadPoolExecutor(2) as pool:
        swept = dgsym.sweep(
            stepper, (0, 3), 1, params=rates, inputs=inputs, rtol=1e-11, executor=pool, chunk_size=2
        )
    assert_array_equal(swept.y, batch.y)
    assert batch.y[0, 0, 0] == pytest.approx(response(LINES, 0, 3, 1.0), abs=1e-10)
    assert stepper.rhs(0.5, 2, inputs=inputs) == pytest.approx(LINES(0.5) - 2, rel=1e-15)
    method = dgsym.scipy_solver(stepper, inputs=inputs)
    for fun in (stepper.rhs, lambda t, y: LINES(t) - y):
        run = solve_ivp(fun, (0, 3), [1], method, t_eval=[1, 3], rtol=1e-11)
        assert_allclose(run.y[0], [response(LINES, 0, end, 1.0) for end in (1, 3)], atol=1e-10)


PERIODIC = CubicSpline(TIMES, [*VALUES[:-1], VALUES[0]], bc_type="periodic")
KINDS = "linear nearest nearest-up previous next zero slinear quadratic cubic".split()
INTERPOLANTS = {
    **{kind: (interp1d(TIMES, VALUES, kind), 0, 3) for kind in KINDS},
    **{
        f"{kind}, filled": (
            interp1d(TIMES, VALUES, kind, bounds_error=False, fill_value=(2, 0)),
            -1,
            4,
        )
        for kind in ("linear", "next", "cubic")
    },
    **{
        f"{kind}, extrapolated": (interp1d(TIMES, VALUES, kind, fill_value="extrapolate"), low, 4)
        for kind, low in (("linear", -1), ("nearest", -1), ("previous", 0), ("quadratic", -1))
    },
    "a repeated time": (interp1d([0, 1, 1, 3], [0, 1, 3, 2]), 0, 3),
    "B-spline": (make_interp_spline(TIMES, VALUES, 5), 0, 3),
    "periodic B-spline": (BSpline(np.arange(-2.0, 6), [1, 2, 0, 1, 2], 2, "periodic"), -4, 7),
    "periodic": (PERIODIC, -4, 7),
}


@pytest.mark.parametrize("name", INTERPOLANTS)
def test_scipys_interpolants_give_their_own_values(name):
    signal, low, high = INTERPOLANTS[name]
    stepper, inputs = lag("order 8"), {"u": signal}
    for time in np.random.default_rng(0).uniform(low, high, 30):
        assert_allclose(stepper.rhs(time, 0, inputs=inputs), signal(time), rtol=0, atol=1e-12)
    # With k = 0 the state is the signal's integral. Gauss's rule is exact between any two knots.
    knots = np.append(TIMES, (TIMES[1:] + TIMES[:-1]) / 2)
    edges = np.unique(
        np.r_[np.add.outer(3 * np.arange(-2, 3), knots).ravel(), -4:8].clip(low, high)
    )
    nodes, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(edges) / 2
    area = halves @ signal((edges[:-1] + halves)[:, None] + np.outer(halves, nodes)) @ weights
    for span, sense in (((low, high), 1), ((high, low), -1)):
        sol = stepper.solve(span, 0, params={k: 0}, inputs=inputs, rtol=1e-11)
        assert sol.y[0, -1] == pytest.approx(sense * area, abs=1e-9)


@pytest.mark.parametrize("levels", [[0.5, -2], np.linspace(-1, 1, 37)])
def test_each_member_has_its_own_number(levels):
    rates = 1 + np.arange(len(levels))
    options = dict(params={k: rates}, inputs={u: levels}, rtol=1e-11)
    batch = lag("order 8").solve_batch((0, 1), 0, threads=2, **options)
    assert_allclose(batch.y[:, 0, 0], levels * (1 - np.exp(-rates)) / rates, atol=1e-10)
    with ThreadPoolExecutor(2) as pool:
        swept = dgsym.sweep(lag("order 8"), (0, 1), 0, executor=pool, chunk_size=3, **options)
    assert_array_equal(swept.y, batch.y)
    at_rest = lag("stiff").solve_batch((0, np.inf), 0, inputs={"u": levels})
    assert_allclose(at_rest.y[:, 0, 0], levels, rtol=1e-5)


@pytest.mark.parametrize("steps", [{}, {"h": 0.5}])
@pytest.mark.parametrize("start", [0, 2000])
@pytest.mark.parametrize("form", [lambda *pair: pair, lambda *pair: interp1d(*pair, "previous")])
def test_samples_hold_their_last_value_in_a_run_to_rest(form, start, steps):
    """The state rests for a long time before the last samples move it."""
    signal = form([0, 1000, 1001, 1002], [1, 1, 5, 3])
    sol = lag("stiff").solve((start, np.inf), 1, inputs={"u": signal}, **steps)
    assert sol.ending == "rest" and sol.y[0, -1] == pytest.approx(3, rel=1e-5)


def test_a_run_to_rest_waits_for_a_late_pulse():
    pulse = ([0, 1000, 1000.1, 1000.2], [1, 1, 11, 1])
    sol = lag("stiff").solve((0, np.inf), 1, inputs={"u": pulse})
    assert sol.ending == "rest" and sol.y.max() > 1.8


def test_a_constant_input_comes_to_rest():
    sol = lag("stiff").solve((0, np.inf), 0, inputs={"u": 3})
    assert sol.ending == "rest" and sol.y[0, -1] == pytest.approx(3, rel=1e-5)


@each_kind
@pytest.mark.parametrize("n", [2, 20])
def test_two_inputs_in_V_and_L(family, n):
    """x' = -w (x - u), where both jump, at different times."""
    x = sp.symbols(f"x:{n}")
    V = sum((s - u) ** 2 for s in x) / 2
    stepper = dgsym.derive(None, V, -(w**2), states=x, time=t, **FAMILIES[family]).compile()
    inputs = {"w": PPoly([[1.0, 2]], [0, 1.5, 2]), "u": PPoly([[1.0, -1]], [0, 1, 2])}
    exact = -1 + (2 - np.exp(-1)) * np.exp(-0.5 - 4 * 0.5)
    for fixed in (False, True):
        options, error = tight(family, fixed)
        sol = stepper.solve((0, 2), np.zeros(n), inputs=inputs, **options)
        assert_allclose(sol.y[:, -1], exact, rtol=0, atol=error)
        assert sol.work[-1] == pytest.approx(n * 2 * (1 - np.exp(-1)), abs=n * error)
        assert_allclose(stepper.lyapunov(sol.y, t=sol.t, inputs=inputs), sol.V, rtol=1e-14)
        assert_balanced(sol)
    mixed = stepper.solve_batch((0, 2), np.zeros(n), inputs=inputs | {"w": [0, 1]}, **options)
    assert_allclose(mixed.y[:, 0, 0], [0, -1 + (2 - np.exp(-1)) / np.e], rtol=0, atol=error)
    assert stepper.lyapunov(np.zeros(n), inputs={"u": 2}) == 2 * n  # V does not hold w


@pytest.mark.parametrize("function", ["solve", "solve_batch"])
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, "inputs lacks 'u'"),
        ({"uu": 1}, "'uu'.*Did you mean 'u'"),
        ([1.0], "inputs must be a dict"),
        (np.ones(3), "inputs must be a dict"),
        ({"u": np.nan}, r"inputs\['u'\] must be a finite"),
        ({"u": "1"}, "real numbers"),
        ({"u": np.sin}, "a pair"),
        ({"u": np.ones((3, 3))}, "a pair"),
        ({"u": (1, 2)}, "two flat sequences"),
        ({"u": ([0, 2, 1, 3], [0, 0, 0, 0])}, "sorted.*1 follows 2"),
        ({"u": ([0, 1, 1, 3], [0, 0, 1, 1])}, "distinct.*PPoly"),
        ({"u": ([0, np.nan, 3], [0, 0, 0])}, "times of.*NaN"),
        ({"u": ([0, 1, 3], [0, np.nan, 0])}, "values of.*NaN"),
        ({"u": ([0, 1, 3], [0, 1j, 0])}, "real numbers"),
        ({"u": ([0, 3], [0, 1, 2])}, "one length"),
        ({"u": ([0, 2.9], [0, 1])}, "does not cover"),
        ({"u": CubicSpline([0.1, 3], [0, 1])}, "does not cover"),
        ({"u": CubicSpline([0, 3], np.eye(2))}, "one value at each time"),
        ({"u": make_interp_spline([0, 3], np.eye(2), 1)}, "one value at each time"),
        ({"u": interp1d([0, 3], np.eye(2))}, "one value at each time"),
        ({"u": interp1d([0, 2], [0, 1], bounds_error=False)}, "does not cover"),
        ({"u": PPoly([[np.nan]], [0, 3])}, "NaN"),
    ],
    ids=lambda value: repr(value)[:30].partition(" object")[0],
)
def test_a_bad_input_is_refused_by_name(function, inputs, message):
    with pytest.raises(ValueError, match=message):
        getattr(lag("default"), function)((0, 3), 1, inputs=inputs)


def test_bad_inputs_are_refused_wherever_they_are_passed():
    with pytest.raises(ValueError, match="does not cover"):
        lag("default").solve((-1, np.inf), 1, inputs={"u": (TIMES, VALUES)})
    with pytest.raises(ValueError, match="periodic, so it never settles"):
        lag("default").solve((0, np.inf), 1, inputs={"u": PERIODIC})
    with pytest.raises(ValueError, match="a pair"):
        lag("default").solve((0, 3), 1, inputs={"u": VALUES})
    with pytest.raises(ValueError, match=r"inputs\['u'\].*one for each of the 3 members"):
        lag("default").solve_batch((0, 3), [1, 2, 3], inputs={"u": VALUES})
    with pytest.raises(ValueError, match="inputs lacks"):
        lag("default").step(1, 0.1)
    with pytest.raises(ValueError, match="Did you mean 'u'"):
        dgsym.scipy_solver(lag("default"), inputs={"uu": 1})
    for inputs in ({"u": 1}, np.ones(2)):
        with pytest.raises(ValueError, match="not an input|must be a dict"):
            dgsym.derive(None, k**2, -1).compile().solve((0, 1), 1, inputs=inputs)
