"""Tidying keeps a formula's value, never lengthens it, and knows what is too large to try."""

import random

import pytest
import sympy as sp

from dgsym.graph.to_sympy import is_small, tidy

X = sp.symbols("x:6")


def random_formula(draws, depth):
    if depth == 0:
        return draws.choice(
            [*X[:3], sp.Rational(draws.choice([-3, -1, 1, 2]), draws.randint(1, 3))]
        )
    u, v = (random_formula(draws, depth - draws.randint(1, min(2, depth))) for _ in range(2))
    forms = [u + v, u - v, u + v / 2, u * v, u**2 - v, u / (1 + v**2), sp.sqrt(2 + u**2) * v]
    return draws.choice([*forms, sp.sin(u) + v, 0.5 * u + v])


@pytest.mark.parametrize("seed", range(40))
def test_the_value_is_kept(seed):
    formula = random_formula(random.Random(seed), 4)
    tidied, point = tidy(formula), dict(zip(X, [0.3, -1.1, 0.8], strict=False))
    assert float(tidied.subs(point)) == pytest.approx(float(formula.subs(point)), rel=1e-11)
    assert sp.count_ops(tidied) <= sp.count_ops(formula)


def test_sums_of_fractions_and_towers_of_powers_are_not_small():
    assert not is_small(sum(1 / (1 + X[i] ** 2 + X[i - 1] * X[i - 2]) for i in range(6)))
    assert not is_small((((X[0] + 1) ** 16 + 1) ** 16 + 1) ** 16)
