"""What many tests share: the published systems, references for them, and the families."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from tests.published import duffing, method_of, stepper_of, system_of  # noqa: F401


def reference(name, end, rtol=1e-13):
    """The state at time `end`, from SciPy on the system's own f."""
    system = system_of(name)
    f = sp.lambdify([system["states"]], list(system["f"].subs(system["params"])), "math")
    run = solve_ivp(lambda t, y: f(y), (0, end), system["y0"], "DOP853", rtol=rtol, atol=rtol / 100)
    assert run.success
    return run.y[:, -1]


def worst_violation(name, states, rises_only=False):
    """The most that V, in high precision, moves the wrong way in one step, in roundings."""
    system = system_of(name)
    y, V = (
        system["states"],
        system["V"].subs({k: sp.Rational(v) for k, v in system["params"].items()}),
    )
    terms = [V, *(state * V.diff(state).replace(sp.DiracDelta, lambda *_: 0) for state in y)]
    rounding = np.finfo(float).eps * np.abs(sp.lambdify(y, terms)(*states)).sum(axis=0).max()
    energy = sp.lambdify(y, V, "mpmath")
    with mpmath.workdps(40):
        values = [energy(*map(mpmath.mpf, state)) for state in states.T.tolist()]
        changes = np.array([float(b - a) for a, b in pairwise(values)])
    either_way = system["kind"] == "conservative" and not rises_only
    return (np.abs(changes) if either_way else changes).max() / rounding


FAMILIES = {"default": {}, "order 8": {"order": 8}, "order 16": {"order": 16}}
FAMILIES["stiff"] = {"stiff": True}
each_family = pytest.mark.parametrize("family", FAMILIES)
# Where order 16 would run the same code as order 8, and only cost its compilation.
each_kind = pytest.mark.parametrize("family", ["default", "order 8", "stiff"])


def tight(family, fixed=False):
    """Options for an accurate run on a time scale of 1, and the error to expect of it."""
    h = {"default": 5e-4, "order 8": 0.1, "order 16": 0.5, "stiff": 0.01}[family]
    return {"h": h} if fixed else {"rtol": 1e-11}, 2e-6 if family == "default" else 1e-9


def assert_balanced(sol):
    """V changes by work - dissipation, to a rounding for each step that adds up at random."""
    size = max(np.abs(part).max() for part in (sol.V, sol.work, sol.dissipation))
    rounding = 8 * np.finfo(float).eps * size * np.sqrt(4 + sol.stats.steps)
    assert np.abs(sol.V - sol.V[0] - sol.work + sol.dissipation).max() <= rounding
