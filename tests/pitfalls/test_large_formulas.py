"""A long formula arrives, or is refused as too large."""

import numpy as np
import pytest
import sympy as sp

from dgsym import DerivationError, derive
from dgsym.graph.bracket import DividedDifference
from dgsym.graph.from_sympy import Converter
from dgsym.graph.nodes import Kind, var
from tests.graph.doubles import evaluate
from tests.support import method_of

x = sp.symbols("x:12")


class Reader(Converter):
    def _function(self, expr):
        if isinstance(expr, DividedDifference):
            return self(expr.doit(deep=False))
        return super()._function(expr)


@pytest.mark.parametrize(
    "build",
    [
        lambda: method_of("double_pendulum", order=4),
        lambda: derive(None, sp.Max(*x, evaluate=False), -1, states=x),
    ],
    ids=["double pendulum", "Max"],
)
def test_a_long_jacobian_is_the_derivative_of_the_residual(build):
    method = build()
    symbols = [*method.unknowns, *method.y, *method.params, method.h]
    nodes = [var(Kind.STATE, i) for i in range(len(symbols))]
    convert = Reader(dict(zip(symbols, nodes, strict=True)))
    point, count = np.random.default_rng(3).uniform(0.1, 0.4, len(nodes)), len(method.unknowns)
    point[:count], row = np.linspace(0.5, 0.9, count), count - 1  # each move crosses a kink of Max
    moves = 1e-6 * np.eye(len(nodes))[:, :count]
    ahead, behind = (
        evaluate(convert(method.residual[row]), dict(zip(nodes, point[:, None] + d, strict=True)))
        for d in (moves, -moves)
    )
    at = dict(zip(nodes, point, strict=True))
    rates = [evaluate(convert(method.jacobian[row, j]), at) for j in range(count)]
    assert np.count_nonzero(rates) > 1
    assert rates == pytest.approx((ahead - behind) / 2e-6, abs=1e-7)


def test_the_jacobian_at_order_8_is_refused_and_not_waited_for():
    with pytest.raises(DerivationError, match="too large to write out"):
        method_of("double_pendulum", order=8).jacobian  # noqa: B018


def test_a_formula_past_the_limit_is_refused():
    lines = (k * x[0] - k * k + x[1] ** 2 * (k % 3) for k in range(18))
    method = derive(None, sp.Max(*lines, evaluate=False), -1, states=x[:2])
    for name in ("discrete_gradient", "residual", "jacobian"):
        with pytest.raises(DerivationError, match="too large to write out"):
            getattr(method, name)
    assert "Guarantee" in repr(method) and "Guarantee" in method.latex()
