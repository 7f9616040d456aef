"""Euler's equations for the angular momentum m of a free rigid body. L depends on the state."""

import math

import sympy as sp

m1, m2, m3, I1, I2, I3 = sp.symbols("m1 m2 m3 I1 I2 I3")

f = [(1 / I3 - 1 / I2) * m2 * m3, (1 / I1 - 1 / I3) * m3 * m1, (1 / I2 - 1 / I1) * m1 * m2]
V = (m1**2 / I1 + m2**2 / I2 + m3**2 / I3) / 2
L = [[0, -m3, m2], [m3, 0, -m1], [-m2, m1, 0]]

params = {I1: 2, I2: 1, I3: 2 / 3}
options = {"L_tilde": "midpoint"}  # order 2, and |m| is conserved as well as V

y0 = [math.cos(1.1), 0, math.sin(1.1)]
t_span = (0, 100)
h = 0.1
