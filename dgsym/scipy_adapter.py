"""`scipy_solver`: a stepper's steps behind SciPy's `solve_ivp`."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from dgsym.any_stepper import module_of
from dgsym.runtime.results import Array

_ENDLESS = 1e30  # stands for an infinite t_span; powers of a step that long must not overflow


def scipy_solver(stepper: Any, params: Any = None) -> type[OdeSolver]:
    """A class for `solve_ivp(stepper.rhs, t_span, y0, method=...)`, with events and dense output.

    `stepper` is a Stepper or an imported stepper module, and `params` its parameter values.
    `solve_ivp` then takes `rtol` (default 1e-6), `atol` (1e-9), `max_step` and `first_step`, or
    `h` for fixed steps. The steps are those of `stepper.solve`; `nfev` counts their iterations.

    A value between two steps (`t_eval`, `sol`, events) is a shorter step from the earlier one, so
    it has the method's order. The guarantee on V does not hold from one such value to the next.
    """
    module = module_of(stepper)
    module.as_params(params)
    bound = {"_module": module, "_params": None if params is None else dict(params)}
    return type("DiscreteGradient", (_Solver,), bound)


class _Solver(OdeSolver):
    """Resumes the compiled loop of a generated module, one step at a time."""

    _module: Any
    _params: Any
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
        module = self._module
        super().__init__(fun, t0, module.as_state(y0, "y0"), t_bound, vectorized)
        # The options are checked, and the first step is sized, on a finite span.
        end = t0 + self.direction * max(1.0, abs(t0)) if math.isinf(t_bound) else t_bound
        self._schedule = module.as_schedule((t0, end), h, rtol, atol, max_step, None)
        self._values = module.as_params(self._params)
        self._runs = module.new_runs(self._schedule, self.y, self._values)
        self._run = self._runs[0]
        self._careful = not module.HAS_QUICK_STEP
        self._fun_slack = None if fun is module.rhs else 0.0
        if first_step is not None:
            self._run["h"] = self._as_first_step(first_step)
        if self._march(budget=0) == module.OUTSIDE_DOMAIN:
            raise ValueError(f"y0 cannot start a run: {module.CAUSES[module.OUTSIDE_DOMAIN]}.")
        if math.isinf(t_bound):
            self._schedule.stops[0] = (end - t0) * _ENDLESS

    def _as_first_step(self, first_step: Any) -> float:
        if self._schedule.h:
            raise ValueError("h asks for fixed steps, and first_step for adaptive ones. Pass one.")
        size = self._module.as_number(first_step, "first_step")
        if not 0.0 < size <= abs(self.t_bound - self.t):
            raise ValueError(f"first_step is {size:g}. It must be positive, and within t_span.")
        return min(size, self._schedule.max_step)

    def _march(self, budget: int) -> int:
        """A budget of 0 only starts the run. One of 1 ends after a step, or an attempt at one."""
        module, schedule = self._module, self._schedule
        march = module.MARCHES[not schedule.h, self._careful]
        no_samples = np.empty((0, module.SAMPLE_SIZE))
        return march(self._runs, module.TABLES, schedule.stops, 0, no_samples, budget, True)

    def _step_impl(self) -> tuple[bool, str | None]:
        module, run = self._module, self._run
        steps, splits, rises = run["steps"], run["splits"], run["rises"]
        while run["steps"] == steps:
            status = self._march(budget=1)
            self.nfev = int(run["iterations"])
            if status == module.NEEDS_SOLVER:
                self._careful = True
            elif status != module.PAUSED:
                cause = module.CAUSES.get(status, "t_span is infinite, and no event ended the run")
                return False, f"Stopped at t = {self.t:.15g}: {cause}."
        if run["splits"] and not splits:
            self._warn(f"Split steps, the first at t = {self.t:.9g}: they {module.SPLIT_NOTICE}")
        if run["rises"] and not rises:
            self._warn(f"V rose in the step from t = {self.t:.9g}: {module.RISE_NOTICE}")
        size = abs(float(run["t"]) - self.t)
        self._y_old, self.t, self.y = self.y, float(run["t"]), run["y"].copy()
        if int(run["steps"]).bit_count() == 1:
            self._check_fun(size)
        return True, None

    def _warn(self, message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=5)

    def _check_fun(self, step_size: float) -> None:
        """The steps never call `fun`, so one that is another system must not pass in silence."""
        if self._fun_slack is None:
            return
        ours = self._module.rhs(self.t, self.y, self._params)
        slack = 1e-6 * np.abs(ours).max() + 1e-12 * np.abs(self.y).max() / step_size
        self._fun_slack = max(self._fun_slack, slack)
        difference = np.abs(self.fun_single(self.t, self.y) - ours).max()
        if not difference <= self._fun_slack:
            raise ValueError(
                f"fun differs from the stepper's right-hand side by {difference:.3g} at t = "
                f"{self.t:.9g}. Pass stepper.rhs as fun, and give the parameters to "
                "scipy_solver(stepper, params)."
            )

    def _dense_output_impl(self) -> DenseOutput:
        return _ShorterStep(self)


class _ShorterStep(DenseOutput):
    """Steps from the start of a step to the time asked for.

    A collocation polynomial has only half the order of the step that it belongs to.
    """

    def __init__(self, solver: _Solver):
        super().__init__(solver.t_old, solver.t)
        self._module, self._values = solver._module, solver._values
        self._schedule, self._strain = solver._schedule, float(solver._run["strain"])
        self._y_old, self._y = solver._y_old, solver.y

    def _call_impl(self, t: Array) -> Array:
        states = np.empty((len(self._y), t.size))
        for k, time in enumerate(t.reshape(-1).tolist()):
            states[:, k] = self._state_at(self._module.as_number(time, "t"))
        return states if t.ndim else states[:, 0]

    def _state_at(self, t: float) -> Array:
        if t in (self.t_old, self.t):  # exactly, so that an event stays bracketed
            return self._y if t == self.t else self._y_old
        module, size = self._module, self.t_max - self.t_min
        h = math.copysign(size, t - self.t_old) if self._schedule.h else 0.0
        schedule = self._schedule._replace(start=self.t_old, stops=np.array([t]), wanted=0, h=h)
        runs = module.new_runs(schedule, self._y_old, self._values)
        runs["h"], runs["strain"] = h or size, self._strain
        status, _ = module.advance(runs, schedule)
        if status:
            raise module.StepError(f"No value at t = {t:.15g}: {module.CAUSES[status]}.")
        return runs["y"][0]
