"""The guarantee: `conservative`, `condition`, and the refusal of a V that rises."""

import numpy as np
import pytest
import sympy as sp
from sympy import Matrix, cosh, exp, log, sin

from dgsym import DerivationError, derive
from tests.support import method_of

x, y, a, b = sp.symbols("x y a b")
u = sp.symbols("u:6")


def with_matrix(L):
    states = u[: Matrix(L).rows]
    return derive(None, sum(state**2 for state in states), L, states=states)


def ring(weight):
    """Minus the Laplacian of a ring whose edges have these weights."""
    edges = [sp.eye(6)[:, i] - sp.eye(6)[:, i - 1] for i in range(6)]
    return -sum((weight(i) * e * e.T for i, e in enumerate(edges)), sp.zeros(6))


def test_the_papers_conditions():
    assert method_of("duffing").condition == (a >= 0)
    assert derive(a * y * (1 - y), (1 - y) ** 2 / 2, -a * y).condition == (a * y >= 0)


def test_assumptions_do_not_hide_a_condition():
    r, s = sp.symbols("r s", positive=True)
    assert derive(r * s * (1 - s), (1 - s) ** 2 / 2, -r * s).condition.free_symbols == {r, s}


@pytest.mark.parametrize(
    "L",
    [
        [[0, 1], [-1, -1]],
        [[-1, 1], [1, -1]],
        [[-exp(u[0]) - a**2]],
        [[-(u[0] ** 2) + u[0] - 1]],
        [[(u[0] - a) / (log(a) - log(u[0]))]],
        -Matrix(u[:3]) * Matrix(u[:3]).T,
        ring(lambda i: 0.1),
        ring(lambda i: 1 + u[i] ** 2),
    ],
)
def test_semidefinite_everywhere(L):
    method = with_matrix(L)
    assert (method.condition, method.conservative) == (sp.true, False)


@pytest.mark.parametrize(
    "L",
    [
        [[-1, a], [b, -1]],
        [[0, 1], [-1, a * (1 - u[1] ** 2)]],
        Matrix(u[:3]) * Matrix(u[:3]).T - sp.diag(*u[:3]),
        a * ring(lambda i: 1),
    ],
)
def test_the_condition_agrees_with_the_eigenvalues(L):
    symbols, L = [*u, a, b], Matrix(L)
    holds, matrix = sp.lambdify(symbols, with_matrix(L).condition), sp.lambdify(symbols, L + L.T)
    points = np.random.default_rng(0).uniform([-0.2] * 6 + [-2, -2], [0.8] * 6 + [2, 2], (300, 8))
    verdicts = [bool(np.linalg.eigvalsh(matrix(*point)).max() < 1e-12) for point in points]
    assert [holds(*point) for point in points] == verdicts
    assert 0 < sum(verdicts) < len(points)


def test_only_a_skew_L_is_conservative():
    assert with_matrix([[0, sin(u[0]) ** 2], [sp.cos(u[0]) ** 2 - 1, 0]]).conservative
    assert not with_matrix([[0, 1], [-1, -1e-30]]).conservative
    assert not with_matrix([[sp.Piecewise((-1, u[0] > 1e9), (0, True))]]).conservative


def test_undecided_is_none():
    assert with_matrix(Matrix(6, 6, lambda i, j: sp.Symbol(f"m{i}{j}"))).condition is None


def test_an_indefinite_L_reports_where_V_falls():
    condition = with_matrix(sp.diag(1, -1)).condition
    assert condition.subs({u[0]: 1, u[1]: 2}) and not condition.subs({u[0]: 2, u[1]: 1})


@pytest.mark.parametrize(
    ("f", "L"),
    [
        ([x, y], 1),
        ([y, y - x], [[0, 1], [-1, 1]]),
        ([x**3, y], None),
        ([x + y**3, y - x * y**2], None),
        ([x * exp(y), y * cosh(x)], None),
        ([x + sin(x) / 2, y], None),
    ],
)
def test_a_V_that_rises_is_refused(f, L):
    with pytest.raises(DerivationError, match="V rises along f everywhere.*sign"):
        derive(f, (x**2 + y**2) / 2, L, states=[x, y])
