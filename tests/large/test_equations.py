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
from tests.large.interpreted import interpreted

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
    module = interpreted(method)
    return method, module, (np.array([*module.PARAMS.values()]), module.TABLES[0])


def residual(module, p, unknowns):
    out = np.empty(module.UNKNOWNS)
    with np.errstate(all="ignore"):
        module.residual(T, s.start(), H, p, unknowns, out)
    return out


def precisely(nodes, p, **vectors):
    vectors |= {"y": s.start(), "p": p[0], "t": [T], "h": [H]}
    values = {
        var(kind, i): number(float(v)) for kind in vectors for i, v in enumerate(vectors[kind])
    }
    return np.array([float(value.real) for value in map(Point(values=values), nodes)])


@cases(CASES)
def test_residual_and_step_match_the_unrolled_formulas(system, name, monkeypatch):
    method, module, p = looped(system, name)
    # For a function of long sums, the two average the gradient by different rules.
    if (system, name) != (s.functions_of_sums, "avf"):
        monkeypatch.setattr(scheme_module, "MOST_UNROLLED_STATES", s.N)
        method = dgsym.derive(**s.arguments(system), **OPTIONS[name])
    derivation = method._derivation
    staged = derivation.scheme.stages > 1
    formulas = stage_residual(derivation.collocation) if staged else derivation.scheme.residual

    guess = np.random.default_rng(3).uniform(-0.3, 0.3, module.UNKNOWNS)
    expected = precisely(formulas, p, k=guess, d=guess[: s.N])
    np.testing.assert_allclose(residual(module, p, guess), expected, rtol=0, atol=2e-15)

    found, run = np.empty(module.UNKNOWNS), module.scratch_runs()[0]
    with np.errstate(all="ignore"):
        assert module.careful_step(T, s.start(), H, p, found, run, 1)
    assert np.abs(precisely(formulas, p, k=found, d=found[: s.N])).max() < 1e-15
    if module.HAS_QUICK_STEP:
        quick = np.empty(module.UNKNOWNS)
        with np.errstate(all="ignore"):
            assert module.quick_step(T, s.start(), H, p, quick)[0]
        np.testing.assert_allclose(quick, found, rtol=0, atol=1e-15)


@cases(CASES)
def test_energy_field_and_its_rounding(system, name):
    method, module, p = looped(system, name)
    given = method._derivation.scheme.system
    V, *f = precisely([given.V, *given.f], p)
    assert module.lyapunov(s.start()) == pytest.approx(V, rel=1e-15, abs=1e-15)
    sizes = np.empty(s.N)
    with np.errstate(all="ignore"):
        module.field_size(T, s.start(), p, sizes)
    assert (np.abs(module.rhs(T, s.start()) - f) <= 2 * np.finfo(float).eps * sizes).all()
    assert sizes.max() < 100 * np.abs(f).max()


@cases([case for case in CASES if not case[1].startswith("order")])
def test_factors_invert_the_derivative_of_the_residual(system, name):
    """At no move, where the parts that Newton's matrix leaves out vanish."""
    _, module, p = looped(system, name)
    run, direction = module.scratch_runs()[0], np.random.default_rng(4).uniform(-1, 1, s.N)
    image = (residual(module, p, 1e-6 * direction) - residual(module, p, -1e-6 * direction)) / 2e-6
    with np.errstate(all="ignore"):
        module.jacobian(T, s.start(), H, p, np.zeros(s.N), run.jacobian)
    module.factor_step(run, p, H)
    module.solve_step(run, p, image)
    np.testing.assert_allclose(image, direction, rtol=0, atol=1e-6)


def test_collocation_inverts_a_linear_system_with_long_sums_at_once():
    _, module, p = looped(s.quadratic_sums, "order 4")
    run, zero = module.scratch_runs()[0], np.zeros(module.UNKNOWNS)
    module.jacobian(T, s.start(), H, p, zero, run.jacobian)
    module.factor_step(run, p, H)
    update = residual(module, p, zero)
    module.solve_step(run, p, update)
    assert np.abs(residual(module, p, -update)).max() < 1e-15


@pytest.mark.parametrize("L", [0, -scipy.sparse.eye_array(s.N)], ids=["no L", "constant V"])
def test_empty_tables(L):
    V = s.a * (s.x[0] ** 2 if isinstance(L, int) else 1)
    method = dgsym.derive(None, V, L, states=s.x, forcing=[*range(s.N)], params={s.a: 1})
    np.testing.assert_allclose(
        interpreted(method).step(s.start(), 2), s.start() + 2 * np.arange(s.N)
    )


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
    module = interpreted(dgsym.derive(None, V, L, states=q + p, **options))
    run, found = module.scratch_runs()[0], np.empty(module.UNKNOWNS)
    y, tables = np.eye(32)[16], (np.zeros(1), module.TABLES[0])
    with np.errstate(all="ignore"):
        assert module.careful_step(0.0, y, 0.4, tables, found, run, 1)
    assert module.lyapunov(y + found[:32]) == pytest.approx(module.lyapunov(y), rel=1e-15, abs=0)
