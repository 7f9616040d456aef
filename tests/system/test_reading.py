"""Every way to type a system gives the same system, and what cannot be right is refused by name."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from sympy import Abs, Heaviside, Matrix, Piecewise, Rational, sign

from dgsym import DerivationError, derive

q, p, x, y, a, t, i, j = sp.symbols("q p x y a t i j")
J = [[0, 1], [-1, 0]]
ENERGY = (q**2 + p**2) / 2
u = sp.IndexedBase("u", shape=(3,))


def flow(V, state=x):
    """With f as sympy differentiates it, taking plain symbols for complex."""
    return derive(-V.diff(state), V, -1)


@pytest.mark.parametrize(
    "f",
    [[p, -q], (p, -q), Matrix([p, -q]), Matrix([[p, -q]]), np.array([p, -q]), sp.Array([p, -q])],
)
def test_forms_of_f(f):
    method = derive(f, ENERGY, J)
    assert (method.states, method.f) == ((q, p), Matrix([p, -q]))


@pytest.mark.parametrize(
    "L",
    [
        J,
        Matrix(J),
        sp.SparseMatrix(J),
        sp.ImmutableMatrix(J),
        np.array(J),
        np.array(J, dtype=np.float32),
        scipy.sparse.csr_array(J),
        scipy.sparse.coo_matrix(J),
        sp.BlockMatrix([[sp.ZeroMatrix(1, 1), sp.Identity(1)], [-sp.Identity(1), sp.zeros(1)]]),
    ],
)
def test_forms_of_L(L):
    assert (derive([p, -q], ENERGY, L).L - Matrix(J)).is_zero_matrix


@pytest.mark.parametrize("L", [-2, -2.0, Fraction(-2), np.int64(-2), -2 * sp.Identity(2)])
def test_a_scalar_L_is_that_multiple_of_the_identity(L):
    assert (derive(None, ENERGY, L, states=[q, p]).f + 2 * Matrix([q, p])).is_zero_matrix


def test_f_is_computed_when_left_out():
    assert derive(None, ENERGY + a * q**3, J, states=[q, p]).f.expand() == Matrix(
        [p, -q - 3 * a * q**2]
    )


def test_states_as_functions_of_time():
    Q, P = sp.Function("q")(t), sp.Function("p")(t)
    method = derive([P, -Q], (Q**2 + P**2) / 2, J)
    assert (method.states, method.params) == ((Q, P), {})
    velocity = Q.diff(t)
    assert derive([velocity, -Q], (Q**2 + velocity**2) / 2, J).states == (Q, velocity)


@pytest.mark.parametrize(
    ("V", "f"),
    [
        (sp.Sum(u[i] ** 2, (i, 0, 2)), [-2 * u[0], -2 * u[1], -2 * u[2]]),
        (sp.Sum(u[i] * u[j], (j, i + 1, 2), (i, 0, 2)), [-u[1] - u[2], -u[0] - u[2], -u[0] - u[1]]),
        (sp.Product(u[i], (i, 0, 2)), [-u[1] * u[2], -u[0] * u[2], -u[0] * u[1]]),
    ],
)
def test_sums_over_indexed_entries(V, f):
    assert derive(f, V, -1).states == (u[0], u[1], u[2])
    assert derive(None, V, -1, states=u).f.expand() == Matrix(f)


def test_a_long_sum_means_the_same_as_its_terms():
    c, n = sp.IndexedBase("c"), 201
    term = i * c[i] ** 2 / (1 + i) + (c[(i + 1) % n] - c[i]) ** 2
    V = sp.Add(*(term.subs(i, k) for k in range(n)))
    f = derive(None, V, -1).f
    assert derive(f, sp.Sum(term, (i, 0, n - 1)), -1).states == tuple(c[k] for k in range(n))


def test_a_quadratic_form_as_a_matrix():
    A, column, symbol = Matrix([[2, 1], [1, 3]]), Matrix([x, y]), sp.MatrixSymbol("x", 2, 1)
    assert derive(-A * column, column.T * A * column / 2, -1).states == (x, y)
    assert derive(-A * symbol, symbol.T * A * symbol / 2, -1).states == tuple(symbol.as_explicit())


def test_matrix_symbols_take_their_defaults_from_arrays():
    M, v = sp.MatrixSymbol("M", 2, 2), sp.MatrixSymbol("v", 2, 1)
    method = derive(None, v.T * M.inv() * v / 2, -1, params={M: [[2, 1], [1, 3]]})
    at = {**method.params, v[0, 0]: 1, v[1, 0]: 2}
    expected = -np.linalg.solve([[2, 1], [1, 3]], [1, 2])
    assert [float(entry.xreplace(at)) for entry in method.f] == pytest.approx(expected)


def test_params_by_symbol_or_by_name():
    for params in ({a: 2}, {"a": Rational(2)}, {sp.Symbol("a", real=True): np.float32(2)}):
        assert derive(-a * x, x**2 / 2, -a, params=params).params == {a: 2.0}
    assert derive(-a * x, x**2 / 2, -a).params == {a: None}


def test_one_name_is_one_variable():
    method = derive(-x, sp.Symbol("x", real=True) ** 2 / 2, -1)
    assert method.params == {}
    assert method.discrete_gradient[0].subs({method.y[0]: 1, method.z[0]: 2}) == Rational(3, 2)


@pytest.mark.parametrize(
    ("V", "rate"),
    [
        (Abs(x) ** 3, 12),
        (Abs(sp.log(x)) ** 3, 3 * sp.log(2) ** 2 / 2),
        (sign(x) * x, 1),
        (sign(x - 1) * (x - 1) ** 2, 2),
        (Heaviside(x) * x**2, 4),
        (sp.real_root(x, 3) ** 4, 4 * sp.cbrt(2) / 3),
        (sp.SingularityFunction(x, 1, 3), 3),
        (sp.airyai(x), sp.airyaiprime(2)),
        (sp.erfi(x), 2 * sp.exp(4) / sp.sqrt(sp.pi)),
        (sp.interpolating_spline(3, x, range(6), [k**3 for k in range(6)]), 12),
    ],
    ids=str,
)
def test_variables_are_real_and_kinks_are_allowed(V, rate):
    method = flow(V)
    g = method.discrete_gradient[0].subs(method.z[0], x).subs(x, 2)
    assert not method.f.has(sp.DiracDelta, sp.re, sp.im)
    assert float(g) == pytest.approx(float(rate), rel=1e-14)


def test_f_is_checked_to_the_precision_that_was_typed():
    V = x**2 / 6 + x**3 / 6 + x / 10
    assert derive(-(1 / 3) * x - 0.5 * x**2.0 - 0.1, V, -1).states == (x,)
    for f in (-0.3333333 * x - x**2 / 2 - 0.1, -V.diff(x) + Rational(1, 10**30)):
        with pytest.raises(DerivationError, match="f is not L grad V"):
            derive(f, V, -1)


@pytest.mark.parametrize(
    "V",
    [
        Heaviside(x),
        sp.floor(x),
        sp.Mod(x, 1),
        sign(x) * (x + 1),
        Piecewise((x**2, x < 1e4), (x**2 + 1, True)),
        Piecewise((x**2 + 1, Abs(x - 2) < 0.01), (x**2, True)),
        Piecewise((4 * (x**-12 - x**-6), x < 2.5), (0, True)),
        Piecewise((x**2, x < a), (x, True)),
    ],
    ids=str,
)
def test_a_V_that_jumps_is_refused(V):
    with pytest.raises(DerivationError, match="jumps"):
        derive(None, V, -1, states=[x])


@pytest.mark.parametrize(
    ("f", "V", "L", "options", "message"),
    [
        (None, sp.Function("g")(x) + x, -1, {}, r"g\(x\) is an undefined function"),
        (None, sp.I * x**2, -1, {}, "constant I is complex"),
        (None, 10**400 * x**2, -1, {}, "outside the range of a double"),
        (None, x**2, -1, {"forcing": sp.DiracDelta(t - 1), "time": t}, "is an impulse"),
        (None, sp.oo * x, -1, {}, "constant oo"),
        (None, sp.polylog(3, x), -1, {}, "polylog has no compiled form"),
        (None, sp.Integral(sp.tanh(y), (y, 0, x)), -1, {}, r"\.doit\(\)"),
        (x, sp.besselj(x, 1), -1, {"states": [x]}, "derivative of besselj in argument 1"),
        ([p, q], ENERGY, J, {}, r"f\[1\], the rate of p, differs by 2\*q"),
        ([p, -q], ENERGY, sp.eye(3), {}, "L is 3x3, but the system has 2 states"),
        ([p, -q], ENERGY, [[0, 1]], {}, "L is 1x2"),
        ([p, -q], ENERGY, [[0, 1], [-1]], {}, r"lengths \[1, 2\]"),
        ([p, -q], ENERGY, J, {"states": [q]}, "f has 2 and states has 1"),
        ([p, -q], ENERGY, J, {"states": [q, q]}, "q occurs twice"),
        ([p, -q], ENERGY, J, {"states": {q, p}}, "has no order"),
        ([p, -q], ENERGY, J, {"states": [q, 2 * p]}, r"2\*p is not a symbol"),
        ([p, -q], [q, p], J, {}, "V must be one expression"),
        ([], ENERGY, J, {}, "f is empty"),
        ("-x", x**2 / 2, -1, {}, "strings are not parsed"),
        (sp.Eq(y, -x), x**2 / 2, -1, {}, "Give its right-hand side"),
        (lambda x: -x, x**2 / 2, -1, {}, "not the function"),
        (None, x**2 / 2, None, {}, "both None"),
        (-a * x, x**2 / 2, -a, {"params": {"aa": 1}}, "Did you mean 'a'"),
        (-a * x, x**2 / 2, -a, {"params": {a: float("nan")}}, "finite real number"),
        (-a * x, x**2 / 2, -a, {"params": {x: 1}, "states": [x]}, "x, which is not a parameter"),
        (
            [p, -q],
            ENERGY,
            J,
            {"L_tilde": lambda y, z, h: [[0, 2], [-1, 0]]},
            r"L_tilde\[0, 1\] = 2",
        ),
        ([p, -q], ENERGY, J, {"L_tilde": lambda y, z: J}, "raised TypeError"),
    ],
)
def test_refusals_name_the_cause(f, V, L, options, message):
    with pytest.raises(DerivationError, match=message):
        derive(f, V, L, **options)


def test_an_L_tilde_may_be_zero_over_zero_at_rest():
    def log_mean(y, z, h):
        return (y[0] - z[0]) / (sp.log(z[0]) - sp.log(y[0]))

    method = derive(-(x**2), x**2 / 2, -x, L_tilde=log_mean)
    assert method.order == 2
