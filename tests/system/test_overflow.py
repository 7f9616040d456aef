"""The forms that compiled code uses are equal to those that were typed."""

import pytest
import sympy as sp
from sympy import cosh, exp, log, sinh, sqrt

from dgsym import derive
from dgsym.graph.precise import is_real, sample_points
from dgsym.system.rewrite.overflow import without_overflow

x, y, a = sp.symbols("x y a", real=True)


@pytest.mark.parametrize(
    "V",
    [
        log(exp(x) + a * exp(-y) + 2),
        log(1 + exp(x - y)) ** 2,
        log(cosh(x) * cosh(y) + 1),
        log(sinh(x) / y),
        log(sp.sech(a * x)) + log(1 + 3**y),
        sinh(x) / (exp(x) - exp(y)),
        x / (a * exp(y) - a),
        (1 - exp(-x)) ** 2 / sqrt(1 + exp(y)),
        (exp(x) + cosh(y)) ** -a,
        (exp(x) - 2) ** 21,
        y / (1 + sp.Max(exp(x), 2)),
    ],
    ids=str,
)
def test_rewriting_keeps_the_value_and_the_domain(V):
    system = derive(None, V, -1, states=[x, y])._derivation.scheme.system
    rewritten, compared = without_overflow(system).V, 0
    for point in sample_points(8):
        assert is_real(point(rewritten)) == is_real(point(system.V))
        if is_real(point(system.V)):
            assert abs(point(rewritten) / point(system.V) - 1) < 1e-30
            compared += 1
    assert compared >= 3
