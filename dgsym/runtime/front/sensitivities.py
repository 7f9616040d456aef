"""Runs the system with its variational equations, and shows their states as sensitivities.

A sensitivity is carried times its variable's size, or times 1 if that is more. A state's `atol`
then bounds the error of both the derivative, and the derivative by the variable's logarithm.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from dgsym.runtime.front.batch import joined, new_part, solve_on_threads
from dgsym.runtime.front.course import Course, new_block
from dgsym.runtime.front.facade import Facade
from dgsym.runtime.front.messages import warn
from dgsym.runtime.front.program import Program
from dgsym.runtime.front.projection import projected
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.front.single import solve_one
from dgsym.runtime.results import Array, BatchSolution, Solution, StepError

_LOST = (
    "No step could follow them, though the state goes on. They may overflow, or not exist, as "
    "where f has an infinite slope."
)


class SensitiveFacade(Facade):
    """`varied` is the program with the sensitivities. Only `solve` and ensembles run it.

    `variables` has the place of each variable among the states and then the parameters.
    """

    def __init__(self, program: Program, varied: Program, variables: Sequence[int]):
        super().__init__(program)
        self.varied, self.lanes, self._variables = varied, varied.lanes, np.array(variables)
        self._unit = (self._variables[:, None] == np.arange(program.n)).astype(float)
        self._scales = slice(len(program.params), len(program.params) + len(variables))
        self._solve_one, self._varied_course = (
            self._solve_varied,
            lru_cache(4)(self._widened_course),
        )

    def _extended(self, states: Array, params: Array) -> tuple[Array, Array]:
        """The starts and the parameters of `varied`, with a row for each member."""
        count, n, first = len(states), self.program.n, self._scales.start
        params = np.broadcast_to(params, (count, params.shape[1]))
        scales = np.maximum(np.abs(np.hstack([states, params])[:, self._variables]), 1.0)
        seeds = (scales[:, :, None] * self._unit).reshape(count, self._unit.size)
        starts = np.hstack([states, seeds])
        values = np.hstack([params[:, :first], scales, params[:, first:]])  # inputs may follow
        for member in range(count if self.program.has("constraints") else 0):
            own = values[member, : len(self.varied.params)]
            starts[member, n:] = self._projected_start(starts[member], own)[n:]
        return starts, values

    def _projected_start(self, start: Array, values: Array) -> Array:
        """Projecting the sensitivities onto their constraints gives the derivative of `project`."""
        signals = self._signals(dict.fromkeys(self.program.inputs, 1.0), 0.0, 0.0)
        with np.errstate(all="ignore"), suppress(ValueError):
            return projected(self.varied, new_block(self.varied, values, signals), start, "y0")
        return np.full_like(start, np.nan)

    def _widened(self, plan: Schedule) -> Schedule:
        if not isinstance(plan.atol, np.ndarray):
            return plan
        return plan._replace(atol=np.tile(plan.atol, 1 + len(self._variables)))

    def _widened_course(self, course: Course) -> Course:
        return Course(self.varied, self._widened(course.plan), course.wanted)

    def _solve_varied(
        self, course: Course, y: Any, params: Any, dense: Any, progress: bool
    ) -> Solution:
        values = self.program.defaults if params is None else params
        start = self._extended(np.array([y], float), values[None])
        varied = self._attempt(self._varied_course(course), start, dense, progress)
        if varied is not None and varied.ending != "failed":
            return varied
        try:  # the state must not be lost with its sensitivities
            solution = solve_one(course, y, params, dense, progress)
        except StepError as error:
            self._salvage(error.solution, varied, course.plan, start)
            raise
        lost = self._salvage(solution, varied, course.plan, start)
        warn(f"The sensitivities are NaN after t = {lost:.9g}. {_LOST}")
        return solution

    def _attempt(self, course: Course, start: Any, dense: Any, progress: bool) -> Solution | None:
        """As much of the run as there is; None if it cannot start."""
        (y,), (values,) = start
        try:
            solution: Any = solve_one(course, y, values, dense, progress)
        except StepError as error:
            solution = error.solution
        except ValueError:
            return None
        n, k = self.program.n, len(self._variables)
        carried = solution.y[n:].reshape(k, n, len(solution.t))
        solution.sensitivity = carried.swapaxes(0, 1) / values[self._scales, None]
        solution.y, solution.states = solution.y[:n], self.program.states
        solution._y_end = None if solution._y_end is None else solution._y_end[:n]
        if dense:
            record = solution.sol.args[0]
            record |= {name: record[name][:, :n].copy() for name in ("states", "starts")}
            record["params"] = values[: len(self.program.params)]
        return solution

    def _salvage(self, solution: Any, varied: Any, plan: Schedule, start: Any) -> float:
        """Gives a plain run the sensitivities that there are. Returns the last time with any."""
        shape = self.program.n, len(self._variables), len(solution.t)
        solution.sensitivity = np.full(shape, np.nan)
        if varied is None or not len(varied.t):
            return plan.start
        if plan.times is None:  # the two runs took different steps
            times = solution.t[abs(solution.t - plan.start) <= abs(varied.t[-1] - plan.start)]
            again = self._widened(plan._replace(stops=times, times=times, endless=False))
            varied = self._attempt(Course(self.varied, again, len(times)), start, None, False)
        count = min(len(varied.t), len(solution.t))
        solution.sensitivity[..., :count] = varied.sensitivity[..., :count]
        return float(varied.t[count - 1]) if count else plan.start

    def _solve_many(
        self, plan: Schedule, members: Any, threads: int, progress: bool, cancel: Array
    ) -> Any:
        n, (starts, values) = self.program.n, self._extended(*members)
        samples, outcomes, events = solve_on_threads(
            self.varied, self._widened(plan), (starts, values), threads, progress, cancel
        )
        samples[:, 1 + n :] /= values[:, self._scales, None].repeat(n, 1)
        if len(failed := np.flatnonzero(outcomes["status"] > 0)):
            again = starts[failed, :n], members[1][failed % len(members[1])]
            plain = solve_on_threads(self.program, plan, again, threads, False, cancel)
            samples[failed, : 1 + n] = plain[0]
            for name in plain[1].dtype.names:
                own = outcomes[name][:, :n] if name == "y" else outcomes[name]
                own[failed] = plain[1][name]
        return samples, outcomes, events

    def _new_part(self, plan: Schedule, count: int) -> Any:
        return new_part(self.varied, plan, count)

    def _joined(self, plan: Schedule, whole: Any) -> BatchSolution:
        n, k, batch = self.program.n, len(self._variables), joined(self.program, plan, whole)
        carried = batch.y[:, n:].reshape(len(batch.y), k, n, batch.y.shape[2])
        batch.y, batch.sensitivity = batch.y[:, :n], carried.swapaxes(1, 2)
        missing = np.isnan(carried).any(axis=(1, 2)) & ~np.isnan(batch.V)
        if len(lost := np.flatnonzero(missing.any(axis=1) & (batch.status == 0))):
            warn(
                f"Sensitivities are NaN in {len(lost)} of {len(batch.y)} members (the first is "
                f"member {lost[0]}). Solve one alone to see why."
            )
        return batch
