"""Teaches numba how compiled code gets a part of a run, uses its fields and calls its slots."""

from functools import partial
from typing import Any

from numba import types
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
)

from dgsym.runtime.compiler.bounds import with_bounds
from dgsym.runtime.compiler.handle import (
    ADDRESS,
    GIVEN_PART,
    HANDLE,
    SLOT,
    STATE_PART,
    RunType,
    read_constant,
)
from dgsym.runtime.compiler.internals import call_template, cgutils, ir, register_attributes
from dgsym.runtime.contracts import Column, Indices, Numbers, PartClass, Vector
from dgsym.runtime.linking.layout import FIELDS, OFFSET, PARTS, SLOTS, is_whole
from dgsym.runtime.simd.columns import load_column
from dgsym.runtime.simd.packs import Pack, common_type

# Python passes an array as its `id`. The address of its data follows the object's header.
DATA_OFFSET = object.__basicsize__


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
    kind = FIELDS[name].kind
    if kind in (int, bool, Vector):
        return cgutils.intp_t
    return ir.DoubleType() if kind is float else ADDRESS


def _address(context: Any, builder: Any, run: Any, handle: Any, name: str) -> Any:
    """Of a field's word, or of a vector's first. State has each word once for each lane."""
    field, kind = FIELDS[name], cgutils.intp_t if is_whole(name) else ir.DoubleType()
    if field.role == "option":
        return word_at(builder, builder.extract_value(handle, GIVEN_PART), OFFSET[name], kind)
    if field.kind not in (int, bool, float):
        kind = context.get_value_type(run.real)
    place = cgutils.intp_t(OFFSET[name] * run.members)
    if field.kind == Vector:
        place = builder.mul(read_constant(builder, handle, name), cgutils.intp_t(run.members))
    return word_at(builder, builder.extract_value(handle, STATE_PART), place, kind)


def _length(builder: Any, handle: Any, name: str) -> Any:
    """Of a vector or a constant array."""
    table = read_constant(builder, handle, "lengths", ADDRESS)
    entries = builder.bitcast(table, cgutils.int32_t.as_pointer())
    entry = builder.gep(entries, [cgutils.intp_t(OFFSET[name])])
    return builder.zext(builder.load(entry), cgutils.intp_t)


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
    annotation, count = FIELDS[name].kind, partial(_length, builder, handle, name)
    if FIELDS[name].role == "constant":
        value = read_constant(builder, handle, name, constant_type(name))
    elif annotation == Vector:
        value = _address(context, builder, run, handle, name)
    else:
        value = builder.load(_address(context, builder, run, handle, name))
        if annotation == Numbers:
            count = partial(_array_size, builder, value)
            value = builder.load(array_data(builder, value))
    if annotation == Column:
        return load_column(builder, run.type_of(Column), value)
    if annotation in (Vector, Numbers, Indices):
        element = context.get_value_type(run.type_of(annotation).dtype)
        return with_bounds(builder, builder.bitcast(value, element.as_pointer()), count)
    return cgutils.is_not_null(builder, value) if annotation is bool else value


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    (run, given), field = signature.args, FIELDS[name]
    if field.role != "state":
        raise TypeError(f"{field.part}.{name} is no state, so compiled code cannot write it.")
    value = context.cast(builder, args[1], given, run.type_of(field.kind))
    value = builder.zext(value, cgutils.intp_t) if field.kind is bool else value
    builder.store(value, _address(context, builder, run, args[0], name))


def _rows_of(kinds: Any) -> int:
    """Of what Real stands for in a call with these arguments."""
    return getattr(common_type([getattr(kind, "dtype", kind) for kind in kinds]), "rows", 1)


def slot_signature(run: Any, slot: str, rows: int) -> Any:
    like = Pack(rows, run.members) if rows > 1 else run.real
    *arguments, result = (run.type_of(kind, like) for kind in SLOTS[slot][1])
    return result(run, *arguments)


def function_type(context: Any, signature: Any) -> Any:
    result, *arguments = map(context.get_value_type, (signature.return_type, *signature.args))
    return ir.FunctionType(result, arguments)


def _bound_slot(slot: str) -> Any:
    """Registers the lowering of `Part(run).slot(...)`, and returns the template that types it."""

    def signature_for(template: Any, kinds: Any) -> Any:
        declared = slot_signature(template.this, slot, _rows_of(kinds))
        return declared.replace(args=declared.args[1:], recvr=template.this)

    @lower_builtin(f"dgsym.{slot}", RunType, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, rows = function_type(context, signature), _rows_of(signature.args[1:])
        declared = cgutils.get_or_insert_function(builder.module, kind, f"{SLOT}{slot}.{rows}")
        return builder.call(declared, args)

    return call_template(f"dgsym.{slot}", signature_for)


def _part_getter(part: str) -> Any:
    """The type of the class of this name, as a function. The handle stays as it is."""

    def signature_for(template: Any, kinds: Any) -> Any:
        return RunType(kinds[0].rows, kinds[0].members, part)(*kinds)

    lower_builtin(f"dgsym.{part}", RunType)(lambda context, builder, signature, args: args[0])
    return types.Function(call_template(f"dgsym.{part}", signature_for))


def enable_runs() -> None:
    register_model(RunType)(_RunModel)
    lower_getattr_generic(RunType)(_get_field)
    templates = {slot: _bound_slot(slot) for slot in SLOTS}
    getters = {part.__name__: _part_getter(part.__name__) for part in PARTS}
    typeof_impl.register(PartClass)(lambda part, context: getters[part.__name__])

    def type_of(run: Any, name: str) -> Any:
        if name in SLOTS and run.part == SLOTS[name][0]:
            return types.BoundFunction(templates[name], run)
        if name in FIELDS and run.part == FIELDS[name].part:
            return run.type_of(FIELDS[name].kind)
        return None

    register_attributes(RunType, type_of, _set_field)
