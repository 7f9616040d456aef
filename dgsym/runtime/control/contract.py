"""What step-size control offers the step loop, and how others may ask for a shorter step."""

import math

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Part, Real, Run, Test
from dgsym.runtime.simd.packs import where

# Else a loose tolerance would ask for the size that failed at every second step.
_CEILING, _CEILING_STEPS = 0.8, 12.0


class Control(Part):
    """Fixed or adaptive steps."""

    def start_control(self) -> None: ...
    def plan(self, active: Test) -> None: ...  # sets `run.h` and `run.end`
    def judge(self, solved: Test) -> Test: ...  # returns where the step is accepted

    # Only fixed steps need these.
    def advance(self) -> None: ...  # as the state is about to move
    def pass_stop(self) -> None: ...
    def plan_holds(self) -> bool: ...  # an equal step follows, and is planned
    def land_on_piece(self) -> None: ...


class StepSize(Part):
    """Of adaptive steps."""

    size: Real  # the length that error control wants
    longest: Real  # a limit on it beside max_step, or zero
    ceiling: Real  # another, since the iteration failed in an oscillator
    ceiling_end: Real  # the count of steps at which that lapses
    last_error: Real  # these two as logarithms of the error over the aim
    foreseen_error: Real  # infinite if the last step's error said nothing of the next


@inlined
def propose_size(run: Run, size: float) -> None:
    StepSize(run).size = size


@inlined
def reject_step(run: Run, lanes: Test, size: Real) -> None:
    """It is to be tried again at this size."""
    StepSize(run).size = where(lanes, size, StepSize(run).size)
    run.rejections += where(lanes, 1.0, 0.0)


@inlined
def stay_below_step(run: Run, lanes: Test) -> None:
    """For a while, steps are to be shorter than this one."""
    control = StepSize(run)
    control.ceiling = where(lanes, _CEILING * abs(run.h), control.ceiling)
    control.ceiling_end = where(lanes, run.steps + _CEILING_STEPS, control.ceiling_end)


@inlined
def is_far_from_tolerance(run: Run) -> Test:
    """Whether something other than their error is keeping the steps short."""
    return (StepSize(run).foreseen_error == math.inf) | (run.fixed_h != 0.0)
