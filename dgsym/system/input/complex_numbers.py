"""Every variable is real. Input that suggests otherwise is told how to say the same in reals."""

from __future__ import annotations

import warnings
from collections.abc import Collection

import sympy as sp

from dgsym.errors import DerivationError, brief

IN_PARTS = (
    "Write a complex z as x + I*y, with x, y = sp.symbols('x y', real=True) as states: then "
    "z*conjugate(z) is x**2 + y**2, and f.subs(z, x + I*y).as_real_imag() gives the rates of x "
    "and y."
)


def check_real(states: Collection[sp.Expr], V: sp.Expr, kinds: Collection[type]) -> None:
    """`kinds` are the operations in the input, which spare most systems a search of V."""
    # sympy's Matrix.H conjugates plain symbols too, so that alone does not make one complex.
    conjugated = _inside(V, sp.conjugate) if sp.conjugate in kinds else ()
    split = _inside(V, sp.im) if sp.im in kinds else ()
    doubtful = None
    for state in states:
        declared = state.assumptions0
        is_complex = declared.get("complex") and not declared.get("real")
        is_split = state in conjugated or state in split
        if declared.get("real") is False or (is_complex and is_split):
            raise DerivationError(f"The state {brief(state)} is complex. {IN_PARTS}")
        if doubtful is None and (is_complex or state in conjugated):
            doubtful = state
    if doubtful is not None:
        warnings.warn(
            f"The state {brief(doubtful)} is taken as real; declare it real=True if it is. "
            + IN_PARTS,
            stacklevel=5,  # the caller of derive
        )


def _inside(expr: sp.Expr, function: type) -> set[sp.Basic]:
    return {part for call in expr.atoms(function) for part in sp.preorder_traversal(call)}


def real_part(expr: sp.Basic) -> sp.Basic:
    """Undoes an `re` or an `im`, which sympy brings in when it differentiates a kink."""
    if isinstance(expr, sp.re | sp.im):
        return expr.args[0] if isinstance(expr, sp.re) else sp.S.Zero
    return expr
