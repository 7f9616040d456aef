"""A ball that keeps the fraction e of its speed at each bounce. The loss is booked as work."""

import sympy as sp

import dgsym

q, p, g, e = sp.symbols("q p g e")

f = [p, -g]
V = p**2 / 2 + g * q
L = [[0, 1], [-1, 0]]

states = [q, p]
params = {g: 9.81, e: 0.8}
# The bounces pile up at t = 4.06, so the run stops at the tenth.
floor = dgsym.Event(q, direction=-1, terminal=10, reset={p: -e * p})
options = {"order": 4, "events": [floor]}

y0 = [1, 0]
t_span = (0, 5)
