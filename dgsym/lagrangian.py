"""`from_lagrangian`: the states, the energy and the damping matrix that `derive` needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from dgsym.errors import DerivationError, brief, deep_recursion
from dgsym.method import Method, derive
from dgsym.system.input import coercion
from dgsym.system.input.variables import Inventory, is_variable
from dgsym.system.mechanics.constraints import listed_constraints
from dgsym.system.mechanics.impacts import may_hide_jump, with_plain_jumps
from dgsym.system.mechanics.lagrangians import Lagrangian

_NOT_OPTIONS = {
    "forcing": "Pass forces=, with one generalised force for each coordinate.",
    "states": "The states are the coordinates, then their velocities.",
    **dict.fromkeys("fVL", "It follows from the Lagrangian."),
}


@deep_recursion()
def from_lagrangian(
    lagrangian: Any,
    coordinates: Any,
    *,
    constraints: Any = None,
    damping: Any = None,
    forces: Any = None,
    **options: Any,
) -> Method:
    """The method whose V is the energy. Its states are the coordinates, then their velocities.

    lagrangian: an expression in the coordinates, their first derivatives and time.
    coordinates: functions of time, such as `sympy.Function("x")(t)` or `dynamicsymbols("x")`.
    constraints: expressions in the coordinates that must stay zero.
    damping: a Rayleigh function, such as `d * x.diff(t)**2 / 2`.
    forces: one generalised force for each coordinate. What they do is counted as work.
    options: those of `derive`, such as `params`, `order`, `stiff` and `events`.

    Raises DerivationError for input that cannot be right.
    """
    for name in options.keys() & _NOT_OPTIONS.keys():
        raise DerivationError(f"from_lagrangian takes no {name}. {_NOT_OPTIONS[name]}")
    motion = _Motion(coordinates)
    lagrangian = motion.read(lagrangian, "The Lagrangian")
    given = [0] * len(motion.q) if forces is None else coercion.vector(forces, "forces")
    if len(given) != len(motion.q):
        raise DerivationError(
            f"forces has {len(given)} entries, and there are {len(motion.q)} coordinates. Give "
            "one generalised force for each, with 0 for none."
        )
    D, drag = motion.split_damping(motion.read(0 if damping is None else damping, "damping"))
    pushes = tuple(motion.read(Q, "A force") + drag[i] for i, Q in enumerate(given))
    return derive(
        None,
        motion.energy(lagrangian),
        Lagrangian(lagrangian, D, pushes),
        states=[*motion.q, *motion.v],
        constraints=[motion.read(c, "A constraint") for c in listed_constraints(constraints)],
        **options,
    )


class _Motion:
    """Coordinates and velocities, and expressions taken apart by their degree in the latter."""

    def __init__(self, coordinates: Any):
        self.q = coercion.vector(coordinates, "coordinates")
        for q in self.q:
            if not (isinstance(q, AppliedUndef) and is_variable(q)):
                raise DerivationError(
                    f"The coordinate {brief(q)} is not a function of time. Make it one, as in "
                    "x = sympy.Function('x')(t), and write its velocity as x.diff(t)."
                )
            if q.args != self.q[0].args:
                raise DerivationError(
                    f"The coordinates {self.q[0]} and {q} are functions of different symbols. Use "
                    "one symbol for time."
                )
        self.v = [sp.Derivative(q, *q.args) for q in self.q]
        self._place = {v: i for i, v in enumerate(self.v)}
        self._names = {q.name for q in self.q}
        self._degrees: dict[sp.Basic, Any] = dict.fromkeys(self.v, 1)

    def read(self, value: Any, name: str) -> sp.Expr:
        """With the derivatives of compound expressions taken."""
        expr = coercion.scalar(value, name)
        parts = [part for part in _parts(expr) if not is_variable(part)]
        if any(isinstance(part, sp.Derivative | sp.Subs | sp.DiracDelta) for part in parts):
            expr = Inventory().read(expr)
        if any(map(may_hide_jump, parts)):
            expr = with_plain_jumps(expr, self.q[0].args[0])
        for part in _parts(expr):
            if part.is_Symbol and part.name in self._names:
                raise DerivationError(
                    f"{name} holds the symbol {part}, beside the coordinate of that name. Write "
                    f"{part}({self.q[0].args[0]}) there."
                )
            if part.is_Derivative and is_variable(part) and part.expr not in self.q:
                raise DerivationError(
                    f"{name} holds {brief(part)}, but {part.expr} is not among the coordinates. "
                    "List it there. If its motion is given, put its formula in its place, or make "
                    "its velocity an input."
                )
            if part.is_Derivative and part.expr in self.q and part not in self._place:
                raise DerivationError(
                    f"{name} holds {brief(part)}. It may hold only the coordinates and their first "
                    "derivatives; remove an acceleration by integrating by parts."
                )
        return expr

    def degree(self, expr: sp.Basic) -> Any:
        """In which it is homogeneous in the velocities, or NaN."""
        if expr not in self._degrees:
            degrees = [] if is_variable(expr) else [*map(self.degree, expr.args)]
            if all(degree == 0 for degree in degrees):
                degree = 0
            elif expr.is_Mul:
                degree = sum(degrees) or sp.nan  # only what is free of them may count as 0
            elif expr.is_Pow and expr.exp.is_Number:
                degree = degrees[0] * expr.exp
            else:
                same = isinstance(expr, sp.Add | sp.Abs) and len({*degrees}) == 1
                degree = degrees[0] if same else sp.nan
            self._degrees[expr] = sp.S(degree)
        return self._degrees[expr]

    def _terms(self, expr: sp.Expr, whole: bool) -> Iterator[sp.Expr]:
        """If `whole`, a homogeneous sum stays one term."""
        moving = [arg for arg in sp.Mul.make_args(expr) if self.degree(arg) != 0]
        if len(moving) != 1 or not moving[0].is_Add or (whole and self.degree(expr) is not sp.nan):
            yield expr
            return
        factor = sp.Mul(*(arg for arg in sp.Mul.make_args(expr) if arg is not moving[0]))
        for arg in moving[0].args:
            yield from (factor * term for term in self._terms(arg, whole))

    def _rates(self, expr: sp.Expr) -> dict[int, sp.Expr]:
        """The derivatives in the velocities. sympy must be told that all variables are real."""
        real = {part: sp.Dummy(real=True) for part in _parts(expr) if is_variable(part)}
        plain, back = expr.xreplace(real), {dummy: part for part, dummy in real.items()}
        held = sorted(self._place[v] for v in real if v in self._place)
        return {i: plain.diff(real[self.v[i]]).xreplace(back) for i in held}

    def energy(self, lagrangian: sp.Expr) -> sp.Expr:
        """p.v less the Lagrangian. By Euler's rule, so that a magnetic term need not cancel."""
        parts = []
        for term in self._terms(lagrangian, whole=True):
            if self.degree(term) is sp.nan:
                parts += [-term, *(self.v[i] * p for i, p in self._rates(term).items())]
            else:
                parts.append((self.degree(term) - 1) * term)
        return sp.Add(*parts)

    def _hessian(self, expr: sp.Expr) -> dict[tuple[int, int], sp.Expr] | None:
        """None unless it is free of the velocities. It would not show a kink between branches."""
        if any(part.is_Relational and part.has(*self.v) for part in _parts(expr)):
            return None
        rows = self._rates(expr).items()
        entries = {(i, j): v for i, rate in rows for j, v in self._rates(rate).items()}
        return entries if all(self.degree(v) == 0 for v in entries.values()) else None

    def split_damping(self, rayleigh: sp.Expr) -> tuple[coercion.SymbolicEntries, dict[int, Any]]:
        """Its forces as -D v and a remainder. Only what goes into D has the guarantee."""
        D, rest = defaultdict[Any, Any](int), defaultdict[int, Any](int)
        for term in self._terms(rayleigh, whole=False):
            at_rest = dict.fromkeys(self.v, sp.S.Zero)
            if (entries := self._hessian(term)) is None:
                entries = self._power_of_square(term)
                at_rest = {}
            for place, entry in (entries or {}).items():
                D[place] += entry
            if at_rest or entries is None:
                for i, rate in self._rates(term).items():
                    rest[i] -= rate.xreplace(at_rest)
        return {place: entry for place, entry in D.items() if entry != 0}, rest

    def _power_of_square(self, term: sp.Expr) -> dict[tuple[int, int], sp.Expr] | None:
        """D for a multiple of a power of a quadratic form, as air drag is."""
        moving = [arg for arg in sp.Mul.make_args(term) if self.degree(arg) != 0]
        factor = sp.Mul(*(arg for arg in sp.Mul.make_args(term) if arg not in moving))
        base, power = moving[0].as_base_exp()
        if isinstance(base, sp.Abs) or (self.degree(base) == 1 and power.is_even):
            base, size = (base.args[0] if isinstance(base, sp.Abs) else base) ** 2, base
            size, power = size ** (power - 2), power / 2
        else:
            size = base ** (power - 1)
        if len(moving) > 1 or self.degree(base) != 2 or not (power.is_Number and power >= 1):
            return None
        entries = self._hessian(base)
        return entries and {place: factor * power * size * v for place, v in entries.items()}


def _parts(expr: sp.Basic) -> Iterator[sp.Basic]:
    """Each distinct part once, without entering a variable."""
    seen, waiting = {expr}, [expr]
    while waiting:
        yield (part := waiting.pop())
        new = [] if is_variable(part) else [arg for arg in part.args if arg not in seen]
        seen.update(new)
        waiting += new
