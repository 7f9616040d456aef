"""A generated module, loaded."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from dgsym.codegen.loading import load
from dgsym.older import Format1, guard_format_2
from dgsym.runtime.front.facade import Facade
from dgsym.runtime.results import StepError

_NEWEST_INTERFACE = 2
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def facade_of(module: Any) -> Facade:
    """The one way into a generated module, whichever release wrote it."""
    interface = getattr(module, "INTERFACE", 1)
    if interface > _NEWEST_INTERFACE:
        raise ValueError(
            f"This stepper has interface {interface}, from a newer dgsym. Upgrade dgsym."
        )
    if interface == 1:
        return Format1(module)  # type: ignore[return-value]
    guard_format_2(module)
    return module.FACADE


def _restore_facade(source: str) -> Facade:
    """Saved dense output names this function, so it keeps its place and its parameter."""
    return Stepper(source)._facade


def _forwarded(
    method: Callable[Concatenate[Facade, Arguments], Result],
) -> Callable[Concatenate["Stepper", Arguments], Result]:
    """To the stepper's own facade, which may be that of an earlier release."""

    @wraps(method, assigned=("__name__", "__doc__"))
    def forward(self: "Stepper", /, *args: Arguments.args, **options: Arguments.kwargs) -> Result:
        return getattr(self._facade, method.__name__)(*args, **options)

    forward.__qualname__ = f"Stepper.{method.__name__}"
    return forward


class Stepper:
    """A compiled method, with the names of a generated module. Made by `Method.compile`.

    `solve` gives a trajectory, `solve_batch` many, and `step` one step. `rhs`, `lyapunov` and
    `discrete_gradient` evaluate f, V and g, and `step_kernel` is for your own `@njit` loops.
    `STATES`, `PARAMS`, `INPUTS`, `SENSITIVITIES` and `ORDER` describe the system. A stepper
    pickles as its source.
    """

    StepError = StepError

    def __init__(self, source: str):
        self._source, self._module = source, load(source)
        self._facade = facade_of(self._module)
        self._facade.pickled_as = _restore_facade, (source,)
        self.STATES: tuple[str, ...] = self._module.STATES
        self.PARAMS: dict[str, float | None] = dict(self._module.PARAMS)
        self.INPUTS: tuple[str, ...] = getattr(self._module, "INPUTS", ())
        self.SENSITIVITIES: tuple[str, ...] = getattr(self._module, "SENSITIVITIES", ())
        self.ORDER: int = self._module.ORDER
        self.step_kernel = self._facade.step_kernel
        if type(self).solve is Stepper.solve:  # passing the options on is a sixth of a short call
            vars(self)["solve"] = self._facade.solve

    solve = _forwarded(Facade.solve)
    solve_batch = _forwarded(Facade.solve_batch)
    step = _forwarded(Facade.step)
    rhs = _forwarded(Facade.rhs)
    lyapunov = _forwarded(Facade.lyapunov)
    discrete_gradient = _forwarded(Facade.discrete_gradient)
    project = _forwarded(Facade.project)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._source,)

    def __repr__(self) -> str:
        return f"<Stepper: order {self.ORDER}, {len(self.STATES)} states>"
