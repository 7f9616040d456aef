"""Robertson's kinetics, with rates from 0.04 to 3e7. V is the total mass, which is conserved."""

import sympy as sp

states = A, B, C = sp.symbols("A B C")
k1, k2, k3 = sp.symbols("k1:4")
a_to_b, b_to_c = k1 * A - k3 * B * C, k2 * B**2

f = [-a_to_b, a_to_b - b_to_c, b_to_c]
V = A + B + C
L = [[0, -a_to_b, 0], [a_to_b, 0, -b_to_c], [0, b_to_c, 0]]

params = {k1: 0.04, k2: 3e7, k3: 1e4}
options = {"stiff": True}

y0 = [1, 0, 0]
t_span = (0, 1e11)
rtol, atol = 1e-6, 1e-16
