"""The command's `--run`: one trajectory, and what V did along it."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from dgsym.cli.system_file import InputError
from dgsym.errors import brief
from dgsym.method import Method
from dgsym.report.text import printable
from dgsym.runtime.results import Solution, StepError

_MOST_STATES_SHOWN = 6
_ENDINGS = {"rest": " It came to rest.", "event": " A terminal event ended it."}


def run_arguments(method: Method, names: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `solve`, from what the system file defines."""
    if missing := [name for name in ("y0", "t_span") if names.get(name) is None]:
        raise InputError(
            f"--run needs {' and '.join(missing)} in the system file, such as y0 = [1, 0] and "
            "t_span = (0, 10)."
        )
    if unset := [param for param, default in method.params.items() if default is None]:
        raise InputError(f"--run needs a value for {brief(unset)}. Give it in the dict params.")
    # h may also be the name of one of the system's symbols, and then it is no step size.
    given = {name: names.get(name) for name in ("h", "rtol", "atol")}
    steps = {name: value for name, value in given.items() if not isinstance(value, sp.Symbol)}
    return {"t_span": names["t_span"], "y0": names["y0"], **steps, **_inputs(method, names)}


def _inputs(method: Method, names: Mapping[str, Any]) -> dict[str, Any]:
    """In the file of a system without inputs, the name `inputs` is the user's own."""
    symbols = method._derivation.scheme.system.symbols
    if not symbols.inputs:
        return {}
    if not isinstance(names.get("inputs"), Mapping):
        given = (u for u in symbols.inputs if not u.is_Derivative)
        example = ", ".join(f"{symbols.names[u]!r}: (times, values)" for u in given)
        raise InputError(f"--run needs the system file to define inputs = {{{brief(example)}}}.")
    return {"inputs": names["inputs"]}


def run(method: Method, arguments: Mapping[str, Any]) -> tuple[Solution, StepError | None]:
    """As much of the trajectory as there is, and the error that ended it early."""
    stepper = method.compile()
    try:
        return stepper.solve(**arguments, progress=sys.stderr.isatty()), None
    except StepError as error:
        if error.solution is None:
            raise
        return error.solution, error
    except ValueError as error:
        raise InputError(f"--run: {error}") from None


def account(solution: Solution, method: Method, fixed: bool, failed: bool) -> str:
    t, V = solution.t, solution.V
    state = zip(solution.states[:_MOST_STATES_SHOWN], solution.y[:, -1], strict=False)
    end = [f"{printable(name)} = {value:.10g}" for name, value in state]
    end += ["..."] * (len(solution.states) > len(end))
    # A run backwards in time undoes steps, so what falls in it is a rise.
    rises = np.diff(V - solution.work) * np.sign(t[-1] - t[0])
    kind = "fixed" if fixed else "adaptive"
    less = ", less the work" * bool(solution.work.any())
    less = less if method.forcing is None else ", less the work of the forcing"
    ending = "" if failed else _ENDINGS.get(getattr(solution, "ending", "end"), "")
    steps = f"{np.count_nonzero(np.diff(t)):,} {kind} steps"
    lines = [
        f"Ran from t = {t[0]:.10g} to {t[-1]:.10g} in {steps}.{ending}",
        *_events(solution, method),
        f"End state: {', '.join(end)}",
        f"V went from {V[0]:.15g} to {V[-1]:.15g}.",
        f"Largest rise of V in one step{less}: {rises.max(initial=0.0) + 0.0:.3g}",
    ]
    return "\n".join(lines)


def _events(solution: Solution, method: Method) -> Iterator[str]:
    events = method._derivation.scheme.system.typed.events
    found = getattr(solution, "t_events", None) or ()
    for k, (event, times) in enumerate(zip(events, found, strict=True)):
        if len(times) > 1:
            ends = f"first at t = {times[0]:.10g}, last at t = {times[-1]:.10g}"
            when = f"{len(times):,} times, {ends}"
        else:
            when = f"1 time, at t = {times[0]:.10g}" if len(times) else "0 times"
        yield f"Event {k} ({printable(brief(event.expression, 60))} = 0): {when}."
