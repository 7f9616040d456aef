"""A `Run` as a numba type: the addresses of its constants and options, its state, and free scratch.

A constant or a slot is a call to a function that is only declared. So compiled code knows no
system, and `linking/bindings.py` later defines those functions in one of two ways.
"""

from typing import Any, get_args

from numba import types
from numba.extending import intrinsic

from dgsym.runtime.compiler.bounds import address_of, vector_type, with_address
from dgsym.runtime.compiler.functions import shared_type
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.contracts import Column, Indices, Numbers, Real, Table, Test, Vector
from dgsym.runtime.simd.columns import Matrix
from dgsym.runtime.simd.packs import Pack, common_type, doubles_in

ADDRESS = ir.DoubleType().as_pointer()
HANDLE = ir.LiteralStructType([ADDRESS] * 3)
GIVEN_PART, STATE_PART, FREE_PART = range(3)
# The names of what is only declared: these, then a field's name, or a slot's and its rows.
CONSTANT, SLOT = "constant.", "slot."

_PLAIN_TYPES = {int: types.intp, float: types.float64, bool: types.boolean, None: types.none}


@shared_type
class RunType(types.Type):
    """Of a run, or of the part with this name."""

    def __init__(self, rows: int, members: int, part: str = "Run"):
        self.rows, self.members, self.part = rows, members, part
        self.real = types.float64 if members == 1 else Pack(1, members)
        super().__init__(f"{part}({rows}x{members})")

    def type_of(self, annotation: Any, like: Any = None) -> Any:
        """`like` is what Real stands for, by default this run's own."""
        like = like or self.real
        pointees = {Vector: like, Numbers: types.float64, Indices: types.uint32}
        if annotation in pointees:
            return vector_type(pointees[annotation])
        if annotation in (Column, Table):
            return Pack(self.rows, self.members) if annotation == Column else Matrix()
        if annotation in (Real, Test):
            return like if annotation == Real else common_type([like], types.boolean)
        if parts := get_args(annotation):
            return types.BaseTuple.from_types([self.type_of(part, like) for part in parts])
        return _PLAIN_TYPES[annotation]


def read_constant(builder: Any, handle: Any, name: str, kind: Any = cgutils.intp_t) -> Any:
    """A vector's constant is its offset in the workspace."""
    kind = ir.FunctionType(kind, [ADDRESS])
    function = cgutils.get_or_insert_function(builder.module, kind, CONSTANT + name)
    for attribute in ("readnone", "nounwind"):
        function.attributes.add(attribute)
    return builder.call(function, [builder.extract_value(handle, GIVEN_PART)])


@intrinsic
def viewed(context: Any, vector: Any, like: Any) -> Any:
    """The same memory, as values of the type of `like`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(like).as_pointer()
        return with_address(builder, args[0], lambda start: builder.bitcast(start, kind))

    return type(vector)(like)(vector, like), lower


@intrinsic
def shifted(context: Any, vector: Any, count: Any) -> Any:
    """What follows the first `count` values."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return with_address(builder, args[0], lambda start: builder.gep(start, args[1:]))

    return vector(vector, types.intp), lower


@intrinsic
def with_state(context: Any, run: Any, state: Any) -> Any:
    """A run of the same system, with the same options, whose state is in this vector."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.bitcast(address_of(builder, args[1]), ADDRESS)
        return builder.insert_value(args[0], start, STATE_PART)

    return run(run, state), lower


@intrinsic
def copy_state(context: Any, target: Any, source: Any) -> Any:
    """From one run to another, at once: a loop would keep the state from living in registers."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = cgutils.intp_t(doubles_in(target.real))
        start, end = (
            builder.mul(read_constant(builder, args[0], name), lanes)
            for name in ("state_start", "state_end")
        )
        ends = (builder.gep(builder.extract_value(run, STATE_PART), [start]) for run in args)
        cgutils.raw_memcpy(builder, *ends, builder.sub(end, start), 8)
        return context.get_dummy_value()

    return types.none(target, target), lower
