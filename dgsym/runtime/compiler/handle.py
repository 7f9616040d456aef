"""The `Run` of contracts.py as a numba type: the addresses of its job, its state, and free room.

A constant or a slot is a call to a function that is only declared. So compiled code knows no
system, and `bindings.py` later defines those functions in one of two ways.
"""

from functools import partial
from typing import Any, get_args

from numba import types
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model

from dgsym.runtime.compiler.bounds import (
    address_of,
    check_inside,
    vector_type,
    with_address,
    with_bounds,
)
from dgsym.runtime.compiler.functions import shared_type
from dgsym.runtime.compiler.internals import call_template, cgutils, ir, register_attributes
from dgsym.runtime.contracts import (
    FIELDS,
    SLOTS,
    WORD,
    Column,
    Constants,
    Indices,
    Numbers,
    Real,
    State,
    Table,
    Test,
    Vector,
)
from dgsym.runtime.simd.columns import Matrix, load_column
from dgsym.runtime.simd.packs import REGISTER, Pack, common_type, doubles_in

ADDRESS = ir.DoubleType().as_pointer()
HANDLE = ir.LiteralStructType([ADDRESS] * 3)
# The names of what is only declared: these, then a field's name, or a slot's and its rows.
CONSTANT, SLOT = "constant.", "slot."
STACKED = "stacked"  # the length of a borrowed vector if it is on the stack, or zero
# Python passes an array as its `id`. The address of its data follows the object's header.
DATA_OFFSET = object.__basicsize__

_PLAIN_TYPES = {int: types.intp, float: types.float64, bool: types.boolean, None: types.none}


@shared_type
class RunType(types.Type):
    def __init__(self, rows: int, members: int):
        self.rows, self.members = rows, members
        self.real = types.float64 if members == 1 else Pack(1, members)
        super().__init__(f"Run({rows}x{members})")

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

    def slot_signature(self, slot: str, rows: int) -> Any:
        like = Pack(rows, self.members) if rows > 1 else self.real
        *arguments, result = (self.type_of(kind, like) for kind in SLOTS[slot].values())
        return result(self, *arguments)


class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, HANDLE)


def word_at(builder: Any, start: Any, place: Any, kind: Any) -> Any:
    place = cgutils.intp_t(place) if isinstance(place, int) else place
    return builder.bitcast(builder.gep(start, [place], inbounds=True), kind.as_pointer())


def array_data(builder: Any, array: Any) -> Any:
    """The place that says where the data of the numpy array with this `id` start."""
    return builder.inttoptr(builder.add(array, array.type(DATA_OFFSET)), ADDRESS.as_pointer())


def constant_type(name: str) -> Any:
    """A vector's constant is its place in the block."""
    is_whole = FIELDS[name] in (int, bool, Vector)
    return cgutils.intp_t if is_whole else ir.DoubleType() if FIELDS[name] is float else ADDRESS


def _constant(builder: Any, handle: Any, name: str) -> Any:
    kind = ir.FunctionType(constant_type(name), [ADDRESS])
    function = cgutils.get_or_insert_function(builder.module, kind, CONSTANT + name)
    for attribute in ("readnone", "nounwind"):
        function.attributes.add(attribute)
    return builder.call(function, [builder.extract_value(handle, 0)])


def _address(context: Any, builder: Any, run: Any, handle: Any, name: str) -> Any:
    """Of a field's own word, or of the first of a vector's."""
    if name not in State.__annotations__:
        kind = ir.DoubleType() if FIELDS[name] is float else cgutils.intp_t
        return word_at(builder, builder.extract_value(handle, 0), WORD[name], kind)
    place = (
        _constant(builder, handle, name) if FIELDS[name] == Vector else cgutils.intp_t(WORD[name])
    )
    place, state = builder.mul(place, place.type(run.members)), builder.extract_value(handle, 1)
    return word_at(builder, state, place, context.get_value_type(run.real))


def _length(builder: Any, handle: Any, name: str) -> Any:
    """Of a vector or a constant array."""
    table = builder.bitcast(_constant(builder, handle, "lengths"), cgutils.int32_t.as_pointer())
    return builder.zext(
        builder.load(builder.gep(table, [cgutils.intp_t(WORD[name])])), cgutils.intp_t
    )


def _array_size(builder: Any, array: Any) -> Any:
    """Of the numpy array with this `id`. The count of its axes and its shape follow its data."""
    header, size = array_data(builder, array), cgutils.alloca_once_value(builder, array.type(1))
    axes = builder.zext(builder.load(word_at(builder, header, 1, cgutils.int32_t)), array.type)
    shape = builder.load(word_at(builder, header, 2, array.type.as_pointer()))
    with cgutils.for_range(builder, axes) as axis:
        length = builder.load(builder.gep(shape, [axis.index]))
        builder.store(builder.mul(builder.load(size), length), size)
    return builder.load(size)


