"""Ten turns of a Kepler orbit, by adaptive steps of order 8. They end where they started."""

import math

import sympy as sp

q1, q2, p1, p2, mu = sp.symbols("q1 q2 p1 p2 mu")

states = [q1, q2, p1, p2]
f = None  # use L grad V
V = (p1**2 + p2**2) / 2 - mu / sp.sqrt(q1**2 + q2**2)
L = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 0, 0, 0], [0, -1, 0, 0]]

params = {mu: 1}
options = {"order": 8}

eccentricity = 0.6
y0 = [1 - eccentricity, 0, 0, math.sqrt((1 + eccentricity) / (1 - eccentricity))]
t_span = (0, 20 * math.pi)
rtol, atol = 1e-10, 1e-12  # with no h, steps are adaptive
