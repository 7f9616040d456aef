"""L=None finds a constant L at any size and in any units, and the L of a reaction network."""

from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from sympy import Heaviside, Matrix, cos, exp, log, sin

from dgsym import DerivationError, derive
from tests.support import system_of
from tests.systems import SYSTEMS

q, p, t, a, b, k = sp.symbols("q p t a b k")
A, B, C, D = sp.symbols("A B C D")


def assert_matrix(method, wanted):
    """Entry by entry, so that a large one cannot hide a small one."""
    found = {place: float(v) for place, v in method.L.subs(method.params).todok().items()}
    assert found == pytest.approx(wanted, rel=1e-13, abs=0)


def gravity(masses, dim=3, G=2.95912208286e-4):
    n = len(masses)
    r, v = sp.symarray("r", (n, dim)), sp.symarray("v", (n, dim))
    squares = {(i, j): (r[i] - r[j]) @ (r[i] - r[j]) for i in range(n) for j in range(n) if i != j}
    V = sp.Add(
        *(m * (u @ u) / 2 for m, u in zip(masses, v, strict=True)),
        *(
            -G * masses[i] * masses[j] / sp.sqrt(squares[i, j])
            for i, j in combinations(range(n), 2)
        ),
    )
    pulls = [
        sp.Add(
            *(
                G * masses[j] * (r[j, d] - r[i, d]) / squares[i, j] ** 1.5
                for j in range(n)
                if j != i
            )
        )
        for i in range(n)
        for d in range(dim)
    ]
    return [*v.flat, *pulls], V, [*r.flat, *v.flat]


def skew(values):
    n = len(values)
    return {(i, n + i): v for i, v in enumerate(values)} | {
        (n + i, i): -v for i, v in enumerate(values)
    }


@pytest.mark.parametrize(
    "masses",
    [
        [1.00000597682, 9.54786104043e-4],
        [
            1.00000597682,
            9.54786104043e-4,
            2.85583733151e-4,
            4.37273164546e-5,
            5.17759138449e-5,
            1 / 1.3e8,
        ],
        list(1.1 * np.logspace(-12, 12, 12)),
    ],
    ids=len,
)
def test_gravity(masses):
    f, V, states = gravity(masses)
    method = derive(f, V, None, states=states)
    assert_matrix(method, skew(1 / np.repeat(masses, 3)))
    assert method.conservative


def test_gravity_with_masses_as_parameters():
    masses = sp.symbols("m:3")
    f, V, states = gravity(masses, dim=2, G=k)
    assert derive(f, V, None, states=states).L.todok() == skew(
        [1 / m for m in masses for _ in "xy"]
    )


def chain(n):
    """A free chain of unlike masses and springs, with a damper on every third mass."""
    draws = np.random.default_rng(n)
    masses, springs = 10 ** draws.uniform(-10, 10, (2, n))
    x, v = sp.symarray("x", n), sp.symarray("v", n)
    gaps = np.diff(x)
    V = sp.Add(*(masses * v**2 / 2), *(springs[1:] * (gaps**2 / 2 + gaps**4 / 4)))
    pull = [0, *(springs[1:] * (gaps + gaps**3)), 0]
    drag = 0.3 * (np.arange(n) % 3 == 0)
    f = [*v, *((pull[i + 1] - pull[i]) / masses[i] - drag[i] * v[i] for i in range(n))]
    L = skew(1 / masses) | {(n + i, n + i): -drag[i] / masses[i] for i in range(0, n, 3)}
    return f, V, [*x, *v], L


def grid(side):
    """Cahn-Hilliard, with a float spacing."""
    c, scale = sp.symarray("c", (side, side)), 1 / 0.07**2

    def laplacian(u):
        return scale * (sum(np.roll(u, s, axis) for s in (1, -1) for axis in (0, 1)) - 4 * u)

    jumps = (d for axis in (0, 1) for d in (c - np.roll(c, 1, axis)).flat)
    V = sp.Add(*((u**2 - 1) ** 2 / 4 for u in c.flat), *(0.01 * scale * d**2 / 2 for d in jumps))
    index = np.arange(side**2).reshape(side, side)
    L = {(i, i): -4 * scale for i in index.flat}
    for near in (np.roll(index, s, axis) for s in (1, -1) for axis in (0, 1)):
        L |= dict.fromkeys(zip(index.flat, near.flat, strict=True), scale)
    return list(laplacian(c**3 - c - 0.01 * laplacian(c)).flat), V, list(c.flat), L


