"""The options of a run, checked before any work."""

import math
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.contracts import EPS
from dgsym.runtime.front.arguments import as_state
from dgsym.runtime.front.numbers import as_array, as_number
from dgsym.runtime.front.program import Program
from dgsym.runtime.front.rest import MOST_DIFFERENCED, lacks_jacobian
from dgsym.runtime.front.signals import as_signals
from dgsym.runtime.results import Array

FAR = 1e200  # stands for an infinite time; products with a step that long must not overflow
_DEFAULT_RTOL = 1e-6


class Schedule(NamedTuple):
    """It holds only numbers and arrays, so that it can travel to a worker."""

    start: float
    stops: Array
    times: Array | None  # t_eval; its entries are the first stops, to rounding
    h: float  # signed; zero for adaptive steps
    rtol: float = _DEFAULT_RTOL
    atol: Any = None
    max_step: float = math.inf
    endless: bool = False
    signals: tuple[Array, ...] = ()


def as_schedule(
    program: Program,
    t_span: Any,
    h: Any = None,
    rtol: Any = None,
    atol: Any = None,
    max_step: Any = None,
    t_eval: Any = None,
    inputs: Any = None,
) -> Schedule:
    try:
        start, end = t_span
    except (TypeError, ValueError):
        raise ValueError(f"t_span must be a pair (start, end), not {t_span!r:.80}.") from None
    start, end = as_number(start, "t_span[0]"), as_number(end, "t_span[1]", True)
    endless = math.isinf(end)
    signals: tuple[Array, ...] = ()
    if program.inputs or inputs is not None:
        order = program.constants["order"] * (h is None or endless or program.has("impulses"))
        signals = tuple(as_signals(inputs, program.inputs, (start, end), order))
    resolution = 4.0 * EPS * (abs(start) if endless else max(abs(start), abs(end)))
    if endless:
        end = math.copysign(FAR, end)
    elif math.isinf(end - start):
        raise ValueError("the length of t_span must be a finite number, not inf.")
    stops, times = (
        (np.array([end]), None) if t_eval is None else _as_stops(t_eval, start, end, endless)
    )
    if h is None:
        max_step = math.inf if max_step is None else as_number(max_step, "max_step", True)
        if max_step <= resolution:
            raise ValueError(
                f"max_step is {max_step:g}. It must be positive, and able to advance t."
            )
        rtol, atol = _as_tolerances(program, rtol, atol)
        return Schedule(start, stops, times, 0.0, rtol, atol, max_step, endless, signals)
    if not rtol is atol is max_step is None:
        raise ValueError(
            "h asks for fixed steps; rtol, atol and max_step for adaptive ones. Pass one kind."
        )
    h = as_number(h, "h")
    if abs(h) <= resolution:
        raise ValueError(f"h is {h:g}, which cannot advance the time. Use a larger step.")
    if h < 0.0 and end > start:
        raise ValueError(
            f"h is {h:g}, but t_span runs forwards. Make h positive, or reverse t_span."
        )
    h = math.copysign(h, end - start)
    return Schedule(start, stops, times, h, _DEFAULT_RTOL, None, math.inf, endless, signals)


def check_can_end(program: Program, schedule: Schedule) -> None:
    if schedule.endless and program.advice["restless"] and not any(program.has("terminals")):
        raise ValueError(
            f"t_span[1] must be a finite time here: {program.advice['restless']}, and it has no "
            "terminal event. Give an end, or derive with such an event."
        )
    if schedule.endless and program.n > MOST_DIFFERENCED and lacks_jacobian(program):
        raise ValueError(
            f"With over {MOST_DIFFERENCED} states and a function of a long sum in V, this method "
            "cannot tell rest from a slow drift. Derive with stiff=True, or give an end."
        )


def _as_tolerances(program: Program, rtol: Any, atol: Any) -> tuple[float, Any]:
    rtol = _DEFAULT_RTOL if rtol is None else as_number(rtol, "rtol")
    if atol is None:
        if rtol == 0.0:  # the default that goes with rtol would be zero too
            return rtol, 1e-9
        least = 0.0
    elif type(atol) is float or as_array(atol, "atol").ndim == 0:
        least = atol = as_number(atol, "atol")
    else:
        atol = np.array(as_state(program, atol, "atol"), float)
        least = atol.min()
    if rtol < 0.0 or least < 0.0 or rtol == least == 0.0:
        raise ValueError(
            f"rtol is {rtol:g} and atol {least:g}. Neither may be negative, nor both zero."
        )
    return rtol, atol


def _as_stops(t_eval: Any, start: float, end: float, endless: bool) -> tuple[Array, Array]:
    times = as_array(t_eval, "t_eval")
    if times.ndim > 1:
        raise ValueError(f"t_eval has shape {times.shape}. It must be a flat sequence of times.")
    times = times.reshape(-1)
    ascending, low, high = (times, start, end) if end >= start else (times[::-1], end, start)
    if np.count_nonzero(ascending[1:] < ascending[:-1]):
        raise ValueError("t_eval must be sorted in the direction of t_span.")
    stops = times
    if len(times) and not low <= ascending[0] <= ascending[-1] <= high:
        slack = 8.0 * EPS * max(abs(start), 0.0 if endless else abs(end))
        if not low - slack <= ascending[0] <= ascending[-1] <= high + slack:
            first, last = float(times[0]), float(times[-1])
            raise ValueError(f"t_eval runs from {first} to {last}, outside t_span {start, end}.")
        stops = times.clip(low, high)
    return (stops if len(stops) and stops[-1] == end else np.concatenate((stops, (end,)))), times
