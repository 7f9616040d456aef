"""Switches in time are found from their formulas, and those in the states are named."""

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Heaviside, Max, Min, Mod, Piecewise, cos, exp, floor, sign, sin, sqrt

from dgsym import DerivationError, derive
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import TRUE, Kind, var
from dgsym.graph.walk import size, variables
from dgsym.system.surfaces import state_switches
from dgsym.system.verify.switches import steady_between
from tests.graph.doubles import evaluate

t, u, q, p, a, b = sp.symbols("t u q p a b")
T, START, END = var(Kind.TIME), var(Kind.SLOT, 0), var(Kind.SLOT, 1)
A, B = var(Kind.PARAMETER, 0), var(Kind.PARAMETER, 1)
convert = Converter({t: T, u: var(Kind.TIME, 1), q: var(Kind.STATE), a: A, b: B})
PI = np.pi


def pulse(test):
    return Piecewise((1, test), (0, True))


def switches_found(expr, values, span=(0.25, 9.75)):
    """Halves every interval that is not steady, down to a width of 1e-11."""
    steady = steady_between([convert(expr)])
    assert set(variables([steady])) <= {START, END, A, B}
    starts, width = np.array(span[:1]), span[1] - span[0]
    while width > 1e-11:
        known = {START: starts, END: starts + width, A: values[0], B: values[1]}
        starts, width = starts[~np.broadcast_to(evaluate(steady, known), starts.shape)], width / 2
        starts = np.sort(np.r_[starts, starts + width])
        assert len(starts) < 2000
    return starts[np.diff(starts, prepend=-1) > 1e-6]


@pytest.mark.parametrize(
    ("expr", "values", "times"),
    [
        (pulse(Abs(t - 5) < 1), (0, 0), [4, 5, 6]),
        (pulse((t > a) & (t < a + b)), (3, 1e-5), [3, 3 + 1e-5]),
        (Mod(t, a), (3, 0), [3, 6, 9]),
        (sp.ceiling(t**2 / 30) + sp.frac(t / 7), (0, 0), [30**0.5, 7, 60**0.5, 90**0.5]),
        (sign(sin(a * t)), (1, 0), [PI, 2 * PI, 3 * PI]),
        (Heaviside((t - 2) ** 2), (0, 0), [2]),
        (pulse(exp(-1e6 * (t - 7) ** 2) > exp(-1)), (0, 0), [6.999, 7.001]),
        (Max(sin(t), cos(t)), (0, 0), [PI / 4, 5 * PI / 4, 9 * PI / 4]),
        (pulse(t**2 - 2 * t + a > 0), (1 + 1e-12, 0), []),
        (pulse(Mod(t, 4) < 1), (0, 0), [1, 4, 5, 8, 9]),
        ((-1) ** floor(t / 4), (0, 0), [4, 8]),
        (pulse(sp.tan(t / 2) > 1), (0, 0), [PI / 2, PI, 5 * PI / 2, 3 * PI]),
        (pulse(sqrt(t - 3) > 2), (0, 0), [3, 7]),
        (sign(sp.besselj(0, t)), (0, 0), [2.404825557696, 5.520078110286, 8.653727912911]),
        (sp.asin(sin(t)), (0, 0), [PI / 2, 3 * PI / 2, 5 * PI / 2]),
        (sp.atan(sp.tan(t)), (0, 0), [PI / 2, 3 * PI / 2, 5 * PI / 2]),
        (Max(t, Min(t, 5), evaluate=False), (0, 0), [5]),
        (sign(Abs(sin(t)) - sin(t)), (0, 0), [PI, 2 * PI, 3 * PI]),
        (sign(a * sin(t)) + floor(a * t) + Abs(sin(a * t)), (0, 0), []),
        (Max(a * sin(t), b * sin(t)) + sign(sin(a * t) - sin(b * t)), (2, 2), []),
        (Max(sin(t + a), sin(b * t)), (0, 1), []),
        (sign(sin(t) ** 2 + cos(t) ** 2 - 1), (0, 0), []),
        (pulse(sqrt(a) * t > 1) + floor(sp.log(a * t)), (-1, 0), []),
    ],
    ids=str,
)
def test_bisection_finds_each_switch_and_no_other(expr, values, times):
    assert switches_found(expr, values) == pytest.approx(times, abs=1e-8)


