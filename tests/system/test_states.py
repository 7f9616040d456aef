"""States and their order, found from f, V and L alone."""

import pytest
import sympy as sp
from sympy import Matrix, cosh, exp, log, sqrt, tanh

from dgsym import DerivationError, derive
from tests.support import duffing, system_of
from tests.systems import SYSTEMS

q, p, x, y, z, a, b, c, k, m = sp.symbols("q p x y z a b c k m")
J = [[0, 1], [-1, 0]]


@pytest.mark.parametrize("name", ["duffing", *(name for name in SYSTEMS if name != "mass_action")])
def test_published_systems_need_three_arguments(name):
    system = system_of(name)
    method = derive(system["f"], system["V"], system["L"])
    assert list(method.states) == system["states"]
    assert set(method.params) == set(system["params"])
    assert method.conservative == (system["kind"] == "conservative")


def test_a_real_choice_of_order_is_listed():
    # A and B react alike, so the equations cannot say which of them y0 starts with.
    f, V, L = (system_of("mass_action")[key] for key in "fVL")
    A, B, C = system_of("mass_action")["states"]
    assert derive(f, V, L, states=[B, A, C]).f == derive(f, V, L, states=[A, B, C]).f
    with pytest.raises(DerivationError, match=r"could be \[a, b, c\] or \[b, a, c\]"):
        derive(f, V, L)


def hamiltonian(V, positions, momenta):
    identity = sp.eye(len(positions))
    L = Matrix([[0 * identity, identity], [-identity, 0 * identity]])
    f = [*(V.diff(s) for s in momenta), *(-V.diff(s) for s in positions)]
    return f, V, L, (*positions, *momenta)


def gravitation(count):
    r, momenta = (Matrix(count, 3, sp.symbols(f"{stem}:{3 * count}")) for stem in "rp")
    masses = sp.symbols(f"m:{count}")
    V = sum(momenta[i, :].dot(momenta[i, :]) / (2 * masses[i]) for i in range(count))
    pairs = [(i, j) for i in range(count) for j in range(i)]
    V -= sum(k * masses[i] * masses[j] / (r[i, :] - r[j, :]).norm() for i, j in pairs)
    return hamiltonian(V, list(r), list(momenta))


def hat(v):
    return Matrix([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def spin_ring():
    spins = [Matrix(sp.symbols(f"{stem}_x {stem}_y {stem}_z")) for stem in "stu"]
    f = [e for i, s in enumerate(spins) for e in s.cross(-k * (spins[i - 1] + spins[i - 2]))]
    V = -k * sum(spins[i].dot(spins[i - 1]) for i in range(3))
    return f, V, sp.diag(*map(hat, spins)), tuple(entry for spin in spins for entry in spin)


def charged_particle():
    position, velocity = Matrix([x, y, z]), Matrix(sp.symbols("u v w"))
    field, potential = Matrix([0, 0, sqrt(x**2 + y**2)]), a / sqrt(x**2 + y**2) + z**2
    f = [*velocity, *(velocity.cross(field) - potential.diff(position))]
    L = Matrix([[sp.zeros(3), sp.eye(3)], [-sp.eye(3), -hat(field)]])
    return f, velocity.dot(velocity) / 2 + potential, L, (*position, *velocity)


SIR = [-b * y * x, b * y * x - c * x], y + x - c / b * log(y), b * x * y * -Matrix(J), (y, x)
NEURONS = (
    [-x + k * tanh(y), -y + k * tanh(x)],
    sum(s * tanh(s) - log(cosh(s)) for s in (x, y)) - k * tanh(x) * tanh(y),
    -sp.diag(cosh(x) ** 2, cosh(y) ** 2),
    (x, y),
)
PREDATION = (
    [x * (a - b * y), y * (c * x - k)],
    c * x - k * log(x) + b * y - a * log(y),
    -x * y * Matrix(J),
    (x, y),
)
DUFFING = *(duffing()[key] for key in "fVL"), (q, p)
OTHERS = {
    "morse": hamiltonian(p**2 / (2 * m) + k * (1 - exp(-a * (q - b))) ** 2, [q], [p]),
    "lennard-jones": hamiltonian(p**2 / 2 + 4 * k * ((a / q) ** 12 - (a / q) ** 6), [q], [p]),
    "free fall": hamiltonian(p**2 / (2 * m) + m * k * q, [q], [p]),
    "bessel lens": hamiltonian(p**2 / 2 + sp.besselj(k, q), [q], [p]),
    "four bodies": gravitation(4),
    "spin ring": spin_ring(),
    "charged particle": charged_particle(),
    "sir": SIR,
    "neurons": NEURONS,
    "predation": PREDATION,
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_models(name):
    f, V, L, states = OTHERS[name]
    assert derive(f, V, L).states == states


@pytest.mark.parametrize(("f", "V", "L", "states"), [DUFFING, SIR, NEURONS, PREDATION])
def test_without_L(f, V, L, states):
    method = derive(f, V, None)
    assert (method.states, method.L) == (states, L)


def test_a_slip_in_f_is_blamed_on_the_intended_states():
    _, V, L, _ = DUFFING
    with pytest.raises(DerivationError, match=r"taken as \[q, p\].*differs by 2\*a\*p\."):
        derive([p, q - b * q**3 + a * p], V, L)


@pytest.mark.parametrize(
    ("f", "V", "L", "message"),
    [
        ([p, 0], p**2 / 2, J, "V does not contain every state"),
        ([p / m, 0], p**2 / (2 * m), J, r"\(\?, p\)"),
        (None, p**2 + q**2, J, r"choice among \[p, q\]"),
        (-a * x * log(x / k), log(x / k) ** 2, None, r"\[k\] or \[x\]"),
    ],
)
def test_states_are_never_guessed(f, V, L, message):
    with pytest.raises(DerivationError, match=message) as caught:
        derive(f, V, L)
    assert "states=[...]" in str(caught.value)
