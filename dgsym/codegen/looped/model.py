"""The layout of a large system: its loops, and the tables that they and the runtime read."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dgsym.calculus.quadrature import rule_exact_to
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped import functions
from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import places_of
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.linear import linear_layout
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.scale_groups import scale_group_constants
from dgsym.codegen.looped.sweep import inner_slopes, move_gradient, outer_slope
from dgsym.codegen.looped.tables import Tables
from dgsym.codegen.pattern import Elimination, Pattern, product
from dgsym.codegen.printer import Printer
from dgsym.graph.nodes import ZERO, Kind, var
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import Scheme

_FIRST_PICKS = 100  # parameters that are named before any local is
_WALKS = {"itoh-abe": 1, "symmetric-itoh-abe": 2}


class _Patterns:
    """Of L, of the gradient's derivatives, of f', and of the factors of Newton's matrix."""

    def __init__(self, scheme: Scheme, V: Potential, flow: Flow, chained: Chained | None):
        ranks = chained.ranks() if chained else np.array(scheme.ranks[: scheme.newton_size])
        rows, wide = np.arange(len(ranks)), chained.hessian_parts if chained else []
        further = rows[scheme.system.n :]  # for these unknowns of long sums, L is the identity
        self.L = Pattern([*flow.entry_places(), (further, further)], rows)
        self.hessian = Pattern(places_of([*V.hessians, *V.step_jacobian, *wide]), rows)
        of_flow = places_of([*flow.field_jacobian(), *flow.step_jacobian()])
        whole = [product(self.L, self.hessian), *of_flow]
        self.jacobian = Pattern(whole, rows)
        if scheme.one_stage:  # Itoh-Abe's may be triangular, and so its own factor
            own = Pattern(places_of([*V.step_jacobian, *wide]), rows)
            whole = [product(self.L, own), *places_of(flow.step_jacobian())]
        # A step made of substeps factors no matrix of the whole system.
        self.elimination = Elimination(whole, ranks) if scheme.options.coupled else None

    def constants(self) -> dict[str, Any]:
        return {
            "L_start": self.L.start,
            "L_column": self.L.column,
            "hessian_start": self.hessian.start,
            "hessian_column": self.hessian.column,
        }


def looped_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system = derivation.scheme, derivation.scheme.system
    for k in range(min(len(system.symbols.params), _FIRST_PICKS)):
        printer.names(var(Kind.PARAMETER, k))
    V, flow, tables = Potential(derivation), Flow(scheme), Tables()
    chained = None if scheme.wide is ZERO else Chained(scheme, scheme.wide)
    patterns, loops = _Patterns(scheme, V, flow, chained), partial(Loops, printer, tables)
    printed = [*functions.printed(loops, functions.of_potential(V, patterns.hessian))]
    printed += functions.printed(loops, functions.of_flow(flow, patterns.L, patterns.jacobian))
    couplings = patterns.jacobian.row, patterns.jacobian.column
    constants = patterns.constants() | scale_group_constants(system.n, V.families, couplings)
    constants |= {
        "plain_jacobian": not any(entries for _, entries in flow.field_jacobian()),
        "gonzalez": scheme.gradient_name == "gonzalez",
        "move_order": np.argsort(scheme.ranks),
    }
    layout = Layout(constants, printed, ["LOOPED", "SCALE_GROUPS"])
    families = [*V.families, *flow.entries, *flow.pushes]
    layout |= linear_layout(patterns.jacobian, patterns.elimination, families)
    if scheme.one_stage:
        layout |= _one_stage(derivation, V, loops)
    if chained:
        layout |= long_sums_layout(scheme, V, chained, loops, patterns.hessian)
    return layout | Layout(tables.constants())


def _one_stage(derivation: Derivation, V: Potential, loops: Callable[[], Loops]) -> Layout:
    scheme, sweeps = derivation.scheme, derivation.plan.strategy == "sweep"
    varying = any(entry.has(Kind.STATE) for entry in scheme.system.L.values())
    constants = {
        "solves_easy_steps": sweeps,
        "predictor": varying and scheme.options.L_tilde == "predictor",
    }
    printed = [move_gradient(loops(), V.families, scheme.system.n)] if sweeps else []
    return Layout(constants, printed, ["LOOPED_STEP", *["SWEEP"] * sweeps])


def long_sums_layout(
    scheme: Scheme, V: Potential, chained: Chained, loops: Callable[..., Loops], hessian: Pattern
) -> Layout:
    rule = rule_exact_to(scheme.wide_quadrature)
    constants = {
        "sums": chained.count,
        "sum_start": chained.sum_start,
        "holder_start": chained.holders.start,
        "holder": chained.holders.column,
        "chain_factors": chained.factors,
        "long_walks": _WALKS.get(scheme.gradient_name, 0),
        "long_nodes": len(rule),
        "long_rule": [float(number) for node in rule for number in node],
        # The derivative of a mean gradient weights the Hessian by the distance along the step.
        "long_centre": 1 / 2 if scheme.gradient_name == "gonzalez" else 2 / 3,
        "long_corrected": V.wide_defective,
        "long_sampled": V.wide_sampled,
    }
    loops, n = partial(loops, named=False), scheme.system.n
    printed = [*functions.printed(loops, functions.of_long_sums(chained, hessian))]
    printed += [inner_slopes(loops(), chained, n), outer_slope(loops(), chained, n)]
    return Layout(constants, printed, ["LONG_SUMS"])
