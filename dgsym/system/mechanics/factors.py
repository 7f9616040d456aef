"""`inverse`, and the products that may be written with it."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.system.input import coercion

FORMS = "L may be a multiple of inverse(M), or inverse(E) @ S @ inverse(E).T."


@dataclass(frozen=True, eq=False)
class Factor:
    matrix: Any
    inverted: bool = False
    transposed: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Product:
    """Matrices and inverses, as they were multiplied. Saved pickles name this and `Factor`."""

    factors: tuple[Factor, ...]
    scale: sp.Expr = sp.S.One

    __array_ufunc__ = None  # so that numpy leaves `array @ product` to this class

    @property
    def T(self) -> Product:
        flipped = (replace(f, transposed=not f.transposed) for f in reversed(self.factors))
        return Product(tuple(flipped), self.scale)

    def __matmul__(self, other: Any) -> Product:
        other = _as_product(other)
        return Product(self.factors + other.factors, self.scale * other.scale)

    def __rmatmul__(self, other: Any) -> Product:
        return _as_product(other) @ self

    # As in sympy, * between matrices is their product.
    __mul__, __rmul__ = __matmul__, __rmatmul__

    def __truediv__(self, other: Any) -> Product:
        return self * (1 / coercion.scalar(other, "The divisor of an inverse"))

    def __neg__(self) -> Product:
        return self * -1

    def __pos__(self) -> Product:
        return self

    def __add__(self, other: Any) -> Product:
        raise DerivationError(f"An inverse cannot be part of a sum. {FORMS} Put the sum into S.")

    __radd__ = __sub__ = __rsub__ = __add__

    def __repr__(self) -> str:
        names = (
            ("inverse(matrix)" if f.inverted else "matrix") + ".T" * f.transposed
            for f in self.factors
        )
        return f"({self.scale}) * " * (self.scale != 1) + " @ ".join(names)


def _kept(matrix: Any) -> Any:
    """Later changes to the user's array must not reach a method's pickle."""
    return matrix if isinstance(matrix, sp.Basic) else deepcopy(matrix)


def _as_product(value: Any) -> Product:
    if isinstance(value, Product):
        return value
    if isinstance(value, list | tuple) or len(getattr(value, "shape", None) or ()) == 2:
        if not isinstance(value, sp.Indexed):
            return Product((Factor(_kept(value)),))
    return Product((), coercion.scalar(value, "The factor of an inverse"))


def inverse(E: Any) -> Product:
    """The inverse of E, for use in L. It is never formed: each stage of a step solves with E.

    L may be a multiple of `inverse(M)`, or `inverse(E) @ S @ inverse(E).T`, which has the sign of
    S. E and S take any form that L takes, and may hold states.
    """
    if isinstance(E, Product):
        raise DerivationError(f"inverse takes a matrix, and not another inverse. {FORMS}")
    return Product((Factor(_kept(E), inverted=True),))
