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
from dgsym.runtime.front.facade import Facade
from dgsym.runtime.front.messages import warn
from dgsym.runtime.front.program import FEW_STATES, Program
from dgsym.runtime.front.projection import projected
from dgsym.runtime.front.run_setup import Setup, new_workspace
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.front.single import solve_one
from dgsym.runtime.results import Array, BatchSolution, Solution, StepError

_LOST = (
    "No step could follow them, though the state goes on. They may overflow, or not exist, as "
    "where f has an infinite slope."
)
_NO_DERIVATIVE = (
    "An event or a switch is grazed to within the tolerance, the run starts on a switch, or two "
    "at one time move apart. Change the start or a parameter a little, or tighten rtol."
)


class SensitiveFacade(Facade):
    """`varied` is the program with the sensitivities. Only `solve` and ensembles run it.

    `variables` has the place of each variable among the states and then the parameters.
    """

    def __init__(self, program: Program, varied: Program, variables: Sequence[int]):
        super().__init__(program)
        self.varied, self.lanes, self._variables = varied, varied.lanes, list(variables)
        self._unit = np.equal.outer(variables, np.arange(program.n)).astype(float)
        self._scales = slice(len(program.params), len(program.params) + len(variables))
        self._spare = [0.0] * (len(varied.params) - self._scales.stop)  # room for saltation
        self._solve_one = self._solve_varied
        self._varied_setup = lru_cache(4)(self._widened_setup)

    def _extended(self, states: Array, params: Array) -> tuple[Array, Array]:
        """The starts and the parameters of `varied`, with a row for each member."""
        count, n, first = len(states), self.program.n, self._scales.start
        params = np.broadcast_to(params, (count, params.shape[1]))
        scales = np.maximum(np.abs(np.hstack([states, params])[:, self._variables]), 1.0)
        seeds = (scales[:, :, None] * self._unit).reshape(count, self._unit.size)
        starts = np.hstack([states, seeds])
        spare = np.zeros((count, len(self._spare)))
        values = np.hstack([params[:, :first], scales, spare, params[:, first:]])  # and any inputs
        for member in range(count if self.program.has("constraints") else 0):
            own = values[member, : len(self.varied.params)]
            starts[member, n:] = self._projected_start(starts[member], own)[n:]
        return starts, values

    def _start_of(self, y: Any, params: Array) -> tuple[Any, Array]:
        """As `_extended`, for one run. Plain Python is several times quicker on a few states."""
        if type(y) is not list or len(params) > FEW_STATES or self.program.has("constraints"):
            (start,), (values,) = self._extended(np.array([y], float), params[None])
            return start, values
        n, given, start = len(y), y + params.tolist(), y + [0.0] * self._unit.size
        scales = [max(abs(given[place]), 1.0) for place in self._variables]
        for j, place in enumerate(self._variables):
            if place < n:
                start[(1 + j) * n + place] = scales[j]
        return start, np.array(given[n:] + scales + self._spare, float)

    def _projected_start(self, start: Array, values: Array) -> Array:
        """Projecting the sensitivities onto their constraints gives the derivative of `project`."""
        signals = self._signals(dict.fromkeys(self.program.inputs, 1.0), 0.0, 0.0)
        with np.errstate(all="ignore"), suppress(ValueError):
            return projected(self.varied, new_workspace(self.varied, values, signals), start, "y0")
        return np.full_like(start, np.nan)

    def _widened(self, plan: Schedule) -> Schedule:
        if not isinstance(plan.atol, np.ndarray):
            return plan
        return plan._replace(atol=np.tile(plan.atol, 1 + len(self._variables)))

    def _widened_setup(self, setup: Setup) -> Setup:
        return Setup(self.varied, self._widened(setup.plan), setup.wanted)

    def _solve_varied(
        self, setup: Setup, y: Any, params: Any, dense: Any, progress: bool
    ) -> Solution:
        values = self.program.defaults if params is None else params
        start = self._start_of(y, values)
        varied = self._attempt(self._varied_setup(setup), start, dense, progress)
        if varied is not None and varied.ending != "failed":
            return self._checked(varied)
        try:  # the state must not be lost with its sensitivities
            solution = solve_one(setup, y, params, dense, progress)
        except StepError as error:
            self._salvage(error.solution, varied, setup.plan, start)
            raise
        lost = self._salvage(solution, varied, setup.plan, start)
        warn(f"The sensitivities are NaN after t = {lost:.9g}. {_LOST}")
        return solution

    def _attempt(self, setup: Setup, start: Any, dense: Any, progress: bool) -> Solution | None:
        """As much of the run as there is; None if it cannot start."""
        y, values = start
        try:
            solution: Any = solve_one(setup, y, values, dense, progress)
        except StepError as error:
            solution = error.solution
        except ValueError:
            return None
        n, k = self.program.n, len(self._variables)
        carried = solution.y[n:].reshape(k, n, len(solution.t))
        solution.sensitivity = carried.swapaxes(0, 1) / values[self._scales, None]
        solution.y, solution.states = solution.y[:n], self.program.states
        solution._y_end = solution._y_end if solution._y_end is None else solution._y_end[:n]
        if self.varied.events:
            log = solution.t_events, solution.y_events
            found = self._read_events(log, values, setup.plan, solution.t, solution.sensitivity)
            solution.t_events, solution.y_events, solution.t_events_sensitivity = (
                part or None for part in found
            )
        if dense:
            record = solution.sol.args[0]
            record |= {name: record[name][:, :n].copy() for name in ("states", "starts")}
            record["params"] = values[: len(self.program.params)]
        return solution

    def _read_events(
        self, found: Any, values: Array, plan: Schedule, times: Array, sensitivity: Array
    ) -> tuple[list[Array], list[Array], list[Array]]:
        """The user's events: their times, their states, and the derivatives of the times.

        Makes NaN of all that follows a reset or a switch whose time has no derivative.
        """
        n, k, shown = self.program.n, len(self._variables), self.program.events
        sense, (t_events, rows) = np.sign(plan.stops[-1] - plan.start), found
        delays = [own[:, self.varied.n + n :][:, :k] / values[self._scales] for own in rows]
        lost = np.full(k, np.inf)
        for e, own in enumerate(delays):
            if len(own) and (e >= shown or self.program.constants["resets"][e]):
                when = np.where(np.isnan(own), sense * t_events[e][:, None], np.inf)
                lost = np.minimum(lost, when.min(axis=0))
        if np.isfinite(lost).any():
            sensitivity[:, sense * times > lost[:, None]] = np.nan
            for when, own in zip(t_events, delays, strict=True):
                own[sense * when[:, None] >= lost] = np.nan
        return t_events[:shown], [own[:, :n] for own in rows[:shown]], delays[:shown]

    def _checked(self, solution: Any) -> Solution:
        """Warns of derivatives that do not exist."""
        if not self.varied.events:
            return solution
        events = enumerate(solution.t_events_sensitivity or ())
        times = [(solution.t_events[e][np.isnan(own).any(axis=1)], e) for e, own in events]
        places = [f"for event {e} at t = {own[0]:.9g}" for own, e in times if len(own)][:3]
        if len(lost := solution.t[np.isnan(solution.sensitivity).any(axis=(0, 1))]):
            places.append(f"for the state from t = {lost[0]:.9g} on")
        if places:
            listed = ", ".join(places)
            warn(f"Some sensitivities do not exist, and are NaN: {listed}. {_NO_DERIVATIVE}")
        return solution

    def _salvage(self, solution: Any, varied: Any, plan: Schedule, start: Any) -> float:
        """Gives a plain run the sensitivities that there are. Returns the last time with any."""
        shape = self.program.n, len(self._variables), len(solution.t)
        solution.sensitivity = np.full(shape, np.nan)
        if self.program.events:
            known = varied and varied.t_events_sensitivity
            solution.t_events_sensitivity = self._padded(solution.t_events, known)
        if varied is None or not len(varied.t):
            return plan.start
        if plan.times is None:  # the two runs took different steps
            times = solution.t[abs(solution.t - plan.start) <= abs(varied.t[-1] - plan.start)]
            again = self._widened(plan._replace(stops=times, times=times, endless=False))
            varied = self._attempt(Setup(self.varied, again, len(times)), start, None, False)
        count = min(len(varied.t), len(solution.t))
        solution.sensitivity[..., :count] = varied.sensitivity[..., :count]
        return float(varied.t[count - 1]) if count else plan.start

    def _padded(self, t_events: list[Array], known: list[Array] | None) -> list[Array]:
        """The derivatives of these times, which are NaN past those that are known."""
        delays = [np.full((len(times), len(self._variables)), np.nan) for times in t_events]
        for own, some in zip(delays, known or (), strict=False):
            own[: len(some)] = some[: len(own)]
        return delays

    def _solve_many(
        self, plan: Schedule, members: Any, threads: int, progress: bool, cancel: Array
    ) -> Any:
        n, (starts, values) = self.program.n, self._extended(*members)
        samples, outcomes, events = solve_on_threads(
            self.varied, self._widened(plan), (starts, values), threads, progress, cancel
        )
        samples[:, 1 + n :] /= values[:, self._scales, None].repeat(n, 1)
        for member in range(len(events)):
            carried = samples[member, 1 + n :].reshape(-1, n, samples.shape[2]).swapaxes(0, 1)
            times = outcomes["t"][[member]] if plan.times is None else plan.times
            events[member] = self._read_events(events[member], values[member], plan, times, carried)
        if len(failed := np.flatnonzero(outcomes["status"] > 0)):
            again = starts[failed, :n], members[1][failed % len(members[1])]
            plain, ends, found = solve_on_threads(self.program, plan, again, threads, False, cancel)
            samples[failed, : 1 + n] = plain
            for name in (name for name in ends.dtype.names if name != "y"):
                outcomes[name][failed] = ends[name]
            if outcomes["y"].size:
                outcomes["y"][failed, :n] = ends["y"] if ends["y"].size else plain[:, 1:, 0]
            for member, own in zip(failed.tolist(), found, strict=False):
                events[member] = *own, self._padded(own[0], events[member][2])
        return samples, outcomes, events

    def _new_part(self, plan: Schedule, count: int) -> Any:
        return new_part(self.varied, plan, count)

    def _joined(self, plan: Schedule, whole: Any) -> BatchSolution:
        n, k, batch = self.program.n, len(self._variables), joined(self.program, plan, whole)
        carried = batch.y[:, n:].reshape(len(batch.y), k, n, batch.y.shape[2])
        batch.y, batch.sensitivity = batch.y[:, :n], carried.swapaxes(1, 2)
        batch._y_end = batch._y_end if batch._y_end is None else batch._y_end[:, :n]
        missing = (np.isnan(carried).any(axis=(1, 2)) & ~np.isnan(batch.V)).any(axis=1)
        if self.program.events:
            batch.t_events_sensitivity = delays = [own[2] for own in whole[2]]
            missing |= np.array([np.isnan(np.concatenate(own)).any() for own in delays], bool)
        if len(lost := np.flatnonzero(missing & (batch.status == 0))):
            warn(
                f"Sensitivities are NaN in {len(lost)} of {len(batch.y)} members (the first is "
                f"member {lost[0]}). Solve one alone to see why."
            )
        return batch