@pytest.mark.parametrize(
    ("build", "size"), [(chain, 2), (chain, 3), (chain, 60), (grid, 3), (grid, 9)]
)
def test_chains_and_grids(build, size):
    f, V, states, L = build(size)
    method = derive(f, V, None, states=states)
    assert_matrix(method, L)
    assert method.condition is sp.true


@pytest.mark.parametrize(("n", "rank"), [(6, 6), (6, 3), (10, 10)])
def test_a_dense_L_also_where_V_has_symmetries(n, rank):
    draws, y = np.random.default_rng(1), sp.symarray("y", n)
    turn, loss = draws.normal(size=(2, n, n))
    forms = draws.normal(size=(rank, n))
    V = sp.Add(*(sp.cosh(u) for u in forms @ y))
    f = (turn - turn.T - loss @ loss.T) @ forms.T @ [sp.sinh(u) for u in forms @ y]
    method = derive(list(f), V, None, states=list(y))
    assert not method.L.free_symbols
    assert method.condition is sp.true
    assert np.array(method.L, float) @ forms.T == pytest.approx(
        (turn - turn.T - loss @ loss.T) @ forms.T
    )


@pytest.mark.parametrize(
    ("f", "V", "L"),
    [
        ([p / a, 0], p**2 / 2, [[0, 1 / a], [-1 / a, 0]]),
        ([2 * p, -2 * sin(2 * q) - p], p**2 / 2 + sin(q) ** 2, [[0, 2], [-2, -1]]),
        ([2 * p, -2 / (1 + exp(-q)) - 3 * p], p**2 / 2 + log(1 + exp(q)), [[0, 2], [-2, -3]]),
        (
            [3 * p, 3 * sin(q) * cos(1) + 3 * cos(q) * sin(1)],
            p**2 / 2 + cos(q + 1),
            [[0, 3], [-3, 0]],
        ),
        ([2 * p, 2 / (1 + q) - 2 - p], p**2 / 2 + q - log(1 + q), [[0, 2], [-2, -1]]),
        ([2 * p, -2 * q / (1 + q) - p], p**2 / 2 + q - log(1 + q), [[0, 2], [-2, -1]]),
    ],
)
def test_f_may_be_spelt_another_way(f, V, L):
    assert sp.simplify(derive(f, V, None, states=[q, p]).L - Matrix(L)).is_zero_matrix


@pytest.mark.parametrize(
    "u", [Heaviside(t - 1), 0.7 * sin(t), sp.Mod(t, 0.3), sp.Max(0, t - 50) * exp(-t)]
)
@pytest.mark.parametrize("drag", [0, 0.1 * q**2])
def test_a_float_forcing_cancels(u, drag):
    f, V = [p, (u - q) / 0.3 - drag * p], q**2 / 2 + 0.15 * p**2
    method = derive(f, V, None, states=[q, p], forcing=[0, u * (1 / 0.1 / 3 + 4e-16)], time=t)
    assert not method.L.has(t)
    assert np.array(method.L.subs(q, 1), float) == pytest.approx(
        np.array([[0, 10 / 3], [-10 / 3, -1 / 3 * bool(drag)]])
    )


@pytest.mark.parametrize(
    "gain",
    [sin(t) ** 2, sp.Max(0, 1 - abs(t - 50)), sp.Piecewise((1, (t > 49) & (t < 51)), (0, True))],
)
def test_a_true_dependence_on_time_is_kept(gain):
    method = derive([p, -q - gain * p], (p**2 + q**2) / 2, None, states=[q, p], time=t)
    for time in (3, 50):
        assert method.L.subs(t, time) == Matrix([[0, 1], [-1, -gain.subs(t, time)]])


def test_the_states_of_dry_friction_are_found():
    assert derive([p, -0.3 * q - sp.sign(p) / 2], 0.15 * q**2 + p**2 / 2).states == (q, p)


def test_a_catalyst_need_not_be_in_V():
    method = derive([C * (B - A), C * (A - B), 0], A * log(A) + B * log(B), states=[A, B, C])
    assert method.condition is sp.true
    assert float(method.L[0, 1].subs({A: 1, B: 2, C: 3})) == pytest.approx(3 / np.log(2))


