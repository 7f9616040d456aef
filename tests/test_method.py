"""A Method is immutable, and survives pickling."""

import copy
import pickle

import pytest
import sympy as sp

import dgsym
from tests.support import method_of

q, p, a, t = sp.symbols("q p a t")
V, L = q**4 + q * p + p**2, sp.Matrix([[0, 1 + q**2], [-1 - q**2, -a]])


def test_nothing_can_be_changed():
    method = method_of("duffing")
    for name in ("order", "V", "residual", "something_new"):
        with pytest.raises(AttributeError):
            setattr(method, name, 1)
    with pytest.raises(TypeError):
        method.jacobian[0, 0] = 5
    method.params.clear()
    assert list(method.params.values()) == [0.1, 100]


def test_later_changes_to_the_input_do_not_reach_it():
    matrix, params = L.copy(), {a: 0.5}
    method = dgsym.derive(None, V, matrix, states=[q, p], params=params)
    matrix[1, 1], params[a] = 7, 7
    assert (method.L, method.params) == (L, {a: 0.5})


@pytest.mark.parametrize(
    "options",
    [
        {"params": {a: 0.25}},
        {"gradient": "gonzalez", "L_tilde": "predictor"},
        {"coordinate_order": [p, q]},
        {"order": 4},
        {"forcing": [0, sp.sin(t)], "time": t},
        {"L_tilde": lambda y, z, h: L.subs(q, z[0]) * (1 + h * sp.sin(z[1]) / z[1])},
    ],
    ids=lambda options: "+".join(options),
)
def test_a_pickled_method_is_the_same_method(options):
    method = dgsym.derive(None, V, L, states=[q, p], **options)
    restored = pickle.loads(pickle.dumps(method))
    assert restored.source() == method.source()
    assert (restored.residual, restored.params) == (method.residual, method.params)


def test_functions_of_time_and_a_found_L_survive_copying():
    x = sp.Function("x")(t)
    method = dgsym.derive([x.diff(t), -x], x**2 + x.diff(t) ** 2, None, states=[x, x.diff(t)])
    assert repr(pickle.loads(pickle.dumps(method))) == repr(copy.deepcopy(method)) == repr(method)
