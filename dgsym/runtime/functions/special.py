"""Calls from compiled code to a function of the interpreter, such as one of scipy.special.

An exception stays set on its thread. All later calls then give NaN, so the run soon returns, and
its entry point raises the exception.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from typing import Any

from numba import types
from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import RUNTIME, Function, shared_by_modules
from dgsym.runtime.compiler.identity import identity
from dgsym.runtime.compiler.internals import cgutils, ir, llvm
from dgsym.runtime.simd.pack_math import lanewise


def interpreted(name: str, function: Callable[..., Any]) -> Any:
    """`function` for compiled code; NaN where it is not real. Equal names are equal functions."""
    try:
        import_module("scipy.special")
    except ImportError as error:
        raise ImportError(f"This stepper calls {name}, so it needs scipy. Install it.") from error
    symbol = f"dgsym.{RUNTIME}.{name}"
    caller, real_value = shared_by_modules(symbol, partial(_caller, symbol, function))
    # Stored code finds the object by this name, wherever it is in a later process.
    llvm.add_symbol(symbol, id(real_value))
    return caller


def _caller(symbol: str, function: Callable[..., Any]) -> tuple[Any, Any]:
    """What compiled code calls, and the Python object that this calls in turn."""

    def real_value(*args: float) -> float:
        try:
            value = complex(function(*args))
        except (ArithmeticError, ValueError):
            return math.nan
        return value.real if value.imag == 0.0 else math.nan

    @intrinsic
    def call(context: Any, values: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call_object(context, builder, symbol, cgutils.unpack_tuple(builder, args[0]))

        return types.float64(types.UniTuple(types.float64, len(values))), lower

    return lanewise(lambda *values: call(values)), real_value


def _call_object(context: Any, builder: Any, symbol: str, values: list[Any]) -> Any:
    python, module = context.get_python_api(builder), builder.module
    function = module.globals.get(symbol) or ir.GlobalVariable(module, cgutils.int8_t, symbol)
    result = cgutils.alloca_once_value(builder, ir.DoubleType()(math.nan))
    lock = python.gil_ensure()
    with builder.if_then(cgutils.is_null(builder, python.err_occurred())):
        objects = [python.float_from_double(value) for value in values]
        answer = python.call_function_objargs(function, objects)
        with builder.if_then(cgutils.is_not_null(builder, answer)):
            builder.store(python.float_as_double(answer), result)
        for item in (*objects, answer):
            python.decref(item)
    python.gil_release(lock)
    return builder.load(result)


def calls_python(functions: Iterable[Function]) -> bool:
    return _call_object.__name__ in identity(functions)[1]


def raise_if_set(context: Any, builder: Any) -> None:
    """In a function of numba's own, does what an entry point does."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    is_set = cgutils.is_not_null(builder, python.err_occurred())
    python.gil_release(lock)
    with builder.if_then(is_set, likely=False):
        context.call_conv.return_exc(builder)
