"""L is found through switches, pulses and inputs, and loses none of them."""

import numpy as np
import pytest
import sympy as sp

from dgsym import derive

t, q, p, r, D, R = sp.symbols("t q p r D R")
u = sp.Function("u")(t)
# Each with two times at which it differs, for D = 0.3.
SWITCHES = [
    (sp.Piecewise((0, sp.Mod(t, 1e-5) < D * 1e-5), (1, True)), 1e-6, 9e-6),
    (sp.Piecewise((1, (t > 1e3) & (t <= 1e3 + D)), (0, True)), 0, 1000.1),
    (sp.Heaviside(sp.sin(t) - D), 0, 1),
    ((1 + sp.sign(sp.frac(t) - D)) / 2, 0.1, 0.9),
    (sp.floor(t / D) ** 2, 0.1, 0.7),
    (sp.Heaviside(u - sp.Mod(t, 1)), 0.1, 0.9),
    (1 + sp.tanh(10 * (t - 100)), 0, 200),
    (1 / (1 + sp.exp(5.5 * (t - 100.5))), 0, 120),
    (sp.exp(-((t - 50.5) ** 2)), 0, 50),
    (1 + sp.erf(t - 1e3), 0, 2e3),
]


@pytest.mark.parametrize(("switch", "early", "late"), SWITCHES, ids=str)
@pytest.mark.parametrize("model", ["converter", "damper", "epidemic"])
def test_the_found_L_follows_a_switch(model, switch, early, late):
    f, V, forcing = {
        "converter": (
            [(5 - switch * p) / 1e-4, (switch * q - p / 10) / 1e-5],
            1e-4 * q**2 + 1e-5 * p**2,
            [5e4, 0],
        ),
        "damper": ([p, -q - (0.5 + switch) * p], q**2 + p**2, [0, 0]),
        "epidemic": ([-switch * q * p, switch * q * p - 0.3 * p, 0.3 * p], q + p + r, [0, 0, 0]),
    }[model]
    states = [q, p, r][: len(f)]
    method = derive(f, V, states=states, forcing=forcing, time=t)
    assert method._derivation.scheme.system.L_origin == "found" and method.condition == sp.true
    found = method.L * sp.Matrix([V]).jacobian(states).T + sp.Matrix(forcing)
    for time in (early, late):
        values = [sp.Matrix(v).subs(u, 0.5).subs({q: 1, p: 2, D: 0.3, t: time}) for v in (found, f)]
        np.testing.assert_allclose(*np.array(values, float), rtol=1e-13, atol=1e-100)


def test_a_damper_that_is_switched_on_has_a_condition_on_its_parameter():
    method = derive([p, -q - R * sp.Heaviside(t - D) * p], (q**2 + p**2) / 2, states=[q, p], time=t)
    assert [bool(method.condition.subs({t: 2, D: 1, R: value})) for value in (1, -1)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("field", [u, sp.Heaviside(t - D)])
@pytest.mark.parametrize("damping", [0, sp.Rational(1, 20)])
def test_a_spin_in_a_field_that_varies_has_an_L_that_does_not(field, damping):
    m, V = sp.Matrix([q, p, r]), -(r**2) / 40 - field * r - q / 1000
    gradient = sp.Matrix([V]).jacobian(m).T
    f = ((m.hat() + damping * m.hat() ** 2) * gradient).expand()
    method = derive(f, V, states=[q, p, r], time=t)
    assert not method.L.has(t) and (method.L * gradient - f).expand().is_zero_matrix


@pytest.mark.parametrize("wall", [sp.Max(0, -D - q) ** 2, (sp.Abs(q - D) + q - D) ** 2])
def test_friction_is_found_beside_a_wall_as_sympy_differentiates_it(wall):
    V = p**2 / 2 + q**4 / 4 + 50 * wall - u * q
    force = -V.subs(q, real := sp.Dummy(real=True)).subs(D, edge := sp.Dummy(real=True)).diff(real)
    method = derive([p, force.subs({real: q, edge: D}) - R * p], V, states=[q, p], time=t)
    assert method.L == sp.Matrix([[0, 1], [-1, -R]])
