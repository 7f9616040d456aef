"""Bounds against dense sampling."""

import numpy as np
import pytest
import sympy as sp

from dgsym.graph import functions as fn
from dgsym.graph.from_sympy import Converter
from dgsym.graph.intervals import Enclosure
from dgsym.graph.nodes import ZERO, Kind, slope, var
from tests.graph.doubles import evaluate

x, a = sp.symbols("x a")
X, A, START, END = var(Kind.TIME), var(Kind.PARAMETER), var(Kind.SLOT, 0), var(Kind.SLOT, 1)
NAMES = "exp log sqrt sin cos tan sinh cosh tanh sech asin acos atan asinh acosh atanh asec acsc "
NAMES += "asech acoth erf erfc Abs floor sign"
TIGHT = [getattr(sp, name)(x) for name in NAMES.split()]
TIGHT += [x**2, x**3, 1 / x, a * x, x**a, x**18, x**-17, 2**x, x**0.3, sp.Max(x, a), sp.atan2(a, x)]
LOOSE = [x * sp.sin(x), x**2 - 2 * x, sp.sin(x) / (2 + x), x**x, sp.atan2(sp.sin(x), x), sp.sinc(x)]
LOOSE += [sp.Piecewise((x, (x < 1) & (x > -2)), (sp.sqrt(x), True)), sp.Mod(x, 0.7) - x, x + 1 / x]
LOOSE += [sp.besselj(a, 3 * x), sp.gamma(x), sp.fresnels(2 * x), sp.Ei(x), sp.beta(x + 7, 8 - x)]
LOOSE += [sp.atan(sp.tan(x)) + x, sp.LambertW(x), sp.polygamma(1, x)]
convert = Converter({x: X, a: A})
CASES = [(str(e), convert(e), e in TIGHT) for e in TIGHT + LOOSE]
CASES += [(f.code, f(X), True) for f in (fn.log1p, fn.expm1, fn.logcosh, fn.entropy1p)]
CASES += [("entropy", fn.entropy(X, A), True), ("slope", slope(fn.sin(START), ZERO, X, X), False)]


@pytest.mark.parametrize(("name", "node", "tight"), CASES, ids=[case[0] for case in CASES])
def test_bounds_hold_and_close_up(name, node, tight):
    draws = np.random.default_rng(0)
    start, width = draws.uniform(-5, 5, 600), 10 ** draws.uniform(-7, 0.7, 600)
    known = {START: start, END: start + width, A: draws.choice([-2, -0.5, 1.5, 2, 3], 600)}
    bounds = (evaluate(part, known) for part in Enclosure(X, START, END)(node))
    low, high, valid, void, _ = np.broadcast_arrays(*bounds, start)
    values = evaluate(node, {X: np.linspace(start, start + width, 201), A: known[A]})
    least, most = values.min(axis=0), values.max(axis=0)
    rounding = 1e-8 * (abs(least) + abs(most))
    assert ((low - rounding <= least) & (most <= high + rounding))[valid].all()
    assert np.isnan(values[:, void]).all()
    short = width < 1e-5
    assert (valid | void)[short].all()
    assert (high - low <= 1e-2 * (1 + abs(most)))[short & valid].all()
    if tight:
        assert (high - low <= 1.02 * (most - least) + rounding)[valid].all()
