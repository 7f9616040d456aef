"""What a module holds whichever way its system is printed."""

from __future__ import annotations

import pickle
from contextlib import suppress
from functools import cache
from inspect import getfile
from pathlib import Path
from typing import Any

import mpmath

from dgsym.calculus import quadrature
from dgsym.codegen.events import EventLists
from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer
from dgsym.errors import DerivationError
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import magnitude
from dgsym.graph.nodes import (
    ZERO,
    Kind,
    Node,
    all_of,
    compare,
    nearest_double,
    negate,
)
from dgsym.graph.walk import Fold, postorder
from dgsym.runtime.compiler.store import digest, stored
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.families import Family
from dgsym.schemes.tableau import Tableau
from dgsym.system.record import System
from dgsym.system.verify.amplification import growth_limits

_MOST_CONDITIONS = 100  # on the parameters; past it, watching each step is cheaper to compile


def _is_square(term: Node) -> bool:
    """Or a positive multiple of one. A parameter that stands alone is taken to be positive."""
    if term.op == "var":
        return term.has(Kind.PARAMETER)
    if term.op == "mul":
        return all(_is_square(factor) and factor.op != "var" for factor in term.args)
    return bool(term.data > 0) if term.op == "const" else term.op == "power" and term.data % 2 == 0


def _may_vanish(base: Node) -> bool:
    """Not if it is a sum of squares of which one is fixed, as under a smoothed kink."""
    terms = base.args if base.op == "add" else [base]
    return not all(map(_is_square, terms)) or all(t.has(Kind.STATE, Kind.TIME) for t in terms)


def _shape_of(system: System) -> dict[str, bool]:
    """Switches in time alone do not count against smoothness, since steps land on them."""

    def rule(node: Node, args: list[bool]) -> bool:
        return any(args) or (node.op == "var" and node.has(Kind.TIME) and node.data[1] > 0)

    holds_input = Fold(rule)
    nodes = [*postorder(system.formulas)]
    breaks = any(n.has(Kind.STATE) or holds_input(n) for n in filter(fn.is_break, nodes))
    roots = (node for node in nodes if node.data in (fn.power, fn.sqrt) and node.has(Kind.STATE))
    return {"smooth": not breaks, "steep": breaks or any(_may_vanish(r.args[0]) for r in roots)}


def traits(derivation: Derivation) -> Layout:
    """Of the system as it was given: rewriting it against overflow adds kinks that are not V's."""
    scheme, system, guarantee = derivation.scheme, derivation.scheme.system, derivation.guarantee
    forced, timed = bool(system.forcing), system.V.has(Kind.TIME)
    impulses = bool(system.inverse and system.inverse.momenta)
    constants: dict[str, Any] = {
        "n": system.n,
        "order": derivation.accuracy.order,
        "parameters": len(system.symbols.params),
        "inputs": len(system.symbols.inputs),
        "large": scheme.looped or system.has_mass_matrix,
        "forced": forced,
        "timed": timed,
        "driven": any(node.has(Kind.TIME) for node in system.formulas),
        "sums_work": forced or timed or impulses or any(event.reset for event in system.events),
        "conservative": guarantee.conservative,
        "may_rise": not (guarantee.conservative or guarantee.unconditional or forced),
        "rotates": system.rotates,
        "one_root": derivation.plan.one_root,
        **_shape_of(system),
    }
    constants["steep"] &= not (guarantee.conservative or system.has_mass_matrix)
    if derivation.conservative and derivation.is_linear_V and not constants["sums_work"]:
        weights = [abs(nearest_double(g.data)) for g in system.gradient if g.op == "const"]
        constants |= {"V_weights": weights} if len(weights) == system.n else {}
    wanted = dict(ENERGY_BALANCE="sums_work", RISES="may_rise", STEEP="steep", KNOTS="inputs")
    return Layout(constants, [], [part for part, flag in wanted.items() if constants[flag]])


@cache
def _stored_constants(tableau: Tableau) -> dict[str, Any]:
    """Finding them in high precision would take a tenth of a warm start."""
    code = [Path(getfile(part)).read_bytes() for part in (Tableau, Family, quadrature)]
    name = digest(code, mpmath.__version__, tableau.family.title, tableau.stages, tableau.count)
    return pickle.loads(stored(name, lambda: pickle.dumps(tableau.constants)))


def family_layout(derivation: Derivation) -> Layout:
    system, family = derivation.scheme.system, derivation.scheme.family
    if family is None:
        parts = ["ONE_STAGE"] * derivation.scheme.one_stage
        return Layout({"width": 1, "unknowns": system.n}, [], parts)
    collocation = derivation.collocation
    tableau, parts = collocation.tableau, [family.slots]
    constants = {
        "width": tableau.width,
        "unknowns": system.n * tableau.width,
        "solves_easy_steps": not family.damped,
        "damped": family.damped,
        "corrected": collocation.corrected,
        "projects": collocation.projects,
        "kinked": collocation.kinked,
        "resampled": collocation.nodes > collocation.stages,
        "apart": collocation.apart,
        "sweeps": collocation.stages // (2 if collocation.eliminates else 1),
        "sampled": collocation.sampled_states,
        "sources": collocation.sources,
        **_stored_constants(tableau),
    }
    parts += ["CORRECTED"] * (collocation.corrected and not system.has_mass_matrix)
    parts += ["ELIMINATED"] * collocation.eliminates + ["PROJECTED"] * collocation.projects
    parts += ["DRIVEN_DAMPED"] * (family.damped and system.V.has(Kind.TIME))
    return Layout(constants, [], parts)


def energy_size(derivation: Derivation, printer: Printer, before: Layout) -> Layout:
    """The damped family finds the work of time from values of V, whose terms may cancel."""
    V, lists = derivation.scheme.system.V, EventLists(printer, before)
    if derivation.scheme.options.stiff and V.has(Kind.TIME):
        with suppress(DerivationError):  # too long to print
            signature, purpose = "energy_size(run, t, state, out)", "V's rounding, over eps."
            layout = lists.function(signature, purpose, {(0, 0): magnitude()(V)})
            return layout | Layout(lists.tables.constants())
    return Layout()


def guards(derivation: Derivation, printer: Printer) -> Layout:
    """Tests that the loop makes between steps."""
    system, guarantee, functions = derivation.scheme.system, derivation.guarantee, []
    conditions = guarantee.conditions or ()
    usable = 0 < len(conditions) <= _MOST_CONDITIONS and not guarantee.indefinite
    if usable and not any(c.has(Kind.STATE, Kind.NEW, Kind.STEP, Kind.TIME) for c in conditions):
        test = all_of(compare(ZERO, "<=", condition) for condition in conditions)
        purpose = "Whether the parameters alone keep V from rising."
        functions.append(printer.scalar("keeps_sign(run)", purpose, test))
    limits = [] if system.has_mass_matrix else growth_limits(system)
    if limits := [limit for limit in limits if not limit.has(Kind.TIME)]:
        purpose = "Whether L is so large here that it magnifies a gradient that cancels."
        test = negate(all_of(limits))
        functions.append(printer.scalar("loses_digits(run, state)", purpose, test))
    return Layout({}, functions)
