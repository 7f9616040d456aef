"""Divided differences where no addition formula applies: any smooth F, and across breaks."""

import math
from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import compiled
from dgsym.runtime.contracts import EPS, TINY
from dgsym.runtime.simd.pack_math import lanewise

GAUSS_RULE = tuple(
    (float(x + 1) / 2, float(w) / 2)
    for x, w in zip(*np.polynomial.legendre.leggauss(8), strict=True)
)


def smooth_slope(value: Any, rate: Any) -> Any:
    """The divided difference of `value(x, *others)`, whose derivative is `rate`."""

    @compiled
    def mean_rate(a: float, d: float, panels: int, others: tuple[float, ...]) -> float:
        total = 0.0
        for panel in range(panels):
            for place, weight in GAUSS_RULE:
                total += weight * rate(a + (panel + place) / panels * d, *others)
        return total / panels

    def slope(a: float, b: float, d: float, *others: float) -> float:
        before, after = value(a, *others), value(b, *others)
        rise, size = after - before, abs(before) + abs(after)
        # Near a zero of F its values are small but their errors are not, so d must be long too.
        long_enough = 4.0 * abs(d) > min(abs(a), 1.0)
        if math.isnan(rise) or (long_enough and 4.0 * abs(rise) > size > TINY):
            return rise / d
        mean = mean_rate(a, d, 1, others)
        for doublings in range(1, 7):
            coarse, mean = mean, mean_rate(a, d, 2**doublings, others)
            if abs(mean - coarse) <= 1e-11 * abs(mean):  # a doubling gains five digits
                break
        # A pole or a narrow feature between the ends would break the identity for V.
        agrees = abs(mean * d - rise) <= 64.0 * EPS * (size + abs(a * mean)) + TINY
        return mean if agrees or d == 0.0 else rise / d

    return lanewise(slope)


@compiled
def _between(near: float, far: float) -> float:
    """Where to bisect. Breaks are often at zero, which halving takes 1,000 steps to reach."""
    if near * far < 0.0:
        return 0.0
    return (near + far) * (2.0**-64 if near == 0.0 or far == 0.0 else 0.5)


def piecewise_slope(branch: Any, distance: Any, slope_on_branch: Any) -> Any:
    """The divided difference across breaks: each stretch's own, weighted by its length.

    `branch(x, *others)` numbers the branches, `distance` is zero at a break, and
    `slope_on_branch(a, b, inside, *others)` is the slope of the branch that holds at `inside`.
    """

    @compiled
    def next_break(near: float, far: float, others: tuple[float, ...]) -> tuple[float, float]:
        """Where the branch of `near` ends, and the first point past that."""
        current, middle = branch(near, *others), _between(near, far)
        while min(near, far) < middle < max(near, far):
            if branch(middle, *others) == current:
                near = middle
            else:
                far = middle
            middle = _between(near, far)
        closer = distance(near, *others) <= distance(far, *others)
        return near if closer else far, far

    @compiled
    def weighted(a: float, b: float, others: tuple[float, ...]) -> float:
        start, inside, total = a, a, 0.0
        while start != b:
            edge = beyond = b
            if branch(inside, *others) != branch(b, *others):
                edge, beyond = next_break(inside, b, others)
            if edge != start:
                total += slope_on_branch(start, edge, inside, *others) * ((edge - start) / (b - a))
            start, inside = edge, beyond
        return total

    def slope(a: float, b: float, d: float, *others: float) -> float:
        # With both ends on one branch the caller uses that branch's own rule.
        crosses = math.isfinite(b - a) and branch(a, *others) != branch(b, *others)
        return weighted(a, b, others) if crosses else math.nan

    return lanewise(slope)
