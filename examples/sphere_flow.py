"""Steepest descent of a quadratic form on the unit sphere, which ends at its lowest eigenvector.

The constraint's multiplier then tends to minus half of that eigenvalue, 2 - sqrt(2).
"""

import sympy as sp

states = sp.Matrix(sp.symbols("x y z"))
A = sp.Matrix([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])

f = None  # L grad V, to which the constraint adds its force
V = states.dot(A * states) / 2
L = -1

options = {"constraints": [states.dot(states) - 1]}

y0 = [1, 0, 0]
t_span = (0, 20)