def _get_field(context: Any, builder: Any, run: Any, handle: Any, name: str) -> Any:
    annotation, kind = FIELDS[name], run.type_of(FIELDS[name])
    count = partial(_length, builder, handle, name)
    if name in Constants.__annotations__:
        value = _constant(builder, handle, name)
    elif annotation == Vector:
        value = _address(context, builder, run, handle, name)
    else:
        value = builder.load(_address(context, builder, run, handle, name))
        if annotation == Numbers:
            value, count = (
                builder.load(array_data(builder, value)),
                partial(_array_size, builder, value),
            )
    if annotation == Column:
        return load_column(builder, kind, value)
    if annotation in (Vector, Numbers, Indices):
        pointer = builder.bitcast(value, context.get_value_type(kind.dtype).as_pointer())
        return with_bounds(builder, pointer, count)
    return cgutils.is_not_null(builder, value) if annotation is bool else value


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    run, given = signature.args
    value = context.cast(builder, args[1], given, run.type_of(FIELDS[name]))
    value = builder.zext(value, cgutils.intp_t) if FIELDS[name] is bool else value
    builder.store(value, _address(context, builder, run, args[0], name))


def _rows_of(kinds: Any) -> int:
    """Of what Real stands for in a call with these arguments."""
    return getattr(common_type([getattr(kind, "dtype", kind) for kind in kinds]), "rows", 1)


def function_type(context: Any, signature: Any) -> Any:
    result, *arguments = map(context.get_value_type, (signature.return_type, *signature.args))
    return ir.FunctionType(result, arguments)


def _bound_slot(slot: str) -> Any:
    """Registers the lowering of `run.slot(...)`, and returns the template that types it."""

    def signature_for(template: Any, kinds: Any) -> Any:
        declared = template.this.slot_signature(slot, _rows_of(kinds))
        return declared.replace(args=declared.args[1:], recvr=template.this)

    @lower_builtin(f"dgsym.{slot}", RunType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = (
            function_type(context, signature),
            f"{SLOT}{slot}.{_rows_of(signature.args[1:])}",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return call_template(f"dgsym.{slot}", signature_for)


def enable_runs() -> None:
    register_model(RunType)(_RunModel)
    lower_getattr_generic(RunType)(_get_field)
    templates = {slot: _bound_slot(slot) for slot in SLOTS}

    def type_of(run: Any, name: str) -> Any:
        if name in templates:
            return types.BoundFunction(templates[name], run)
        return run.type_of(FIELDS[name]) if name in FIELDS else None

    register_attributes(RunType, type_of, _set_field)


def _on_stack(builder: Any, element: Any) -> tuple[Any, Any]:
    """Whether vectors are on the stack, and room for one there."""
    module = builder.module
    length = module.globals.get(STACKED) or ir.GlobalVariable(module, cgutils.intp_t, STACKED)
    with builder.goto_entry_block():
        count = builder.load(length)
        return cgutils.is_not_null(builder, count), builder.alloca(element, count)


def _checked_loan(context: Any, builder: Any, handle: Any, vector: Any, size: Any) -> Any:
    """Fills a borrowed vector with NaN, and returns its size; or zero if it does not fit."""
    number, stacked = cgutils.intp_t, builder.load(builder.module.globals[STACKED])
    free = builder.gep(builder.extract_value(handle, 0), [_constant(builder, handle, "free")])
    room_end = builder.ptrtoint(builder.gep(free, [_length(builder, handle, "free")]), number)
    start, end, stack_end = (
        builder.ptrtoint(builder.gep(vector, [count]), number)
        for count in (number(0), size, stacked)
    )
    bounds = start, builder.select(cgutils.is_null(builder, stacked), room_end, stack_end)
    fits = check_inside(context, builder, (start, end), bounds, "ran out of scratch space")
    cgutils.memset(builder, vector, builder.select(fits, builder.sub(end, start), number(0)), 0xFF)
    return builder.select(fits, size, number(0))


@intrinsic(prefer_literal=True)
def borrow(context: Any, run: Any, size: Any, like: Any, count: Any) -> Any:
    """The run, then `count` vectors of `size` values of the type of `like`.

    They last as long as the calling function, which must pass on the run that it gets back. In an
    inlined run, `size` may be no more than the `longest` of its Program.
    """
    vector = vector_type(types.unliteral(like))
    result = types.Tuple([run, *[vector] * count.literal_value])

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        handle, element, vectors = args[0], context.get_value_type(vector.dtype), []
        words, length = builder.mul(args[1], args[1].type(doubles_in(vector.dtype))), args[1].type
        aligned = builder.and_(builder.add(words, length(REGISTER - 1)), length(-REGISTER))
        for _ in range(count.literal_value):
            free = builder.extract_value(handle, 2)
            handle = builder.insert_value(handle, builder.gep(free, [aligned]), 2)
            start = builder.select(
                *_on_stack(builder, element), builder.bitcast(free, element.as_pointer())
            )
            loan = partial(_checked_loan, context, builder, handle, start, args[1])
            vectors.append(with_bounds(builder, start, loan))
        return context.make_tuple(builder, result, [handle, *vectors])

    return result(run, types.intp, vector.dtype, count), lower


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
def copy_values(context: Any, target: Any, source: Any, start: Any, end: Any) -> Any:
    """`target[start:end] = source[start:end]`, across the bounds of single vectors."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ends = (builder.gep(address_of(builder, vector), args[2:3]) for vector in args[:2])
        size = doubles_in(target.dtype)
        cgutils.raw_memcpy(builder, *ends, builder.sub(args[3], args[2]), 8 * size)
        return context.get_dummy_value()

    return types.none(target, target, types.intp, types.intp), lower
