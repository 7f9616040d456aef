"""All that a module offers: its public functions, and what dgsym's adapters build on."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dgsym.runtime.front.arguments import as_members, as_params, as_state, as_states
from dgsym.runtime.front.batch import as_threads, joined, new_part, piece_of, solve_on_threads
from dgsym.runtime.front.dense import states_at
from dgsym.runtime.front.driver import Integrator
from dgsym.runtime.front.evaluate import energies, evaluate, fields, gradient_between
from dgsym.runtime.front.kernel import make_step_kernel
from dgsym.runtime.front.messages import REFUSED_STARTS, cause
from dgsym.runtime.front.numbers import as_array, as_number
from dgsym.runtime.front.pieces import varies
from dgsym.runtime.front.program import Program, put
from dgsym.runtime.front.projection import projected
from dgsym.runtime.front.run_setup import Setup, as_setup, new_workspace, plain_setup
from dgsym.runtime.front.schedule import Schedule, as_schedule, check_can_end
from dgsym.runtime.front.signals import as_signals, only_needed, split_by_member
from dgsym.runtime.front.single import solve_one
from dgsym.runtime.front.stepwise import Stepwise
from dgsym.runtime.results import Array, BatchSolution, Solution, StepError
from dgsym.runtime.stepping.status import FINISHED


class Facade:
    """`INTERFACE` numbers its methods. Those of a released number never change."""

    def __init__(self, program: Program):
        self.program, self.lanes = program, program.lanes
        self.step_kernel = make_step_kernel(program)
        # Where short runs are many, they mostly differ only in their start and parameters.
        self._plain_setup = lru_cache(4, typed=True)(partial(plain_setup, program))
        self._solve_one: Callable[..., Solution] = solve_one
        # What a pickle of it holds: by default its name in the module.
        self.pickled_as: Any = "FACADE"

    def __reduce__(self) -> Any:
        return self.pickled_as

    def _values(self, params: Any) -> Array | None:
        if params is None and not self.program.lacks_defaults:
            return None
        return as_params(self.program, params)

    def solve(
        self,
        t_span: Any,
        y0: Any,
        *,
        h: float | None = None,
        rtol: float | None = None,
        atol: Any = None,
        max_step: float | None = None,
        t_eval: Any = None,
        params: Any = None,
        inputs: Any = None,
        dense_output: bool = False,
        progress: bool = False,
        events: None = None,
    ) -> Solution:
        """The trajectory from `y0` over `t_span`, forwards or backwards; to rest if it ends at inf.

        Steps are fixed if `h` is given, and otherwise adaptive (`rtol=1e-6`). They land on each
        time of `t_eval`; without it, every step is returned. `params` and `inputs` map names to
        values. Raises StepError, with the part before as `.solution`, if no step can be made.
        """
        if events is not None:
            raise ValueError(
                "Events are compiled with the system: pass them as expressions to "
                "dgsym.derive(..., events=[...]). For Python functions, use dgsym.scipy_solver."
            )
        program, dense = self.program, self.states_at if dense_output else None
        setup = None
        if t_eval is inputs is None:
            try:
                setup = self._plain_setup(t_span, h, rtol, atol, max_step)
            except TypeError:  # they are more than plain numbers
                pass
        if setup is None:
            options = t_span, h, rtol, atol, max_step, t_eval, inputs
            setup = as_setup(program, bool(dense), *options)
        y = as_state(program, y0, "y0")
        values = None if params is None and not program.lacks_defaults else self._values(params)
        return self._solve_one(setup, y, values, dense, progress)

    def solve_batch(
        self,
        t_span: Any,
        y0: Any,
        *,
        threads: int | None = None,
        h: float | None = None,
        rtol: float | None = None,
        atol: Any = None,
        max_step: float | None = None,
        t_eval: Any = None,
        params: Any = None,
        inputs: Any = None,
        progress: bool = False,
    ) -> BatchSolution:
        """Many trajectories, with the options of `solve`. The result does not depend on `threads`.

        `y0` is (k, n) or (n,), and each parameter one value or k. An input is one signal, or k
        numbers. Without `t_eval`, only the end state is kept. A member that fails has a nonzero
        `status`, and is NaN from there on.
        """
        program, threads = self.program, as_threads(threads)
        inputs, own = split_by_member(inputs, program.inputs)
        plan = as_schedule(program, t_span, h, rtol, atol, max_step, t_eval, inputs)
        check_can_end(program, plan)
        members = as_members(program, y0, params, own)
        return self._joined(plan, self._solve_many(plan, members, threads, progress, np.zeros(1)))

    def _new_part(self, plan: Schedule, count: int) -> Any:
        return new_part(self.program, plan, count)

    def _solve_many(
        self, plan: Schedule, members: Any, threads: int, progress: bool, cancel: Array
    ) -> Any:
        return solve_on_threads(self.program, plan, members, threads, progress, cancel)

    def _joined(self, plan: Schedule, whole: Any) -> BatchSolution:
        return joined(self.program, plan, whole)

    def step(
        self, y: Any, h: float, *, t: float = 0.0, params: Any = None, inputs: Any = None
    ) -> Array:
        """The state after one step of exactly size `h`. Raises StepError if there is none."""
        program, t, h = self.program, as_number(t, "t"), as_number(h, "h")
        start = t if program.has("driven") else 0.0
        if start + h == start:
            raise ValueError(f"h is {h:g}, which cannot advance the time. Use a larger step.")
        signals = self._signals(inputs, start, start + h)
        plan = Schedule(start, np.array([start + h]), None, h, signals=signals)
        setup, y = Setup(program, plan, 0, True), as_state(program, y, "y")
        integrator = Integrator(setup, y, self._values(params))
        put(integrator.workspace, may_split=False)
        if (status := integrator.finish()) in REFUSED_STARTS:
            raise ValueError(f"y cannot start a step: {cause(program, status)}.")
        if status != FINISHED:
            raise StepError(f"No step of size {h:g}: {cause(program, status)}.")
        return integrator.state()

    def _signals(self, inputs: Any, start: float, end: float) -> tuple[Array, ...]:
        names, order = self.program.inputs, int(self.program.has("impulses"))
        if not names and inputs is None:
            return ()
        return tuple(as_signals(inputs, names, (start, end), order))

    def _of_V(self, root: Any, t: Any, states: Array, size: int, params: Any, inputs: Any) -> Array:
        """One result for each entry of `t`, which V may not need."""
        program = self.program
        signals: tuple[Array, ...] = ()
        count, needs = len(states) if root is energies else 1, program.V_needs
        own = only_needed(inputs, program.inputs, [k - 1 for k in needs if k])
        if t is None and (0 in needs or any(map(varies, own.values()))):
            raise ValueError("V depends on time. Pass t=, one time or one for each state.")
        t = as_array(t, "t") if needs and t is not None else np.zeros(())
        if t.shape not in ((), (count,)):
            raise ValueError(f"t has shape {t.shape}. Give one time, or one for each of {count}.")
        if any(needs) and count:
            signals = self._signals(own, t.min(), t.max())
        workspace = new_workspace(program, self._values(params), signals)
        return evaluate(program, root, workspace, np.broadcast_to(t, count), states, size)

    def rhs(self, t: float, y: Any, params: Any = None, *, inputs: Any = None) -> Array:
        """f(t, y), in the form that SciPy's `solve_ivp` calls."""
        program, t = self.program, as_number(t, "t")
        state = np.array(as_state(program, y, "y", False), float)
        signals = self._signals(inputs, t, t)  # the workspace holds only their addresses
        workspace = new_workspace(program, self._values(params), signals)
        return evaluate(program, fields, workspace, t, state, program.n)[0]

    def lyapunov(self, y: Any, params: Any = None, *, t: Any = None, inputs: Any = None) -> Any:
        """V at one state, or at each column of an (n, m) array such as `solution.y`."""
        array = as_array(y, "y", finite=False)
        many = array.ndim == 2 and array.shape[0] == self.program.n and array.shape[1] != 1
        states = array.T if many else np.array([as_state(self.program, array, "y", False)], float)
        values = self._of_V(energies, t, states, 1, params, inputs)[:, 0]
        return values if many else float(values[0])

    def discrete_gradient(
        self, y: Any, z: Any, params: Any = None, *, t: Any = None, inputs: Any = None
    ) -> Array:
        """The vector g with g.(z - y) = V(z) - V(y), which is grad V at z = y."""
        ends = np.array([as_state(self.program, y, "y"), as_state(self.program, z, "z")], float)
        return self._of_V(gradient_between, t, ends, self.program.n, params, inputs)[0]

    def project(self, y: Any, params: Any = None) -> Array:
        """A nearby state on the constraints, the hidden ones too, from which a run can start.

        For a (k, n) array, one for each row. Each parameter is then one value or k.
        """
        program, states = self.program, as_states(self.program, y)
        if states.ndim == 1:
            return self._projected(states, self._values(params), "y")
        states, values = as_members(program, states, params, {})
        for k, state in enumerate(states):
            states[k] = self._projected(state, values[k % len(values)], f"y[{k}]")
        return states

    def _projected(self, state: Array, values: Array | None, label: str) -> Array:
        program = self.program
        if not program.has("constraints"):
            return state
        signals = self._signals(dict.fromkeys(program.inputs, 1.0), 0.0, 0.0)  # they only steer
        with np.errstate(all="ignore"):
            return projected(program, new_workspace(program, values, signals), state, label)

    def states_at(self, record: dict[str, Any], t: Any) -> Array:
        """Dense output: the state at a time, (n,), or at each of an array of times, (n, m)."""
        return states_at(self.program, record, t)

    def check(self, params: Any, inputs: Any) -> None:
        """Raises ValueError for what `stepwise` would refuse whatever the span."""
        self._values(params)
        only_needed(inputs, self.program.inputs, [*range(len(self.program.inputs))])
        if any(self.program.has("terminals")) or any(self.program.has("resets")):
            raise ValueError(
                "This stepper has compiled events that reset the state or end the run, which "
                "solve_ivp cannot follow. Use its solve, or derive it without them."
            )

    def stepwise(self, t_span: Any, y0: Any, params: Any, first_step: Any, **options: Any) -> Any:
        """A run that Python advances step by step."""
        plan = as_schedule(self.program, t_span, **options)
        y = as_state(self.program, y0, "y0")
        return Stepwise(self.program, plan, y, self._values(params), first_step, self.states_at)

    def divide(
        self, t_span: Any, y0: Any, params: Any, **options: Any
    ) -> tuple[Any, int, Callable[[slice], Any]]:
        """An ensemble's checked options; its size; and a function for the data of some members."""
        options["inputs"], own = split_by_member(options.get("inputs"), self.program.inputs)
        plan = as_schedule(self.program, t_span, **options)
        check_can_end(self.program, plan)
        members = as_members(self.program, y0, params, own)
        self._new_part(plan, len(members[0]))  # refuses a result that is too large
        return tuple(plan), len(members[0]), lambda some: piece_of(members, some)

    def solve_members(self, plan: Any, members: Any, threads: int, cancel: Array) -> Any:
        return self._solve_many(Schedule(*plan), members, threads, False, cancel)

    def join(self, plan: Any, parts: list[Any]) -> BatchSolution:
        """Empties `parts`, so that no second copy of the result is held."""
        plan, first = Schedule(*plan), 0
        whole = self._new_part(plan, sum(len(part[0]) for part in parts))
        while parts:
            part = parts.pop(0)
            for target, source in zip(whole, part, strict=True):
                target[first : first + len(source)] = source
            first += len(part[0])
        return self._joined(plan, whole)
