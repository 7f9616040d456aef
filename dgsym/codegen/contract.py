"""Checks a printed system against runtime/contracts.py, so that a gap shows when it is rendered."""

from __future__ import annotations

import ast

from dgsym.codegen.bundle import slots_of
from dgsym.codegen.layout import Layout
from dgsym.runtime import contracts


def _names(protocol: type) -> set[str]:
    return {name for name in vars(protocol) if name[0] != "_"}


def printed_slots(layout: Layout) -> list[str]:
    """The names of the printed functions. Raises AssertionError if the layout breaks a contract."""
    heads = (text.partition("):\n")[0] + "): pass" for text in layout.functions)
    printed = [
        node for head in heads for node in ast.parse(head).body if isinstance(node, ast.FunctionDef)
    ]
    faults = [
        f"{name} is no constant"
        for name in layout.constants.keys() - contracts.Constants.__annotations__.keys()
    ]
    for function in printed:
        # The run, and the slot's arguments; the annotations have one more, for the result.
        if len(function.args.args) != len(contracts.SLOTS.get(function.name, ())):
            faults.append(f"{function.name} does not fit a slot")
    required = _names(contracts.Equations) | _names(contracts.Scheme)
    required |= _names(contracts.Substeps if "substeps" in layout.constants else contracts.Coupled)
    required |= {"quick_step"} if layout.constants.get("has_quick_step") else set()
    required |= _names(contracts.Staged) if layout.constants.get("corrected") else set()
    filled = {function.name for function in printed}.union(*map(slots_of, layout.parts))
    faults += [f"nothing supplies {name}" for name in required - filled]
    if faults:
        raise AssertionError(f"The module breaks its contract: {'; '.join(sorted(faults))}.")
    return [function.name for function in printed]
