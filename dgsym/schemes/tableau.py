"""The coefficients of collocation with s stages, computed in high precision.

The path's velocity is written in orthonormal Legendre polynomials P_j on [0, 1]:
u'(tau) = sum_j k_j P_j(tau). Then z = y + k_0, and integration is tridiagonal.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import mpmath

from dgsym.calculus.quadrature import gauss
from dgsym.graph.precise import DIGITS, EXACT

Table = list[list[float]]


@dataclass(frozen=True)
class Tableau:
    """Each table maps a column of modes, or of values at places, to another."""

    stage_places: Table
    path_at_stages: Table
    modes_to_stages: Table
    stages_to_modes: Table
    path_at_nodes: Table
    nodes_to_modes: Table
    path_modes: Table
    path_at_middle: Table
    # path_modes = from_eigen diag(eigenvalues) to_eigen, in the real part: one of each pair.
    eigenvalues: list[complex]
    to_eigen: list[list[complex]]
    from_eigen: list[list[complex]]


def _legendre(j: int, x: Any) -> Any:
    return mpmath.sqrt(2 * j + 1) * mpmath.legendre(j, 2 * x - 1, zeroprec=400)


def _coupling(j: int) -> Any:
    return 1 / (2 * mpmath.sqrt(4 * j * j - 1))


def _integral(j: int, x: Any) -> Any:
    if j == 0:
        return x
    return _coupling(j + 1) * _legendre(j + 1, x) - _coupling(j) * _legendre(j - 1, x)


def _rounded(rows: list[list[Any]]) -> Table:
    return [[float(v) if abs(v) > EXACT else 0.0 for v in row] for row in rows]


@cache
def tableau(stages: int, nodes: int) -> Tableau:
    """`nodes` is the number of Gauss points at which grad V is sampled."""
    modes = range(stages)
    with mpmath.workdps(DIGITS):
        stage_rule, node_rule = (
            [(mpmath.mpf(c), mpmath.mpf(w)) for c, w in gauss(count)] for count in (stages, nodes)
        )
        integration = mpmath.zeros(stages)
        integration[0, 0] = 0.5
        for j in modes[1:]:
            integration[j, j - 1], integration[j - 1, j] = _coupling(j), -_coupling(j)
        values, vectors = mpmath.eig(integration)
        inverse = vectors**-1
        kept = sorted((k for k in modes if values[k].imag > -EXACT), key=lambda k: -values[k].imag)
        real = {k: values[k].imag < EXACT for k in kept}
        return Tableau(
            stage_places=_rounded([[c] for c, _ in stage_rule]),
            path_at_stages=_rounded([[_integral(j, c) for j in modes] for c, _ in stage_rule]),
            modes_to_stages=_rounded([[_legendre(j, c) for j in modes] for c, _ in stage_rule]),
            stages_to_modes=_rounded([[w * _legendre(j, c) for c, w in stage_rule] for j in modes]),
            path_at_nodes=_rounded([[_integral(j, c) for j in modes] for c, _ in node_rule]),
            nodes_to_modes=_rounded([[w * _legendre(j, c) for c, w in node_rule] for j in modes]),
            path_modes=_rounded(integration.tolist()),
            path_at_middle=_rounded([[_integral(j, mpmath.mpf(0.5)) for j in modes]]),
            eigenvalues=[complex(values[k].real if real[k] else values[k]) for k in kept],
            to_eigen=[[complex(inverse[k, j]) for j in modes] for k in kept],
            from_eigen=[[complex(vectors[j, k]) * (2 - real[k]) for k in kept] for j in modes],
        )
