"""Lets a `Stepper` and an imported stepper module stand for one another."""

import inspect
from pathlib import Path
from typing import Any

from dgsym.codegen.module_text import runtime_name, with_solver
from dgsym.errors import brief
from dgsym.stepper import Stepper, facade_of


def module_of(stepper: Any) -> Any:
    """The generated module behind `stepper`, with the whole runtime in it."""
    if isinstance(stepper, Stepper):
        return stepper._module
    if inspect.ismodule(stepper) and hasattr(stepper, "FINGERPRINT"):
        return stepper
    hint = " Call its compile()." if hasattr(stepper, "compile") else ""
    raise ValueError(
        "stepper must be the result of Method.compile(), or an imported stepper module, not a "
        f"{brief(type(stepper).__name__)}.{hint}"
    )


def facade_behind(stepper: Any) -> Any:
    return stepper._facade if isinstance(stepper, Stepper) else facade_of(module_of(stepper))


def as_stepper(stepper: Any) -> Stepper:
    """`stepper` in the form that pickles as its source."""
    if isinstance(stepper, Stepper):
        return stepper
    module = module_of(stepper)
    try:
        loaded = Stepper(_standalone_source(module))
    except (AttributeError, ImportError, OSError):
        loaded = None
    if loaded is None or loaded._module.FINGERPRINT != module.FINGERPRINT:
        raise ValueError(
            f"The file of the module {module.__name__!r} is gone, or has changed since it was "
            "imported. Import it again, or pass the result of Method.compile()."
        )
    return loaded


def _standalone_source(module: Any) -> str:
    source = module.__loader__.get_source(module.__spec__.name)
    if not hasattr(module, "_import_runtime"):
        return source
    runtime = Path(module.__file__).with_name(f"{runtime_name(module.RUNTIME)}.py")
    return with_solver(source, runtime.read_text("utf-8-sig"))
