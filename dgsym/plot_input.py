"""What the plots are given: results of any solver, and the names of states."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.mathtext import MathTextParser

from dgsym.any_stepper import module_of
from dgsym.report.notation import name_in_latex
from dgsym.report.text import printable
from dgsym.runtime.results import Array, _row_of

_LONGEST_LABEL = 40


def label(name: str) -> str:
    """A name typeset if it is a plain symbol, and otherwise as literal text."""
    typeset = f"${name_in_latex(name)}$"
    if len(name) <= _LONGEST_LABEL and "mathtt" not in typeset:
        with suppress(ValueError):
            MathTextParser("path").parse(typeset)
            return typeset
    text = printable(name)
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    # A legend drops labels that start with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


@dataclass(frozen=True)
class Curves:
    """One run or many: `t` (m,), `y` (k, n, m), and `V` (k, m) if it is known."""

    t: Array
    y: Array
    V: Array | None
    names: tuple[str, ...]

    def rows(self, states: Any) -> list[int]:
        """The positions of one state or several, each a name, a symbol or a position."""
        single = isinstance(states, str | sp.Expr | int | np.integer)
        return [self._row(state) for state in ([states] if single else states)]

    def _row(self, state: Any) -> int:
        count = len(self.names)
        if isinstance(state, int | np.integer) and -count <= state < count:
            return int(state) % count
        try:
            return _row_of(state, self.names)
        except KeyError as error:
            raise ValueError(error.args[0]) from None


def read_curves(solution: Any, stepper: Any = None, params: Any = None) -> Curves:
    """Reads any result with `t` and `y`. `stepper` supplies the names and the V that it lacks."""
    if not (hasattr(solution, "t") and hasattr(solution, "y")):
        raise ValueError(
            "solution must be a result of solve, solve_batch or solve_ivp, not a "
            f"{type(solution).__name__}. It is the first argument."
        )
    t, y = np.asarray(solution.t, float), np.asarray(solution.y, float)
    if t.ndim != 1 or not 1 <= y.ndim <= 3 or y.shape[-1] != len(t):
        raise ValueError(f"solution.y has shape {y.shape}. It must be (states, {t.size} times).")
    if not y.size:
        raise ValueError("solution holds no samples. Solve again with a time in t_eval.")
    y = np.array(y, ndmin=3, copy=None)
    V = np.atleast_2d(solution.V) if hasattr(solution, "V") else None
    names = getattr(solution, "states", None) or tuple(f"y[{i}]" for i in range(y.shape[1]))
    if stepper is None:
        return Curves(t, y, V, names)
    module = module_of(stepper)
    if len(module.STATES) != len(names):
        raise ValueError(f"solution has {len(names)} states, but stepper has {len(module.STATES)}.")
    found = np.reshape(module.lyapunov(np.hstack(list(y)), params), (len(y), len(t)))
    if V is None:
        return Curves(t, y, found, module.STATES)
    # Two compilations of one V differ by the rounding of its terms, which may cancel.
    slack = 1e-9 * largest(V) + 1e-13 * min(1.0, largest(y) ** 2)
    if largest(found - V) > slack:
        raise ValueError(
            "The V of this stepper is not the V of this solution. Pass the params that it was "
            "solved with."
        )
    return Curves(t, y, V, names)


def largest(values: Array) -> float:
    """The largest finite magnitude."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
