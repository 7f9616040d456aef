"""Linear decay. The step is the trapezoidal rule, z = y (2 - a h)/(2 + a h).

From Hernández-Solano and Atencia, "Numerical methods that preserve a Lyapunov function for
ordinary differential equations".
"""

import sympy as sp

y, a = sp.symbols("y a")

f = -a * y
V = y**2 / 2
L = -a

params = {a: 1}

y0 = 1
t_span = (0, 5)
h = 0.1
