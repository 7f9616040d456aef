"""A driven Duffing oscillator. V changes by the work of the forcing less the dissipation."""

import sympy as sp

q, p, t = sp.symbols("q p t")
delta, gamma, omega = sp.symbols("delta gamma omega")
drive = gamma * sp.cos(omega * t)

f = [p, q - q**3 - delta * p + drive]  # the whole right-hand side
V = p**2 / 2 - q**2 / 2 + q**4 / 4
L = [[0, 1], [-1, -delta]]

params = {delta: 0.3, gamma: 0.5, omega: 1.2}
options = {"forcing": [0, drive], "time": t}

y0 = [1, 0]
t_span = (0, 200)
h = 0.05
