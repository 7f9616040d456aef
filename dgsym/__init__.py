"""Discrete gradient ODE solvers, derived from sympy and compiled by numba. Start at `derive`."""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from dgsym.errors import DerivationError, paused_collection

with paused_collection():
    from dgsym.adapters.sweep import sweep
    from dgsym.lagrangian import from_lagrangian
    from dgsym.method import Method, derive
    from dgsym.runtime.results import BatchSolution, Solution, StepError
    from dgsym.stepper import Stepper
    from dgsym.system.input.events import Event
    from dgsym.system.mechanics.factors import inverse
    from dgsym.version import __version__

    if not gc.get_freeze_count():  # makes what was imported old, so that it is not searched twice
        gc.freeze()
        gc.unfreeze()

if TYPE_CHECKING:
    from dgsym import plot as plot
    from dgsym.adapters.scipy import scipy_solver

__all__ = [
    "BatchSolution",
    "DerivationError",
    "Event",
    "Method",
    "Solution",
    "StepError",
    "Stepper",
    "__version__",
    "derive",
    "from_lagrangian",
    "inverse",
    "scipy_solver",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # matplotlib and scipy.integrate are slow to import, and the first is optional.
    if name == "plot":
        return import_module("dgsym.plot")
    if name == "scipy_solver":
        return import_module("dgsym.adapters.scipy").scipy_solver
    raise AttributeError(f"module 'dgsym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
