"""A run that returns to Python after each step, for SciPy's `solve_ivp`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dgsym.runtime.front.driver import Integrator
from dgsym.runtime.front.evaluate import evaluate, fields
from dgsym.runtime.front.messages import (
    REFUSED_STARTS,
    SPLIT_NOTICE,
    STIFF_NOTICE,
    STIFF_STEPS,
    cause,
    rise_notice,
    warn,
)
from dgsym.runtime.front.program import Program, put
from dgsym.runtime.front.run_setup import Setup
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.status import FINISHED, GOING, NO_REST

_ENDLESS = 1e30  # steps at rest grow until they get there; their powers must not overflow


class Stepwise:
    def __init__(
        self, program: Program, plan: Schedule, y: Any, params: Any, first_step: Any, dense: Any
    ):
        self._program, self._params, self._dense = program, params, dense
        if plan.endless:
            plan = plan._replace(stops=np.sign(plan.stops) * _ENDLESS * max(1.0, abs(plan.start)))
        self._walk = integrator = Integrator(Setup(program, plan, 0), y, params)
        self.t, self.y, self.iterations = plan.start, np.array(y, float), 0
        self._told: set[str] = set()
        # The caller's own events end an endless run, so it is never reviewed for rest.
        never = dict.fromkeys(("review", "deadline", "distance"), np.inf)
        put(integrator.workspace, size=first_step or 0.0, budget=0, **never)
        for _ in ("inlined", "with Newton's method"):
            if (status := integrator.run_chunk()) in REFUSED_STARTS:
                raise ValueError(f"y0 cannot start a run: {cause(program, status)}.")
        put(integrator.workspace, budget=1)

    def advance(self) -> str | None:
        """One step. Returns None, or why there is none."""
        integrator, steps = self._walk, self._walk.read("steps")
        while integrator.read("steps") == steps:
            status = integrator.run_chunk()
            if status == NO_REST:
                return "t_span is infinite, and no event ended the run"
            if status not in (GOING, FINISHED):
                return integrator.cause(status)
        notices = {
            "splits": f"Split steps, the first at t = {self.t:.9g}: they {SPLIT_NOTICE}",
            "rises": f"V rose in the step from t = {self.t:.9g}: {rise_notice(self._program)}",
            "stiff_steps": STIFF_NOTICE,
        }
        for name in notices.keys() - self._told:
            if integrator.read(name) >= (STIFF_STEPS if name == "stiff_steps" else 1):
                self._told.add(name)
                warn(notices[name])
        self._before = self.t, self.y
        self.t, self.y = integrator.read("t"), integrator.state()
        self.iterations = int(integrator.read("iterations"))
        return None

    def rate(self, t: float, y: Array) -> Array:
        """f, with this run's parameters and inputs."""
        block = self._program.snapshot(self._walk.workspace)
        return evaluate(self._program, fields, block, t, y, self._program.n)[0]

    def last_step(self) -> Callable[[Any], Array]:
        """The picklable function that gives the states along it."""
        times, states = np.array([self._before[0], self.t]), np.array([self._before[1], self.y])
        record = dict(times=times, states=states, starts=states, params=self._params, beyond=True)
        return partial(self._dense, record | {"signals": self._walk.plan.signals})
