"""Draws the README's picture: python docs/images/pendulum.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym

here = Path(__file__).resolve().parent
plt.style.use(here.parents[1] / "notebooks" / "figures.mplstyle")

q, p = sp.symbols("q p")
V = p**2 / 2 - sp.cos(q)
stepper = dgsym.derive([p, -sp.sin(q)], V, [[0, 1], [-1, 0]], order=8).compile()

solvers = [
    ("SciPy, RK45", "RK45", "C1"),
    ("SciPy, DOP853", "DOP853", "C3"),
    ("dgsym, order 8", dgsym.scipy_solver(stepper), "C0"),
]
span, start, times = (0, 100), [np.radians(179), 0], np.linspace(0, 100, 1001)

fig, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.1), width_ratios=[3, 2])
for name, method, color in solvers:
    run = solve_ivp(stepper.rhs, span, start, method, dense_output=True, rtol=1e-3, atol=1e-6)
    left.plot(times, np.degrees(run.sol(times)[0]), color=color, label=name)
    energy = stepper.lyapunov(run.y)
    right.semilogy(run.t[1:], np.maximum.accumulate(np.abs(energy[1:] - energy[0])), color=color)
left.axhspan(-180, 180, color="0.94", zorder=0)
left.set(xlabel="time", ylabel="angle (degrees)", ylim=(-620, 620), yticks=range(-540, 541, 360))
right.set(xlabel="time", ylabel="largest error in energy", ylim=(1e-17, 10))
right.legend(handles=left.lines, loc="center right", bbox_to_anchor=(1, 0.42))
fig.suptitle(
    "A pendulum released at 179° cannot go over the top (all at SciPy's default tolerances)"
)
fig.savefig(here / "pendulum.png", dpi=170)
