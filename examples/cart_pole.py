"""A pole on a cart, from its Lagrangian. It falls from nearly upright, and friction slows it."""

import sympy as sp

t, M, m, length, g, d = sp.symbols("t M m l g d")
x, theta = (sp.Function(name)(t) for name in ("x", "theta"))
tip = sp.Matrix([x + length * sp.sin(theta), length * sp.cos(theta)])

lagrangian = M * x.diff(t) ** 2 / 2 + m * tip.diff(t).dot(tip.diff(t)) / 2 - m * g * tip[1]
coordinates = [x, theta]
damping = d * theta.diff(t) ** 2 / 2

params = {M: 1, m: 0.3, length: 0.5, g: 9.81, d: 0.01}
options = {"order": 6}

y0 = [0, 0.1, 0, 0]
t_span = (0, 20)
