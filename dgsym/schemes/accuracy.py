"""The error constant C_GD = (J_c/2 - J_d) f - (dL_tilde/dh) grad V, and the order.

Writing g = grad V + B d + O(d^2) splits it into a part due to the gradient, L (Hess V/2 - B) f, and
a part due to L_tilde. B is Hess V/2 except for Itoh-Abe, where it is the lower triangle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

from dgsym.graph.derivatives import differentiation, gradient_in
from dgsym.graph.nodes import HALF, ONE, ZERO, Kind, Node, add
from dgsym.graph.precise import is_real, sample_points
from dgsym.graph.walk import Fold, size, substitution
from dgsym.schemes.scheme import H, Scheme, T

# A part of C_GD: the function that gives a row of it, or ZERO where that vanishes.
Part = Callable[[int], Node]

# Operations. A row of a dense network has so many that bounding its rounding takes many seconds.
_LONG_ROW = 5000
_PLAINLY_NONZERO = 1e-7  # of its terms' sizes: far above what rounded coefficients leave


def _is_long_and_nonzero(row: Node) -> bool:
    if size([row]) < _LONG_ROW:
        return False
    (point,) = sample_points(1)

    def rule(node: Node, sizes: list[float]) -> float:
        combine = {"add": sum, "mul": math.prod}.get(node.op)
        return combine(sizes) if combine else float(abs(point(node)))  # type: ignore[operator]

    return is_real(point(row)) and bool(abs(point(row)) > _PLAINLY_NONZERO * Fold(rule)(row))


class Accuracy:
    """Works row by row, so that a large system of order 1 is known as such at once."""

    def __init__(self, scheme: Scheme):
        self.scheme, self.system = scheme, scheme.system
        self._vanishes = cache(self.system.zero_test().vanishes_on_every_branch)

    def _part(self, entry_term: Callable[[int, int], Node]) -> Part:
        columns: list[list[int]] = [[] for _ in self.system.y]
        for i, j in sorted({*self.system.L, *(self.system.custom_L_tilde or ())}):
            columns[i].append(j)
        return cache(lambda i: self._sum([entry_term(i, j) for j in columns[i]]))

    def _sum(self, terms: list[Node]) -> Node:
        total = add(terms)
        return ZERO if not _is_long_and_nonzero(total) and self._vanishes(total) else total

    @cached_property
    def _gradient_part(self) -> Part:
        system, ranks = self.system, self.scheme.ranks
        if self.scheme.gradient_name != "itoh-abe":
            return lambda i: ZERO
        hessian = gradient_in(system.y)

        @cache
        def lag(j: int) -> Node:
            row = hessian(system.gradient[j]).items()
            signed = ((k, v if ranks[k] > ranks[j] else -v) for k, v in row if k != j)
            return HALF * add(entry * system.f[k] for k, entry in signed)

        return self._part(lambda i, j: system.L.get((i, j), ZERO) * lag(j))

    @cached_property
    def _matrix_part(self) -> Part:
        system, scheme = self.system, self.scheme
        centred = scheme.options.L_tilde in ("midpoint", "predictor")
        varies = any(v.has(Kind.STATE, Kind.NEW, Kind.STEP) for v in scheme.L_tilde.values())
        if centred or not varies:
            return lambda i: ZERO
        rates = [{0: f} for f in system.f]
        along_flow = differentiation({T: {0: ONE}} | dict(zip(system.y, rates, strict=True)))
        along_step = differentiation({H: {0: ONE}} | dict(zip(scheme.z, rates, strict=True)))
        at_rest = substitution(dict(zip(scheme.z, system.y, strict=True)) | {H: ZERO})

        def term(i: int, j: int) -> Node:
            exact = along_flow(system.L.get((i, j), ZERO)).get(0, ZERO)
            used = at_rest(along_step(scheme.L_tilde.get((i, j), ZERO)).get(0, ZERO))
            return (HALF * exact - used) * system.gradient[j]

        return self._part(term)

    def error_constant(self) -> Iterator[Node]:
        """The rows of C_GD, with ZERO for those that vanish."""
        rows = range(self.system.n)
        return (self._sum([self._gradient_part(i), self._matrix_part(i)]) for i in rows)

    @cached_property
    def order(self) -> int:
        asked = self.scheme.options.order
        return asked or (2 if all(row is ZERO for row in self.error_constant()) else 1)

    @cached_property
    def remedies(self) -> list[tuple[str, ...]]:
        """The options that together would raise an order of 1 to 2, each with its alternatives."""
        parts = {
            ('gradient="symmetric-itoh-abe"',): self._gradient_part,
            ('L_tilde="predictor"', 'L_tilde="midpoint"'): self._matrix_part,
        }
        rows = range(self.system.n)
        return [fix for fix, part in parts.items() if any(part(i) is not ZERO for i in rows)]
