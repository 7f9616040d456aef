"""A pendulum released at 179 degrees. Its energy is conserved, so it never goes over the top."""

import math

import sympy as sp

q, p = sp.symbols("q p")

f = [p, -sp.sin(q)]
V = p**2 / 2 - sp.cos(q)
L = [[0, 1], [-1, 0]]

y0 = [math.radians(179), 0]
t_span = (0, 200)
h = 0.5
