"""Calls from compiled code to a function of the interpreter, such as one of scipy.special."""

import math
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import shared_by_modules
from dgsym.runtime.compiler.internals import cgutils, ir, llvm
from dgsym.runtime.simd.pack_math import lanewise


def interpreted(name: str, function: Callable[..., Any]) -> Any:
    """`function` for compiled code; NaN where it is not real. Equal names are equal functions."""
    symbol = f"dgsym.{name}"

    def real_value(*args: float) -> float:
        try:
            value = complex(function(*args))
        except (ArithmeticError, ValueError):
            return math.nan
        return value.real if value.imag == 0.0 else math.nan

    # Stored code finds the object by this name, wherever it is in a later process.
    llvm.add_symbol(symbol, id(shared_by_modules(symbol, lambda: real_value)))

    @intrinsic
    def call(context: Any, values: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _call_object(context, builder, symbol, cgutils.unpack_tuple(builder, args[0]))

        return types.float64(types.UniTuple(types.float64, len(values))), lower

    return lanewise(lambda *values: call(values))


def _call_object(context: Any, builder: Any, symbol: str, values: list[Any]) -> Any:
    python, module = context.get_python_api(builder), builder.module
    function = module.globals.get(symbol) or ir.GlobalVariable(module, cgutils.int8_t, symbol)
    result = cgutils.alloca_once_value(builder, ir.DoubleType()(math.nan))
    lock = python.gil_ensure()
    objects = [python.float_from_double(value) for value in values]
    answer = python.call_function_objargs(function, objects)
    with builder.if_else(cgutils.is_null(builder, answer)) as (failed, succeeded):
        with failed:  # Ctrl-C: the step fails, and the signal is raised again for the driver
            python.err_clear()
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(module, kind, "PyErr_SetInterrupt"), [])
        with succeeded:
            builder.store(python.float_as_double(answer), result)
    for item in (*objects, answer):
        python.decref(item)
    python.gil_release(lock)
    return builder.load(result)
