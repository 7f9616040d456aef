"""A ring of Heisenberg spins, for the tests and the benchmark of splitting."""

import numpy as np
import sympy as sp


def spin_ring(count, anisotropy=0, damping=0):
    """The arguments of `derive`. The states are the three components of each spin in turn."""
    s, (J, B) = sp.IndexedBase("s", shape=(count, 3)), sp.symbols("J B")
    spins = [[s[i, k] for k in range(3)] for i in range(count)]
    terms, L = [], {}
    for i, (x, y, z) in enumerate(spins):
        terms += [-J * a * b for a, b in zip(spins[i], spins[i - 1], strict=True)]
        terms += [-B * z, -anisotropy * z**2]
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        block = cross + damping * cross @ cross if damping else cross
        L |= {(3 * i + a, 3 * i + b): entry for (a, b), entry in np.ndenumerate(block)}
    return {
        "f": None,
        "V": sp.Add(*terms),
        "L": sp.SparseMatrix(3 * count, 3 * count, L),
        "states": [component for spin in spins for component in spin],
        "params": {J: 1.0, B: 0.3},
    }


def random_spins(count, seed=0):
    spins = np.random.default_rng(seed).normal(size=(count, 3))
    return (spins / np.linalg.norm(spins, axis=1, keepdims=True)).ravel()


def spin_rates(t, y, anisotropy=0.0, damping=0.0):
    """The Landau-Lifshitz equation of that ring, with its default parameters."""
    spins = y.reshape(-1, 3)
    gradient = -np.roll(spins, 1, axis=0) - np.roll(spins, -1, axis=0)
    gradient[:, 2] -= 0.3 + 2 * anisotropy * spins[:, 2]
    turn = np.cross(spins, gradient)
    return (turn + damping * np.cross(spins, turn)).ravel()
