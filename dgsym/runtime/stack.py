"""Memory for a small system: on the stack, where LLVM turns it into registers."""

from typing import Any

from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

from dgsym.runtime.run import PARAMETER_SLOTS, RUN


@intrinsic(prefer_literal=True)
def vector(context: Any, size: Any, like: Any) -> Any:
    """Room for `size` values of the type of `like`, until the calling function returns."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(like)
        with builder.goto_entry_block():
            return builder.alloca(element, size.literal_value)

    return types.CPointer(like)(size, like), lower


@intrinsic
def constants(context: Any, params: Any, tables: Any) -> Any:
    """A copy of the parameters, which the compiler then knows that nothing overwrites."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = args[0]
        if isinstance(params, types.Array):
            source = context.make_array(params)(context, builder, source).data
        copy = cgutils.alloca_once(builder, source.type.pointee, PARAMETER_SLOTS)
        cgutils.raw_memcpy(builder, copy, source, cgutils.intp_t(PARAMETER_SLOTS), 8)
        return copy

    return types.CPointer(types.float64)(params, tables), lower


@intrinsic
def scratch_runs(context: Any) -> Any:
    """One zeroed record, as `np.zeros(1, RUN)` gives, with no allocation."""
    runs = types.UniTuple(from_dtype(RUN), 1)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = cgutils.alloca_once(builder, cgutils.int32_t, RUN.itemsize // 4)
        words.align = 16
        cgutils.memset(builder, words, cgutils.intp_t(RUN.itemsize), 0)
        record = builder.bitcast(words, context.get_value_type(runs.dtype))
        return context.make_tuple(builder, runs, [record])

    return runs(), lower
