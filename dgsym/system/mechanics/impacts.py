"""Where a mechanism is not smooth. A run can carry a momentum through a jump in time alone."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from dgsym.errors import DerivationError, brief
from dgsym.graph import functions as fn
from dgsym.graph.jumps import find_jump
from dgsym.graph.nodes import Kind, Node, var
from dgsym.graph.walk import postorder, variables
from dgsym.system.input.complex_numbers import real_part
from dgsym.system.record import Constraint, System

_USE_AN_EVENT = (
    "Round it off; or model each smooth part by itself, with an Event at its edge whose reset "
    "gives the velocities after the impact, or that ends the run there."
)


def _inputs(system: System) -> set[Node]:
    return {var(Kind.TIME, 1 + k) for k in range(len(system.symbols.inputs))}


def check_momenta(system: System, momenta: Sequence[Node]) -> None:
    if gap := find_jump(momenta, {*system.y}, system.tolerance):
        raise DerivationError(
            f"A momentum jumps where {system.symbols.show(gap)} = 0. That is an impact, whose "
            f"outcome the Lagrangian does not determine. {_USE_AN_EVENT}"
        )
    if gap := find_jump(momenta, _inputs(system), system.tolerance):
        raise DerivationError(
            f"A momentum jumps where an input makes {system.symbols.show(gap)} zero. Make the "
            "quantity that jumps an input of its own, and give it as a scipy.interpolate.PPoly."
        )


def may_jump_in_time(momenta: Sequence[Node]) -> bool:
    """At a knot of an input, at a switch, or at the cut of an arctangent."""
    timed = (node for node in postorder(momenta) if node.has(Kind.TIME))
    has_input = any(v is not var(Kind.TIME) for v in variables(momenta, Kind.TIME))
    return has_input or any(fn.is_break(n) or n.data in (fn.atan, fn.atan2) for n in timed)


def check_no_corner(system: System, constraints: Sequence[Constraint]) -> None:
    """At a corner, the rate of a constraint jumps. That matters if it is a hidden constraint."""
    if gap := find_jump([c.value for c in constraints], {*system.y}, system.tolerance):
        raise DerivationError(
            f"The constraints {brief([*system.typed.constraints], 80)} have a corner or a jump "
            f"where {system.symbols.show(gap)} = 0. Passing it is an impact, whose outcome they "
            f"do not determine. {_USE_AN_EVENT}"
        )


def _is_root(part: sp.Basic) -> bool:
    return bool(part.is_Pow and part.exp.is_Rational and part.exp.q == 2)


def may_hide_jump(part: sp.Basic) -> bool:
    return isinstance(part, sp.sign | sp.re) or _is_root(part)


def with_plain_jumps(expr: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """The derivative of a kink as a `sign`, which shows where it jumps and is never 0/0.

    sympy writes that of Abs(u) with sign(u)/u, and that of asin(sin(t)) with a root of a square.
    """

    def root(power: sp.Expr) -> sp.Expr:
        base, u = power.base, None
        if base.is_Pow and base.exp == 2:
            u = base.base
        elif base.is_Add and (rest := 1 - base).is_Pow and rest.exp == 2:
            other = {sp.sin: sp.cos, sp.cos: sp.sin}.get(rest.base.func)
            u = other and other(*rest.base.args)
        in_time = u is not None and u.has(time) and not u.atoms(AppliedUndef)
        return sp.sign(u) * u ** (2 * power.exp) if in_time else power

    def quotient(product: sp.Expr) -> sp.Expr:
        powers = [factor.as_base_exp() for factor in product.args]
        signed = {base.args[0] for base, _ in powers if isinstance(base, sp.sign)}
        for u in (u for u, exponent in powers if u in signed and exponent.is_negative):
            for base, exponent in (p for p in powers if p[0].is_Add and p[1].is_positive):
                if sp.denom(ratio := sp.cancel(base / u)).is_number:
                    return product / base**exponent * ratio**exponent * u**exponent
        return product

    def plain(part: sp.Basic) -> sp.Basic:
        if _is_root(part):
            return root(part)
        return quotient(part) if part.is_Mul else real_part(part)

    return sp.bottom_up(expr, plain)
