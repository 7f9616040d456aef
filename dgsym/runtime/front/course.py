"""A run's block of words, filled with all that its options decide."""

import math
from typing import Any

import numpy as np

from dgsym.runtime.front.numbers import check_storage
from dgsym.runtime.front.program import FEW_STATES, Linked, Program, Variant, put
from dgsym.runtime.front.rest import first_deadline
from dgsym.runtime.front.schedule import Schedule, as_schedule, check_can_end
from dgsym.runtime.linking.layout import WORD
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.entries import integrate_one
from dgsym.runtime.stepping.output import EVERY_STEP

_UNCHANGING = frozenset([float, int, np.float64, type(None)])


def new_block(program: Program, params: Array | None, signals: tuple[Array, ...]) -> Array:
    words = program.template.copy()
    if params is not None:
        program.vector(words, "params")[:] = params
    if signals:
        put(words, signals=signals[0], landings=signals[1])
    return words


def scheduled_block(
    program: Program, plan: Schedule, params: Array | None, wanted: int, room: int
) -> Array:
    start, stops, _, h, rtol, atol, max_step, endless, signals = plan
    words = new_block(program, params, signals)
    put(
        words, t=start, fixed_h=h, rtol=rtol, max_step=max_step, stops=stops, stop_count=len(stops),
        wanted=wanted, own_atol=atol is None, endless=endless, may_split=True, room=room,
        budget=program.first_budget,
    )  # fmt: skip
    if type(atol) is float and program.n <= FEW_STATES:
        program.put_few(words, 8 * program.places["atol"], *[atol] * program.n)
    elif atol is not None:
        program.vector(words, "atol")[:] = atol
    return words


def _room(program: Program, plan: Schedule, wanted: int) -> int:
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


class Course:
    """What runs from any start, with any parameters, have in common."""

    def __init__(self, program: Program, plan: Schedule, wanted: int, bare: bool = False):
        self.program, self.plan, self.wanted, self.bare = program, plan, wanted, bare
        self.shape = room, _ = _room(program, plan, wanted), program.sample_size
        self.words = scheduled_block(program, plan, None, wanted, room)
        if plan.endless:
            self.words[WORD["deadline"]] = first_deadline(program)
        self.careful = program.starts_careful[not plan.h]
        self.first: Linked | None = None  # compiled only once all arguments have been checked

    def loop(self, careful: bool) -> Linked:
        """The compiled step loop."""
        program, key = self.program, (not self.plan.h, self.plan.endless, careful, self.bare)
        if (linked := program.marches.get(key)) is None:
            lanes = int(not (careful or program.has("large")))  # one if it is inlined
            linked = program.marches[key] = program.entry(integrate_one, Variant(*key), lanes)
        return linked


def as_course(program: Program, dense: bool, *options: Any) -> Course:
    """Of one trajectory, from the options of `as_schedule`."""
    plan = as_schedule(program, *options)
    if plan.endless:
        check_can_end(program, plan)
    return Course(program, plan, EVERY_STEP if plan.times is None or dense else len(plan.times))


def plain_course(program: Program, t_span: Any, *sizes: Any) -> Course:
    """One that may be kept. Raises TypeError for options that could change in place."""
    if type(t_span) is not tuple or not _UNCHANGING.issuperset(map(type, t_span + sizes)):
        raise TypeError
    return as_course(program, False, t_span, *sizes)
