"""The slips of a first session each get a message with the cause and the fix."""

import pickle

import pytest
import sympy as sp
from sympy import cos, log, sin

from dgsym import DerivationError, derive

q, p, a, t, S, I, beta, gamma = sp.symbols("q p a t S I beta gamma")  # noqa: E741
J = [[0, 1], [-1, 0]]
SWING, ENERGY = [p, -sin(q)], p**2 / 2 - cos(q)
DRIVEN, PUSH = [p, cos(t) - sin(q)], [0, cos(t)]
SIR = [-beta * S * I, beta * S * I - gamma * I, gamma * I]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((DRIVEN, ENERGY, J), {"forcing": PUSH}, "Pass time=t; or.*default in params"),
        ((DRIVEN, ENERGY, J), {"time": t}, r"differs by cos\(t\).*forcing=\["),
        ((SWING, ENERGY, J), {"states": [p, q]}, r"order of states=\[p, q\]"),
        (([p, -sin(q) - a * p], p**2 / 2 + cos(q)), {}, "may not fit f.*may lack a state"),
        ((SIR, S + I - gamma / beta * log(S)), {}, "may not fit f.*may lack a state"),
        ((SWING, ENERGY, [-1, -2]), {}, r"L is 2x1.*sp\.diag"),
    ],
)
def test_the_message_names_the_fix(arguments, options, message):
    with pytest.raises(DerivationError, match=message):
        derive(*arguments, **options)


def test_a_t_that_is_not_the_time_is_accepted():
    assert derive(DRIVEN, ENERGY, J, forcing=PUSH, params={t: 2}).params == {t: 2}
    assert derive(None, t**2, -1, forcing=cos(t)).states == (t,)
    assert derive(None, t * q**2, -1, states=[q], forcing=1).params == {t: None}
    Q = sp.Function("q")(t)
    assert derive(None, Q**2, -1, forcing=cos(Q)).states == (Q,)


def test_L_may_be_left_out():
    assert derive(SWING, ENERGY).L == sp.Matrix(J)


def test_a_method_points_to_its_stepper():
    method = pickle.loads(pickle.dumps(derive(SWING, ENERGY)))
    for name in ("solve", "solve_batch", "step"):
        with pytest.raises(AttributeError, match=rf"compile\(\)\.{name}\("):
            getattr(method, name)
    with pytest.raises(AttributeError, match="'Method' object has no attribute 'other'"):
        _ = method.other


def test_a_source_is_not_absorbed_into_a_found_L():
    with pytest.raises(DerivationError, match="forcing="):
        derive(DRIVEN, ENERGY, states=[q, p], time=t)
