"""A diode clipper: a sampled signal u charges a capacitor through a resistor, and two diodes
limit its voltage v. V is the stored energy, in SI units. A conducting diode makes it stiff.
"""

import numpy as np
import sympy as sp

v, t, R, C, I_s, v_T = sp.symbols("v t R C I_s v_T")
u = sp.Function("u")(t)
diodes = 2 * I_s * sp.sinh(v / v_T)  # their current

f = ((u - v) / R - diodes) / C
V = C * v**2 / 2
L = -(1 / R + diodes / v) / C**2

states = [v]
params = {R: 2200, C: 10e-9, I_s: 2.52e-9, v_T: 45.3e-3}
options = {"stiff": True, "forcing": u / (R * C), "time": t}

times = np.arange(481) / 48_000
inputs = {"u": (times, 2 * np.sin(2 * np.pi * 440 * times))}
y0 = 0
t_span = (0, times[-1])