def random_formula(draws, depth):
    if depth == 0:
        return draws.choice([t, t, a * t, t - b, sin(3 * t)])
    x, y = random_formula(draws, depth - 1), random_formula(draws, draws.integers(depth))
    forms = [x + y, x * y, x - y**2, x / (y + 2), sin(x), sqrt(x), exp(-(x**2)), Abs(x), sp.frac(x)]
    return draws.choice([*forms, Max(x, y, evaluate=False)])


@pytest.mark.parametrize("seed", range(30))
def test_a_steady_interval_has_one_branch(seed):
    draws = np.random.default_rng(seed)
    node = convert(pulse(random_formula(draws, 3) > sp.Rational(1, 3)))
    start, width = draws.uniform(-4, 4, 500), 10 ** draws.uniform(-8, 0.7, 500)
    known = {A: 0.7, B: -1.3}
    steady = evaluate(steady_between([node]), known | {START: start, END: start + width})
    steady = np.broadcast_to(steady, start.shape)
    values = evaluate(node, known | {T: np.linspace(start, start + width, 301)})
    assert (np.ptp(values, axis=0) == 0)[steady].all()
    assert steady[width < 1e-7].all()


def test_only_switches_in_time_alone_count():
    others = [sin(t), Abs(q - t), Heaviside(u - t), floor(a) * t, Max(q, 0) * t]
    assert steady_between(map(convert, others)) is TRUE


def test_shared_switches_are_tested_once():
    one = steady_between([convert(Heaviside(t - a))])
    assert size([one]) < 30
    assert steady_between(k * convert(Heaviside(t - a)) for k in range(1, 2000)) is one


@pytest.mark.parametrize(
    "expr",
    [floor(t), sp.ceiling(t / 3), sp.frac(-t), Mod(t, a), Mod(t, -a), Mod(floor(10 * t), 49)]
    + [floor(floor(10 * t) / 49), sp.ceiling(b / 49), Mod(b, 49), sp.frac(floor(10 * t) / 49)],
    ids=str,
)
def test_rounding_functions_have_their_values(expr):
    times = [sp.Rational(k, 64) for k in (-631, -313, -7, 3, 101, 315, 629)]
    exact = [float(expr.subs({t: time, a: sp.Rational(3, 4), b: 49})) for time in times]
    values = evaluate(convert(expr), {T: np.array(times, float), A: 0.75, B: 49})
    assert np.broadcast_to(values, 7) == pytest.approx(exact, abs=1e-14)


def test_floor_is_accepted_except_of_a_state_in_V():
    method = derive(
        None, floor(a) * q**2, -1 - floor(q) ** 2, states=[q], forcing=Mod(t, 1), time=t
    )
    assert not method.jacobian.has(sp.Derivative, sp.Subs)
    with pytest.raises(DerivationError, match="jumps as the states move"):
        derive(None, q**2 + Mod(q, 1), -1)


@pytest.mark.parametrize(
    ("V", "push", "count"),
    [
        (q**2, -sign(p) / 2, 1),
        (Abs(q), 0, 1),
        (Max(q, 0), floor(p), 2),
        (q**2, pulse(q**2 + p**2 < 1), 1),
        (Max(q, 0) ** 2 + Abs(q - 1) ** 3, -p * Abs(p) - p**2 * sign(p), 0),
        (Abs(q) ** 1.5, Heaviside(t - 1), 0),
        (q**2, -p / Abs(p), 1),
        (q**2, -Piecewise((p, Abs(p) < 1), (sign(p), True)), 0),
    ],
    ids=str,
)
def test_jumps_in_the_states_are_named(V, push, count):
    L = [[0, 1], [-1, 0]]
    method = derive(None, V + p**2 / 2, L, states=[q, p], forcing=[0, push], time=t)
    assert len([*state_switches(method._system)]) == count
