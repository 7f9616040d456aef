"""Whole arrays as parameters and states, at run time."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import dgsym
from tests.support import FAMILIES, each_kind, tight

i, j = sp.symbols("i j", integer=True)


@cache
def linear(n, family="order 8"):
    """x' = b - (W + W^T) x / 2."""
    x, W, b = sp.MatrixSymbol("x", n, 1), sp.MatrixSymbol("W", n, n), sp.MatrixSymbol("b", n, 1)
    options = dict(states=x, params={b: np.zeros(n)}, **FAMILIES[family])
    return dgsym.derive(None, x.T * W * x / 2 - b.T * x, -1, **options).compile()


def weights(n, seed=0):
    return np.eye(n) + np.random.default_rng(seed).uniform(-1, 1, (n, n)) / n


def flowed(W, x, b=0):
    W = (W + W.T) / 2
    rest = np.linalg.solve(W, b + 0 * x)
    return rest + expm(-W) @ (x - rest)


@each_kind
@pytest.mark.parametrize("n", [3, 18])
def test_matrices_change_between_runs(family, n):
    (options, error), x, b = tight(family), np.linspace(-1, 1, n), np.arange(n) / n
    for seed in (0, 1):
        params = {"W": weights(n, seed), sp.MatrixSymbol("b", n, 1): b[:, None] if seed else b}
        sol = linear(n, family).solve((0, 1), x, params=params, **options)
        assert sol["x"].shape == (n, 1, len(sol.t))
        assert_allclose(sol["x"][:, 0, -1], flowed(params["W"], x, b), atol=error)


@pytest.mark.parametrize("n", [3, 18])
def test_each_member_has_its_own(n):
    stack, x = np.array([weights(n, seed) for seed in range(n)]), np.linspace(-1, 1, n)
    params, options = {"W": stack, "b": np.ones(n)}, dict(rtol=1e-11, t_eval=[0.5, 1])
    batch = linear(n).solve_batch((0, 1), x, params=params, **options)
    assert batch["x"].shape == (n, n, 1, 2)
    assert_allclose(batch["x"][:, :, 0, -1], [flowed(W, x, 1) for W in stack], atol=1e-10)
    with ThreadPoolExecutor(2) as pool:
        swept = dgsym.sweep(linear(n), (0, 1), x, params=params, executor=pool, **options)
    assert_array_equal(swept["x"], batch["x"])
    pushed = linear(n).solve_batch((0, 1), x, params={"W": stack[0], "b": stack[1]}, **options)
    assert_allclose(pushed.y[..., -1], [flowed(stack[0], x, b) for b in stack[1]], atol=1e-10)


def test_one_number_fills_an_array():
    assert linear(3).rhs(0, [1, 2, 3], {"W": 2, "b": 0.5}).tolist() == [-11.5] * 3
    params = {"W": [np.eye(3), 2 * np.eye(3)], "b": 2}
    batch = linear(3).solve_batch((0, 1), np.zeros(3), params=params, rtol=1e-11)
    assert_allclose(batch.y[:, 1, 0], [2 - 2 * np.exp(-1), 1 - np.exp(-2)], rtol=1e-9)


def test_one_entry_overrides_its_array():
    name = next(name for name in linear(3).PARAMS if name.startswith("W"))
    assert linear(3).rhs(0, [1, 1, 1], {name: 5, "W": np.eye(3)}).tolist() == [-5, -1, -1]


@cache
def grid():
    """A 2 x 3 state, each entry of which decays at its own rate."""
    u, k = sp.IndexedBase("u", shape=(2, 3)), sp.IndexedBase("k", shape=(2, 3))
    V = sp.Sum(k[i, j] * u[i, j] ** 2 / 2, (i, 0, 1), (j, 0, 2))
    return dgsym.derive(None, V, -1, states=u, order=8).compile()


