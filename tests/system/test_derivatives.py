"""No unevaluated derivative and no impulse is read as zero, wherever it stands."""

import pytest
import sympy as sp
from sympy import Derivative, DiracDelta, Heaviside

from dgsym import DerivationError, Event, derive, from_lagrangian

t, q, k = sp.symbols("t q k")
x, u = sp.Function("x")(t), sp.Function("u")(t)
v = x.diff(t)
SPRING = v**2 / 2 - x**2 / 2
TIMED = {"states": [q], "time": t}
PLACES = {
    "f": lambda e: derive(-2 * q + e, q**2, -1, forcing=e, **TIMED),
    "V": lambda e: derive(None, q**2 + q * e, -1, **TIMED),
    "L": lambda e: derive(None, q**2, -1 - e**2, **TIMED),
    "forcing": lambda e: derive(None, q**2, -1, forcing=e, **TIMED),
    "event": lambda e: derive(None, q**2, -1, events=q - e, **TIMED),
    "reset": lambda e: derive(None, q**2, -1, events=Event(q - 1, reset={q: e}), **TIMED),
    "lagrangian": lambda e: from_lagrangian(SPRING + e * x, [x]),
    "damping": lambda e: from_lagrangian(SPRING, [x], damping=(1 + e**2) * v**2),
    "forces": lambda e: from_lagrangian(SPRING, [x], forces=[e]),
}
each_place = pytest.mark.parametrize("place", PLACES)


@each_place
@pytest.mark.parametrize(
    "impulse",
    [
        DiracDelta(t - 1),
        1e-18 * DiracDelta(t - 1e-9) + 0.5 * t,
        Derivative(Heaviside(t - 1), t),
        sp.floor(t / 2).diff(t),
        Derivative(sp.Piecewise((0, t < 1), (t, True)), t),
        Derivative(sp.Abs(t - 1), t, 2),
        t * DiracDelta(t, 1),
    ],
    ids=str,
)
def test_an_impulse_is_refused(place, impulse):
    with pytest.raises(DerivationError, match="an impulse"):
        PLACES[place](impulse)


def test_also_where_only_f_or_a_constraint_has_it():
    for impulse in (DiracDelta(t - 1), DiracDelta(q - 1), sp.sign(q).diff(q)):
        with pytest.raises(DerivationError, match="an impulse"):
            derive(-2 * q + impulse, q**2, -1, **TIMED)
    with pytest.raises(DerivationError, match="an impulse"):
        derive(None, q**2 + k**2, -1, states=[q, k], constraints=[k - DiracDelta(q)])


@each_place
def test_the_rate_of_an_input_or_of_a_plain_state_is_refused(place):
    with pytest.raises(DerivationError, match="derivative of an input|not among the coordinates"):
        PLACES[place](Derivative(2 * u, t))
    if place not in ("lagrangian", "damping", "forces"):
        with pytest.raises(DerivationError, match="would hold the state q constant"):
            PLACES[place](Derivative(q**2, t))


@pytest.mark.parametrize(
    ("lazy", "plain"),
    [
        (Derivative(2 * x, t), 2 * v),
        (Derivative(t * sp.sin(x), t), sp.sin(x) + t * sp.cos(x) * v),
        (Derivative(sp.Abs(x) ** 3, t), 3 * sp.Abs(x) ** 2 * sp.sign(x) * v),
        (Derivative(x * v**2, v), 2 * x * v),
        (Derivative(Derivative(x**3, x), t), 6 * x * v),
        (sp.Subs(Derivative(k**2 * x, k), k, t), 2 * t * x),
        (((t - 1) * Heaviside(t - 1)).diff(t), Heaviside(t - 1)),
        (Derivative(sp.Piecewise((x, t < 1), (t * x, True)), t), None),
        (
            Derivative(x * Heaviside(x) + x * Heaviside(-2 * x), t),
            v * Heaviside(x) + v * Heaviside(-2 * x),
        ),
    ],
    ids=str,
)
def test_a_derivative_is_taken_along_the_motion(lazy, plain):
    plain = sp.Piecewise((v, t < 1), (t * v + x, True)) if plain is None else plain
    method = from_lagrangian(SPRING, [x], events=Event(lazy + x, reset={v: lazy}))
    event = method._derivation.scheme.system.typed.events[0]
    assert sp.expand(event.expression - plain - x) == 0
    assert sp.expand(event.reset[v] - plain) == 0


def test_partial_derivatives_may_stay_unevaluated_in_f():
    V = k**2 / 2 + sp.Abs(q) ** 3
    assert derive([Derivative(V, k), -Derivative(V, q)], V, None, states=[q, k]).conservative
    assert derive([k, Derivative(k**2, q)], k**2 / 2, [[0, 1], [-1, 0]], states=[q, k]).conservative


def test_a_kink_in_a_rayleigh_function_is_dry_friction():
    method = from_lagrangian(SPRING, [x], damping=sp.Piecewise((v, v > 0), (-v, True)))
    system = method._derivation.scheme.system
    force = system.symbols.expression(system.forcing[1])
    assert [force.subs(v, speed) for speed in (2, -2)] == [-1, 1]
