"""Discrete gradient ODE solvers, derived from sympy and compiled by numba. Start at `derive`."""

from importlib import import_module
from typing import Any

from dgsym.errors import DerivationError
from dgsym.method import Method, derive
from dgsym.runtime.results import BatchSolution, Solution, StepError
from dgsym.stepper import Stepper
from dgsym.version import __version__

__all__ = [
    "BatchSolution",
    "DerivationError",
    "Method",
    "Solution",
    "StepError",
    "Stepper",
    "__version__",
    "derive",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # matplotlib is optional, and slow to import
        return import_module("dgsym.plot")
    raise AttributeError(f"module 'dgsym' has no attribute {name!r}")
