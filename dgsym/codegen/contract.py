"""Checks a printed system against the parts of a run, so that a gap shows when it is rendered."""

from __future__ import annotations

import ast
from collections import Counter
from itertools import chain

from dgsym.codegen.bundle import slots_of
from dgsym.codegen.layout import Layout
from dgsym.runtime.linking.layout import FIELDS, SLOTS

_REQUIRED = """energy gradient field field_size linearise step_gradient
    newton_step estimate_error estimate_filtered_error path_at"""
# By a constant, those that are needed besides if it is set.
_REQUIRED_BY = {
    "substeps": "substep solve_substep add_substep_gradient add_substep_flow",
    "solves_easy_steps": "solve_easy_step",
    "projects": "projected_step energy_change flow power",
    "corrected": "sampled_gradient sampled_change flow power correction",
}
_UNLESS_SPLIT = "residual jacobian factor_step solve_step balance"


def printed_slots(layout: Layout) -> list[str]:
    """The names of the printed functions. Raises AssertionError if the layout breaks a contract."""
    heads = (text.partition("):\n")[0] + "): pass" for text in layout.functions)
    nodes = (node for head in heads for node in ast.parse(head).body)
    printed = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    has, constants = layout.constants.get, {k for k, f in FIELDS.items() if f.role == "constant"}
    faults = [f"{name} is no constant" for name in layout.constants.keys() - constants]
    for function in printed:
        # The run, and the slot's arguments; the annotations have one more, for the result.
        if function.name not in SLOTS or len(function.args.args) != len(SLOTS[function.name][1]):
            faults.append(f"{function.name} does not fit a slot")
    required = [_REQUIRED, *(slots for name, slots in _REQUIRED_BY.items() if has(name))]
    required += [_UNLESS_SPLIT] * ("substeps" not in layout.constants)
    filled = Counter(chain((function.name for function in printed), *map(slots_of, layout.parts)))
    faults += [f"nothing supplies {s}" for s in " ".join(required).split() if not filled[s]]
    faults += [f"two functions fill {name}" for name, count in filled.items() if count > 1]
    if faults:
        raise AssertionError(f"The module breaks its contract: {'; '.join(sorted(faults))}.")
    return [function.name for function in printed]
