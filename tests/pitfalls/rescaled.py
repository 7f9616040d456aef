"""Systems whose states each have their own unit. Units are parameters, so one stepper serves all.

Everything that goes in or comes out here is in the units that the system was written in.
"""

from functools import cache, cached_property
from zlib import crc32

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests.support import system_of

t = sp.Symbol("t", real=True)

METHODS = {
    "default": {},
    "symmetric": {"gradient": "symmetric-itoh-abe", "L_tilde": "midpoint"},
    "avf": {"gradient": "avf", "L_tilde": "midpoint"},
    "order 4": {"order": 4},
    "order 8": {"order": 8},
    "order 12": {"order": 12},
    "order 16": {"order": 16},
    "stiff": {"stiff": True},
}
# Each published system has one method, since a compilation costs far more than all its runs.
PUBLISHED = {
    "hopfield_abe": "default",
    "rigid_body": "default",
    "replicator": "symmetric",
    "henon_heiles": "avf",
    "toda": "avf",
    "relativistic_oscillator": "order 4",
    "damped_pendulum": "order 8",
    "fput": "order 8",
    "contact_oscillator": "order 8",
    "allen_cahn": "order 8",
    "kuramoto": "order 8",
    "double_pendulum": "order 12",
    "saturating_rlc": "order 12",
    "kepler": "order 16",
    "lotka_volterra_2d": "order 16",
    "mass_action": "stiff",
    "rosenbrock": "stiff",
    "cahn_hilliard": "stiff",
}
COPIED = ["rigid_body", "henon_heiles", "damped_pendulum", "kepler", "rosenbrock"]
COPY_ENERGY = sp.Symbol("copy_energy", positive=True)
COPY_PACE = 3  # so that steps which suit the original are too long for the copy


def seeded(*words):
    return np.random.default_rng(crc32(" ".join(words).encode()))


def draw_units(random, count):
    """From 1e-15 to 1e15, and two of the states are at those ends."""
    powers = np.r_[-15, 15, random.uniform(-15, 15, count)][:count]
    return 10.0 ** random.permutation(powers)


def distance(a, b, sizes):
    """The largest difference between paths or states, each state in its own size."""
    return (np.abs(a - b).T / sizes).max()


class Rescaled:
    """A system and its stepper. Given `units` are written into the formulas as floats."""

    def __init__(self, system, method, units=None):
        self.system, self.literals = system, units
        self.y0, self.count = np.array(system["y0"], float), len(system["states"])
        self.end = min(system["T"], 400 * system["h"])
        self.units = sp.symbols(f"unit:{self.count}", positive=True)
        scale = sp.diag(*(self.units if units is None else units.tolist()))
        plain = {y: y / scale[i, i] for i, y in enumerate(system["states"])}
        options = dict(METHODS[method])
        if "forcing" in system:
            options |= {"forcing": scale * system["forcing"], "time": t}
        self.stepper = dgsym.derive(
            None,
            system["V"].xreplace(plain),
            scale * system["L"].xreplace(plain) * scale,
            states=system["states"],
            params=system["params"] | (dict.fromkeys(self.units, 1.0) if units is None else {}),
            **options,
        ).compile()

    def path(self, units, params=None, **steps):
        """The states at every kept time."""
        values = dict(zip(self.units, units, strict=True)) if self.literals is None else {}
        values |= params or {}
        run = self.stepper.solve((0, self.end), units * self.y0, params=values, **steps)
        return run.y / units[:, None]

    @cached_property
    def exact(self):
        """The last state and each state's largest size, from SciPy on the system's own f."""
        rough = self.dop853(1e-6, 1e-20)
        sizes = np.abs(rough).max(axis=1)
        return self.dop853(2.3e-14, 1e-17 * sizes)[:, -1], sizes

    def dop853(self, rtol, atol):
        system = self.system
        f = sp.lambdify([t, system["states"]], list(system["f"].xreplace(system["params"])), "math")
        run = solve_ivp(f, (0, self.end), self.y0, "DOP853", rtol=rtol, atol=atol)
        assert run.success
        return run.y


@cache
def published(name):
    return Rescaled(system_of(name), PUBLISHED[name])


@cache
def with_copy(name):
    """The system, then an uncoupled copy that is quicker and has next to no energy."""
    system = system_of(name)
    twin = {y: sp.Symbol(f"{y}_copy", real=True) for y in system["states"]}
    f, V, L = (system[key] for key in "fVL")
    both = {
        "states": [*twin, *twin.values()],
        "params": system["params"] | {COPY_ENERGY: 1e-20},
        "f": f.col_join(COPY_PACE * f.xreplace(twin)),
        "V": V + COPY_ENERGY * V.xreplace(twin),
        "L": sp.diag(L, COPY_PACE / COPY_ENERGY * L.xreplace(twin)),
        "y0": 2 * system["y0"],
        "T": published(name).end / COPY_PACE,
        "h": system["h"],
    }
    return Rescaled(both, PUBLISHED[name])
