"""The second system of a module with sensitivities: the first, with its variational equations."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dgsym.codegen.contract import printed_slots
from dgsym.codegen.events import EventLists
from dgsym.codegen.layout import Layout
from dgsym.codegen.literals import Code, compact, definition, packed
from dgsym.codegen.looped.scale_groups import FRACTION_OF_EQUALS
from dgsym.codegen.printer import Printer
from dgsym.errors import MAX_NODES, DerivationError
from dgsym.graph.nodes import Kind
from dgsym.graph.walk import size
from dgsym.runtime.front.program import VARIED
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import MOST_UNROLLED_STATES
from dgsym.system.record import System
from dgsym.system.switching import jumps_of_events
from dgsym.system.variational import Variational, variational

# Variational equations are quick to compile, as V has no part in them. These bound their states
# and their operations, and the states of a mechanism, whose Newton's matrix is dense.
_MOST_UNROLLED, _LONGEST_UNROLLED, _MOST_DENSE = 64, 1000, 200


def varied_derivation(derivation: Derivation, given: System) -> Derivation:
    """The same method, for the system with its sensitivities."""
    scheme, k = derivation.scheme, len(derivation.sensitivities)
    if size(scheme.system.formulas) * k > MAX_NODES // 4:
        raise DerivationError(
            f"The variational equations for these {k:,} sensitivities are too long to hold. List "
            "fewer at a time."
        )
    if scheme.system.inverse and scheme.system.inverse.momenta:
        raise DerivationError(
            "sensitivities cannot be combined with a momentum that holds an input, or switches in "
            "time, as they would need its impulses. Use a smooth formula in time there."
        )
    system = variational(scheme.system, given, derivation.sensitivities)
    ranks = (*scheme.ranks, *range(scheme.system.n, system.n))
    looped = scheme.looped or _is_long(system)
    return replace(derivation, scheme=replace(scheme, system=system, ranks=ranks, _looped=looped))


def _is_long(system: Variational) -> bool:
    if system.has_mass_matrix:
        return system.n > _MOST_DENSE
    if system.n <= MOST_UNROLLED_STATES:
        return False
    return system.n > _MOST_UNROLLED or size(system.forcing.values()) > _LONGEST_UNROLLED


def varied_traits(varied: Derivation, common: Layout) -> Layout:
    """Those of the system alone, whose promise for V holds. No sensitivity is put at rest."""
    system = varied.scheme.system
    constants = {
        "n": system.n,
        "variations": system.variations,
        "parameters": len(system.symbols.params),
        "large": varied.scheme.looped or system.has_mass_matrix,
        "steep": False,
    }
    return Layout(common.constants | constants, [], [p for p in common.parts if p != "STEEP"])


def saltation_layout(varied: Derivation, printer: Printer, before: Layout) -> Layout:
    """The derivatives of the events, and of the switching functions that follow them."""
    system, lists = varied.scheme.system, EventLists(printer, before)
    assert isinstance(system, Variational)
    if not (system.events or system.kinks):
        return Layout()
    expressions = [*(event.expression for event in system.events), *jumps_of_events(system)]
    functions = {
        "event_rates": ("Of each, e_y times a direction; then e_t.", system.event_rates),
        "event_variations": ("Of each, e_y S + e_p.", system.event_variations),
    }
    layout = Layout({"jump_events": len(system.events) - len(system.primal.events)})
    for name, (purpose, derivatives) in functions.items():
        values = {(0, k): value for k, value in enumerate(derivatives(expressions))}
        layout |= lists.function(f"{name}(run, t, state, out)", purpose, values)
    return layout | Layout(lists.tables.constants())


def with_scale_groups(layout: Layout, k: int) -> Layout:
    """Two sensitivities by one variable are in one scale group if their states are.

    Those of one unit are judged against their largest. Each starts from zero and may change sign,
    so that its own size would ask for twice the steps, and far more digits than the states have.
    """
    known = layout.constants
    if "scale_group" not in known:
        return layout
    numbers, own = np.unique(known["scale_group"][: known["n"] // (1 + k)], return_inverse=True)
    groups = np.concatenate([own + copy * len(numbers) for copy in range(1 + k)])
    fractions = known["group_fractions"][numbers]
    varied = np.tile(np.where(fractions == FRACTION_OF_EQUALS, 1.0, fractions), k)
    return layout | Layout({"scale_group": groups, "group_fractions": np.append(fractions, varied)})


@contextmanager
def explained_by_sensitivities() -> Iterator[None]:
    try:
        yield
    except DerivationError as error:
        raise DerivationError(
            "sensitivities cannot be carried for this system, as its variational equations are "
            f"too wide or too long. List fewer, or leave them out. Of those equations: {error}"
        ) from None


def renamed(functions: list[str]) -> list[str]:
    return [text.replace("def ", f"def {VARIED}", 1) for text in functions]


def varied_assembly(varied: Derivation, layout: Layout, lanes: int) -> list[str]:
    """The statements that make the second program, and the facade over both."""
    system = varied.scheme.system
    n, more = system.primal_n, layout.constants["parameters"]
    nodes = map(system.symbols.nodes.__getitem__, varied.sensitivities)
    places = [node.data[1] + n * node.has(Kind.PARAMETER) for node in nodes]
    changes = {
        "states": Code(f"STATES * {system.n // n}"),
        "params": Code(f"dict.fromkeys(range({more}), 0.0)"),
        "constants": Code("_VARIED_CONSTANTS"),
        "parts": [*map(Code, layout.parts)],
        "printed": [Code(VARIED + slot) for slot in printed_slots(layout)],
        "lanes": lanes,
    }
    return [
        *packed("_VARIED_CONSTANTS", layout.constants),
        definition("_VARIED", changes, rows=True),
        definition("_VARIABLES", compact(places)),
        "FACADE = SensitiveFacade(Program(**_PROGRAM), Program(**_PROGRAM | _VARIED), _VARIABLES)",
    ]
