"""The discrete gradient identities and the Jacobian, on random expression trees."""

import operator

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

import dgsym
from dgsym.calculus.gradients import GRADIENTS
from dgsym.graph.derivatives import gradient_in
from dgsym.graph.nodes import Kind, var
from dgsym.graph.precise import Point, number

STATES = x, y, w = sp.symbols("x y w", real=True)
a = sp.Symbol("a", real=True)
A = 0.7
THIRD = sp.Rational(1, 3)


def squashed(u):
    return u / sp.sqrt(2 + u**2)


# Each is real and of moderate size for all real arguments, so that they nest freely.
UNARY = [
    *(sp.sin, sp.cos, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.sech, operator.neg),
    *(lambda u, f=f: f(squashed(u)) for f in (sp.exp, sp.tan, sp.sinh, sp.asin, sp.atanh)),
    lambda u: u**2,
    lambda u: u**3,
    lambda u: sp.log(1 + u**2),
    lambda u: sp.log(sp.cosh(u)),
    lambda u: (2 + u**2) ** -THIRD,
    lambda u: (1 + u**2) ** a,
    lambda u: sp.Abs(u - THIRD),
    lambda u: sp.Max(u, THIRD, evaluate=False),
    lambda u: sp.Heaviside(u - THIRD) * (u - THIRD) ** 2,
]
BINARY = [
    *(operator.add, operator.sub, operator.mul),
    lambda u, v: u / (1 + v**2),
    lambda u, v: sp.atan2(u, 1 + v**2),
    lambda u, v: (2 + u**2) ** sp.sin(v),
    lambda u, v: sp.Min(u, v + THIRD, evaluate=False),
    lambda u, v: sp.Piecewise((u + (x - THIRD) * v, x < THIRD), (u, True)),
]


def trees(depth):
    leaves = st.sampled_from([x, y, w, x - y, y * w, a * x + w, x + 2])
    if depth == 0:
        return leaves
    below = trees(depth - 1)
    unary = st.builds(lambda f, u: f(u), st.sampled_from(UNARY), below)
    binary = st.builds(lambda f, u, v: f(u, v), st.sampled_from(BINARY), below, below)
    return st.one_of(binary, unary)


def seeded(examples):
    quick = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
    return settings(derandomize=True, max_examples=examples, phases=[Phase.generate], **quick)


def ends(seed, size):
    """A start, and an end that differs from it in all or in some states."""
    draws = np.random.default_rng(seed)
    start = draws.uniform(-1.5, 1.5, 3)
    moving = [True, *(draws.random(2) < 0.8)]
    return start, start + size * draws.uniform(-1, 1, 3) * draws.permutation(moving)


def reference(V):
    """V and its gradient, from sympy and mpmath alone."""
    function = sp.lambdify(STATES, V.subs(a, sp.Rational(A)), "mpmath")

    def value(point):
        return function(*map(mpmath.mpf, point))

    def gradient(point):
        return [mpmath.diff(function, tuple(point), tuple(unit)) for unit in np.eye(3, dtype=int)]

    return value, gradient


def at(start, move):
    values = {var(Kind.PARAMETER): number(A), var(Kind.STEP): number(1) / 4}
    for i, (old, step) in enumerate(zip(map(number, start), map(number, move), strict=True)):
        values |= {var(Kind.STATE, i): old, var(Kind.MOVE, i): step, var(Kind.NEW, i): old + step}
    return Point(values=values)


def derived(V, gradient):
    L = [[-1, y, 0], [-y, 0, 1], [0, -1, -1]]
    return dgsym.derive(None, V, L, states=STATES, gradient=gradient, L_tilde="midpoint")


@pytest.mark.parametrize("gradient", GRADIENTS)
@seeded(25)
@given(V=trees(3), seed=st.integers(0, 10**6), size=st.sampled_from([2.0, 1e-3, 1e-12]))
def test_both_identities_and_the_jacobian(gradient, V, seed, size):
    assume(V.has(*STATES))
    scheme = derived(V, gradient)._derivation.scheme
    start, end = ends(seed, size)
    with mpmath.workdps(60):
        value, exact_gradient = reference(V)
        move = [number(new) - old for old, new in zip(start, end, strict=True)]
        point, resting = at(start, move), at(start, [0, 0, 0])
        change = mpmath.fdot(map(point, scheme.discrete_gradient), move)
        assert abs(change - (value(end) - value(start))) < 1e-40
        for entry, exact in zip(scheme.discrete_gradient, exact_gradient(start), strict=True):
            assert abs(resting(entry) - exact) < 1e-30

    rates, nudge = gradient_in(scheme.d), number(size) * 1e-12
    for j, unit in enumerate(np.eye(3, dtype=int).tolist()):
        ahead, behind = (
            at(start, [d + s * e for d, e in zip(move, unit, strict=True)]) for s in (nudge, -nudge)
        )
        for row in scheme.residual:
            computed = point(rates(row)[j]) if j in rates(row) else 0
            exact = (ahead(row) - behind(row)) / (2 * nudge)
            assert abs(computed - exact) <= 1e-8 * (1 + abs(exact))


@pytest.mark.parametrize("gradient", GRADIENTS)
def test_compiled_gradients_keep_both_identities_to_rounding(gradient):
    V = sp.S.Zero
    draws = np.random.default_rng(sorted(GRADIENTS).index(gradient))
    for _ in range(3):
        left, right, outer = draws.choice(UNARY, 3)
        V += outer(draws.choice(BINARY)(left(a * x + w), right(y * w)))
    stepper = derived(V, gradient).compile()
    with mpmath.workdps(60):
        value, exact_gradient = reference(V)
        for seed in range(60):
            start, end = ends(seed, 10.0 ** -(seed % 17))
            exact = np.array(exact_gradient(start), dtype=float)
            rounding = 64 * np.finfo(float).eps * max(1, *abs(exact))
            g = stepper.discrete_gradient(start, end, {"a": A})
            move = [mpmath.mpf(new) - old for old, new in zip(start, end, strict=True)]
            defect = mpmath.fdot(g, move) - (value(end) - value(start))
            assert abs(defect) <= rounding * mpmath.norm(move)
            at_rest = stepper.discrete_gradient(start, start, {"a": A})
            assert at_rest == pytest.approx(exact, abs=rounding, rel=0)


def test_avf_is_the_mean_of_the_gradient_for_a_polynomial():
    V, s = x**5 * y**4 + (x - w) ** 4 + x * y * w, sp.Symbol("s")
    method = dgsym.derive(None, V, -1, states=STATES, gradient="avf")
    start, end = [1, THIRD, -2], [-THIRD, 2, 1]
    path = {v: (1 - s) * old + s * new for v, old, new in zip(STATES, start, end, strict=True)}
    g = method.discrete_gradient.subs(dict(zip([*STATES, *method.z], start + end, strict=True)))
    for entry, state in zip(g, STATES, strict=True):
        assert abs(entry - sp.integrate(V.diff(state).subs(path), (s, 0, 1))) < 1e-13
