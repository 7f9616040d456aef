"""Prints a derivation as the statements of a stepper module."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from dgsym.codegen.algorithms import template_words
from dgsym.codegen.bundle import runtime_hash, runtime_names
from dgsym.codegen.common import energy_size, family_layout, guards, traits
from dgsym.codegen.contract import printed_slots
from dgsym.codegen.events import event_layout
from dgsym.codegen.layout import Layout
from dgsym.codegen.literals import Code, compact, definition, packed
from dgsym.codegen.looped.model import looped_layout
from dgsym.codegen.mechanics.model import mechanics_layout
from dgsym.codegen.module_text import PrintedSystem
from dgsym.codegen.names import Names
from dgsym.codegen.printer import Printer
from dgsym.codegen.sensitivities import (
    explained_by_sensitivities,
    renamed,
    saltation_layout,
    varied_assembly,
    varied_derivation,
    varied_traits,
    with_scale_groups,
)
from dgsym.codegen.unrolled.model import unrolled_layout
from dgsym.graph.nodes import Kind
from dgsym.graph.walk import variables
from dgsym.runtime.linking.layout import SLOTS
from dgsym.schemes.derivation import Derivation
from dgsym.system.record import System
from dgsym.system.rewrite.overflow import without_overflow

INTERFACE = 2  # of `Facade`; modules of the first release state none
_FUNCTIONS = "discrete_gradient lyapunov project rhs solve solve_batch step step_kernel".split()
_OWN = "FACADE FINGERPRINT INPUTS INTERFACE ORDER PARAMS SENSITIVITIES STATES".split()
PUBLIC = "INPUTS ORDER PARAMS SENSITIVITIES STATES BatchSolution Solution StepError".split()
PUBLIC += _FUNCTIONS
_MOST_NAMES_AT_TOP = 64

# Prints the functions of a kind of step. It is given the layout so far, whose tables it continues.
StepLayout = Callable[[Derivation, Printer, Layout], Layout]


def render(
    derivation: Derivation, step_layout: StepLayout | None, summary: str, advice: Mapping[str, str]
) -> PrintedSystem:
    """The same bytes for the same derivation. `advice` is what its runs say when in trouble."""
    common, scheme, given = traits(derivation), derivation.scheme, derivation.scheme.system
    if (system := without_overflow(given)) is not given:
        derivation = replace(derivation, scheme=replace(scheme, system=system))
    varied = varied_derivation(derivation, given) if derivation.sensitivities else None
    symbols = (varied or derivation).scheme.system.symbols
    reserved = {*runtime_names(), *template_words(), *SLOTS, *_OWN, *_FUNCTIONS}
    printer = Printer(Names(symbols, reserved))

    layout = _equations(derivation, given, common, printer, step_layout)
    layout |= guards(derivation, printer)
    functions, assembly = layout.functions, _assembly(derivation, layout, advice)
    if varied:
        with explained_by_sensitivities():
            second = _equations(varied, given, varied_traits(varied, common), printer, step_layout)
            second |= saltation_layout(varied, printer, second) | guards(derivation, printer)
        second = with_scale_groups(second, len(varied.sensitivities))
        functions = functions + renamed(second.functions)
        assembly += varied_assembly(varied, second, _lanes(varied, second))
    else:
        assembly.append("FACADE = Facade(Program(**_PROGRAM))")

    names = _names(derivation) | {"ORDER": layout.constants["order"]}
    lists = "STATES", "PARAMS", "SENSITIVITIES"
    long = {name: names.pop(name) for name in lists if len(names[name]) > _MOST_NAMES_AT_TOP}
    names |= {"INTERFACE": INTERFACE, "RUNTIME": runtime_hash()}
    header = [definition("__all__", PUBLIC), *(definition(*item) for item in names.items())]
    ending = [*printer.definitions, *(definition(*item) for item in long.items())]
    ending += [*assembly, *(f"{name} = FACADE.{name}" for name in _FUNCTIONS)]
    return PrintedSystem(summary, header, [*functions], ending, PUBLIC)


def _equations(
    derivation: Derivation,
    given: System,
    layout: Layout,
    printer: Printer,
    step_layout: StepLayout | None,
) -> Layout:
    """`layout`, with the functions of the system, its step and its events."""
    system = derivation.scheme.system
    printed = looped_layout if derivation.scheme.looped else unrolled_layout
    layout |= family_layout(derivation)
    layout |= (mechanics_layout if system.has_mass_matrix else printed)(derivation, printer)
    if step_layout:
        layout |= step_layout(derivation, printer, layout)
    layout |= energy_size(derivation, printer, layout)
    return layout | event_layout(system, given, printer, layout)


def _names(derivation: Derivation) -> dict[str, Any]:
    system = derivation.scheme.system
    symbols, names = system.symbols, system.symbols.names
    return {
        "STATES": tuple(names[state] for state in symbols.states),
        "PARAMS": {names[param]: system.defaults.get(param) for param in symbols.params},
        "INPUTS": tuple(names[signal] for signal in symbols.inputs),
        "SENSITIVITIES": tuple(names[variable] for variable in derivation.sensitivities),
    }


def _arrays(system: System, kind: Kind) -> dict[str, Any]:
    arrays = {name: a for name, a in system.symbols.arrays.items() if a.kind == kind}
    return {
        name: (a.shape, *map(compact, zip(*sorted(a.places.items()), strict=True)), a.sparse)
        for name, a in arrays.items()
        if a.places
    }


def _lanes(derivation: Derivation, layout: Layout) -> int:
    """Enough members side by side to hide latency, and few enough to stay in registers."""
    has = layout.constants.get
    if not has("solves_easy_steps") or any(map(has, ("large", "events", "switched", "inputs"))):
        return 1
    return 8 if derivation.scheme.family or has("n", 0) > 4 else 16


def _assembly(derivation: Derivation, layout: Layout, advice: Mapping[str, str]) -> list[str]:
    """The statements that put the printed system and the runtime together."""
    system, family = derivation.scheme.system, derivation.scheme.family
    in_V = {variable.data[1] for variable in variables([system.V], Kind.TIME)}
    program = {
        "states": Code("STATES"),
        "params": Code("PARAMS"),
        "inputs": Code("INPUTS"),
        "state_arrays": _arrays(system, Kind.STATE),
        "param_arrays": _arrays(system, Kind.PARAMETER),
        "constants": Code("_CONSTANTS"),
        "parts": [*map(Code, layout.parts)],
        "printed": [*map(Code, printed_slots(layout))],
        "lanes": _lanes(derivation, layout),
        "rows": derivation.collocation.nodes if family else 1,
        "V_needs": tuple(sorted(in_V)),
        "advice": dict(advice),
    }
    return [*packed("_CONSTANTS", layout.constants), definition("_PROGRAM", program, rows=True)]
