"""What a module holds whichever way its system is printed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from dgsym.codegen.literals import definition
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.followers import table_named
from dgsym.graph.nodes import FALSE, ZERO, Kind, all_of, compare
from dgsym.schemes.derivation import Derivation
from dgsym.system.verify.amplification import growth_limits

_NEWTON_TABLES = ("eigenvalues", "to_eigen", "from_eigen")
_MOST_CONDITIONS = 100


def constants_of(derivation: Derivation, rise_advice: str) -> dict[str, Any]:
    scheme, system = derivation.scheme, derivation.scheme.system
    names, guarantee = system.symbols.names, derivation.guarantee
    return {
        "STATES": tuple(names[state] for state in system.symbols.states),
        "PARAMS": {names[param]: system.defaults.get(param) for param in system.symbols.params},
        "ORDER": derivation.accuracy.order,
        "N": system.n,
        "STAGES": scheme.stages,
        "UNKNOWNS": scheme.stages * system.n,
        "LOOPED": scheme.looped,
        "FORCED": bool(system.forcing),
        "SMOOTH": system.is_smooth,
        "ROTATES": system.rotates,
        "ONE_ROOT": derivation.plan.one_root,
        "MAY_RISE": not (guarantee.conservative or guarantee.unconditional),
        "CONDITION": rise_advice,
    }


def keeps_sign(derivation: Derivation, printer: Printer) -> str:
    conditions, test = derivation.guarantee.conditions or (), FALSE
    usable = 0 < len(conditions) <= _MOST_CONDITIONS and not derivation.guarantee.indefinite
    if usable and not any(
        condition.has(Kind.STATE, Kind.NEW, Kind.STEP, Kind.TIME) for condition in conditions
    ):
        test = all_of(compare(ZERO, "<=", condition) for condition in conditions)
    body = printer.body(p=_parameter(derivation))
    body.returns(test)
    return body.function("keeps_sign(params)", "Whether the parameters alone keep V from rising.")


def keeps_digits(derivation: Derivation, printer: Printer) -> str:
    body = printer.body(y="state[{}]", p=_parameter(derivation))
    body.returns(all_of(growth_limits(derivation.scheme.system)))
    purpose = "Whether L is too small here to magnify the rounding of a gradient that cancels."
    return body.function("keeps_digits(state, params)", purpose)


def _parameter(derivation: Derivation) -> str:
    return "params[0][{}]" if derivation.scheme.looped else "params[{}]"


def method_tables(derivation: Derivation, printer: Printer) -> Iterable[str]:
    if derivation.scheme.stages > 1:
        collocation = derivation.collocation
        for name in _NEWTON_TABLES:
            yield definition(name.upper(), getattr(collocation.tableau, name), "np.array")
        for name in printer.linear_maps:
            yield definition(
                printer.names.fresh(name), table_named(collocation, name), "linear_map"
            )
