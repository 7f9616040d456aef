"""`scipy_solver`: a stepper's steps behind SciPy's `solve_ivp`."""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from dgsym.adapters.any_stepper import facade_behind
from dgsym.runtime.front.numbers import as_number
from dgsym.runtime.results import Array


def scipy_solver(stepper: Any, params: Any = None, *, inputs: Any = None) -> type[OdeSolver]:
    """A class for `solve_ivp(stepper.rhs, t_span, y0, method=...)`, for events written in Python.

    `stepper` is a Stepper or an imported stepper module, with its `params` and `inputs`.
    `solve_ivp` then takes `rtol` (default 1e-6), `atol`, `max_step` and `first_step`, or `h` for
    fixed steps. The steps are those of `stepper.solve`; `nfev` counts their iterations.

    A value between two steps (`t_eval`, `sol`, events) is a shorter step from the earlier one, so
    it has the method's order. The guarantee on V does not hold from one such value to the next.
    """
    facade = facade_behind(stepper)
    facade.check(params, inputs)
    bound = {"_facade": facade, "_rhs": [stepper.rhs], "_inputs": inputs}
    return type("DiscreteGradient", (_Solver,), bound | {"_params": params and dict(params)})


class _Solver(OdeSolver):
    _facade: Any
    _rhs: list[Any]
    _params: Any
    _inputs: Any
    t: float
    y: Array

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: Any,
        t_bound: float,
        vectorized: bool = False,
        *,
        h: float | None = None,
        rtol: float | None = None,
        atol: Any = None,
        max_step: float | None = None,
        first_step: float | None = None,
        **extraneous: Any,
    ):
        if extraneous:
            names = ", ".join(f"`{name}`" for name in extraneous)
            warnings.warn(f"These arguments have no effect on this solver: {names}.", stacklevel=3)
        if first_step is not None:
            first_step = _as_first_step(first_step, h, abs(t_bound - t0))
        self._options = dict(h=h, rtol=rtol, atol=atol, max_step=max_step, inputs=self._inputs)
        self._start(t0, y0, t_bound, first_step)
        self._earlier_iterations = 0
        super().__init__(fun, t0, self._run.y.copy(), t_bound, vectorized)
        self._is_ours, self._fun_slack = fun in self._rhs, np.zeros(self.n)

    def _start(self, t: float, y: Any, end: float, first_step: float | None = None) -> None:
        self._run = self._facade.stepwise((t, end), y, self._params, first_step, **self._options)
        self._end = end

    def _follow_the_caller(self) -> None:
        """SciPy's own solvers let a caller change `t_bound`, `t` or `y` between two steps."""
        run = self._run
        if self.t_bound == self._end and self.t == run.t and np.array_equal(self.y, run.y):
            return
        if self.direction * (self.t_bound - self.t) < 0:
            raise ValueError(
                f"t_bound is {self.t_bound:.15g}, which lies behind t = {self.t:.15g}. To turn "
                "back, make a new solver."
            )
        self._start(self.t, self.y, self.t_bound)
        self._earlier_iterations += run.iterations

    def _step_impl(self) -> tuple[bool, str | None]:
        self._follow_the_caller()
        failure, run = self._run.advance(), self._run
        self.nfev = self._earlier_iterations + run.iterations
        if failure:
            return False, f"Stopped at t = {self.t:.15g}: {failure}."
        before, self.t, self.y = self.t, run.t, run.y.copy()
        if not self._is_ours:
            self._check_fun(before)
        return True, None

    def _check_fun(self, before: float) -> None:
        """The steps never call `fun`, so one that is another system must not pass in silence.

        It is looked at inside each step, where a switch that the step ends on does not matter.
        """
        size = self.t - before
        for t in (before + 0.382 * size, before + 0.999 * size):
            ours = self._run.rate(t, self.y)
            slack = 1e-6 * np.abs(ours) + 1e-12 * np.abs(self.y / size)
            self._fun_slack = np.maximum(self._fun_slack, slack + 1e-13 * np.abs(ours).max())
            difference = np.abs(self.fun_single(t, self.y) - ours)
            if not (difference <= self._fun_slack).all() and np.isfinite(ours).all():
                raise ValueError(
                    f"fun differs from the stepper's right-hand side by {difference.max():.3g} at "
                    f"t = {t:.9g}. Pass stepper.rhs as fun, and give the parameters to "
                    "scipy_solver(stepper, params)."
                )

    def _dense_output_impl(self) -> DenseOutput:
        return _ShorterStep(self.t_old, self.t, self._run.last_step())


def _as_first_step(first_step: Any, h: Any, span: float) -> float:
    if h is not None:
        raise ValueError("h asks for fixed steps, and first_step for adaptive ones. Pass one.")
    size = as_number(first_step, "first_step")
    if not 0.0 < size <= span:
        raise ValueError(f"first_step is {size:g}. It must be positive, and within t_span.")
    return size


class _ShorterStep(DenseOutput):
    def __init__(self, t_old: float, t: float, states_at: Any):
        super().__init__(t_old, t)
        self._call_impl = states_at
