"""The layout of a large system: its loops, and the tables that they and the runtime read."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import numpy as np

from dgsym.codegen.layout import Layout
from dgsym.codegen.literals import definition
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.loops import Loops, Sums
from dgsym.codegen.looped.pattern import Pattern, factor_pattern, factor_work, product
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.sweep import move_gradient
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.graph.nodes import var
from dgsym.graph.walk import size
from dgsym.schemes.derivation import Derivation

_FIRST_PICKS = 100  # parameters that are named before any local is
_STAGE_TABLES = """
    stage_places path_at_stages modes_to_stages stages_to_modes path_at_nodes nodes_to_modes
""".split()


def looped_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system = derivation.scheme, derivation.scheme.system
    for k in range(min(len(system.symbols.params), _FIRST_PICKS)):
        printer.names(var("p", k))
    V, flow, tables = Potential(derivation), Flow(scheme), Tables()
    states, moves = np.arange(system.n), np.array(scheme.ranks)
    L, rates = Pattern(flow.entry_places(), states), Pattern(V.rate_places(), states)
    factors = factor_pattern([product(L, rates), *flow.rate_places()], moves)
    corrected, sweeps = V.corrected_states(), derivation.plan.strategy == "sweep"
    tables.put(corrected=corrected, move_order=np.argsort(moves))
    tables.put(L_start=L.start, L_column=L.column, rate_start=rates.start, rate_column=rates.column)
    tables.put(lu_start=factors.start, lu_column=factors.column, lu_order=factors.order)
    tables.put(lu_diagonal=factors.positions((states, states)))

    def adder(signature: str, purpose: str, parts: Iterable[Sums], result: bool = False) -> str:
        return Loops(printer, tables).function(signature, purpose, parts, result)

    ends, step = "state, new, move, params", "state, new, h, params"
    functions = [
        adder("energy(state, params)", "V.", V.energy(), result=True),
        adder("add_exact_gradient(state, params, out)", "grad V.", V.gradient(V.exact)),
        adder("add_sampled_gradient(state, params, out)", _SAMPLED, V.gradient(V.sampled)),
        adder("add_gradient_size(state, params, out)", _GRADIENT_SIZE, V.gradient_size()),
        adder(f"add_step_gradient({ends}, out)", _STEP_GRADIENT, V.step_gradient(), result=True),
        adder(f"add_gradient_rates({ends}, out)", _GRADIENT_RATES, V.gradient_rates(rates)),
        adder(f"add_flow({step}, vector, out)", "L_tilde times a vector.", flow.flow()),
        adder(f"add_flow_size({step}, vector, out)", _FLOW_SIZE, flow.flow_size()),
        adder(f"add_flow_entries({step}, out)", "The entries of L_tilde.", flow.flow_entries(L)),
        adder("add_forcing(t, state, new, params, out)", "The forcing.", flow.forcing()),
        adder(f"add_flow_rates(t, {step}, vector, out)", _FLOW_RATES, flow.flow_rates(factors)),
    ]
    ending = []
    if scheme.stages > 1:
        change = V.sampled_change()
        functions.append(adder(f"sampled_change({ends})", _CHANGE, change, result=True))
        tableau = derivation.collocation.tableau
        ending = [definition(t.upper(), getattr(tableau, t), "np.array") for t in _STAGE_TABLES]
    elif sweeps:
        functions.append(move_gradient(Loops(printer, tables), V.families, system.n))
    else:
        functions.append(_NO_SWEEP)

    families = chain(V.families, flow.entries, flow.pushes)
    evaluation = sum(family.count * (2 + size([family.template])) for family in families)
    iteration = evaluation + len(factors)
    varying = any(entry.has("y") for entry in system.L.values())
    constants = {
        "HAS_QUICK_STEP": sweeps or scheme.stages > 1,
        "CORRECTED": bool(len(corrected)),
        "PREDICTOR": varying and scheme.options.L_tilde == "predictor",
        "VARYING_L": varying,
        "LANES": 1,
        "FACTOR_SIZE": len(factors),
        "FACTOR_COST": round(2.0 + factor_work(factors) / iteration, 1),
    }
    own = "looped_stages" if scheme.stages > 1 else "looped_one_stage"
    runtime = ["heap", "sparse_lu", "no_lanes", "looped", own]
    return Layout(constants, functions, runtime, [*ending, *tables.statements()])


_SAMPLED = "The gradient of the terms that quadrature does not integrate exactly."
_CHANGE = "The change of the terms that quadrature does not integrate exactly."
_GRADIENT_SIZE = "The rounding error of grad V, over eps."
_STEP_GRADIENT = "The discrete gradient. Returns what it lacks of the change of V."
_GRADIENT_RATES = "The nonzero derivatives of the step's gradient, row by row."
_FLOW_SIZE = "As add_flow, with the size of each entry's terms."
_FLOW_RATES = "The derivatives in the new state of L_tilde times a vector, and of the forcing."
_NO_SWEEP = '''\
@compiled
def quick_step(t, state, h, params, unknowns):
    """The states are coupled, so Newton's method solves for all at once."""
    return False, 0'''
