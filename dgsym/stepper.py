"""A generated module, loaded."""

from collections.abc import Callable
from typing import Any

from dgsym.codegen.cache import load
from dgsym.runtime.results import Array, BatchSolution, Solution, StepError


class Stepper:
    """A compiled method, with the names of a generated module. Made by `Method.compile`.

    `solve` gives a trajectory, `solve_batch` many, and `step` one step. `rhs`, `lyapunov` and
    `discrete_gradient` evaluate f, V and g, and `step_kernel` is for your own `@njit` loops.
    `STATES`, `PARAMS` and `ORDER` describe the system. A stepper pickles as its source.
    """

    STATES: tuple[str, ...]
    PARAMS: dict[str, float | None]
    ORDER: int
    StepError: type[StepError]
    step: Callable[..., Array]
    solve: Callable[..., Solution]
    solve_batch: Callable[..., BatchSolution]
    rhs: Callable[..., Array]
    lyapunov: Callable[..., Any]
    discrete_gradient: Callable[..., Array]
    step_kernel: Callable[..., int]

    def __init__(self, source: str):
        self._source, self._module = source, load(source)
        vars(self).update({name: getattr(self._module, name) for name in Stepper.__annotations__})
        self.PARAMS = dict(self.PARAMS)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._source,)

    def __repr__(self) -> str:
        return f"<Stepper: order {self.ORDER}, {len(self.STATES)} states>"
