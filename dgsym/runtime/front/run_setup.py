"""A run's workspace, filled with all that its options decide."""

import math
from typing import Any

import numpy as np

from dgsym.runtime.front.numbers import check_storage
from dgsym.runtime.front.program import FEW_STATES, Linked, Program, Variant, put
from dgsym.runtime.front.rest import first_deadline
from dgsym.runtime.front.schedule import Schedule, as_schedule, check_can_end
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.entries import integrate_one
from dgsym.runtime.stepping.output import EVERY_STEP

_UNCHANGING = frozenset([float, int, np.float64, type(None)])


def new_workspace(program: Program, params: Array | None, signals: tuple[Array, ...]) -> Array:
    workspace = program.template.copy()
    if params is not None:
        program.vector(workspace, "params")[:] = params
    if signals:
        put(workspace, signals=signals[0], landings=signals[1])
    return workspace


def scheduled_workspace(
    program: Program, plan: Schedule, params: Array | None, wanted: int, capacity: int
) -> Array:
    start, stops, _, h, rtol, atol, max_step, endless, signals = plan
    workspace = new_workspace(program, params, signals)
    put(workspace, t=start, fixed_h=h, rtol=rtol, max_step=max_step, own_atol=atol is None)
    put(workspace, stops=stops, stop_count=len(stops), endless=endless, may_split=True)
    put(workspace, wanted=wanted, capacity=capacity, budget=program.first_budget)
    if type(atol) is float and program.n <= FEW_STATES:
        program.put_few(workspace, 8 * program.offsets["atol"], *[atol] * program.n)
    elif atol is not None:
        program.vector(workspace, "atol")[:] = atol
    return workspace


def _capacity(program: Program, plan: Schedule, wanted: int) -> int:
    """How many samples to expect."""
    size = program.sample_size
    if wanted != EVERY_STEP:
        check_storage(wanted * size, "Pass a shorter t_eval.")
        return wanted
    if not plan.endless and (plan.h or plan.max_step < math.inf):
        count = abs((float(plan.stops[-1]) - plan.start) / (plan.h or plan.max_step)) + 2
        check_storage(count * size, "Pass t_eval to keep only the times that you need.")
        if plan.h:
            return math.ceil(count)
    return 4096 // size + 16


class Setup:
    """What runs from any start, with any parameters, have in common."""

    def __init__(self, program: Program, plan: Schedule, wanted: int, bare: bool = False):
        self.program, self.plan, self.wanted, self.bare = program, plan, wanted, bare
        self.shape = capacity, _ = _capacity(program, plan, wanted), program.sample_size
        self.workspace = scheduled_workspace(program, plan, None, wanted, capacity)
        if plan.endless:
            self.workspace[OFFSET["deadline"]] = first_deadline(program)
            self.workspace[[OFFSET["lowest_V"], OFFSET["lowest_speed"]]] = math.inf
        self.has_newton = program.starts_with_newton[not plan.h]
        self.first: Linked | None = None  # compiled only once all arguments have been checked

    def loop(self, has_newton: bool) -> Linked:
        """The compiled step loop."""
        program, key = self.program, (not self.plan.h, self.plan.endless, has_newton, self.bare)
        if (linked := program.loops.get(key)) is None:
            lanes = int(not (has_newton or program.has("large")))  # one if it is inlined
            linked = program.loops[key] = program.entry(integrate_one, Variant(*key), lanes)
        return linked


def as_setup(program: Program, dense: bool, *options: Any) -> Setup:
    """Of one trajectory, from the options of `as_schedule`."""
    plan = as_schedule(program, *options)
    if plan.endless:
        check_can_end(program, plan)
    return Setup(program, plan, EVERY_STEP if plan.times is None or dense else len(plan.times))


def plain_setup(program: Program, t_span: Any, *sizes: Any) -> Setup:
    """One that may be kept. Raises TypeError for options that could change in place."""
    if type(t_span) is not tuple or not _UNCHANGING.issuperset(map(type, t_span + sizes)):
        raise TypeError
    return as_setup(program, False, t_span, *sizes)
