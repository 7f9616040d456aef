"""The layout of a large system: its loops, and the tables that they and the runtime read."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from dgsym.calculus.quadrature import rule_exact_to
from dgsym.codegen.layout import Layout
from dgsym.codegen.literals import definition
from dgsym.codegen.looped import functions
from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import Family, places_of
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.pattern import Pattern, factor_pattern, factor_work, product
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.sweep import move_gradient
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.printer import Printer
from dgsym.graph.nodes import ZERO, Kind, var
from dgsym.graph.walk import size
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import Scheme

_FIRST_PICKS = 100  # parameters that are named before any local is
_WALKS = {"itoh-abe": 1, "symmetric-itoh-abe": 2}
_STAGE_TABLES = """
    stage_places path_at_stages modes_to_stages stages_to_modes path_at_nodes nodes_to_modes
""".split()
_NO_SWEEP = '''\
@compiled
def quick_step(t, state, h, params, unknowns):
    """The states are coupled, so Newton's method solves for all at once."""
    return False, 0'''


def looped_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system = derivation.scheme, derivation.scheme.system
    for k in range(min(len(system.symbols.params), _FIRST_PICKS)):
        printer.names(var(Kind.PARAMETER, k))
    V, flow, tables = Potential(derivation), Flow(scheme), Tables()
    chained = None if scheme.wide is ZERO else Chained(scheme, scheme.wide)
    L, rates, factors = _patterns(scheme, V, flow, chained, tables)
    tables.put(corrected=V.corrected_states(), move_order=np.argsort(scheme.ranks))

    loops, staged = partial(Loops, printer, tables), scheme.stages > 1
    sweeps, varying = (
        derivation.plan.strategy == "sweep",
        any(e.has(Kind.STATE) for e in system.L.values()),
    )
    printed = [
        *functions.of_potential(loops, V, rates, chained is not None),
        *functions.of_flow(loops, flow, L, factors),
    ]
    constants = {
        "HAS_QUICK_STEP": sweeps or staged,
        "CORRECTED": bool(len(V.corrected_states())),
        "PREDICTOR": varying and scheme.options.L_tilde == "predictor",
        "VARYING_L": varying,
        "LANES": 1,
        "ROWS": factors.n,
        "FACTOR_SIZE": len(factors),
        "FACTOR_COST": _factor_cost(factors, [*V.families, *flow.entries, *flow.pushes]),
    }
    runtime = [
        "heap",
        "sparse_lu",
        "no_lanes",
        "looped",
        "long_sums" if chained else "no_long_sums",
    ]
    runtime.append("looped_stages" if staged else "looped_one_stage")
    ending = []
    if staged:
        printed.append(functions.sampled_change(loops(), V))
        tables.put(sampled=V.sampled_states())
        constants["SAMPLED"] = bool(len(V.sampled_states()))
        tableau = derivation.collocation.tableau
        ending += [definition(t.upper(), getattr(tableau, t), "np.array") for t in _STAGE_TABLES]
    else:
        printed.append(move_gradient(loops(), V.families, system.n) if sweeps else _NO_SWEEP)
    if chained:
        printed += functions.of_long_sums(partial(loops, named=False), chained, rates, system.n)
        constants |= _long_sum_constants(scheme, V, chained)
        holders, rule = chained.holders, rule_exact_to(scheme.wide_quadrature)
        tables.put(sum_start=chained.sum_start, holder_start=holders.start, holder=holders.column)
        ending.append(definition("LONG_RULE", [[*map(float, node)] for node in rule], "np.array"))
    return Layout(constants, printed, runtime, [*ending, *tables.statements()])


def _patterns(
    scheme: Scheme, V: Potential, flow: Flow, chained: Chained | None, tables: Tables
) -> tuple[Pattern, Pattern, Pattern]:
    """Of L, of the gradient's derivatives, and of the factors of Newton's matrix."""
    ranks = chained.ranks() if chained else np.array(scheme.ranks)
    rows = np.arange(len(ranks))
    further = rows[scheme.system.n :]  # for these unknowns of long sums, L is the identity
    L = Pattern([*flow.entry_places(), (further, further)], rows)
    rates = Pattern(places_of([*V.rates, *(chained.rates if chained else ())]), rows)
    factors = factor_pattern([product(L, rates), *places_of(flow.rates())], ranks)
    tables.put(L_start=L.start, L_column=L.column, rate_start=rates.start, rate_column=rates.column)
    tables.put(lu_start=factors.start, lu_column=factors.column, lu_order=factors.order)
    tables.put(lu_diagonal=factors.positions((rows, rows)))
    return L, rates, factors


def _factor_cost(factors: Pattern, families: list[Family]) -> float:
    """In Newton iterations. Whatever the fill, assembling and factoring take about four."""
    residual = sum(family.count * (2 + size([family.template])) for family in families)
    return round(4.0 + factor_work(factors) / (residual + len(factors)), 1)


def _long_sum_constants(scheme: Scheme, V: Potential, chained: Chained) -> dict[str, Any]:
    return {
        "SUMS": chained.count,
        "CHAIN_FACTORS": chained.factors,
        "LONG_WALKS": _WALKS.get(scheme.gradient_name, 0),
        # The derivative of a mean gradient weights the Hessian by the distance along the step.
        "LONG_CENTRE": 1 / 2 if scheme.gradient_name == "gonzalez" else 2 / 3,
        "LONG_CORRECTED": V.wide_defective,
    }
