"""The families of collocation methods. Each has a record, whose flags the schemes read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dgsym.calculus.quadrature import Rule, gauss, radau


@dataclass(frozen=True)
class Family:
    # The nodes and weights of so many stages.
    rule: Callable[[int], Rule]
    # The order is twice the stages, less this.
    order_lost: int
    # V may fall by more than L accounts for, so only a surplus is corrected.
    damped: bool
    # Its solver and error estimates: the name of its slots in runtime/solve/families.py.
    slots: str
    # For the report.
    title: str
    points: str
    solver: str

    def stages(self, order: int) -> int:
        return (order + self.order_lost) // 2


GAUSS = Family(
    rule=gauss,
    order_lost=0,
    damped=False,
    slots="UNDAMPED",
    title="Discrete gradient collocation",
    points="Gauss",
    solver="fixed-point iteration, or simplified Newton where the step is stiff",
)
RADAU = Family(
    rule=radau,
    order_lost=1,
    damped=True,
    slots="DAMPED",
    title="Damped discrete gradient collocation",
    points="Radau",
    solver="simplified Newton",
)
