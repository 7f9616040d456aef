"""C_GD and the order, against the measured error of one step."""

import mpmath
import pytest
import sympy as sp

import dgsym

q, p, t = sp.symbols("q p t")
V = q**4 / 4 + q**2 * p + p**2 + sp.sqrt(2 + q * p)
L = sp.Matrix([[-(q**2), 1 + p], [-1 - p, -sp.exp(q)]])
START = [sp.Rational(3, 5), sp.Rational(-3, 10)]
GRADIENTS = ["itoh-abe", "symmetric-itoh-abe", "gonzalez", "avf"]


def lagging(y, z, h):
    return L.subs(q, (2 * y[0] + z[0]) / 3) + h * sp.Matrix([[-1, y[1]], [-y[1], -(z[0] ** 2)]])


def measured_constant(method, forcing=(0, 0)):
    """(y(t + h) - z)/h^2 at a tiny h, with y from its Taylor series and z from the residual."""
    start = dict(zip(method.states, START, strict=True)) | {t: 1}
    h, f = sp.Rational(1, 10**12), L * sp.Matrix([V.diff(q), V.diff(p)]) + sp.Matrix(forcing)
    exact = (method.y + h * f + h**2 / 2 * (f.jacobian([q, p]) * f + f.diff(t))).subs(start)
    with mpmath.workdps(60):
        residual = method.residual.xreplace(start | {method.h: h})
        residual = sp.lambdify([*method.z], residual, "mpmath", cse=True)
        z = exact = mpmath.matrix(exact.evalf(60))
        for _ in range(2):  # each fixed-point iteration gains a factor of h
            z = z - residual(*z)
        return [float(error * 10**24) for error in exact - z], start


def assert_matches(method, forcing=(0, 0)):
    measured, start = measured_constant(method, forcing)
    claimed = [float(entry) for entry in method.error_constant.subs(start)]
    assert claimed == pytest.approx(measured, abs=1e-9)
    assert method.order == (1 if max(map(abs, measured)) > 1e-3 else 2)


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("L_tilde", ["start", "midpoint", lagging])
def test_error_constant_is_the_measured_one(gradient, L_tilde):
    assert_matches(dgsym.derive(None, V, L, states=[q, p], gradient=gradient, L_tilde=L_tilde))


@pytest.mark.parametrize("L_tilde", ["end", "predictor"])
def test_with_another_coordinate_order(L_tilde):
    assert_matches(
        dgsym.derive(None, V, L, states=[q, p], L_tilde=L_tilde, coordinate_order=[p, q])
    )


@pytest.mark.parametrize(
    "options", [{}, {"gradient": "symmetric-itoh-abe", "L_tilde": "predictor"}]
)
def test_with_forcing(options):
    forcing = [q * t, sp.cos(3 * t)]
    method = dgsym.derive(None, V, L, states=[q, p], forcing=forcing, time=t, **options)
    assert_matches(method, forcing)


def test_a_zero_in_disguise_is_order_two():
    disguised = -(sp.sin(q) ** 2) - sp.cos(q) ** 2
    method = dgsym.derive(None, q**4, disguised, states=[q])
    assert (method.order, method.error_constant) == (2, sp.zeros(1))