def test_a_state_with_two_axes():
    rates, start = np.arange(6.0).reshape(2, 3), np.arange(1.0, 7).reshape(2, 3)
    sol = grid().solve((0, 1), start, params={"k": rates}, rtol=1e-11)
    assert_allclose(sol["u"][..., -1], start * np.exp(-rates), rtol=1e-9)
    assert_array_equal(sol[sp.IndexedBase("u")[1, 0]], sol["u"][1, 0])
    batch = grid().solve_batch((0, 1), [start, 2 * start], params={"k": rates}, rtol=1e-11)
    assert_allclose(batch["u"][1, ..., 0], 2 * sol["u"][..., -1], rtol=1e-9)
    assert grid().lyapunov(start, {"k": rates}) == (rates * start**2).sum() / 2
    with pytest.raises(ValueError, match=r"y0 has shape \(3, 2\)"):
        grid().solve((0, 1), start.T, params={"k": rates})


def test_two_array_states_come_back_by_name():
    q, p = (sp.IndexedBase(name, shape=3) for name in "qp")
    V, L = sp.Sum((q[i] ** 2 + p[i] ** 2) / 2, (i, 0, 2)), np.kron([[0, 1], [-1, 0]], np.eye(3))
    sol = dgsym.derive(None, V, L, states=[q, p]).compile().solve((0, 2), [1, 2, 3, 0, 0, 0], h=2)
    assert_allclose(sol[q], [[1, 0], [2, 0], [3, 0]], atol=1e-15)
    assert_allclose(sol["p"], [[0, -1], [0, -2], [0, -3]], atol=1e-15)


@pytest.mark.parametrize("n", [4, 40])
def test_a_sparse_default_fixes_the_pattern(n):
    x, K = sp.MatrixSymbol("x", n, 1), sp.MatrixSymbol("K", n, n)
    band = scipy.sparse.diags_array([-1.0, 2.0, -0.5], offsets=[-1, 0, 1], shape=(n, n))
    stepper = dgsym.derive(None, x.T * K * x / 2, -1, states=x, params={K: band}, order=8).compile()
    start, dense = np.linspace(-1, 1, n), band.toarray()
    for given, scale in [(None, 1), (2 * band.tocoo(), 2), (3 * dense, 3), (band.tolil(), 1)]:
        sol = stepper.solve((0, 1), start, params=None if given is None else {K: given}, rtol=1e-11)
        assert_allclose(sol.y[:, -1], flowed(scale * dense, start), atol=1e-10)
    batch = stepper.solve_batch((0, 1), start, params={"K": [band, 2 * band]}, rtol=1e-11)
    assert_allclose(batch.y[1, :, 0], flowed(2 * dense, start), atol=1e-10)
    assert_allclose(stepper.rhs(0, start, {"K": 2}), -2.0 * (dense != 0) @ start, atol=1e-14)
    for wider in (np.ones((n, n)), scipy.sparse.eye_array(n, k=3)):
        with pytest.raises(ValueError, match="sparse default had none"):
            stepper.solve((0, 1), start, params={"K": wider})


@pytest.mark.parametrize("function", ["solve", "solve_batch"])
@pytest.mark.parametrize(
    ("params", "message"),
    [
        (None, "params lacks 'W'"),
        ({"W": np.eye(2)}, r"params\['W'\] has shape \(2, 2\), but it must have \(3, 3\)"),
        ({"W": np.ones(9)}, r"shape \(9,\)"),
        ({"W": []}, r"shape \(0,\)"),
        ({"W": [[1, 2, 3], [1]]}, r"params\['W'\] must hold real"),
        ({"W": np.full((3, 3), np.nan)}, "must be finite"),
        ({"W": scipy.sparse.eye_array(10**6)}, r"shape \(1000000, 1000000\)"),
        ({"WW": np.eye(3)}, "Did you mean 'W'"),
        ({"W": np.ones((2, 3, 3)), "b": np.ones((4, 3))}, "has shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_array_is_refused_by_name(function, params, message):
    with pytest.raises(ValueError, match=message):
        getattr(linear(3), function)((0, 1), [1, 2, 3], params=params)
