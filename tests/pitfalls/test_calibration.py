"""A tolerance buys about what it buys from DOP853, in every state, however small or quick."""

import pytest
import sympy as sp

from tests.pitfalls.rescaled import (
    COPIED,
    PUBLISHED,
    Rescaled,
    distance,
    draw_units,
    published,
    seeded,
    t,
    with_copy,
)

TOLERANCES = [10.0**-digits for digits in range(4, 13)]
WORST_RATIO = 30
ACCURATE = {"order 8", "order 12", "order 16", "stiff"}

q, Q, p, P = sp.symbols("q Q p P", real=True)
CANONICAL = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 0, 0, 0], [0, -1, 0, 0]]


def system(states, V, L, y0, end, forcing=None):
    L = sp.Matrix(L)
    f = L * sp.Matrix([V]).jacobian(states).T
    parts = {"states": states, "params": {}, "f": f, "V": V, "L": L, "y0": y0, "T": end, "h": end}
    if forcing:
        parts |= {"f": f + sp.Matrix(forcing), "forcing": sp.Matrix(forcing)}
    return parts


def faint_quick_mode():
    """A slow oscillator, a million times the size of the quick one whose stiffness it varies."""
    V = (p**2 + q**2 + P**2 + 900 * (1 + q**2 / 4) * Q**2) / 2
    return system([q, Q, p, P], V, CANONICAL, [1, 1e-6, 0, 0], 6)


def light_passenger():
    """A mass of 1e-9 rides on a pendulum, which is driven."""
    V = p**2 / 2 - sp.cos(q) + P**2 / 2e-9 + 1e-9 * (25 * (Q - q) ** 2 + (Q - q) ** 4)
    return system([q, Q, p, P], V, CANONICAL, [1, 0.5, 0, 0], 10, [0, 0, sp.sin(2 * t) / 5, 0])


def two_tones():
    """A Duffing oscillator, driven from rest by a slow tone and a faint quick one."""
    V, drive = (p**2 + q**2) / 2 + q**4 / 4, sp.cos(0.7 * t) + 1e-5 * sp.cos(45 * t)
    return system([q, p], V, [[0, 1], [-1, -0.3]], [0, 0], 12, [0, drive])


def chirp():
    """The drive sweeps through the resonance and far beyond it."""
    V = (p**2 + 25 * q**2) / 2
    return system([q, p], V, [[0, 1], [-1, -0.1]], [1e-3, 0], 12, [0, sp.sin(t**2)])


def stiff_follower():
    """One state follows its drive a thousand times faster than the other, which it feeds."""
    V = 1000 * (q**2 / 2 + q**4 / 4) + (Q - q) ** 2 / 2
    drives = [1000 * sp.cos(3 * t), 1e-4 * sp.sin(25 * t)]
    return system([q, Q], V, -sp.eye(2), [0, 1], 2, drives)


def beating_drive():
    """Two close tones drive a slow pendulum, and a ripple drives a faint lag of its own."""
    V, L = p**2 / 2 - sp.cos(q) + Q**2 / 2, [[0, 1, 0], [-1, -0.2, 0], [0, 0, -5]]
    drives = [0, sp.sin(6 * t) - sp.sin(6.5 * t), 1e-8 * sp.cos(30 * t)]
    return system([q, p, Q], V, L, [2, 0, 0], 8, drives)


MIXED = {
    faint_quick_mode: "order 16",
    light_passenger: "order 12",
    two_tones: "order 16",
    chirp: "order 12",
    stiff_follower: "stiff",
    beating_drive: "stiff",
}


def assert_calibrated(model, name):
    (exact, sizes), random = model.exact, seeded("calibration", name)
    ratios = {}
    for rtol in TOLERANCES:
        # DOP853 is told each state's size, and follows it as far down as the default atol does.
        peer = distance(model.dop853(rtol, 1e-3 * rtol * sizes)[:, -1], exact, sizes)
        end = model.path(draw_units(random, model.count), rtol=rtol)[:, -1]
        ratios[rtol] = distance(end, exact, sizes) / max(peer, rtol)
    assert all(ratio <= WORST_RATIO for ratio in ratios.values()), ratios


@pytest.mark.parametrize("name", [name for name in PUBLISHED if PUBLISHED[name] in ACCURATE])
def test_published_systems_in_mixed_units(name):
    assert_calibrated(published(name), name)


@pytest.mark.parametrize("name", [name for name in COPIED if PUBLISHED[name] in ACCURATE])
def test_systems_beside_a_faint_quick_copy(name):
    assert_calibrated(with_copy(name), f"{name} and copy")


@pytest.mark.parametrize("make", MIXED, ids=lambda make: make.__name__)
def test_mixed_frequencies_and_forcings(make):
    assert_calibrated(Rescaled(make(), MIXED[make]), make.__name__)
