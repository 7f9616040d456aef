"""What a run says when it fails, or has something to warn of."""

import sys
import warnings
from typing import Any

from dgsym.runtime.front.numbers import MOST_STORED
from dgsym.runtime.front.program import Program
from dgsym.runtime.stepping.status import (
    CANCELLATION,
    NO_PROGRESS,
    NO_REST,
    NO_SOLUTION,
    OFF_CONSTRAINTS,
    OUT_OF_STORAGE,
    OUTSIDE_DOMAIN,
    PILE_UP,
    SINGULAR,
    SINGULAR_START,
    STEP_TOO_SMALL,
    TOLERANCE_TOO_TIGHT,
)

_CAUSES = {
    NO_SOLUTION: "found no solution of the step that connects to the current state",
    STEP_TOO_SMALL: "the step size fell to the spacing of the time",
    TOLERANCE_TOO_TIGHT: "the tolerance is below the rounding of the state. Raise rtol or atol",
    OUTSIDE_DOMAIN: "the state is outside the domain of V or f, which are not finite real numbers "
    "there. Check the state and the parameters",
    OUT_OF_STORAGE: f"the result reached the limit of {MOST_STORED:.3g} numbers. Pass t_eval",
    CANCELLATION: "grad V cancels to rounding here and L magnifies that, so f is lost, as in a "
    "saturated neuron. Use states in which V is not flat, such as tanh(u) for u",
    NO_PROGRESS: "the run has stopped making progress: its steps hardly move the state, and would "
    "take too long to reach the end",
    NO_REST: "the state does not come to rest, and no event has ended the run. It may keep moving, "
    "run off while V falls for ever, or need too many steps; give t_span a finite end",
    PILE_UP: "events pile up at this time, as a ball's bounces do or a body at rest on a wall, and "
    "no step can pass them all. End the run before it, make the event terminal at some count, or "
    "model the contact by a stiff spring in V",
    OFF_CONSTRAINTS: "the state is off the constraints, or the hidden ones on its velocities, by "
    "more than rounding explains. Start from project(y0), and let any reset keep them",
    SINGULAR: "{} here, so the motion is not determined beyond. End the run before it, or use "
    "coordinates that stay regular",
    SINGULAR_START: "{} there, so the motion is not determined. Check the parameters, such as a "
    "mass of zero; start elsewhere; or use coordinates that are regular there",
}
STUCK = NO_SOLUTION, STEP_TOO_SMALL, NO_PROGRESS
REFUSED_STARTS = OUTSIDE_DOMAIN, OFF_CONSTRAINTS, SINGULAR_START
SPLIT_NOTICE = "had no solution within reach, so smaller steps covered them. Use a smaller h."
STIFF_NOTICE = (
    "Stiffness is holding this run back, for its method does not damp fast modes. Derive it with "
    "stiff=True, which should take far fewer steps."
)
LOSS_NOTICE = (
    "V is linear and must stay constant, but it has changed. Rates of very different size cancel "
    "in f, and rounding has taken the slower. Use stiff=True, with at most 16 states; or take the "
    "fastest exchange to be in equilibrium, and eliminate a state."
)
STIFF_STEPS = 1000  # so many very stiff steps are more than a damped method needs for a whole run


def cause(program: Program, status: int, seen: str = "") -> str:
    """`seen` is what `diagnosis` found, if the run is stuck."""
    if status in (SINGULAR, SINGULAR_START):
        return _CAUSES[status].format(program.advice["singular"])
    if status not in STUCK:
        return _CAUSES[status]
    cure = "Use a smaller h" if status == NO_SOLUTION else "Loosen rtol, or give an atol"
    if status == NO_PROGRESS and not program.has("damped"):
        cure += "; or if the system is stiff, use stiff=True"
    return f"{_CAUSES[status]}. {seen or program.advice['stuck'] or cure}"


def rise_notice(program: Program) -> str:
    return f"L_tilde was not negative semidefinite there. {program.advice['rise']}"


def warn(message: str) -> None:
    """At the user's own line, however many of our frames lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (frame.f_globals is globals() or _is_ours(frame.f_globals)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def _is_ours(names: dict[str, Any]) -> bool:
    return str(names.get("__name__")).partition(".")[0] in ("dgsym", "scipy")
