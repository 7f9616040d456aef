"""Models of many bodies in real units, each with a numpy f that does not come from dgsym."""

from itertools import combinations

import numpy as np
import sympy as sp

# The outer solar system of Hairer, Lubich and Wanner, in AU, days and solar masses.
G = 2.95912208286e-4
MASSES = np.array(
    [
        1.00000597682,
        9.54786104043e-4,
        2.85583733151e-4,
        4.37273164546e-5,
        5.17759138449e-5,
        1 / 1.3e8,
    ]
)
SOLAR_START = np.array([
    0, 0, 0, -3.5023653, -3.8169847, -1.5507963, 9.0755314, -3.0458353, -1.6483708,
    8.310142, -16.2901086, -7.2521278, 11.4707666, -25.7294829, -10.8169456,
    -15.5387357, -25.2225594, -3.1902382,
    0, 0, 0, 5.65429e-3, -4.1249e-3, -1.90589e-3, 1.68318e-3, 4.83525e-3, 1.92462e-3,
    3.54178e-3, 1.37102e-3, 5.5029e-4, 2.8893e-3, 1.14527e-3, 3.9677e-4,
    2.76725e-3, -1.70702e-3, -1.36504e-3,
])  # fmt: skip


def _bodies(masses, pair_energy, pair_pull):
    """Positions, then velocities. Both functions take the squared distance and the two masses."""
    n = len(masses)
    r, v = sp.symarray("r", (n, 3)), sp.symarray("v", (n, 3))
    V = sp.Add(
        *(m * u @ u / 2 for m, u in zip(masses, v, strict=True)),
        *(
            pair_energy((r[i] - r[j]) @ (r[i] - r[j]), masses[i], masses[j])
            for i, j in combinations(range(n), 2)
        ),
    )
    L = np.kron([[0, 1], [-1, 0]], np.diag(1 / np.repeat(masses, 3)))

    def f(t, y):
        d = y[: 3 * n].reshape(1, n, 3) - y[: 3 * n].reshape(n, 1, 3)
        pull = pair_pull((d**2).sum(2) + np.diag([np.inf] * n), masses[:, None], masses)
        return np.r_[y[3 * n :], (d * (pull / masses[:, None])[..., None]).sum(1).ravel()]

    return {"f": None, "V": V, "L": L, "states": [*r.flat, *v.flat]}, f


def gravity(masses=MASSES):
    """The arguments of `derive`, and f."""
    return _bodies(
        masses, lambda s, a, b: -G * a * b / sp.sqrt(s), lambda s, a, b: G * a * b / s**1.5
    )


def cluster(count, mass=1.0, depth=1.0, size=1.0):
    """Lennard-Jones atoms near the sites of a close packing: the arguments, f and a start."""
    arguments, f = _bodies(
        np.full(count, mass),
        lambda s, a, b: 4 * depth * (size**12 / s**6 - size**6 / s**3),
        lambda s, a, b: 24 * depth * ((size**2 / s) ** 3 - 2 * (size**2 / s) ** 6) / s,
    )
    sites = [p for p in np.ndindex(7, 7, 7) if sum(p) % 2]
    sites = np.array(sorted(sites, key=lambda p: np.sum((np.array(p) - 3) ** 2))[:count]) - 3
    random = np.random.default_rng(0)
    places = 2 ** (1 / 6 - 1 / 2) * sites + random.uniform(-0.02, 0.02, (count, 3))
    speeds = random.normal(0, 0.2, 3 * count) * np.sqrt(depth / mass)
    return arguments, f, np.r_[size * places.ravel(), speeds]
