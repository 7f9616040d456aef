"""Inputs that would keep sympy busy for hours: each is refused at once, or derived at once."""

import itertools

import pytest
import scipy.sparse
import sympy as sp

from dgsym import DerivationError, derive

x, a, i, j = sp.symbols("x a i j")
u = sp.IndexedBase("u")


def nested(depth, step):
    expr = x
    for _ in range(depth):
        expr = step(expr)
    return expr


def sine(expr):
    return sp.sin(expr, evaluate=False)


def form(n, of=lambda A: A):
    v = sp.MatrixSymbol("v", n, 1)
    return v.T * of(sp.MatrixSymbol("A", n, n)) * v


TOO_LARGE = {
    "deep": (lambda: {"V": nested(3000, sine)}, "200 deep"),
    "doubling": (
        lambda: {"V": nested(40, lambda e: sp.Add(e, sine(e), evaluate=False))},
        "5,000,000 symbols",
    ),
    "long sum": (lambda: {"V": sp.Sum(u[i] ** 2, (i, 0, 10**30))}, "500,000 terms"),
    "triangular sum": (lambda: {"V": sp.Sum(u[j], (j, 0, i), (i, 0, 5000))}, "500,000 terms"),
    "dense form": (lambda: {"V": form(3000)}, "500,000 terms"),
    "inverse": (lambda: {"V": form(8, sp.Inverse)}, "more than 4 rows"),
    "determinant": (lambda: {"V": sp.Determinant(sp.MatrixSymbol("A", 9, 9))}, "more than 4 rows"),
    "factorial": (lambda: {"V": x * sp.factorial(10**9, evaluate=False)}, "range of a double"),
    "many states": (lambda: {"states": sp.IndexedBase("u", shape=(10**9,))}, "100,000 states"),
    "endless states": (lambda: {"states": itertools.repeat(x)}, "100,000 states"),
    "large L": (lambda: {"L": scipy.sparse.eye(10**6)}, "100,000 states"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_past_a_limit(name):
    arguments, message = TOO_LARGE[name]
    with pytest.raises(DerivationError, match=message):
        derive(**{"f": None, "V": x**2, "L": -1} | arguments())


@pytest.mark.parametrize("V", [nested(190, sine), x ** (10**30), nested(5, sp.exp)], ids=range(3))
def test_hard_for_sympy_but_within_the_limits(V):
    method = derive(None, V, -1)
    assert (method.order, method.condition) == (2, sp.true)


def test_the_search_for_L_is_bounded():
    s = sp.symbols("s:5")
    rate = sum(1 / (1 + s[k] ** 2 + s[k - 1] * s[k - 2] + a * s[k - 3]) for k in range(5))
    f = [(1 + sum(s)) ** 16 - state * rate for state in s]
    assert derive(f, sum(state**2 for state in s), None, states=s).condition.has(a)
    assert derive(-(x ** (10**30 + 1)), x**2, None).conservative is False
