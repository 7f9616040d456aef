"""A generated module, loaded."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from dgsym.codegen.loading import load
from dgsym.older import Format1, guard_format_2
from dgsym.runtime.front.facade import Facade
from dgsym.runtime.results import Array, BatchSolution, Solution, StepError

_NEWEST_INTERFACE = 2
Values = Mapping[Any, Any] | None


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

    def solve(
        self,
        t_span: ArrayLike,
        y0: ArrayLike,
        *,
        h: float | None = None,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        max_step: float | None = None,
        t_eval: ArrayLike | None = None,
        params: Values = None,
        inputs: Values = None,
        dense_output: bool = False,
        progress: bool = False,
        events: None = None,
    ) -> Solution:
        return self._facade.solve(
            t_span, y0, h=h, rtol=rtol, atol=atol, max_step=max_step, t_eval=t_eval, params=params,
            inputs=inputs, dense_output=dense_output, progress=progress, events=events,
        )  # fmt: skip

    def solve_batch(
        self,
        t_span: ArrayLike,
        y0: ArrayLike,
        *,
        threads: int | None = None,
        h: float | None = None,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        max_step: float | None = None,
        t_eval: ArrayLike | None = None,
        params: Values = None,
        inputs: Values = None,
        progress: bool = False,
    ) -> BatchSolution:
        return self._facade.solve_batch(
            t_span, y0, threads=threads, h=h, rtol=rtol, atol=atol, max_step=max_step,
            t_eval=t_eval, params=params, inputs=inputs, progress=progress,
        )  # fmt: skip

    def step(
        self,
        y: ArrayLike,
        h: float,
        *,
        t: float = 0.0,
        params: Values = None,
        inputs: Values = None,
    ) -> Array:
        return self._facade.step(y, h, t=t, params=params, inputs=inputs)

    def rhs(self, t: float, y: ArrayLike, params: Values = None, *, inputs: Values = None) -> Array:
        return self._facade.rhs(t, y, params, inputs=inputs)

    def lyapunov(
        self,
        y: ArrayLike,
        params: Values = None,
        *,
        t: ArrayLike | None = None,
        inputs: Values = None,
    ) -> Any:
        return self._facade.lyapunov(y, params, t=t, inputs=inputs)

    def discrete_gradient(
        self,
        y: ArrayLike,
        z: ArrayLike,
        params: Values = None,
        *,
        t: float | None = None,
        inputs: Values = None,
    ) -> Array:
        return self._facade.discrete_gradient(y, z, params, t=t, inputs=inputs)

    def project(self, y: ArrayLike, params: Values = None) -> Array:
        return self._facade.project(y, params)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stepper, (self._source,)

    def __repr__(self) -> str:
        return f"<Stepper: order {self.ORDER}, {len(self.STATES)} states>"


for _method in "solve solve_batch step rhs lyapunov discrete_gradient project".split():
    getattr(Stepper, _method).__doc__ = getattr(Facade, _method).__doc__
