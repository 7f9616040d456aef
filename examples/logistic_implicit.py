"""The logistic equation with a cubic V and a constant L: order 2, and V falls at any step size.

This is "DG-I" of Hernández-Solano and Atencia, "Numerical methods that preserve a Lyapunov
function for ordinary differential equations". Its implicit equation is a quadratic, which dgsym
solves in closed form.
"""

import sympy as sp

y, a = sp.symbols("y a")

f = a * y * (1 - y)
V = y**3 / 3 - y**2 / 2
L = -a

params = {a: 1000}

y0 = 5
t_span = (0, 0.014)
h = 7e-4  # Euler's method blows up at this step size
