"""The symbolic attributes of a Method, against the paper and against mpmath."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.support import method_of, system_of

y, z, h, a, b, q, p, t = sp.symbols("y z h a b q p t")
z1, z2 = sp.symbols("z1 z2")
GRADIENTS = ["itoh-abe", "symmetric-itoh-abe", "gonzalez", "avf"]
DAMPED = [[0, 1], [-1, -a]]
LOGISTIC = a * y * (1 - y)


def plain(expr):
    """With z and h as the symbols of this module."""
    return expr.xreplace({s: sp.Symbol(s.name) for s in expr.free_symbols})


def assert_as_compact(found, published):
    assert sp.cancel(plain(found) - published) == 0
    assert sp.count_ops(found) <= sp.count_ops(published)


def test_linear_example():
    method = dgsym.derive(-a * y, y**2 / 2, -a)
    assert_as_compact(method.explicit_map[0], y * (2 - a * h) / (2 + a * h))
    assert (method.order, method.error_constant, method.is_explicit) == (2, sp.zeros(1), True)


def test_explicit_logistic_example():
    method = dgsym.derive(LOGISTIC, (1 - y) ** 2 / 2, -a * y)
    assert_as_compact(method.explicit_map[0], y * (2 + 2 * a * h - a * h * y) / (2 + a * h * y))
    assert_as_compact(method.error_constant[0], a**2 * y * (y - 1) ** 2 / 2)
    assert (method.order, method.condition, method.conservative) == (1, a * y >= 0, False)


def test_predictor_makes_it_second_order_and_keeps_it_explicit():
    method = dgsym.derive(LOGISTIC, (1 - y) ** 2 / 2, -a * y, L_tilde="predictor")
    assert (method.order, method.is_explicit) == (2, True)
    assert sp.cancel(method.residual[0].subs(method.z[0], method.explicit_map[0])) == 0


def test_implicit_logistic_example():
    method = dgsym.derive(LOGISTIC, y**3 / 3 - y**2 / 2, -a)
    w = a * h
    published = w / 3 * z**2 + (1 - w / 2 + w * y / 3) * z + (w * y / 3 - w / 2 - 1) * y
    assert_as_compact(method.residual[0], published)
    roots = sp.Poly(published.subs({a: 1, h: 0.7, y: 5}), z).nroots()
    root = plain(method.explicit_map[0])
    assert float(root.subs({a: 1, h: 0.7, y: 5})) == pytest.approx(float(max(roots)), rel=1e-13)
    assert (root.subs(h, 0), method.order) == (y, 2)


def test_duffing_example():
    method = method_of("duffing")
    assert_as_compact(method.discrete_gradient[0], (z1 + q) * (b * (z1**2 + q**2) / 2 - 1) / 2)
    assert_as_compact(method.discrete_gradient[1], (z2 + p) / 2)
    assert (method.error_constant, method.condition) == (sp.zeros(2, 1), a >= 0)
    assert (method.is_explicit, method.explicit_map) == (False, None)


def test_coupled_example():
    method = dgsym.derive([-2 * q - p, -q - 2 * p], q**2 + q * p + p**2, -1)
    assert method.error_constant == sp.Matrix([p + q / 2, -q - p / 2])
    assert (method.order, method.is_explicit, method.condition) == (1, True, sp.true)


def test_a_condition_is_kept_whatever_its_symbols_assume():
    x, c = sp.symbols("x c", positive=True)
    condition = dgsym.derive(None, x**2, -c, states=[x]).condition
    assert condition.subs(c, -1) is sp.false


@pytest.mark.parametrize("name", ["hopfield_abe", "rigid_body", "replicator"])
def test_explicit_map_solves_the_residual(name):
    method, system = method_of(name), system_of(name)
    values = method.params | dict(zip(method.states, system["y0"], strict=True)) | {method.h: 0.3}
    values |= dict(zip(method.z, method.explicit_map.xreplace(values), strict=True))
    assert method.residual.xreplace(values).norm() < 1e-14


POTENTIALS = {
    "polynomial": q**4 * p + p**2 / 2,
    "coupled": sp.cos(q * p) + sp.sqrt(1 + q**2 + a * p**2),
    "absolute": sp.Abs(q - p) ** 3 + p**2 * sp.sign(p),
    "contact": sp.Max(q, 0) ** sp.Rational(5, 2) + p**2,
    "piecewise": sp.Piecewise((a * q**2, q < 0), (sp.exp(q) - 1 - q, True)) + p**2,
}


def real_gradient(V, values):
    at = sp.lambdify([q, p], V.subs(a, values[a]), "mpmath")
    return [float(mpmath.diff(at, (values[q], values[p]), order)) for order in ((1, 0), (0, 1))]


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("kind", POTENTIALS)
def test_both_identities_and_the_jacobian(kind, gradient):
    V = POTENTIALS[kind]
    method = dgsym.derive(None, V, DAMPED, states=[q, p], gradient=gradient)
    g, start = method.discrete_gradient, {q: 0.4, p: -0.7, a: 0.3, method.h: 0.2}

    at_rest = g.subs(dict(zip(method.z, method.y, strict=True))).subs(start)
    assert [float(v) for v in at_rest] == pytest.approx(real_gradient(V, start), rel=1e-13)

    def at(expr, *end):
        return np.array(expr.xreplace(start | dict(zip(method.z, end, strict=True))), float)

    end = np.array([-0.5, 0.3])  # across every kink
    change = float(V.subs({q: end[0], p: end[1], a: 0.3}) - V.subs(start))
    assert at(g, *end)[:, 0] @ (end - [0.4, -0.7]) == pytest.approx(change, rel=1e-13)

    assert not method.jacobian.has(sp.re, sp.im, sp.Derivative, sp.DiracDelta)
    columns = [
        at(method.residual, *end + d) - at(method.residual, *end - d) for d in np.eye(2) / 1e5
    ]
    np.testing.assert_allclose(at(method.jacobian, *end), np.hstack(columns) * 5e4, atol=1e-8)


@pytest.mark.parametrize(
    ("choice", "point"),
    [
        ("start", y),
        ("end", z),
        ("midpoint", (y + z) / 2),
        ("predictor", y + h * LOGISTIC / 2),
        (lambda y, z, h: -a * (y + h * z), y + h * z),
    ],
)
def test_each_choice_of_L_tilde(choice, point):
    method = dgsym.derive(LOGISTIC, (1 - y) ** 2 / 2, -a * y, L_tilde=choice)
    assert sp.expand(plain(method.L_tilde[0]) + a * point) == 0
    assert sp.expand(plain(method.residual[0]) - (z - y + h * a * point * ((y + z) / 2 - 1))) == 0


def test_the_residual_has_no_removable_singularity():
    method = method_of("mass_action")
    at_equilibrium = dict(zip([*method.y, *method.z], [1, 1, 4] * 2, strict=True))
    assert method.residual.subs(method.params | at_equilibrium).norm() < 1e-14


@pytest.mark.parametrize("order", [4, 6])
def test_collocation_residual_gives_the_pade_approximant(order):
    method = dgsym.derive(-y, y**2 / 2, -1, order=order)
    at_zero = dict.fromkeys(method.unknowns, 0) | {y: 1, method.h: 0.9}
    modes = -method.jacobian.subs(at_zero).solve(method.residual.subs(at_zero))
    top, bottom = mpmath.pade(mpmath.taylor(mpmath.exp, 0, order), order // 2, order // 2)
    expected = mpmath.polyval(top[::-1], -0.9) / mpmath.polyval(bottom[::-1], -0.9)
    assert float(1 + modes[0]) == pytest.approx(float(expected), rel=1e-13)


def test_collocation_residual_conserves_a_V_that_is_no_polynomial():
    V = p**2 / 2 - sp.cos(q)
    method = dgsym.derive(None, V, [[0, 1], [-1, 0]], states=[q, p], order=4)
    residual = method.residual.xreplace({q: 2, p: 1, method.h: sp.Rational(3, 2)})
    modes = mpmath.findroot(
        sp.lambdify([*method.unknowns], list(residual), "mpmath"), [1, -1, 0, 0]
    )
    assert abs(V.subs({q: 2 + modes[0], p: 1 + modes[1]}) - V.subs({q: 2, p: 1})) < 1e-14


def test_new_symbols_avoid_the_users_own():
    method = dgsym.derive(None, h * z1**2 + z2**2, -1, states=[z1, z2])
    assert not {s.name for s in [*method.z, method.h]} & {"z1", "z2", "h"}


def test_functions_of_time_and_indexed_entries_can_be_lambdified():
    x, k = sp.Function("x")(t), sp.IndexedBase("k")
    method = dgsym.derive(None, x ** k[0], -1, states=[x])
    g = sp.lambdify([x, method.z[0], k[0]], method.discrete_gradient[0])
    assert g(1.0, 4.0, 2.5) == pytest.approx(31 / 3, rel=1e-15)


def test_a_large_system_has_sparse_matrices():
    u = sp.symbols("u:80")
    method = dgsym.derive(None, sum((u[i] - u[i - 1]) ** 2 for i in range(80)), -1, states=u)
    assert isinstance(method.jacobian, sp.SparseMatrix | sp.ImmutableSparseMatrix)
    assert len(method.jacobian.todok()) == 160
