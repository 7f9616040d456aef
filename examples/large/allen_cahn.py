"""The Allen-Cahn equation on a periodic square: noise separates into two phases, which coarsen.

L is diagonal, so a step is a sweep of scalar solves.
Try it: dgsym-codegen examples/large/allen_cahn.py --run
"""

import numpy as np
import sympy as sp

kappa = sp.Symbol("kappa")


def energy(u):
    """For an array of states. `sp.Add` takes all terms at once; `sum` would be slow."""
    wells = [(value**2 - 1) ** 2 / 4 for value in u.flat]
    jumps = np.array([u - np.roll(u, 1, axis) for axis in range(u.ndim)])
    return sp.Add(*wells, *(kappa * jump**2 / 2 for jump in jumps.flat))


grid = sp.symarray("u", (32, 32))

states = list(grid.flat)
f = None  # L grad V
V = energy(grid)
L = -1

params = {kappa: 1}

y0 = np.random.default_rng(0).uniform(-0.1, 0.1, grid.size)
t_span = (0, 20)
h = 0.05
