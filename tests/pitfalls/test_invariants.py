"""The report names the invariants of L, and says truly whether the method keeps them."""

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

from dgsym import derive
from dgsym.system.verify.invariants import casimirs
from tests.support import method_of

a, b, c, k = sp.symbols("a b c k")
SPIN = {"f": [-b, a, 0], "V": c, "states": [a, b, c]}


def found(method):
    return [list(map(method._symbols.expression, kind)) for kind in casimirs(method._system)]


def words(text):
    return " ".join(text.split())


def test_a_length_is_named_with_the_option_that_keeps_it():
    for text in (repr(derive(**SPIN)), derive(**SPIN)._repr_markdown_()):
        assert "This method lets it drift" in words(text)
        assert 'L_tilde="midpoint"' in text
    assert "keeps a**2 + b**2" in words(repr(derive(**SPIN)))
    for options in ({"L_tilde": "midpoint"}, {"order": 4}):
        assert "So does this method" in words(repr(derive(**SPIN, **options)))


def test_the_option_keeps_it():
    run = derive(**SPIN, L_tilde="midpoint").compile().solve((0, 10), [0.6, 0, 0.8], h=0.1)
    assert np.linalg.norm(run.y, axis=0) == pytest.approx(1, rel=1e-14)


def test_published_systems():
    body, kinetics = method_of("rigid_body"), method_of("replicator")
    assert found(body) == [[], [sum(m**2 for m in body.states)]]
    assert found(method_of("cahn_hilliard")) == [[sum(method_of("cahn_hilliard").states)], []]
    for method in (kinetics, method_of("mass_action")):
        for C in sum(found(method), []):
            assert sp.simplify(sp.Matrix([C]).jacobian(method.y) * method.L).is_zero_matrix
    assert found(method_of("mass_action"))[0]
    assert "Invariants" not in repr(method_of("duffing"))


def test_a_heavy_top_has_two():
    m, g = sp.Matrix(sp.symbols("m:3")), sp.Matrix(sp.symbols("g:3"))
    hat_m, hat_g = (sp.Matrix.hstack(*(v.cross(sp.eye(3)[:, i]) for i in range(3))) for v in (m, g))
    L = sp.BlockMatrix([[hat_m, hat_g], [hat_g, sp.zeros(3)]]).as_explicit()
    assert found(derive(None, m.dot(m) + g[2], L, states=[*m, *g])) == [[], [m.dot(g), g.dot(g)]]


def test_weights_may_be_parameters_and_a_branch_counts():
    d, V = sp.Matrix([1, -k]), a**2 + b**2
    assert found(derive(None, V, -(1 + a**2) * d * d.T, states=[a, b])) == [[k * a + b], []]
    leak = sp.diag(sp.Piecewise((1, abs(a - 50) < 1), (0, True)), 0)
    assert found(derive(None, V, -d * d.T - leak, states=[a, b])) == [[], []]


@pytest.mark.parametrize("leak", [0, 1e-6])
def test_the_total_of_a_large_system(leak):
    u = sp.symbols("u:200")
    L = scipy.sparse.diags_array(
        [0.1, 0.1, -0.2 - leak, 0.1, 0.1], offsets=[-199, -1, 0, 1, 199], shape=(200, 200)
    )
    method = derive(None, sum(x**4 for x in u), L, states=u)
    assert ("the sum of u0, u1, u2, ..., u199" in words(repr(method))) == (not leak)


def test_gonzalez_depends_on_units():
    method = method_of("duffing", gradient="gonzalez")
    assert all("depends on the units" in words(text) for text in (repr(method), method.latex()))
    assert "units" not in repr(method_of("duffing"))


def test_the_bracket_of_three_points_is_defined_where_it_is_used():
    assert "[a, b, c]" in derive(None, sp.exp(a), -1).latex()
    assert "[a, b, c]" not in derive(None, a**4, -1).latex()
