"""The special functions that generated code takes from scipy.special."""

from __future__ import annotations

from functools import cache
from typing import Any

import scipy  # which imports scipy.special on first use
import sympy as sp
from sympy.printing.numpy import SciPyPrinter

# Those that sympy's printer does not know, by function and number of arguments.
_UNPRINTED = {
    (sp.erfi, 1): "erfi(x0)",
    (sp.erfinv, 1): "erfinv(x0)",
    (sp.erfcinv, 1): "erfcinv(x0)",
    (sp.elliptic_k, 1): "ellipk(x0)",
    (sp.elliptic_e, 1): "ellipe(x0)",
    (sp.Shi, 1): "shichi(x0)[0]",
    (sp.Chi, 1): "shichi(x0)[1]",
}


def special_partial(value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative in one argument; for two functions, sympy's own is 0/0 at zero."""
    if isinstance(value, sp.Si):
        return sp.sinc(x)
    if isinstance(value, sp.LambertW) and value.args[0] == x:
        return sp.exp(-value) / (1 + value)
    return sp.diff(value, x)


def scipy_code(function: Any, arity: int) -> str:
    """`function(x0, x1, ...)` as a call into scipy.special."""
    if (function, arity) in _UNPRINTED:
        return f"scipy.special.{_UNPRINTED[function, arity]}"
    args = [sp.Symbol(f"x{i}", real=True) for i in range(arity)]
    return str(SciPyPrinter({"strict": True}).doprint(function(*args, evaluate=False)))


@cache
def scipy_evaluates(function: Any, arity: int) -> bool:
    module = str(function.__module__)
    if not module.startswith("sympy.functions.special") and function != sp.LambertW:
        return False
    try:
        code = scipy_code(function, arity)
    except (NotImplementedError, TypeError, ValueError, RecursionError):
        return False
    name = code.removeprefix("scipy.special.").partition("(")[0]
    return code.count("(") == 1 and hasattr(scipy.special, name)
