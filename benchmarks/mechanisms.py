"""Chains and finite elements, as people write them. The tests use these too."""

from typing import Any

import numpy as np
import scipy.sparse
import sympy as sp
from sympy.physics import mechanics

import dgsym

GRAVITY = 9.81
t = mechanics.dynamicsymbols._t


def chain_in_angles(links: int) -> tuple[sp.Expr, list[sp.Expr]]:
    """Unit masses on unit rods: the Lagrangian as sympy.physics.mechanics leaves it, and angles."""
    angles = [mechanics.dynamicsymbols(f"q{k}") for k in range(links)]
    ground, origin = mechanics.ReferenceFrame("N"), mechanics.Point("O")
    origin.set_vel(ground, 0)
    joint, bobs = origin, []
    for k, angle in enumerate(angles):
        rod = ground.orientnew(f"A{k}", "Axis", [angle, ground.z])
        end = joint.locatenew(f"P{k}", -rod.y)
        end.v2pt_theory(joint, ground, rod)
        bobs.append(mechanics.Particle(f"bob{k}", end, 1))
        bobs[-1].potential_energy = GRAVITY * end.pos_from(origin).dot(ground.y)
        joint = end
    return mechanics.Lagrangian(ground, *bobs), angles


def cartesian_chain(links: int, **options: Any) -> dgsym.Method:
    """The same chain. Its states are all x, all y, and then their velocities."""
    x, y = ([sp.Function(f"{name}{k}")(t) for k in range(links)] for name in "xy")
    kinetic = sp.Add(*(q.diff(t) ** 2 / 2 for q in x + y))
    ends = zip(x, y, [0, *x], [0, *y], strict=False)
    rods = [(a - c) ** 2 + (b - d) ** 2 - 1 for a, b, c, d in ends]
    return dgsym.from_lagrangian(kinetic - GRAVITY * sp.Add(*y), x + y, constraints=rods, **options)


def cartesian_state(state: np.ndarray) -> np.ndarray:
    """From the angles and their rates."""
    q, v = np.split(np.asarray(state, float), 2)
    parts = np.sin(q), -np.cos(q), v * np.cos(q), v * np.sin(q)
    return np.concatenate([np.cumsum(part, axis=0) for part in parts])


def element_matrices(nodes: int) -> tuple[Any, Any]:
    """The mass and the stiffness matrix of linear elements of unit width, on a ring."""
    shift = scipy.sparse.eye_array(nodes, k=1) + scipy.sparse.eye_array(nodes, k=1 - nodes)
    same, neighbours = scipy.sparse.eye_array(nodes), shift + shift.T
    return (4 * same + neighbours) / 6, 2 * same - neighbours


def cahn_hilliard(nodes: int, **options: Any) -> dgsym.Method:
    (M, K), c, i = element_matrices(nodes), sp.IndexedBase("c", shape=nodes), sp.Symbol("i")
    density = (c[i] ** 2 - 1) ** 2 / 4 + (c[(i + 1) % nodes] - c[i]) ** 2
    L = dgsym.inverse(M) @ -K @ dgsym.inverse(M).T
    return dgsym.derive(None, sp.Sum(density, (i, 0, nodes - 1)), L, states=c, **options)
