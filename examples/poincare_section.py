"""A Poincaré section of the Hénon-Heiles system: the states where the orbit passes x = 0."""

import sympy as sp

import dgsym

states = x, y, px, py = sp.symbols("x y p_x p_y")

f = [px, py, -x - 2 * x * y, -y - x**2 + y**2]
V = (px**2 + py**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3
L = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 0, 0, 0], [0, -1, 0, 0]]

options = {"order": 8, "events": [dgsym.Event(x, direction=1)]}

y0 = [0, 0.1, 0.49, 0]  # V is near 1/8, where regular and chaotic orbits mix
t_span = (0, 1000)
