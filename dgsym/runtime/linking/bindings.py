"""The two ways to define what compiled code only declares.

Inlined, constants are numbers and slots are merged in, so that LLVM unrolls a small system's loops
and keeps its state in registers. Linked, both are read from the run's block, so that the machine
code serves every system.
"""

from collections.abc import Iterator
from typing import Any

from dgsym.runtime.compiler.handle import ADDRESS, CONSTANT, GIVEN_PART, SLOT
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.compiler.scratch import REQUEST
from dgsym.runtime.contracts import Indices, Table
from dgsym.runtime.linking.fields import array_data, constant_type, word_at
from dgsym.runtime.linking.layout import FIELDS, OFFSET, SLOTS
from dgsym.runtime.simd.packs import REGISTER

_SLOT_ROWS = 1, 2, 4, 8  # a slot has an address for floats, and one for each width of pack
SLOT_PLACES = len(SLOTS) * len(_SLOT_ROWS)


def slot_place(need: str) -> int:
    slot, _, rows = need.partition(".")
    return [*SLOTS].index(slot) * len(_SLOT_ROWS) + _SLOT_ROWS.index(int(rows))


def declared(module: Any, prefix: str) -> list[str]:
    values = module.global_variables if prefix == REQUEST else module.functions
    names = (value.name for value in values if value.is_declaration)
    return sorted(name.removeprefix(prefix) for name in names if name.startswith(prefix))


def defined(module: Any, name: str, kind: Any) -> tuple[Any, Any]:
    """The builder and the arguments of a new function."""
    function = ir.Function(module, kind, name)
    function.attributes.add("alwaysinline")
    return ir.IRBuilder(function.append_basic_block()), function.args


def _getters(module: Any, names: list[str]) -> Iterator[tuple[str, Any, Any]]:
    for name in names:
        kind = ir.FunctionType(constant_type(name), [ADDRESS])
        builder, (words,) = defined(module, CONSTANT + name, kind)
        yield name, builder, words


def bind_scratch(module: Any, lengths: dict[str, int]) -> None:
    """With the length that each request has on the stack."""
    for request, length in lengths.items():
        cgutils.global_constant(module, REQUEST + request, cgutils.intp_t(length), "weak_odr")


def _fixed_load(builder: Any, address: Any) -> Any:
    """Of what no compiled code writes, so that a loop need not read it again after each store."""
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def bind_linked(module: Any, names: list[str], slots: dict[str, Any]) -> None:
    """`slots` has the type of each that is needed. One whose address is zero returns zero."""
    for name, builder, words in _getters(module, names):
        kind = constant_type(name)
        stored = cgutils.intp_t if kind == ADDRESS else kind
        value = _fixed_load(builder, word_at(builder, words, OFFSET[name], stored))
        builder.ret(_fixed_load(builder, array_data(builder, value)) if kind == ADDRESS else value)
    for need, kind in slots.items():
        builder, args = defined(module, SLOT + need, kind)
        given = builder.extract_value(args[0], GIVEN_PART)
        array = word_at(builder, given, OFFSET["slots"], cgutils.intp_t)
        table = _fixed_load(builder, array_data(builder, _fixed_load(builder, array)))
        target = _fixed_load(builder, word_at(builder, table, slot_place(need), kind.as_pointer()))
        with builder.if_then(cgutils.is_null(builder, target)):
            builder.ret(kind.return_type(None))
        builder.ret(builder.call(target, args))


def flat_table(name: str, value: Any) -> list[Any]:
    """A matrix goes column by column, each in a register's room."""
    if FIELDS[name].kind != Table:
        return [*value]
    columns = ((*column, *[0.0] * REGISTER)[:REGISTER] for column in zip(*value, strict=True))
    return [x for column in columns for x in column]


def bind_inlined(
    module: Any, names: list[str], empty: dict[str, Any], constants: dict[str, Any]
) -> None:
    """`empty` has the type of each slot that nothing fills."""
    for name, builder, _ in _getters(module, names):
        kind = constant_type(name)
        if kind != ADDRESS:
            builder.ret(kind((float if FIELDS[name].kind is float else int)(constants[name])))
            continue
        values = flat_table(name, constants[name]) or [0] * REGISTER**2
        whole = FIELDS[name].kind == Indices
        element, number = (cgutils.int32_t, int) if whole else (ir.DoubleType(), float)
        array = ir.ArrayType(element, len(values))([*map(number, values)])
        builder.ret(builder.bitcast(cgutils.global_constant(module, name, array), ADDRESS))
    for need, kind in empty.items():
        defined(module, SLOT + need, kind)[0].ret(kind.return_type(None))
