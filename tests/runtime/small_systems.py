"""Steppers for small systems whose answers are known, each compiled once."""

from functools import cache

import sympy as sp

import dgsym

q, p, x, t, a, b = sp.symbols("q p x t a b")

_ARGUMENTS = {
    "oscillator": dict(V=(q**2 + p**2) / 2, L=[[0, 1], [-1, -a]], params={a: 0}),
    "circuit": dict(V=q**2 / (2 * a) + b * (p**2 / 2 + p**4 / 4), L=[[0, 1 / b], [-1 / b, 0]]),
    "pendulum": dict(V=p**2 / 2 - sp.cos(q) + a, L=[[0, 1], [-1, 0]], params={a: 0}),
    "driven": dict(
        V=p**2 / 2 - sp.cos(q),
        L=[[0, 1], [-1, -a * (1 + q**2)]],
        params={a: 0.3, b: 1},
        forcing=[0, b * sp.cos(2 * t)],
        time=t,
    ),
    "blow_up": dict(V=-(x**3) / 3, L=-1),
    "root": dict(V=x ** sp.Rational(4, 3), L=-1),
    "logistic_explicit": dict(V=(1 - x) ** 2 / 2, L=-a * x, params={a: 1000}),
    "logistic_implicit": dict(V=x**3 / 3 - x**2 / 2, L=-a, params={a: 1000}),
}


@cache
def small(name, **options):
    arguments = _ARGUMENTS[name]
    states = [x] if arguments["V"].has(x) else [q, p]
    return dgsym.derive(None, **arguments, states=states, **options).compile()
