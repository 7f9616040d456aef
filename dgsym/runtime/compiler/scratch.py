"""Scratch vectors, which last as long as the function that asks for them.

Their lengths are sums of products of constants. Each request declares a global whose name spells
its length. From those names the linker computes the scratch space that a system needs.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from numba import types
from numba.extending import intrinsic

from dgsym.runtime.compiler.bounds import check_inside, vector_type, with_bounds
from dgsym.runtime.compiler.handle import CONSTANT, FREE_PART, GIVEN_PART, read_constant
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.simd.packs import REGISTER, doubles_in

# Then the length, the doubles in a value, the number of vectors, and what tells requests apart.
# The global holds the length if the vectors are on the stack, and else zero.
REQUEST = "scratch."


def _terms(length: Any) -> list[str]:
    """Of the instructions that compute it."""
    if isinstance(length, ir.Constant):
        return [str(length.constant)]
    if isinstance(length, ir.CallInstr) and length.callee.name.startswith(CONSTANT):
        return [length.callee.name.removeprefix(CONSTANT)]
    if (operation := getattr(length, "opname", None)) not in ("add", "mul"):
        raise TypeError(
            "Write the length of a scratch vector in the call, from constants, + and *."
        )
    left, right = map(_terms, length.operands)
    return left + right if operation == "add" else [f"{a}*{b}" for a in left for b in right]


def requested_length(request: str, constants: Mapping[str, Any]) -> int:
    terms = (term.split("*") for term in request.partition(".")[0].split("+"))
    return sum(math.prod(int(x if x.isdigit() else constants[x]) for x in term) for term in terms)


def requested_doubles(request: str, constants: Mapping[str, Any]) -> int:
    """Each vector starts at a whole register."""
    size, count = map(int, request.split(".")[1:3])
    return count * REGISTER * -(-size * requested_length(request, constants) // REGISTER)


def _checked_size(
    context: Any, builder: Any, handle: Any, vector: Any, size: Any, stacked: Any
) -> Any:
    """Fills a vector with NaN, and returns its size; or zero if it does not fit."""
    number, given = cgutils.intp_t, builder.extract_value(handle, GIVEN_PART)
    last = builder.gep(given, [read_constant(builder, handle, "scratch_end")])
    start, end = (builder.ptrtoint(builder.gep(vector, [k]), number) for k in (number(0), size))
    bounds = start, builder.select(stacked, end, builder.ptrtoint(last, number))
    fits = check_inside(context, builder, (start, end), bounds, "ran out of scratch space")
    cgutils.memset(builder, vector, builder.select(fits, builder.sub(end, start), number(0)), 0xFF)
    return builder.select(fits, size, number(0))


@intrinsic(prefer_literal=True)
def scratch(context: Any, run: Any, size: Any, like: Any, count: Any) -> Any:
    """The run, then `count` vectors of `size` values of the type of `like`.

    The calling function must pass on the run that it gets back.
    """
    vector, vectors = vector_type(types.unliteral(like)), count.literal_value
    result, doubles = types.Tuple([run, *[vector] * vectors]), doubles_in(vector.dtype)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        handle, element, number = args[0], context.get_value_type(vector.dtype), cgutils.intp_t
        module, length, found = builder.module, "+".join(_terms(args[1])), []
        name = f"{REQUEST}{length}.{doubles}.{vectors}.{context.fndesc.unique_name}"
        request = ir.GlobalVariable(module, number, module.get_unique_name(name))
        raised = builder.add(builder.mul(args[1], number(doubles)), number(REGISTER - 1))
        for _ in range(vectors):
            with builder.goto_entry_block():
                on_stack = builder.alloca(element, stack_length := builder.load(request))
            free = builder.extract_value(handle, FREE_PART)
            after = builder.gep(free, [builder.and_(raised, number(-REGISTER))])
            handle = builder.insert_value(handle, after, FREE_PART)
            stacked = cgutils.is_not_null(builder, stack_length)
            start = builder.select(stacked, on_stack, builder.bitcast(free, element.as_pointer()))
            checked = partial(_checked_size, context, builder, handle, start, args[1], stacked)
            found.append(with_bounds(builder, start, checked))
        return context.make_tuple(builder, result, [handle, *found])

    return result(run, types.intp, vector.dtype, count), lower
