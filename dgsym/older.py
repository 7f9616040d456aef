"""Serves modules of earlier interfaces through the methods of today's `Facade`.

Format 1, the first release, states no `INTERFACE`. Format 2 has today's, but needs a guard. Nothing
else may use the private names of their modules, which users keep and which therefore never change.
"""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np

from dgsym.runtime.compiler.internals import COMPILER_LOCK, target_context
from dgsym.runtime.results import Array, BatchSolution

_ENDLESS = 1e30  # stands for an infinite t_span; powers of a step that long must not overflow
_NEWER = {"inputs": None, "dense_output": False, "events": None}


def guard_format_2(module: Any) -> None:
    """Builds what format 2 would build on first use, where threads could free each other's copy."""
    program = module.FACADE.program
    if isinstance(getattr(type(program), "template", None), cached_property):
        with COMPILER_LOCK:
            _ = program.template, target_context()


class Format1:
    def __init__(self, module: Any):
        self.module, self.lanes, self.step_kernel = module, module.LANES, module.step_kernel
        self.pickled_as: Any = None

    def __reduce__(self) -> Any:
        return self.pickled_as

    def _call(self, name: str, *args: Any, **options: Any) -> Any:
        for option in _NEWER.keys() & options.keys():
            if options.pop(option) not in (_NEWER[option], {}):
                raise ValueError(
                    f"This stepper was generated before dgsym had {option}. Generate it again."
                )
        if name in ("lyapunov", "discrete_gradient"):
            options.pop("t", None)  # its V cannot depend on time
        return getattr(self.module, name)(*args, **options)

    def __getattr__(self, name: str) -> Any:
        if name not in ("solve", "solve_batch", "step", "rhs", "lyapunov", "discrete_gradient"):
            raise AttributeError(name)
        return partial(self._call, name)

    def project(self, y: Any, params: Any = None) -> Array:
        """It has no constraints, so every state is on them."""
        self.module.lyapunov(y, params)  # which checks both
        return np.array(y, float).ravel()

    def check(self, params: Any, inputs: Any) -> None:
        self._call("as_params", params, inputs=inputs)

    def stepwise(self, t_span: Any, y0: Any, params: Any, first_step: Any, **options: Any) -> Any:
        return _Stepwise(self, t_span, y0, params, first_step, options)

    def divide(
        self, t_span: Any, y0: Any, params: Any, **options: Any
    ) -> tuple[Any, int, Callable[[slice], Any]]:
        plan, states, values = self._call("prepare_batch", t_span, y0, params=params, **options)
        return tuple(plan), len(states), lambda some: (states[some], values[some])

    def solve_members(self, plan: Any, members: Any, threads: int, cancel: Array) -> Any:
        # Arrays may arrive read-only, for which numba would compile a second time.
        stops, flag = (np.require(a, None, ["A", "W"]) for a in (plan[1], cancel.view(np.int64)))
        schedule, (states, values) = self.module.Schedule(plan[0], stops, *plan[2:]), members
        size = max(1, -(-len(states) // (threads * self.lanes))) * self.lanes

        def solve(first: int) -> Any:
            some = slice(first, first + size)
            return self.module.solve_chunk(schedule, states[some], values[some], flag)

        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(solve, range(0, max(1, len(states)), size)))

    def join(self, plan: Any, parts: list[Any]) -> BatchSolution:
        schedule = self.module.Schedule(*plan)
        batch = self.module.finish_batch(schedule, [chunk for part in parts for chunk in part])
        batch._t_end = np.where(batch.status == 0, schedule.stops[-1], np.nan)
        return batch

    def states_at(self, record: dict[str, Any], t: Any) -> Array:
        times = np.asarray(t, float)
        states = [self._state_at(record, time) for time in times.reshape(-1).tolist()]
        return np.reshape(np.transpose(states), (len(self.module.STATES), *times.shape))

    def _state_at(self, record: dict[str, Any], t: float) -> Array:
        module, (before, after) = self.module, record["times"]
        if t in (before, after):  # exactly, so that an event stays bracketed
            return record["states"][t == after]
        plan, size = module.Schedule(*record["plan"]), abs(after - before)
        h = math.copysign(size, t - before) if plan.h else 0.0
        stops = np.array([module.as_number(t, "t")])
        plan = plan._replace(start=before, stops=stops, wanted=0, h=h)
        runs = module.new_runs(plan, record["states"][0], record["params"])
        runs["h"], runs["strain"] = h or size, record["strain"]
        if status := module.advance(runs, plan)[0]:
            raise module.StepError(f"No value at t = {t:.15g}: {module.CAUSES[status]}.")
        return runs["y"][0]


class _Stepwise:
    def __init__(
        self, facade: Format1, t_span: Any, y0: Any, params: Any, first_step: Any, options: Any
    ):
        module, (start, end) = facade.module, t_span
        self._facade, self._module, self._params = facade, module, params
        self.t, self.y, self.iterations = start, module.as_state(y0, "y0"), 0
        # The options are checked, and the first step is sized, on a finite span.
        near = start + math.copysign(max(1.0, abs(start)), end) if math.isinf(end) else end
        self._plan = facade._call("as_schedule", (start, near), t_eval=None, **options)
        self._runs = module.new_runs(self._plan, self.y, module.as_params(params))
        self._run, self._careful = self._runs[0], not module.HAS_QUICK_STEP
        if first_step:
            self._run["h"] = min(first_step, self._plan.max_step)
        if self._march(budget=0) == module.OUTSIDE_DOMAIN:
            raise ValueError(f"y0 cannot start a run: {module.CAUSES[module.OUTSIDE_DOMAIN]}.")
        if math.isinf(end):
            self._plan.stops[0] = (near - start) * _ENDLESS

    def _march(self, budget: int) -> int:
        """A budget of 0 only starts the run. One of 1 ends after a step, or an attempt at one."""
        module, plan = self._module, self._plan
        march = module.MARCHES[not plan.h, self._careful]
        no_samples = np.empty((0, module.SAMPLE_SIZE))
        return march(self._runs, module.TABLES, plan.stops, 0, no_samples, budget, True)

    def advance(self) -> str | None:
        module, run = self._module, self._run
        steps, splits, rises = run["steps"], run["splits"], run["rises"]
        while run["steps"] == steps:
            status = self._march(budget=1)
            self._careful |= status == module.NEEDS_SOLVER
            if status not in (module.PAUSED, module.NEEDS_SOLVER):
                return module.CAUSES.get(status, "t_span is infinite, and no event ended the run")
        if run["splits"] and not splits:
            _warn(f"Split steps, the first at t = {self.t:.9g}: they {module.SPLIT_NOTICE}")
        if run["rises"] and not rises:
            _warn(f"V rose in the step from t = {self.t:.9g}: {module.RISE_NOTICE}")
        self._before, self.t, self.y = (self.t, self.y), float(run["t"]), run["y"].copy()
        self.iterations = int(run["iterations"])
        return None

    def rate(self, t: float, y: Array) -> Array:
        return self._module.rhs(t, y, self._params)

    def last_step(self) -> Callable[[Any], Array]:
        record: dict[str, Any] = {"times": (self._before[0], self.t)}
        record |= {"states": (self._before[1], self.y)}
        record |= {"plan": tuple(self._plan), "strain": float(self._run["strain"])}
        return partial(self._facade.states_at, record | {"params": self._run["params"].copy()})


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=6)
