"""The Fermi-Pasta-Ulam-Tsingou chain: masses on a ring of springs that stiffen as they stretch.

L is skew, so the energy is conserved to rounding.
Try it: dgsym-codegen examples/large/fput.py --run
"""

import numpy as np
import scipy.sparse
import sympy as sp

beta = sp.Symbol("beta")


def chain(masses):
    """The states, V and L."""
    q, p = sp.symbols(f"q:{masses}"), sp.symbols(f"p:{masses}")
    stretches = [q[k] - q[k - 1] for k in range(masses)]
    springs = [stretch**2 / 2 + beta * stretch**4 / 4 for stretch in stretches]
    L = scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye_array(masses))
    return [*q, *p], sp.Add(*(momentum**2 / 2 for momentum in p), *springs), L


masses = 500

f = None  # L grad V
states, V, L = chain(masses)

params = {beta: 1}
options = {"gradient": "avf"}

y0 = np.concatenate([20 * np.sin(2 * np.pi * np.arange(masses) / masses), np.zeros(masses)])
t_span = (0, 500)
h = 0.25
