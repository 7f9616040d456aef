"""The damped Duffing oscillator: a mass in a double well, which settles in one of the two.

From Hernández-Solano and Atencia, "Numerical methods that preserve a Lyapunov function for
ordinary differential equations". Try it: dgsym-codegen examples/duffing.py --run
"""

import sympy as sp

q, p, a, b = sp.symbols("q p a b")

f = [p, q - b * q**3 - a * p]
V = (p**2 - q**2 + b * q**4 / 2) / 2
L = [[0, 1], [-1, -a]]  # f = L grad V

params = {a: 0.1, b: 100}  # defaults; a run can change them without recompiling

y0 = [0.3, 0]
t_span = (0, 100)
h = 0.1
