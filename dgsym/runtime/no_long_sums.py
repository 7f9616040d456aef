"""Every term of V is short, so a sweep has no sums to keep up to date."""

from typing import Any

from dgsym.runtime.compilation import Vector, compiled


@compiled
def running_sums(y: Vector, p: Any) -> Any:
    return 0.0


@compiled
def long_slope(i: int, y: Vector, d: float, p: Any, running: Any) -> tuple[float, float]:
    return -0.0, -0.0  # adding these compiles to nothing


@compiled
def move_sums(i: int, y: Vector, d: float, p: Any, running: Any) -> None:
    pass
