"""The command's `--run`: one trajectory, and what V did along it."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from dgsym.cli.system_file import InputError
from dgsym.errors import brief
from dgsym.method import Method
from dgsym.report.text import printable
from dgsym.runtime.results import Solution, StepError

_MOST_STATES_SHOWN = 6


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
    steps = {
        k: names.get(k) for k in ("h", "rtol", "atol") if not isinstance(names.get(k), sp.Symbol)
    }
    return {"t_span": names["t_span"], "y0": names["y0"], **steps}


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


def account(solution: Solution, fixed: bool, forced: bool) -> str:
    t, V = solution.t, solution.V
    state = zip(solution.states[:_MOST_STATES_SHOWN], solution.y[:, -1], strict=False)
    end = [f"{printable(name)} = {value:.10g}" for name, value in state]
    end += ["..."] * (len(solution.states) > len(end))
    # A run backwards in time undoes steps, so what falls in it is a rise.
    rises = np.diff(V - solution.work) * np.sign(t[-1] - t[0])
    kind, less = "fixed" if fixed else "adaptive", ", less the work of the forcing" * forced
    return (
        f"Ran from t = {t[0]:.10g} to {t[-1]:.10g} in {len(t) - 1:,} {kind} steps.\n"
        f"End state: {', '.join(end)}\n"
        f"V went from {V[0]:.15g} to {V[-1]:.15g}.\n"
        f"Largest rise of V in one step{less}: {rises.max(initial=0.0) + 0.0:.3g}"
    )
