"""The Cahn-Hilliard equation on a ring: a mixture separates, and its mass stays what it was.

L is the discrete Laplacian, whose columns sum to zero. The equation is stiff, so steps adapt.
Try it: dgsym-codegen examples/large/cahn_hilliard.py --run
"""

import numpy as np
import scipy.sparse
import sympy as sp

n = 256
c, kappa, i = sp.IndexedBase("c"), sp.Symbol("kappa"), sp.Symbol("i", integer=True)

states = [c[k] for k in range(n)]
f = None  # L grad V
V = sp.Sum((c[i] ** 2 - 1) ** 2 / 4 + kappa * (c[(i + 1) % n] - c[i]) ** 2 / 2, (i, 0, n - 1))
L = scipy.sparse.diags_array([1.0, 1, -2, 1, 1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))

params = {kappa: 4}
options = {"order": 4}

y0 = np.random.default_rng(0).uniform(-0.1, 0.3, n)
t_span = (0, 1000)
