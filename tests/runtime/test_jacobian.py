"""The compiled derivatives, against differences in high precision.

A wrong one only slows Newton's method, so no test of a trajectory would see it.
"""

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import dgsym
from tests.large import systems as s
from tests.slots import Slots

T, H = 0.3, 0.05
x = s.x


def small():
    V = sp.cosh(x[0] - x[1]) + sp.log(2 + x[2] ** 2) * x[0] + s.a * x[1] ** 4
    L = sp.Matrix([[-(x[1] ** 2), 1, 0], [-1, 0, x[0]], [0, -x[0], -1]])
    return {"V": V, "L": L, "forcing": [sp.sin(s.t + x[2]), 0, x[0] * x[1]], "time": s.t}


def derived(system, **options):
    n = 3 if system is small else s.N
    arguments = s.arguments(system) | {"states": x[:n]}
    method = dgsym.derive(**arguments, **options)
    assert method._derivation.scheme.looped == (n > 3)
    return arguments, Slots(method.compile(), T, s.start(n), H), s.start(n)


def formulas(arguments):
    """V, grad V, L and the forcing as functions of mpmath numbers, from sympy alone."""
    states, L = arguments["states"], arguments["L"]
    values = {key: sp.Rational(value) for key, value in arguments["params"].items()}
    L = L * sp.eye(len(states)) if isinstance(L, int) else L
    L, V = sp.Matrix(L.toarray() if hasattr(L, "toarray") else L), arguments["V"]
    parts = V, sp.Matrix([*map(V.diff, states)]), L
    parts += (sp.Matrix(arguments.get("forcing", [0] * len(states))),)
    return [sp.lambdify([s.t, states], part.xreplace(values), "mpmath") for part in parts]


def differences(function, point):
    with mpmath.workdps(60):
        point, nudges = mpmath.matrix(point.tolist()), mpmath.eye(len(point)) * 1e-20
        columns = (nudges[:, j] for j in range(len(point)))
        rates = [[*(function(point + d) - function(point - d)) / 2e-20] for d in columns]
    return np.array(rates, float).T


@pytest.mark.parametrize(
    ("system", "options"),
    [
        *((system, {"order": 4}) for system in (small, s.driven, s.functions_of_sums)),
        *((system, {}) for system in (small, s.driven)),
        (s.functions_of_sums, {"gradient": "avf"}),
    ],
)
def test_linearise_is_the_derivative_of_f(system, options):
    arguments, slots, y = derived(system, **options)
    _, gradient, L, forcing = formulas(arguments)

    def exact(t):
        return differences(lambda y: L(t, [*y]) * gradient(t, [*y]) + forcing(t, [*y]), y)

    assert_allclose(slots.linearise(), exact(T), rtol=1e-13, atol=1e-14)
    if "order" in options:  # collocation takes it at the middle of the step
        assert_allclose(slots.jacobian(0.0), exact(T + H / 2), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("system", [small, s.conserving_ring, s.driven])
def test_jacobian_is_the_derivative_of_an_itoh_abe_step(system):
    options = dict(gradient="itoh-abe", L_tilde="midpoint")
    arguments, slots, y = derived(
        system, **options, coordinate_order=x[: 3 if system is small else s.N]
    )
    V, _, L, forcing = formulas(arguments)
    start, t = [*map(mpmath.mpf, y)], T + H / 2

    def rate(move):
        end = [a + d for a, d in zip(start, move, strict=True)]
        levels = [V(t, end[:i] + start[i:]) for i in range(len(y) + 1)]
        g = mpmath.matrix([(levels[i + 1] - levels[i]) / move[i] for i in range(len(y))])
        middle = [a + d / 2 for a, d in zip(start, move, strict=True)]
        return L(t, middle) * g + forcing(t, middle)

    move = np.random.default_rng(0).uniform(0.1, 0.3, len(y))
    assert_allclose(slots.jacobian(move), differences(rate, move), rtol=1e-11, atol=1e-12)
