"""The Cahn-Hilliard equation with linear finite elements, on a mesh that is finer in the middle.

With mass matrix M and stiffness matrix K, it is M c' = -K mu and M mu = grad V.
Try it: dgsym-codegen examples/large/finite_element_cahn_hilliard.py --run
"""

import numpy as np
import scipy.sparse
import sympy as sp

import dgsym

n = 200
even = np.linspace(-1, 1, n)
widths = np.diff(40 * even + 10 * even**3)
c, kappa = sp.IndexedBase("c"), sp.Symbol("kappa")


def assembled(own, shared):
    """From each element's entries on and off the diagonal."""
    diagonal = np.append(own, 0) + np.append(0, own)
    return scipy.sparse.diags_array([shared, diagonal, shared], offsets=[-1, 0, 1])


M, K = assembled(widths / 3, widths / 6), assembled(1 / widths, -1 / widths)
wells = (weight * (c[k] ** 2 - 1) ** 2 / 4 for k, weight in enumerate(M.sum(axis=1)))
slopes = (kappa * (c[k + 1] - c[k]) ** 2 / (2 * width) for k, width in enumerate(widths))

states = [c[k] for k in range(n)]
f = None  # L grad V
V = sp.Add(*wells, *slopes)
L = dgsym.inverse(M) @ -K @ dgsym.inverse(M).T

params = {kappa: 1}
options = {"stiff": True}

y0 = np.random.default_rng(0).uniform(-0.1, 0.3, n)
t_span = (0, 1000)