def test_robertson():
    f = [-0.04 * A + 1e4 * B * C, 0.04 * A - 1e4 * B * C - 3e7 * B**2, 3e7 * B**2]
    method = derive(f, A + B + C, None, states=[A, B, C])
    assert method.conservative
    assert "singular" not in repr(method)


def in_units(name, seed):
    """Each state in a unit of its own, and V near 1e-21."""
    system = system_of(name)
    y, params = system["states"], system["params"]
    units = 10 ** np.random.default_rng(seed).uniform(-15, 15, len(y))
    scaled, inverse = dict(zip(y, units * y, strict=True)), sp.diag(*(1 / units).tolist())
    f, V, L = (system[key].xreplace(scaled) for key in "fVL")
    return (
        inverse * f,
        1.3e-21 * V,
        inverse * L * inverse / 1.3e-21,
        {"states": y, "params": params},
    )


def verdict(method):
    condition = method.condition
    return method.conservative, condition is sp.true, condition is None


@pytest.mark.parametrize("name", SYSTEMS)
def test_verdicts_do_not_depend_on_units(name, seed=0):
    f, V, L, options = in_units(name, seed)
    system = system_of(name)
    assert verdict(derive(f, V, L, **options)) == verdict(
        derive(*map(system.get, "fVL"), **options)
    )
    wrong = f.as_mutable()
    wrong[-1] += 1e-6 * sp.Add.make_args(wrong[-1])[seed % len(sp.Add.make_args(wrong[-1]))]
    with pytest.raises(DerivationError, match="f is not L grad V"):
        derive(wrong, V, L, **options)
    if name in ("rigid_body", "lotka_volterra_2d", "mass_action"):
        assert "was found" in repr(derive(f, V, None, **options))
    if not L.has(*options["states"]):
        wanted = L.subs(options["params"]).todok()
        assert_matrix(derive(f, V, None, **options), {at: float(v) for at, v in wanted.items()})


def network(reactions, rest):
    """Mass action, from (reactants, products, forward rate) and the state of detailed balance."""
    f = dict.fromkeys(rest, 0)
    for left, right, rate in reactions:
        left, right = sp.sympify(left), sp.sympify(right)
        flux = rate * left - rate * (left / right).subs(rest) * right
        for y in rest:
            f[y] += (sp.degree(right, y) - sp.degree(left, y)) * flux
    return list(f.values()), sum(y * (log(y / y0) - 1) for y, y0 in rest.items())


@pytest.mark.parametrize(
    ("reactions", "rest"),
    [
        ([(A, B, 1)], {A: 1, B: 1}),
        ([(A, B, 1.0), (B, C, 1e8), (C, A, 3e3)], {A: 0.3, B: 2e-5, C: 7.0}),
        (
            [(A * B, C, 1e8), (C, D**2, 1.0), (A, B, 1e4), (1, A, 0.2)],
            {A: 0.3, B: 2e-5, C: 7.0, D: 1e3},
        ),
        ([(A * B, B**2, 2), (A * C, D * C, 10**8), (A**2, B * C, 5)], {A: 2, B: 3, C: 1, D: 5}),
        ([(A, A**2, 3.0), (A**2, A**3, 1e6), (1, A, 1.0), (A, B, 2.0)], {A: 0.7, B: 1.1}),
        ([(A * B, C, k), (C, D, 2)], {A: a, B: b, C: 1, D: 3}),
    ],
)
@pytest.mark.parametrize("energy", [1, 4.1e-21])
def test_a_network_in_detailed_balance(reactions, rest, energy):
    f, V = network(reactions, rest)
    method = derive(f, energy * V, None, states=list(rest))
    at = {A: 0.4, B: 1.7, C: 0.02, D: 3.0, a: 0.6, b: 5.0, k: 1e5}
    wanted = sp.zeros(len(rest))
    for left, right, rate in reactions:
        d = Matrix([sp.degree(right, y) - sp.degree(left, y) for y in rest])
        forward, back = rate * left, rate * (sp.S(left) / right).subs(rest) * right
        wanted -= d * d.T * (forward - back) / (log(forward) - log(back)) / energy
    assert np.array(method.L.subs(at), float) == pytest.approx(
        np.array(wanted.subs(at), float), rel=1e-8, abs=0
    )
    assert method.condition.subs(at)
    assert method.condition.free_symbols <= {a, b, k}
