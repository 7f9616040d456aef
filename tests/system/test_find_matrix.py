"""L from f and V."""

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Matrix, log, sin

from dgsym import DerivationError, derive
from tests.support import system_of
from tests.systems import SYSTEMS

q, p, x, y, a, b = sp.symbols("q p x y a b")


@pytest.mark.parametrize(
    ("f", "V", "L"),
    [
        (-a * y, y**2 / 2, [-a]),
        (a * y * (1 - y), (1 - y) ** 2 / 2, [-a * y]),
        (a * y * (1 - y), y**3 / 3 - y**2 / 2, [-a]),
        ([p, q - b * q**3 - a * p], (p**2 - q**2 + b * q**4 / 2) / 2, [[0, 1], [-1, -a]]),
        ([p, -q - a * p * Abs(p)], (p**2 + q**2) / 2, [[0, 1], [-1, -a * Abs(p)]]),
        ([y - x**3, -(x**3) - y**3], x**4 / 4 + y**2 / 2, [[-1, 1], [-1, -(y**2)]]),
        ([-x * log(x), -y * log(y)], x * log(x) - x + y * log(y) - y, [[-x, 0], [0, -y]]),
    ],
)
def test_the_simple_L_is_found(f, V, L):
    assert derive(f, V, None).L == Matrix(L)


@pytest.mark.parametrize("name", SYSTEMS)
def test_published_systems(name):
    system = system_of(name)
    states, params = system["states"], system["params"]
    method = derive(system["f"], system["V"], None, states=states, params=params)
    if not system["L"].has(*states):
        assert method.L == system["L"]
        return
    at = params | dict(zip(states, np.subtract(system["y0"], 0.005), strict=True))
    L, f = (np.array(matrix.subs(at), dtype=float) for matrix in (method.L, system["f"]))
    gradient = np.array([system["V"].diff(state).subs(at) for state in states], dtype=float)
    assert L @ gradient == pytest.approx(f.ravel(), rel=1e-12)
    assert np.linalg.eigvalsh(L + L.T).max() <= 1e-14
    assert method.conservative == (system["kind"] == "conservative")


def test_a_constant_L_behind_quotients():
    x, y, strength = (sp.symbols(f"{stem}:3") for stem in "xyG")  # point vortices
    pairs = [(0, 1), (0, 2), (1, 2)]
    V = sum(
        strength[i] * strength[j] * log((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) for i, j in pairs
    )
    states = [s for pair in zip(x, y, strict=True) for s in pair]
    L = sp.diag(*(Matrix([[0, 1], [-1, 0]]) / G for G in strength))
    assert derive(L * V.diff(Matrix(states)), V, None, states=states).L == L


def test_the_general_formula_reports_where_V_falls():
    method = derive([-x + 3 * sin(y), -y], x**2 + y**2, None, states=[x, y])
    assert "singular" in repr(method)
    assert method.condition.subs({x: 1, y: -0.1})
    assert not method.condition.subs({x: 1, y: 1})
    assert method.L.subs({x: 0, y: 0}) == sp.zeros(2)


def test_a_large_system_without_a_plain_L_is_refused():
    u = sp.symbols("u:40")
    with pytest.raises(DerivationError, match="Pass L"):
        derive([sin(u[i - 1]) - u[i] for i in range(40)], sum(s**2 for s in u), None, states=u)


@pytest.mark.parametrize(
    ("bond", "rewrite"),
    [(lambda d: -sp.cos(d), sp.expand_trig), (lambda d: sp.log(1 + d**2), sp.together)],
    ids=["expanded sines", "one denominator"],
)
def test_a_large_f_that_shares_no_term_with_the_gradient(bond, rewrite):
    """Too many identities relate their terms, so only the quotients of whole rows show L."""
    n, mass = 17, sp.Symbol("m")
    places, speeds = sp.symbols(f"q:{n}"), sp.symbols(f"v:{n}")
    V = sum(mass * speeds[i] ** 2 / 2 + bond(places[i] - places[i - 1]) for i in range(n))
    f = [*speeds, *(rewrite(-V.diff(place)) / mass for place in places)]
    L = derive(f, V, states=[*places, *speeds]).L
    assert len(L.todok()) == 2 * n
    assert all(float(L[i, n + i].subs(mass, 4)) == pytest.approx(0.25) for i in range(n))
    assert all(float(L[n + i, i].subs(mass, 4)) == pytest.approx(-0.25) for i in range(n))


@pytest.mark.parametrize(
    ("f", "V", "L"),
    [
        ([3 * (y - x), 3 * (x - y)], (x - y) ** 2 / 2, [[-3, 0], [0, -3]]),
        ([-x, 0], x**2 / 2, [[-1, 0], [0, -1]]),
    ],
)
def test_a_gradient_flow_gets_a_diagonal_L_where_others_fit_too(f, V, L):
    assert derive(f, V, None, states=[x, y]).L == Matrix(L)
