"""Vectors are bare addresses. With DGSYM_DEBUG=1 they carry their bounds, and each use is checked.

An access outside them sets an IndexError, which the entry point raises, and goes to a harmless
place instead.
"""

import operator
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.extending import lower_builtin, models, register_model

from dgsym.runtime.compiler.functions import shared_by_modules, shared_type
from dgsym.runtime.compiler.internals import cgutils, ir

# It is read once in a process, since all its modules share the types that depend on it.
DEBUG = shared_by_modules("debug", lambda: os.environ.get("DGSYM_DEBUG") == "1")
_CHECK = "dgsym.check"


@shared_type
class BoundedPointer(types.CPointer):
    """An address, with the first byte that may be used through it and the byte past the last."""


class _BoundedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        pointer = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([pointer, *[cgutils.intp_t] * 2]))


def vector_type(element: Any) -> Any:
    return (BoundedPointer if DEBUG else types.CPointer)(element)


def with_bounds(builder: Any, pointer: Any, count: Callable[[], Any]) -> Any:
    """The vector of `count()` values that starts here."""
    if not DEBUG:
        return pointer
    end = builder.gep(pointer, [count()])
    ends = (builder.ptrtoint(at, cgutils.intp_t) for at in (pointer, end))
    return cgutils.make_anonymous_struct(builder, [pointer, *ends])


def with_address(builder: Any, vector: Any, change: Callable[[Any], Any]) -> Any:
    """The vector at `change(address)`, within the same bounds."""
    if isinstance(vector.type, ir.PointerType):
        return change(vector)
    pointer, *bounds = cgutils.unpack_tuple(builder, vector, 3)
    return cgutils.make_anonymous_struct(builder, [change(pointer), *bounds])


def address_of(builder: Any, vector: Any) -> Any:
    return vector if isinstance(vector.type, ir.PointerType) else builder.extract_value(vector, 0)


def element_at(context: Any, builder: Any, vector: Any, index: Any) -> Any:
    """Its address."""
    pointer = builder.gep(address_of(builder, vector), [index])
    if isinstance(vector.type, ir.PointerType):
        return pointer
    ends = [builder.ptrtoint(builder.gep(pointer, [index.type(k)]), index.type) for k in (0, 1)]
    bounds = cgutils.unpack_tuple(builder, vector, 3)[1:]
    inside = check_inside(context, builder, ends, bounds, "used an index outside a vector")
    harmless = cgutils.alloca_once(builder, pointer.type.pointee, zfill=True)
    return builder.select(inside, pointer, harmless)


def check_inside(context: Any, builder: Any, ends: Any, bounds: Any, fault: str) -> Any:
    """Whether one range lies within another. If not, an error names the function and its fault."""
    module, message = builder.module, f"DGSYM_DEBUG: {context.fndesc.qualname} {fault}."
    text = context.insert_const_string(module, message)
    check = module.globals.get(_CHECK) or _define_check(context, module)
    return builder.call(check, [*ends, *bounds, text])


def _define_check(context: Any, module: Any) -> Any:
    """It stays a call, as a copy for each access would take long to compile."""
    kind = ir.FunctionType(cgutils.bool_t, [*[cgutils.intp_t] * 4, cgutils.voidptr_t])
    function = ir.Function(module, kind, _CHECK)
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    start, end, low, high, text = function.args
    at_most = partial(builder.icmp_signed, "<=")
    inside = builder.and_(at_most(low, start), at_most(end, high))
    with builder.if_then(builder.not_(inside)):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        with builder.if_then(cgutils.is_null(builder, python.err_occurred())):
            python.err_set_string("PyExc_IndexError", text)
        python.gil_release(lock)
    builder.ret(inside)
    return function


def enable_bounds() -> None:
    register_model(BoundedPointer)(_BoundedModel)

    def place(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = context.cast(builder, args[1], signature.args[1], types.intp)
        return element_at(context, builder, args[0], index)

    @lower_builtin(operator.getitem, BoundedPointer, types.Integer)
    def read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(place(context, builder, signature, args))

    @lower_builtin(operator.setitem, BoundedPointer, types.Integer, types.Any)
    def write(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], place(context, builder, signature, args))
