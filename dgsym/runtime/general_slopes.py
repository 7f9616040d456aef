"""Divided differences where no addition formula applies: any smooth F, and across breaks."""

import math
from typing import Any

import numpy as np

from dgsym.runtime.compilation import EPS, compiled
from dgsym.runtime.pack_math import lanewise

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
        noise = EPS * (abs(before) + abs(after))
        if (
            not abs(after - before) * 4.0 * EPS <= noise
        ):  # the plain quotient loses two bits at most
            return (after - before) / d
        mean = mean_rate(a, d, 1, others)
        for doublings in range(1, 7):
            coarse, mean = mean, mean_rate(a, d, 2**doublings, others)
            if abs(mean - coarse) <= 1e-11 * abs(mean):  # a doubling gains five digits
                break
        # A pole or a narrow feature between the ends would break the identity for V.
        agrees = abs(mean * d - (after - before)) <= 64.0 * (noise + EPS * abs(a * mean))
        return mean if agrees or d == 0.0 else (after - before) / d

    return lanewise(slope)


def piecewise_slope(branch: Any, distance: Any, slope_on_branch: Any) -> Any:
    """The divided difference across breaks: each stretch's own, weighted by its length.

    `branch(x, *others)` numbers the branches, `distance` is zero at a break, and
    `slope_on_branch(a, b, inside, *others)` is the slope of the branch that holds at `inside`.
    """

    def slope(a: float, b: float, d: float, *others: float) -> float:
        last, start, inside, total = branch(b, *others), a, a, 0.0
        if branch(a, *others) == last:
            return math.nan  # unused: the caller then has the branch's own rule
        while (current := branch(inside, *others)) != last:
            near, far = inside, b
            while (middle := 0.0 if near * far < 0.0 else near + 0.5 * (far - near)) not in (
                near,
                far,
            ):
                if not math.isfinite(middle):
                    return math.nan
                near, far = (middle, far) if branch(middle, *others) == current else (near, middle)
            edge = near if distance(near, *others) <= distance(far, *others) else far
            if edge != start:
                total += slope_on_branch(start, edge, inside, *others) * ((edge - start) / (b - a))
            start, inside = edge, far
        if start != b:
            total += slope_on_branch(start, b, b, *others) * ((b - start) / (b - a))
        return total

    return lanewise(slope)
