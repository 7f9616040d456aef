"""The small systems of the races: published ones from the tests, and those written here."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

import dgsym
from examples import diode_circuit, robertson
from tests.published import system_of as published
from tests.systems import allen_cahn


def _system(states: Any, f: Any, V: Any, L: Any, y0: Any, kind: str, **more: Any) -> dict[str, Any]:
    f = sp.Matrix(L) * sp.Matrix([V]).jacobian(states).T if f is None else sp.Matrix(f)
    return dict(states=list(states), f=f, V=V, L=L, y0=y0, kind=kind, params={}) | more


def _cross(v: Any) -> sp.Matrix:
    return sp.Matrix([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def damped_spin() -> dict[str, Any]:
    """Landau and Lifshitz's equation, with an easy axis and a field across it."""
    m, alpha = sp.symbols("m1:4"), sp.Symbol("alpha")
    V, turn = -(m[2] ** 2) / 2 - m[0] / 5 + m[1] ** 2 / 4, _cross(m)
    L = turn + alpha * turn**2
    return _system(m, None, V, L, [0.6, 0.64, 0.48], "dissipative", params={alpha: 0.02})


def charged_particle() -> dict[str, Any]:
    """In the fields of Hairer and Lubich's test: B = (0, 0, r), and the potential 1/(100 r)."""
    x, v = sp.symbols("x1:4"), sp.symbols("v1:4")
    r = sp.sqrt(x[0] ** 2 + x[1] ** 2)
    L = sp.BlockMatrix([[sp.zeros(3), sp.eye(3)], [-sp.eye(3), -_cross([0, 0, r])]]).as_explicit()
    V = sum(u**2 for u in v) / 2 + 1 / (100 * r)
    return _system(x + v, None, V, L, [0.0, 1.0, 0.1, 0.09, 0.05, 0.2], "conservative")


def kinetics() -> dict[str, Any]:
    parts = (getattr(robertson, name) for name in ("states", "f", "V", "L"))
    return _system(*parts, [1.0, 0.0, 0.0], "conservative", params=robertson.params)


def network() -> dict[str, Any]:
    """A + B <-> C <-> D <-> E, with rates from 1 to 1e8. V is the free energy."""
    states = a, b, c, d, e = sp.symbols("a:e")
    first, second, third = 10**8 * (a * b - c), 10**4 * (c - d), d - e
    f = [-first, -first, first - second, second - third, third]
    V = sum(u * (sp.log(u) - 1) for u in states)
    return _system(states, f, V, None, [1.0, 2.0, 0.1, 0.1, 0.1], "dissipative")


def diode() -> dict[str, Any]:
    circuit = diode_circuit
    source = {circuit.u: 2 * sp.sin(2 * sp.pi * 440 * circuit.t)}
    options = {"forcing": circuit.options["forcing"].subs(source), "time": circuit.t}
    parts = circuit.states, [circuit.f.subs(source)], circuit.V, circuit.L
    return _system(*parts, [0.0], "forced", params=circuit.params, options=options)


def total_variation() -> dict[str, Any]:
    """Denoises a step. V is the total variation, with its kinks rounded over a width of 0.001."""
    u = sp.symbols("u:16")
    noisy = np.repeat([0.0, 1.0], 8) + np.random.default_rng(0).normal(0, 0.2, 16).round(2)
    V = sum(sp.sqrt((b - a) ** 2 + sp.Rational(1, 10**6)) for a, b in pairwise(u))
    V += sum((a - sp.nsimplify(value)) ** 2 for a, value in zip(u, noisy, strict=True))
    return _system(u, None, V, -sp.eye(16), [*noisy], "dissipative")


_OWN = {own.__name__: own for own in (damped_spin, charged_particle, kinetics, network, diode)}
_OWN |= {"total_variation": total_variation, "flow_48": lambda: allen_cahn(48)}


@cache
def system_of(name: str) -> dict[str, Any]:
    return _OWN[name]() if name in _OWN else published(name)


@cache
def stepper_of(name: str, **options: Any) -> dgsym.Stepper:
    system = system_of(name)
    options |= system.get("options", {}) | {key: system[key] for key in ("states", "params")}
    return dgsym.derive(*(system[key] for key in "fVL"), **options).compile()


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    end: float
    stiff: bool = False
    # If given, errors are relative to each state, and atol is this multiple of rtol.
    floor: float | None = None

    @property
    def y0(self) -> np.ndarray:
        return np.array(system_of(self.name)["y0"], float)

    @property
    def label(self) -> str:
        return f"{self.title}, t = {self.end:.3g}"

    def atol(self, rtol: float) -> float:
        return rtol * (self.floor or 1.0)

    def error(self, state: np.ndarray, exact: np.ndarray) -> float:
        return np.abs((state - exact) / (exact if self.floor else 1.0)).max()


SMOOTH = [
    Case("duffing", "Duffing", 100.0),
    Case("kepler", "Kepler", 10 * math.pi),
    Case("henon_heiles", "Hénon–Heiles", 100.0),
    Case("rigid_body", "Rigid body", 100.0),
    Case("damped_pendulum", "Damped pendulum", 50.0),
    Case("damped_spin", "Damped spin", 100.0),
    Case("charged_particle", "Charged particle", 100.0),
]
STIFF = [
    Case("rosenbrock", "Rosenbrock's flow", 10.0, True),
    Case("kinetics", "Robertson", 1e11, True, 1e-14),
    Case("network", "Reaction network", 2.0, True),
    Case("diode", "Diode circuit", 0.01, True),
    Case("cahn_hilliard", "Cahn–Hilliard, 16 states", 0.2, True),
    Case("allen_cahn", "Allen–Cahn, 16 states", 20.0, True),
    Case("flow_48", "Allen–Cahn, 48 states", 20.0, True),
    Case("total_variation", "Smoothed total variation, 16 states", 1.0, True),
]
