"""Whole arrays as states and parameters, with dense and sparse defaults."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

from dgsym import DerivationError, Event, derive
from dgsym.graph.nodes import Kind
from dgsym.system.record import Array

i, j = sp.symbols("i j", integer=True)
y, b = sp.Symbol("y"), sp.IndexedBase("b")


def arrays_of(method):
    return method._derivation.scheme.system.symbols.arrays


def quadratic(form, n):
    """x, and x^T W x in one of its spellings."""
    x, W, span = sp.MatrixSymbol("x", n, 1), sp.MatrixSymbol("W", n, n), (0, n - 1)
    if form in ("trace", "entry", "matrix"):
        whole = x.T * W * x
        return x, sp.Trace(whole) if form == "trace" else whole[0] if form == "entry" else whole
    x, W = sp.IndexedBase("x", shape=n), sp.IndexedBase("W")
    if form == "rows":
        return x, sp.Sum(x[i] * sp.Sum(W[i, j] * x[j], (j, *span)), (i, *span))
    return x, sp.Sum(W[i, j] * x[i] * x[j], (i, *span), (j, *span))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("form", ["trace", "entry", "matrix", "rows", "sum"])
def test_a_quadratic_form_has_the_gradient_of_its_default(form, is_sparse):
    n, random = 21, np.random.default_rng(0)  # enough terms to be left unevaluated
    weights = random.integers(1, 9, (n, n)) * (random.random((n, n)) < 0.7)
    x, V = quadratic(form, n)
    default = scipy.sparse.csr_array(weights) if is_sparse else weights
    method = derive(None, -2 * V, -1, states=x, params={"W": default})
    point = random.integers(-9, 9, n)
    values = dict(method.params) | dict(zip(method.states, point, strict=True))
    rates = [float(rate.xreplace(values)) for rate in method.f]
    assert rates == (2 * (weights + weights.T) @ point).tolist()
    W, defaults = arrays_of(method)["W"], list(method.params.values())
    assert (W.shape, W.sparse) == ((n, n), is_sparse)
    assert len(defaults) == (np.count_nonzero(weights) if is_sparse else n * n)
    assert [defaults[k] for k in W.places.values()] == weights.flat[list(W.places)].tolist()


@pytest.mark.parametrize("form", ["trace", "sum"])
def test_a_sparse_matrix_is_never_written_out_in_full(form):
    n = 1000  # n * n is past the limit on terms
    x, V = quadratic(form, n)
    assert len(derive(None, V, -1, states=x, params={"W": scipy.sparse.eye(n)}).params) == n


def test_places_shapes_and_their_pickle():
    x, W = sp.MatrixSymbol("x", 2, 1), sp.MatrixSymbol("W", 2, 2)
    V = b[1] * W[0, 1] * x[0] ** 2 + x[1] ** 2 + W[1, 1] * y + sp.IndexedBase("c")[2] * y**2
    params = {b: [1, 2, 3], W: scipy.sparse.csr_array([[0, 4], [5, 0]])}
    method = derive(None, V, -1, states=[y, x[1], x[0]], params=params)
    expected = {
        "x": Array(Kind.STATE, (2, 1), {0: 2, 1: 1}),
        "W": Array(Kind.PARAMETER, (2, 2), {1: 0, 2: -1}, sparse=True),
        "b": Array(Kind.PARAMETER, (3,), {1: 1}),
        "c": Array(Kind.PARAMETER, (3,), {2: 2}),
    }
    assert arrays_of(method) == expected == arrays_of(pickle.loads(pickle.dumps(method)))


def test_a_pickle_keeps_the_order_of_a_long_sum():
    x, V = quadratic("trace", 52)
    method = derive(None, V + sp.Sum(x[i, 0] ** 4, (i, 0, 51)), -1, states=x)
    restored = pickle.loads(pickle.dumps(method))
    assert restored._derivation.scheme.system.V is method._derivation.scheme.system.V


def test_a_reset_may_name_a_whole_array():
    x = sp.MatrixSymbol("x", 2, 1)
    method = derive(None, x.T * x, -1, events=Event(x[0] - 1, reset={x: -x}))
    system = method._derivation.scheme.system
    assert system.events[0].reset == {0: -system.y[0], 1: -system.y[1]}


@pytest.mark.parametrize("form", ["trace", "sum"])
@pytest.mark.parametrize(
    "default", [[1.0], np.ones(9), np.ones((3, 2)), [[1, 2, 3], [1], [2]], scipy.sparse.eye(2)]
)
def test_a_default_of_the_wrong_shape(form, default):
    x, V = quadratic(form, 3)
    with pytest.raises(DerivationError, match=r"params\['W'\] has the shape .* needs .*\(3, 3\)"):
        derive(None, V, -1, states=x, params={"W": default})


def test_arrays_and_scalars_share_a_list_of_states():
    q, p, s = sp.MatrixSymbol("q", 2, 1), sp.IndexedBase("p", shape=2), sp.Symbol("s")
    pair = sp.symbols("c0 c1")
    V = sp.Trace(q.T * q) + s**2 + p[0] ** 2 + p[1] ** 2 + pair[0] ** 2 + pair[1] ** 2
    f = [-2 * s, -2 * q, -2 * p[0], -2 * p[1], -2 * sp.Matrix(pair)]
    method = derive(f, V, -1, states=[s, q, p, pair])
    assert method.states == (s, q[0, 0], q[1, 0], p[0], p[1], *pair)
    with pytest.raises(DerivationError, match="occurs twice"):
        derive(None, V, -1, states=[q, s, q])
    with pytest.raises(DerivationError, match="has no shape"):
        derive(None, V, -1, states=[q, sp.IndexedBase("p")])


@pytest.mark.parametrize("shape", [None, 2])
def test_one_number_is_the_default_of_a_whole_array(shape):
    x, k = sp.MatrixSymbol("x", 2, 1), sp.IndexedBase("k", shape=shape)
    method = derive(None, k[0] * x[0] ** 2 + k[1] * x[1] ** 2, -1, states=x, params={k: 3})
    assert method.params == {k[0]: 3, k[1]: 3}
    assert method._derivation.scheme.system.symbols.arrays["k"].shape == (2,)
    assert pickle.loads(pickle.dumps(method)).source() == method.source()


@pytest.mark.parametrize("key", [sp.IndexedBase("x", shape=2), sp.IndexedBase("x"), "x"])
def test_one_expression_resets_a_whole_array(key):
    x, s = sp.IndexedBase("x", shape=2), sp.Symbol("s")
    V, event = x[0] ** 2 + x[1] ** 2 + s**2, Event(s - 1, reset={key: 2 * s})
    system = derive(None, V, -1, states=[s, x], events=event)._derivation.scheme.system
    assert system.events[0].reset == {1: 2 * system.y[0], 2: 2 * system.y[0]}
