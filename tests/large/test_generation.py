"""What is printed for a large system, and what is refused."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import dgsym
from dgsym.codegen import pattern
from dgsym.codegen.looped import family
from dgsym.graph.nodes import Kind, const, var
from dgsym.graph.shapes import group
from tests.large import systems as s

ROOT = Path(__file__).parents[2]


def printed(method):
    """The system's own functions."""
    return method.source().partition("# The system and its step.")[2].split("# ---")[1]


def ring(n, **options):
    u = sp.symbols(f"u:{n}")
    V = sp.Add(*(u[i] ** 4 + (i + 1) * (u[i] - u[i - 1]) ** 2 for i in range(n)))
    return dgsym.derive(None, V + sp.Add(*u) ** 2, -1, states=u, **options)


@pytest.mark.parametrize("options", [{}, {"gradient": "avf"}], ids=str)
def test_code_stays_the_same_and_factors_grow_in_proportion(options):
    small, large = ring(30, **options), ring(300, **options)
    assert printed(small).count("\n") == printed(large).count("\n") > 50
    assert 300 <= len(large.compile()._facade.program.constants["lu_column"]) <= 8 * 300


def test_coefficients_and_the_order_of_typing_make_no_new_shape():
    y = [var(Kind.STATE, i) for i in range(4)]
    products = [y[0] * y[1] * y[2], const(2.5) * (y[3] * y[1] * y[2]), -(y[3] * (y[2] * y[0]))]
    sums = [(2 * y[0] + 3 * y[1]) ** 2, (5 * y[3] + 7 * y[2]) ** 2]
    first, second = group(products + sums)
    assert (first.members, second.members) == ([0, 1, 2], [3, 4])
    assert sorted(first.columns.values()) == [[0, 1, 0], [1, 2, 2], [1, 2.5, -1], [2, 3, 3]]
    assert sorted(second.columns.values()) == [[0, 2], [1, 3], [2, 7], [3, 5]]


def test_a_network_written_row_by_row_is_one_shape():
    code = printed(dgsym.derive(**s.arguments(s.network)))
    assert code.partition("def short_energy")[2].partition("def ")[0].count("for ") == 1


@pytest.mark.parametrize("seed", range(5))
def test_the_factors_pattern_is_the_fill_of_elimination(seed):
    links = scipy.sparse.random_array((40, 40), density=0.05, rng=seed)
    factors = pattern.factor_pattern([links.nonzero()], np.arange(40))
    order = np.ix_(factors.order, factors.order)
    filled = (links + links.T + scipy.sparse.eye_array(40)).toarray()[order] > 0
    for k in range(40):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    np.testing.assert_array_equal(factors.matrix().toarray()[order], filled)


def test_a_periodic_grid_fills_far_less_than_its_band():
    grid = np.arange(2500).reshape(50, 50)
    links = [(grid.ravel(), np.roll(grid, 1, axis).ravel()) for axis in (0, 1)]
    assert len(pattern.factor_pattern(links, grid.ravel())) < 2500 * 50


def test_densely_coupled_oscillators_are_looped_below_the_usual_size():
    def is_looped(n):
        V = sum(-sp.cos(s.x[i] - s.x[j]) for i in range(n) for j in range(i))
        return dgsym.derive(None, V, -1, states=s.x[:n])._derivation.scheme.looped

    assert (is_looped(6), is_looped(12)) == (False, True)


def test_names_of_parameters_cannot_clash_with_those_of_the_loops():
    names = sp.symbols("m total y0 i0 vector moving along slope")
    V = sum(names[i % 8] * s.x[i] ** 2 / 2 + names[1] * s.x[i] for i in range(s.N))
    module = dgsym.derive(None, V + names[0] * s.x[0] ** 3, -1, states=s.x).compile()
    y, values = s.start(), np.arange(1.0, 9.0)
    params = dict(zip(map(str, names), values, strict=True))
    gradient = np.resize(values, s.N) * y + 2 + 3 * y[0] ** 2 * np.eye(s.N)[0]
    np.testing.assert_allclose(module.rhs(0, y, params), -gradient, rtol=1e-14)
    z = module.step(y, 0.1, params=params)
    np.testing.assert_allclose(z - y, -0.1 * module.discrete_gradient(y, z, params), atol=1e-15)


def test_modules_are_reproducible_and_pass_the_linter(tmp_path):
    cases = [(s.driven, {"order": 4}), (s.functions_of_sums, {}), (s.network, {"gradient": "avf"})]
    for system, options in cases:
        first, second = (dgsym.derive(**s.arguments(system), **options) for _ in range(2))
        assert first.write(tmp_path / f"{system.__name__}.py").read_text("utf-8") == second.source()
    pytest.importorskip("ruff")
    command = [sys.executable, "-m", "ruff", "check", "--config", ROOT / "pyproject.toml", tmp_path]
    linted = subprocess.run(command, capture_output=True, text=True)
    assert linted.returncode == 0, linted.stdout


def test_a_term_that_ties_many_states_is_refused():
    u = sp.symbols("u:60")
    with pytest.raises(dgsym.DerivationError, match="states or sums together"):
        dgsym.derive(None, sp.Mul(*u), -1, states=u).source()
    with pytest.raises(dgsym.DerivationError, match="only polynomials in them"):
        dgsym.derive(None, u[0] ** 2, -1, states=u, forcing=[sp.sin(sum(u))] * 60).source()


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (family, "MOST_SHAPES", "different forms"),
        (pattern, "MOST_FACTOR_ENTRIES", "widely coupled"),
    ],
)
def test_limits_name_their_cause(module, limit, message, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(dgsym.DerivationError, match=message):
        dgsym.derive(**s.arguments(s.driven)).source()


@pytest.mark.parametrize("name", ["allen_cahn", "cahn_hilliard", "fput", "hopfield"])
def test_examples_take_a_step_that_keeps_the_promise(name):
    given = runpy.run_path(ROOT / "examples" / "large" / f"{name}.py")
    system = {key: given.get(key) for key in ("f", "V", "L", "states", "params")}
    method = dgsym.derive(**system, **given.get("options", {}))
    h = given.get("h", 0.01)
    before, after = method.compile().solve((0, h), given["y0"], h=h).V
    assert after == pytest.approx(before, rel=1e-15) if method.conservative else after < before
    assert method.is_explicit == (name == "hopfield")
