"""The looped code against the formulas that unrolled code is printed from, in high precision."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import dgsym
from dgsym.graph.nodes import var
from dgsym.graph.precise import Point, number
from dgsym.schemes import scheme as scheme_module
from dgsym.schemes.stage_equations import stage_residual
from tests.large import systems as s
from tests.slots import Slots

T, H = 0.3, 0.05
SHUFFLED = tuple(s.x[i] for i in np.random.default_rng(2).permutation(s.N))


def averaged(y, z, h):
    return sp.diag(*((old**2 + new**2) / 2 - 1 - h * old**2 for old, new in zip(y, z, strict=True)))


OPTIONS = {
    "default": {},
    "shuffled": {"coordinate_order": SHUFFLED},
    "symmetric": {"gradient": "symmetric-itoh-abe", "L_tilde": "midpoint"},
    "gonzalez": {"gradient": "gonzalez", "L_tilde": "end"},
    "avf": {"gradient": "avf", "L_tilde": "predictor"},
    "predictor": {"L_tilde": "predictor"},
    "custom": {"L_tilde": averaged},
    "order 4": {"order": 4},
    "order 6": {"order": 6},
}
COMMON = ["shuffled", "symmetric", "gonzalez", "avf", "order 4"]
CASES = [
    *((system, name) for system in (s.driven, s.polynomial_sums) for name in COMMON),
    *((s.functions_of_sums, name) for name in COMMON),
    *((s.quadratic_sums, name) for name in ("shuffled", "symmetric", "order 4")),
    *((s.network, name) for name in ("shuffled", "predictor", "custom")),
    *((system, "default") for system in (s.ring, s.mean_field, s.pushed_by_sums)),
    (s.conserving_ring, "order 6"),
]


def cases(chosen):
    ids = [f"{system.__name__}, {name}" for system, name in chosen]
    return pytest.mark.parametrize(("system", "name"), chosen, ids=ids)


@cache
def looped(system, name):
    method = dgsym.derive(**s.arguments(system), **OPTIONS[name])
    return method, Slots(method.compile(), T, s.start(), H)


def precisely(nodes, slots, **vectors):
    vectors |= {"y": s.start(), "p": slots.program.defaults, "t": [T], "h": [H]}
    values = {
        var(kind, i): number(float(v)) for kind in vectors for i, v in enumerate(vectors[kind])
    }
    return np.array([float(value.real) for value in map(Point(values=values), nodes)])


def conversions(derivation):
    """From the formulas' unknowns, a row for each Legendre mode, to the runtime's; and back."""
    if derivation.scheme.family is None:
        return np.ones((1, 1)), np.ones((1, 1))
    tableau = derivation.collocation.tableau
    modes = np.zeros((derivation.collocation.stages, tableau.width))
    modes[:, : len(tableau.b)] = np.array(tableau.modes.tolist(), float)
    return modes * tableau.constants["weights"], modes


@cases(CASES)
def test_residual_and_step_match_the_unrolled_formulas(system, name, monkeypatch):
    method, slots = looped(system, name)
    # For a function of long sums, the two average the gradient by different rules.
    if (system, name) != (s.functions_of_sums, "avf"):
        monkeypatch.setattr(scheme_module, "MOST_UNROLLED_STATES", s.N)
        method = dgsym.derive(**s.arguments(system), **OPTIONS[name])
    derivation = method._derivation
    staged, (to_shares, to_modes) = derivation.scheme.family, conversions(derivation)
    formulas = stage_residual(derivation.collocation) if staged else derivation.scheme.residual

    def in_modes(shares):
        return (to_modes @ shares.reshape(s.N, -1).T).ravel()

    guess = np.random.default_rng(3).uniform(-0.3, 0.3, len(formulas))
    residual = slots.residual((guess.reshape(-1, s.N).T @ to_shares).ravel())
    expected = precisely(formulas, slots, k=guess, d=guess[: s.N])
    np.testing.assert_allclose(in_modes(residual), expected, rtol=0, atol=2e-15)

    found = in_modes(slots.newton_step())
    assert np.abs(precisely(formulas, slots, k=found, d=found[: s.N])).max() < 1e-15
    if slots.program.has("solves_easy_steps"):
        np.testing.assert_allclose(in_modes(slots.solve_easy_step()), found, rtol=0, atol=1e-15)


@cases(CASES)
def test_energy_field_and_its_rounding(system, name):
    method, slots = looped(system, name)
    given, stepper, sizes = method._derivation.scheme.system, method.compile(), slots.field_size()
    V, *f = precisely([given.V, *given.f], slots)
    assert stepper.lyapunov(s.start()) == pytest.approx(V, rel=1e-15, abs=1e-15)
    assert (np.abs(stepper.rhs(T, s.start()) - f) <= 2 * np.finfo(float).eps * sizes).all()
    assert sizes.max() < 100 * np.abs(f).max()


@cases([case for case in CASES if not case[1].startswith("order")])
def test_factors_invert_the_derivative_of_the_residual(system, name):
    """At no move, where the parts that Newton's matrix leaves out vanish."""
    slots, direction = looped(system, name)[1], np.random.default_rng(4).uniform(-1, 1, s.N)
    image = (slots.residual(1e-6 * direction) - slots.residual(-1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(slots.newton_update(image), direction, rtol=0, atol=1e-6)


def test_collocation_inverts_a_linear_system_with_long_sums_at_once():
    slots = looped(s.quadratic_sums, "order 4")[1]
    update = slots.newton_update(slots.residual(0.0))
    assert np.abs(slots.residual(-update)).max() < 1e-15


@pytest.mark.parametrize("L", [0, -scipy.sparse.eye_array(s.N)], ids=["no L", "constant V"])
def test_empty_tables(L):
    V = s.a * (s.x[0] ** 2 if isinstance(L, int) else 1)
    method = dgsym.derive(None, V, L, states=s.x, forcing=[*range(s.N)], params={s.a: 1})
    np.testing.assert_allclose(method.compile().step(s.start(), 2), s.start() + 2 * np.arange(s.N))


@pytest.mark.parametrize(
    ("spring", "options"),
    [(lambda r: sp.exp(r) - r, {"order": 6}), (lambda r: sp.Max(r, 0) ** 2.5, {})],
    ids=["Toda", "Hertz"],
)
def test_a_pulse_runs_into_a_chain_at_rest(spring, options):
    """The tiny states ahead of the front must not make Newton's method give up an easy step."""
    q, p = sp.symbols("q:16"), sp.symbols("p:16")
    V = sum(m**2 / 2 for m in p) + sum(spring(q[i] - q[i + 1]) for i in range(15))
    L = scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye_array(16))
    stepper, y = dgsym.derive(None, V, L, states=q + p, **options).compile(), np.eye(32)[16]
    move = Slots(stepper, 0.0, y, 0.4).newton_step().reshape(32, -1).sum(axis=1)
    assert stepper.lyapunov(y + move) == pytest.approx(stepper.lyapunov(y), rel=1e-15, abs=0)
