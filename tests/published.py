"""Methods and steppers for the published systems, each derived and compiled once.

The benchmarks use them too, so this needs none of the tools for testing.
"""

from functools import cache

import sympy as sp

import dgsym
from tests.systems import SYSTEMS


def duffing():
    """The paper's damped Duffing oscillator."""
    q, p, a, b = sp.symbols("q p a b")
    return {
        "states": [q, p],
        "params": {a: 0.1, b: 100.0},
        "f": sp.Matrix([p, q - b * q**3 - a * p]),
        "V": (p**2 - q**2 + b * q**4 / 2) / 2,
        "L": sp.Matrix([[0, 1], [-1, -a]]),
        "y0": [0.3, 0.0],
        "T": 100.0,
        "h": 0.1,
        "kind": "dissipative",
    }


@cache
def system_of(name):
    return duffing() if name == "duffing" else SYSTEMS[name]()


@cache
def method_of(name, **options):
    system = system_of(name)
    return dgsym.derive(
        *(system[key] for key in "fVL"), states=system["states"], params=system["params"], **options
    )


@cache
def stepper_of(name, **options):
    return method_of(name, **options).compile()
