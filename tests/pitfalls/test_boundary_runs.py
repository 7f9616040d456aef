"""Runs that start on a boundary or reach one, and runs that could crawl without end."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym

a, b, c, q, p, x = sp.symbols("a b c q p x")


def log_mean(u, v):
    return (u - v) / (sp.log(u) - sp.log(v))


@cache
def isomers(**options):
    L = -log_mean(a, b) * sp.Matrix([[1, -1], [-1, 1]])
    V = a * sp.log(a) + b * sp.log(b)
    return dgsym.derive([b - a, a - b], V, L, states=[a, b], **options).compile()


@pytest.mark.parametrize(
    ("options", "steps", "error"),
    [
        ({"order": 8}, {}, 1e-7),
        ({"order": 8}, {"rtol": 1e-11}, 1e-11),
        ({"order": 8}, {"rtol": 1e-9, "atol": 1e-12}, 1e-9),
        ({"order": 8}, {"h": 0.05}, 1e-9),
        ({"order": 16}, {}, 1e-7),
        ({"stiff": True}, {}, 1e-6),
        ({"stiff": True}, {"h": 0.01}, 1e-8),
        ({}, {}, 1e-3),
    ],
    ids=str,
)
def test_a_reaction_starts_with_an_empty_species(options, steps, error):
    run = isomers(**options).solve((0, 1), [1, 0], **steps)
    assert run.y[:, 0].tolist() == [1, 0] and abs(run.V[0]) < 1e-60
    assert run["a"][-1] == pytest.approx((1 + np.exp(-2)) / 2, abs=error)
    assert run.y.sum(axis=0) == pytest.approx(1, abs=1e-15)
    assert np.diff(run.V).max() <= 0


@pytest.mark.parametrize("options", [{"order": 8}, {"stiff": True}], ids=str)
def test_a_chain_of_empty_species_fills_and_an_absent_one_stays_absent(options):
    """A + B <-> C <-> D, and a catalyst E that would grow from any seed."""
    d, e = sp.symbols("d e")
    states, L = [a, b, c, d, e], sp.diag(0, 0, 0, 0, -e)
    for forward, back, change in [(a * b, c, [-1, -1, 1, 0, 0]), (c, d, [0, 0, -1, 1, 0])]:
        L -= log_mean(forward, back) * sp.Matrix(change) * sp.Matrix(change).T
    V = sum(u * (sp.log(u) - 1) for u in states)
    stepper = dgsym.derive(None, V, L, states=states, **options).compile()
    run = stepper.solve((0, 20), [1, 2, 0, 0, 0], rtol=1e-9)

    def f(t, y):
        first, second = y[0] * y[1] - y[2], y[2] - y[3]
        return [-first, -first, first - second, second]

    exact = solve_ivp(f, (0, 20), [1, 2, 0, 0], "DOP853", run.t, rtol=1e-13, atol=1e-15).y
    assert run.y[:4] == pytest.approx(exact, abs=1e-8)
    assert not run["e"].any()


@pytest.mark.parametrize("steps", [{}, {"rtol": 1e-10, "atol": 1e-12}, {"h": 0.05}], ids=str)
@pytest.mark.parametrize("options", [{"order": 8}, {"stiff": True}], ids=str)
@pytest.mark.parametrize("rest", [0, 2])
@pytest.mark.filterwarnings("ignore:Split")
def test_collocation_comes_to_rest_in_finite_time(rest, options, steps):
    V = sp.Abs(x - a) ** sp.Rational(3, 2)
    stepper = dgsym.derive(None, V, -1, states=[x], **options).compile()
    run = stepper.solve((0, 3), rest + 1, t_eval=[1, 1.5, 3], params={"a": rest}, **steps)
    assert run["x"][0] == pytest.approx(rest + 1 / 16, abs=1e-5)
    if "h" in steps:  # true roots creep towards rest, until a step has none and is split
        assert (abs(run["x"][1:] - rest) < [3e-6, 1e-9]).all()
    else:
        assert (run["x"][1:] == rest).all()
    assert run.stats.steps < 2000


@pytest.mark.parametrize("options", [{}, {"splitting": "blocks"}, {"order": 8}], ids=str)
def test_a_run_that_starts_next_to_rest_in_finite_time_gets_there(options):
    V = sp.Abs(x - a) ** sp.Rational(3, 2)
    stepper = dgsym.derive(None, V, -1, states=[x], **options).compile()
    for start in 1, 1e-12, 1e-17, 1e-22, 1e-30:
        run = stepper.solve((3.5, 6), start, params={"a": 0})
        assert run.y_end == 0 and run.stats.steps < 2000


@pytest.mark.parametrize("options", [{}, {"order": 8}, {"stiff": True}], ids=str)
@pytest.mark.parametrize("steps", [{}, {"rtol": 1e-9, "atol": 1e-12}], ids=str)
def test_dry_friction_stops_where_it_sticks_and_names_the_switch(options, steps):
    f, V = [p, -0.3 * q - sp.sign(p) / 2], 0.15 * q**2 + p**2 / 2
    stepper = dgsym.derive(f, V, None, states=[q, p], **options).compile()
    with pytest.raises(dgsym.StepError, match="f jumps at .*p") as caught:
        stepper.solve((0, 20), [1, 2], **steps)
    run = caught.value.solution
    assert (run.t[-1], run["q"][-1]) == pytest.approx((7.452, 0.478447), abs=2e-3)
    assert run.stats.steps < 500_000


NETWORK = {"rates": (1e8, 5e7, 1, 3), "start": [1, 0.5, 0.1]}


@pytest.mark.parametrize("options", [{"order": 8}, {"stiff": True}], ids=str)
@pytest.mark.filterwarnings("ignore:Stiffness")
def test_a_stiff_network_with_no_L_given_ends(options):
    k1, k2, k3, k4 = NETWORK["rates"]
    f = [k2 * b - k1 * a, k1 * a - k2 * b - k3 * b + k4 * c, k3 * b - k4 * c]
    balance = [1, sp.Rational(2), sp.Rational(2, 3)]
    V = sum(u * (sp.log(u / u0) - 1) for u, u0 in zip((a, b, c), balance, strict=True))
    run = (
        dgsym.derive(f, V, None, states=[a, b, c], **options)
        .compile()
        .solve((0, 1), NETWORK["start"])
    )
    rates = np.array(sp.Matrix(f).jacobian([a, b, c]), float)
    values, vectors = np.linalg.eig(rates)
    exact = vectors @ (np.exp(values) * np.linalg.solve(vectors, NETWORK["start"]))
    assert run.y[:, -1] == pytest.approx(exact, rel=1e-5)
    assert run.stats.steps < 2000
