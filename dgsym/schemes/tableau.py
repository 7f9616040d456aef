"""The coefficients of collocation, computed in high precision.

The unknowns are the stage increments K_m = h b_m f(Y_m). With the orthonormal Legendre
polynomials P_j on [0, 1], the path's velocity is sum_j k_j P_j over the first s of them, where
k_j = sum_m P_j(c_m) K_m. There may be more nodes than stages, which makes the quadrature exact.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import mpmath

from dgsym.calculus.quadrature import Rule, lobatto
from dgsym.schemes.families import Family

_mp = mpmath.mp.clone()
_mp.dps = 30
_NOTHING = 1e-22  # rounding at that precision
# The path's table is rounded to multiples of this. Then a_ij + a_ji = 1 holds exactly for Gauss
# nodes, as it must if a quadratic V is not to drift (Antonana, Makazaga and Murua, 2017).
_GRID = 2.0**-52

Polynomial = list[Any]  # coefficients in tau - 1/2, from the constant one up


@cache
def _legendre(j: int) -> Polynomial:
    values = [0] * (j + 1)
    for k in range(j // 2 + 1):
        values[j - 2 * k] = (-1) ** k * _mp.binomial(j, k) * _mp.binomial(2 * j - 2 * k, j) / 4**k
    return [_mp.sqrt(2 * j + 1) * value for value in values]


@cache
def _running_mean(j: int) -> Polynomial:
    """Of P_j, from 0 to tau."""
    quotient, rest = [], 0
    for power in range(j, -1, -1):  # the integral, divided by tau
        rest = _legendre(j)[power] / (power + 1) - rest / 2
        quotient.append(rest)
    return quotient[::-1]


def _at(polynomial: Polynomial, tau: Any) -> Any:
    return _mp.polyval(polynomial[::-1], tau - 0.5)


def _numbers(rule: Rule) -> tuple[list[Any], list[Any]]:
    return [_mp.mpf(c) for c, _ in rule], [_mp.mpf(w) for _, w in rule]


def _rounded(value: Any) -> float:
    return float(value) if abs(value) > _NOTHING else 0.0


class Tableau:
    def __init__(self, family: Family, stages: int, nodes: int):
        self.family, self.stages, self.count = family, stages, nodes
        self.c, self.b = _numbers(family.rule(nodes))
        # Columns are padded to fill a register, and eigenvalues come in pairs of lanes.
        self.width = max(2, 1 << (nodes - 1).bit_length())
        self.modes = self.rates(self.c).T  # from increments
        self.means = self.modes * _mp.diag(self.b)  # the modes of values at the nodes

    def rates(self, fractions: list[Any]) -> Any:
        return _mp.matrix([[_at(_legendre(j), x) for j in range(self.stages)] for x in fractions])

    def paths(self, fractions: list[Any]) -> Any:
        """From modes, the path at these fractions of the step."""
        means = [*map(_running_mean, range(self.stages))]
        return _mp.matrix([[x * _at(mean, x) for mean in means] for x in fractions])

    def _powers(self, polynomials: list[Polynomial]) -> Any:
        return _mp.matrix([p + [0] * (self.stages - len(p)) for p in polynomials]).T * self.modes

    def _column(self, values: Any, repeat: bool = False) -> list[float]:
        column = [*map(_rounded, values)]
        return column + [column[-1] if repeat else 0.0] * (self.width - len(column))

    def _table(self, matrix: Any, repeat: bool = False) -> list[list[float]]:
        """With `repeat`, idle lanes go where the last node does, and so stay in V's domain."""
        rows = [self._column(row) for row in matrix.tolist()]
        return rows + [rows[-1] if repeat else [0.0] * self.width] * (self.width - len(rows))

    @cached_property
    def _eigen(self) -> tuple[list[Any], Any, Any]:
        values, vectors = _mp.eig(self.means * self.paths(self.c))
        return values, vectors**-1 * self.modes, _mp.diag(self.b) * self.modes.T * vectors

    def _newton_tables(self) -> dict[str, Any]:
        """One eigenvalue of each conjugate pair, the least imaginary first."""
        (values, to_eigen, from_eigen), s = self._eigen, self.stages
        upper = (k for k in range(s) if values[k].imag > -_NOTHING)
        kept = sorted(upper, key=lambda k: values[k].imag)
        twice = {k: 2 if values[k].imag > _NOTHING else 1 for k in kept}

        def pairs(numbers: Any, sign: int = 1) -> list[Any]:
            return [part for z in numbers for part in (z.real, sign * z.imag)]

        def fractions(numerator: Any) -> list[Any]:
            """Of numerator(z)/prod(1 - z value), as multiples of each 1/(1 - z value)."""
            others = {
                k: _mp.fprod(1 - values[j] / values[k] for j in range(s) if j != k) for k in kept
            }
            return [twice[k] * numerator(1 / values[k]) / others[k] for k in kept]

        # A defect d at the start becomes an error of about z^(s - 1) d in the damped family, and
        # d/z where z is large. The other gains one more power from a second solve.
        sign, nodes = 1 if self.family.damped else -1, range(self.count)
        carried = fractions(lambda z: sign * z ** (s - 1) * _mp.fprod(values))
        there = [pairs(to_eigen[k, m] for k in kept) for m in nodes]
        back = [pairs((twice[k] * from_eigen[m, k] for k in kept), -1) for m in nodes]
        return {
            "shifts": self._column(pairs(values[k] for k in kept)),
            "to_eigen": self._table(_mp.matrix(there).T),
            "from_eigen": self._table(_mp.matrix(back)),
            "plain_filter": self._column([1]),
            "defect_filter": self._column(pairs(carried, -1)),
            "second_filter": self._column([0 if self.family.damped else -1]),
            "quadrature_filter": self._column(pairs(fractions(lambda z: 1))),
        }

    def _probe_tables(self) -> dict[str, Any]:
        """A Lobatto rule, at least as exact as the method's own, measures that one's error."""
        (_, *probes), (first, *weights) = _numbers(lobatto(self.count + 1))
        s, rate = self.stages, max(abs(value) for value in self._eigen[0])
        return {
            "probes": self._column(probes, True),
            "probe_weights": self._column(weights),
            "last_probe": self._column([0] * (self.count - 1) + [1]),
            "start_weight": float(first),
            "path_at_probes": self._table(self.paths(probes) * self.modes, True),
            "rate_at_start": self._column(self.rates([0]) * self.modes),
            "rate_at_end": self._column(self.rates([1]) * self.modes),
            # The error is s!/(2s + 1)! z^s times the defect, and s iterations shrink by (z rate)^s.
            "propagation": float(_mp.factorial(s) / _mp.factorial(2 * s + 1) / rate**s),
        }

    @cached_property
    def stage_rule(self) -> tuple[list[Any], list[Any]]:
        return _numbers(self.family.rule(self.stages))

    def _resampling(self) -> dict[str, Any]:
        (c, b), means = self.stage_rule, self.means
        at_stages, degrees = self.rates(c), range(self.stages + 1)
        # The path has one degree more than its velocity.
        path = [[sum(_at(_legendre(j), x) * _at(_legendre(j), node) for j in degrees) * w
                 for node, w in zip(self.c, self.b, strict=True)] for x in c]  # fmt: skip
        return {
            "projection": self._table(means.T * self.modes),
            "stage_nodes": self._column(c, True),
            "stage_weights": self._column(b),
            "path_to_stages": self._table(_mp.matrix(path), True),
            "mean_at_stages": self._table(at_stages * means, True),
            "stages_to_nodes": self._table(self.modes.T * at_stages.T * _mp.diag(b)),
        }

    @cached_property
    def constants(self) -> dict[str, Any]:
        """As `Tableau` of runtime/solve/contract.py names them."""
        path, modes = self.paths(self.c) * self.modes, range(self.stages)
        tables = {
            "nodes": self._column(self.c, True),
            "weights": self._column(self.b),
            "inverse_weights": self._column(1 / b for b in self.b),
            "path": self._table(path.apply(lambda a: _mp.nint(a / _GRID) * _GRID), True),
            "path_twice": self._table(path * _mp.diag(self.b) * path, True),
            "path_at_middle": self._column(_mp.matrix(self.b).T * path),
            "rate_powers": self._table(self._powers([*map(_legendre, modes)])),
            "path_powers": self._table(self._powers([*map(_running_mean, modes)])),
        }
        tables |= self._resampling() if self.count > self.stages else {}
        tables |= {"path_inverse": self._table(path**-1)} if self.family.damped else {}
        return tables | self._probe_tables() | self._newton_tables()


tableau = cache(Tableau)
