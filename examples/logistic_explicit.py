"""The logistic equation with a quadratic V: an explicit step of order 1.

This is "DG-E" of Hernández-Solano and Atencia, "Numerical methods that preserve a Lyapunov
function for ordinary differential equations". `--L-tilde predictor` makes it order 2, and keeps it
explicit.
"""

import sympy as sp

y, a = sp.symbols("y a")

f = a * y * (1 - y)
V = (1 - y) ** 2 / 2
L = -a * y  # has the right sign only while y >= 0

params = {a: 1000}

y0 = 5
t_span = (0, 0.01)
h = 1e-4  # at 7e-4 the first step lands below zero, and the run warns that V rose
