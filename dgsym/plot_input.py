"""What the plots are given: results of any solver, and the names of states."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from matplotlib.mathtext import MathTextParser
from numpy.typing import NDArray

from dgsym.adapters.any_stepper import module_of
from dgsym.errors import brief
from dgsym.report.notation import name_in_latex
from dgsym.report.text import printable
from dgsym.runtime.results import name_of

Array = NDArray[np.float64]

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
    # The events of every kind and member together: (j,) and (j, n).
    t_events: Array
    y_events: Array

    def rows(self, states: Any) -> list[int]:
        """The positions of one state or several, each a name, a symbol or a position."""
        single = isinstance(states, str | sp.Expr | int | np.integer)
        return [row for state in ([states] if single else states) for row in self._rows(state)]

    def _rows(self, state: Any) -> list[int]:
        count = len(self.names)
        if isinstance(state, int | np.integer) and -count <= state < count:
            return [int(state) % count]
        name = name_of(state)
        if name in self.names:
            return [self.names.index(name)]
        if entries := [i for i, entry in enumerate(self.names) if entry.startswith(f"{name}[")]:
            return entries
        raise ValueError(f"{name!r} is not a state. The states are {brief(', '.join(self.names))}.")


def numbers(value: Any, name: str) -> Array:
    """Finite real numbers in any shape, as a vector."""
    with suppress(TypeError, ValueError):
        is_real = not np.iscomplexobj(value)
        if is_real and np.isfinite(vector := np.ravel(value).astype(float)).all():
            return vector
    raise ValueError(f"{name} is {brief(repr(value))}. Give finite real numbers.")


def values_of_V(module: Any, y: Array, t: Any, params: Any, inputs: Any) -> Array | None:
    """V at the columns of `y`; None if it needs the inputs, and they were not given."""
    if not hasattr(module, "INTERFACE"):  # a module of the first release, whose V holds no time
        return module.lyapunov(y, params)
    try:
        return module.lyapunov(y, params, t=t, inputs=inputs)
    except ValueError:
        if inputs is not None or not module.INPUTS:
            raise
    module.lyapunov(y, params, t=t, inputs=dict.fromkeys(module.INPUTS, 1.0))  # any other fault
    return None


def _leaves(nested: Any) -> Iterator[Array]:
    """The numbers in lists of arrays, however deep: an ensemble has a level more than one run."""
    if isinstance(nested, list | tuple) or getattr(nested, "dtype", None) == np.dtype(object):
        for part in nested:
            yield from _leaves(part)
    elif nested is not None:
        yield np.ravel(nested)


def _events(solution: Any, n: int) -> tuple[Array, Array]:
    found = (getattr(solution, name, None) for name in ("t_events", "y_events"))
    t, y = (np.concatenate([np.empty(0), *_leaves(nested)]) for nested in found)
    return t, y.reshape(-1, n) if len(y) == len(t) * n else np.full((len(t), n), np.nan)


def read_curves(
    solution: Any, stepper: Any = None, params: Any = None, inputs: Any = None
) -> Curves:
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
    events = _events(solution, y.shape[1])
    if stepper is None:
        return Curves(t, y, V, names, *events)
    module = module_of(stepper)
    if len(module.STATES) != len(names):
        raise ValueError(f"solution has {len(names)} states, but stepper has {len(module.STATES)}.")
    found = values_of_V(module, np.hstack(list(y)), np.tile(t, len(y)), params, inputs)
    if found is None and V is None:
        raise ValueError("V depends on inputs. Pass inputs=, as for solve.")
    if found is None:
        return Curves(t, y, V, names, *events)
    found = np.reshape(found, (len(y), len(t)))
    if V is None:
        return Curves(t, y, found, module.STATES, *events)
    # Two compilations of one V differ by the rounding of its terms, which may cancel.
    slack = 1e-9 * largest(V) + 1e-13 * min(1.0, largest(y) ** 2)
    if largest(found - V) > slack:
        raise ValueError(
            "The V of this stepper is not the V of this solution. Pass the params that it was "
            "solved with."
        )
    return Curves(t, y, V, names, *events)


def largest(values: Array) -> float:
    """The largest finite magnitude."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
