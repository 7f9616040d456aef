"""V and its discrete gradient at an empty species, and at a removable 0/0."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import cos, exp, log, sin, sqrt

from dgsym import derive
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.nodes import Kind, var
from dgsym.graph.walk import postorder
from dgsym.system.surfaces import state_switches
from tests.graph.doubles import evaluate

x, y, k, n = sp.symbols("x y k n", real=True)
X, Y, K = var(Kind.STATE, 0), var(Kind.STATE, 1), var(Kind.PARAMETER)


def exact(expr, at, other=0.75):
    """In 250 digits, and 1e-40 to the right, so that it is the limit where there is a 0/0."""
    with mpmath.workdps(250):
        place = mpmath.mpf(at) + mpmath.mpf(10) ** -40
        return sp.lambdify([x, y, k], expr, "mpmath")(place, mpmath.mpf(other), mpmath.mpf(2.5))


def exact_slope(V, a, b):
    with mpmath.workdps(250):
        return float((exact(V, b) - exact(V, a)).real / (mpmath.mpf(b) - a))


@pytest.mark.parametrize(
    ("V", "root"),
    [
        ((exp(-x) - 1) / x, 0),
        (sin(x) / x, 0),
        (x / (exp(x) - 1), 0),
        ((1 - cos(k * x)) / x**2, 0),
        (exp(-k * x) / x - exp(-x) / x, 0),
        (log(1 + x) / x + x**2, 0),
        (log(sp.sinh(x) / x), 0),
        (sp.coth(x) - 1 / x, 0),
        (sp.erf(k * x) / x, 0),
        ((sqrt(1 + x) - 1) / x, 0),
        (sp.tanh(x) / sp.sinh(x), 0),
        ((x - y) / (log(x) - log(y)), 0.75),
        ((x - 2) / (1 - exp(2 - x)), 2),
    ],
    ids=str,
)
def test_a_removable_singularity_of_V(V, root):
    method = derive([-V.diff(x), -V.diff(y)], V, None, states=[x, y])
    assert method.L == -sp.eye(2) or not V.has(y)
    node = method._system.V
    places = root + np.array(
        [0, 1e-12, -1e-6, 1e-3, 0.05, -0.1, 0.2, 0.26, -0.39, 0.41, 0.99, 1.01]
    )
    for order, accuracy in enumerate([1e-14, 1e-13, 3e-12]):
        values = evaluate(node, {X: places, Y: 0.75, K: 2.5})
        wanted = [float(exact(V.diff(x, order), place)) for place in places]
        assert values == pytest.approx(wanted, rel=accuracy, abs=accuracy / 10)
        node = derivative(node, X)
    assert [*state_switches(method._system)] == []


@pytest.mark.parametrize("V", [1 / x, sin(x) / x**2, exp(x) / x, cos(x) / sin(x), x / (1 + x)])
def test_a_pole_stays(V):
    assert not any(map(fn.is_nearness_test, postorder([derive(None, V, -1)._system.V])))


def test_a_flow_through_a_removable_singularity():
    V = (exp(-x) - 1) / x
    method = derive(-V.diff(x), V, -1)
    assert float(method.jacobian[0].subs({x: 0, method.z[0]: 0, method.h: 1})) == pytest.approx(
        5 / 6
    )
    stepper = method.compile()
    for start in (0.0, 1e-12):
        assert stepper.lyapunov([start]) == pytest.approx(-1 + start / 2, rel=1e-15)
    for start, end in [(0, 1e-12), (1e-12, 2e-12), (0, 3), (-2, 2), (2, 0), (0.99, 1.01)]:
        (rate,) = stepper.discrete_gradient([start], [end])
        assert rate == pytest.approx(exact_slope(V, start, end), rel=1e-14)
    for start, h in [(0.0, 1e-9), (1e-12, 0.1), (0.0, 1.5), (1.5, 3.0), (1.2, 2.0)]:
        (end,) = stepper.step([start], h)
        assert (end - start) / h == pytest.approx(-exact_slope(V, start, end), rel=1e-13)


@pytest.mark.parametrize(
    ("V", "edge"),
    [
        (x * log(x), 0),
        (k * x * (log(x) - 1), 0),
        (x * log(k * x), 0),
        (x * log(x / y), 0),
        (x * (log(x) - log(y) + k), 0),
        (x * y * log(x * y), 0),
        (x * log(x / (x + y)) + y * log(y / (x + y)), 0),
        (2 * (1 - x) * log(1 - x), 1),
        (sp.expand((1 - x) * log(1 - x)), 1),
        (0.3 * (1 - x / 4) * log(4 - x), 4),
    ],
    ids=str,
)
def test_an_entropy_has_its_limit(V, edge):
    method = derive([-V.diff(x), -V.diff(y)], V, -1, states=[x, y])
    places = [edge, 0.3, 0.9]
    values = evaluate(method._system.V, {X: places, Y: 0.75, K: 2.5})
    assert values == pytest.approx(
        [float(exact(V, at).real) for at in places], rel=1e-14, abs=1e-30
    )


def test_the_slope_of_an_entropy_from_its_edge():
    parts = [x * log(x), x * log(k * x), -x * log(-x / 300), (1 - x) * log(1 - x)]
    states = sp.symbols("u:4")
    V = sum(part.subs(x, u) for part, u in zip(parts, states, strict=True)) + x * log(x / y)
    stepper = derive(None, V, -1, states=[*states, x, y], params={k: 2.5}).compile()
    assert stepper.lyapunov([0, 0, 0, 1, 0, 0.75]) == 0
    assert stepper.lyapunov([0, 0, 0, 1e-20, 0, 0.75]) == pytest.approx(-1e-20, rel=1e-15, abs=0)
    for a, b in [(0, 1e-15), (0, 0.9), (0.2, 0), (1e-320, 0.1), (1e-9, 0.2), (0.2, 0.2 + 1e-13)]:
        before, after = ([u, u, -u, 1 - u, u, v] for u, v in ((a, 0.75), (b, 0.5)))
        wanted = [
            exact_slope(part, *ends)
            for part, *ends in zip([*parts, x * log(x / y)], before, after, strict=False)
        ]
        wanted.append(b * np.log(1.5) / -0.25)
        assert stepper.discrete_gradient(before, after) == pytest.approx(wanted, rel=1e-14, abs=0)


def test_the_order_of_a_special_function_may_be_a_parameter():
    parts = [sp.besselj(n + 1, x), sp.polygamma(n, x)]
    V = parts[0] + parts[1].subs(x, y)
    method = derive([-V.diff(x), -V.diff(y)], V, -1)
    ends = method.compile().step([2.0, 2.0], 0.1, params={"n": 3})
    for part, end in zip(parts, ends, strict=True):
        assert (end - 2) / 0.1 == pytest.approx(-exact_slope(part.subs(n, 3), 2.0, end), rel=1e-12)
