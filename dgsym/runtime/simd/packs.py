"""Packs: small fixed tables of doubles in SIMD registers, with the arithmetic of a float.

Columns are the members of an ensemble, and rows are stages or quadrature nodes. A formula written
for floats thus compiles for packs as it stands, with no reliance on an auto-vectoriser.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from dgsym.runtime.compiler.bounds import element_at
from dgsym.runtime.compiler.functions import shared_type
from dgsym.runtime.compiler.internals import cgutils, ir, safe_conversion

REGISTER = 8  # doubles; LLVM splits it on narrower processors


@shared_type
class Pack(types.Type):
    """One member's rows share a register; several members' rows each have their own."""

    def __init__(self, rows: int, members: int, element: Any = types.float64):
        self.rows, self.members, self.element = rows, members, element
        self.lanes = rows if members == 1 else min(members, REGISTER)
        self.registers = rows * members // self.lanes
        super().__init__(f"Pack({rows}x{members} {element})")

    def unify(self, context: Any, other: Any) -> Any:
        same = getattr(other, "element", types.unliteral(other)) == self.element
        return common_type([self, other], self.element) if same else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        is_number = isinstance(other, types.Number) and self.element == types.float64
        fits = is_number or self.unify(context, other) == self
        return safe_conversion() if fits else None


class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Any):
        super().__init__(manager, pack, ir.ArrayType(register_type(pack), pack.registers))


def register_type(pack: Any) -> Any:
    element = ir.DoubleType() if pack.element == types.float64 else ir.IntType(1)
    return ir.VectorType(element, pack.lanes)


def doubles_in(kind: Any) -> int:
    return kind.rows * kind.members if isinstance(kind, Pack) else 1


def common_type(operands: Any, element: Any = types.float64) -> Any:
    packs = [operand for operand in operands if isinstance(operand, Pack)]
    if not packs:
        return element
    return Pack(max(pack.rows for pack in packs), max(pack.members for pack in packs), element)


def shuffled(builder: Any, register: Any, lanes: list[int]) -> Any:
    order = ir.VectorType(cgutils.int32_t, len(lanes))(lanes)
    return builder.shuffle_vector(register, register, order)


def splat_value(builder: Any, pack: Any, value: Any) -> Any:
    """The pack with this scalar throughout."""
    empty = ir.VectorType(value.type, pack.lanes)(None)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    register = shuffled(builder, first, [0] * pack.lanes)
    return cgutils.pack_array(builder, [register] * pack.registers)


def registers_of(context: Any, builder: Any, value: Any, kind: Any, pack: Any) -> list[Any]:
    """`value` as the registers of `pack`. A scalar or a single row is repeated to fill them."""
    if isinstance(kind, Pack):
        parts = cgutils.unpack_tuple(builder, value, kind.registers)
        return parts * (pack.registers // kind.registers)
    if not isinstance(kind, types.Boolean):
        value = context.cast(builder, value, kind, types.float64)
    return cgutils.unpack_tuple(builder, splat_value(builder, pack, value), pack.registers)


def by_register(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The lowering that applies `operation(builder, *registers)` across packs."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = signature.return_type
        pairs = zip(args, signature.args, strict=True)
        columns = [registers_of(context, builder, value, kind, pack) for value, kind in pairs]
        results = [operation(builder, *parts) for parts in zip(*columns, strict=True)]
        return cgutils.pack_array(builder, results)

    return lower


def extend(function: Any, arity: int, lower: Any, element: Any = types.float64) -> None:
    """Lets `function` take packs."""

    def result(*operands: Any) -> Any:
        numeric = all(isinstance(x, Pack | types.Number | types.Boolean) for x in operands)
        kind = common_type(operands, element)
        return kind if numeric and isinstance(kind, Pack) else None

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    type_callable(function)(lambda context: typers[arity])
    scalars = (types.Number, types.Boolean) if arity == 2 else ()
    lower_builtin(function, *[Pack] * arity)(lower)
    for scalar in scalars:
        lower_builtin(function, Pack, scalar)(lower)
        lower_builtin(function, scalar, Pack)(lower)


def llvm_call(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's own functions, of registers or of floats."""
    real = values[0].type
    name += f".v{real.count}f64" if isinstance(real, ir.VectorType) else ".f64"
    kind = ir.FunctionType(real, [real] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def extend_operators() -> None:
    register_model(Pack)(_PackModel)

    def method(name: str, *first: Any, **options: Any) -> Any:
        return by_register(lambda builder, *args: getattr(builder, name)(*first, *args, **options))

    for function, name in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in ("", "i"):
            extend(getattr(operator, prefix + function), 2, method(name, flags=("contract",)))
    for function, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        extend(getattr(operator, function), 2, method("fcmp_ordered", sign), types.boolean)
    extend(operator.ne, 2, method("fcmp_unordered", "!="), types.boolean)
    extend(operator.and_, 2, method("and_"), types.boolean)
    extend(operator.or_, 2, method("or_"), types.boolean)
    extend(operator.invert, 1, method("not_"), types.boolean)
    extend(operator.neg, 1, method("fneg"))
    extend(abs, 1, by_register(lambda builder, x: llvm_call(builder, "fabs", x)))
    extend(math.sqrt, 1, by_register(lambda builder, x: llvm_call(builder, "sqrt", x)))

    def widen(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
        parts = registers_of(context, builder, value, source, target)
        return cgutils.pack_array(builder, parts)

    for source in (Pack, types.Number, types.Boolean):
        lower_cast(source, Pack)(widen)


def elementwise(operands: list[Any], operation: Callable[..., Any], tests: int = 0) -> Any:
    """The intrinsic that applies `operation(builder, ...)` to floats or packs, after any tests."""
    result = common_type(operands)
    values = [x if isinstance(x, Pack) else types.float64 for x in operands[tests:]]
    signature = result(*operands[:tests], *values)
    if isinstance(result, Pack):
        return signature, by_register(operation)
    return signature, lambda context, builder, _, args: operation(builder, *args)


def _select(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """The fence keeps LLVM from making a masked store of it, which AMD's processors do slowly."""
    chosen = builder.select(test, then, otherwise)
    is_vector = isinstance(chosen.type, ir.VectorType)
    return llvm_call(builder, "arithmetic.fence", chosen) if is_vector else chosen


@intrinsic
def where(context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then if test else otherwise`. Both are evaluated; a NaN in the unused one does no harm."""
    return elementwise([test, then, otherwise], _select, tests=1)


@intrinsic
def maximum(context: Any, a: Any, b: Any) -> Any:
    """The larger; NaN if `a` is."""
    return elementwise([a, b], lambda op, a, b: op.select(op.fcmp_ordered("<", a, b), b, a))


@intrinsic
def minimum(context: Any, a: Any, b: Any) -> Any:
    """The smaller; NaN if `a` is."""
    return elementwise([a, b], lambda op, a, b: op.select(op.fcmp_ordered(">", a, b), b, a))


@intrinsic
def round_down(context: Any, x: Any) -> Any:
    """`math.floor` would give an integer."""
    return elementwise([x], lambda builder, x: llvm_call(builder, "floor", x))


def all_true(builder: Any, masks: list[Any]) -> Any:
    merged = reduce(builder.and_, masks)
    bits = builder.bitcast(merged, ir.IntType(merged.type.count))
    return builder.icmp_unsigned("==", bits, bits.type(-1))


@intrinsic
def every(context: Any, test: Any) -> Any:
    """Whether `test` holds in all rows and members."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(test, Pack):
            return args[0]
        return all_true(builder, cgutils.unpack_tuple(builder, args[0], test.registers))

    return types.boolean(test), lower


@intrinsic
def usually(context: Any, test: Any) -> Any:
    """`test`. LLVM then spends its registers on the path where it holds."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [args[0], cgutils.true_bit])

    return types.boolean(types.boolean), lower


def _member_places(context: Any, builder: Any, pack: Any, args: Any) -> list[Any]:
    array, first, stride, _ = args
    offsets = (builder.mul(stride, stride.type(k)) for k in range(doubles_in(pack)))
    return [element_at(context, builder, array, builder.add(first, k)) for k in offsets]


@intrinsic
def gather(context: Any, array: Any, first: Any, stride: Any, like: Any) -> Any:
    """The Real whose members are so far apart in an array of floats."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, args[3].type)
        lanes = builder.bitcast(room, ir.DoubleType().as_pointer())
        for k, place in enumerate(_member_places(context, builder, like, args)):
            builder.store(builder.load(place), builder.gep(lanes, [cgutils.int32_t(k)]))
        return builder.load(room)

    return like(array, types.intp, types.intp, like), lower


@intrinsic
def scatter(context: Any, array: Any, first: Any, stride: Any, value: Any) -> Any:
    """The inverse of `gather`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once_value(builder, args[3])
        lanes = builder.bitcast(room, ir.DoubleType().as_pointer())
        for k, place in enumerate(_member_places(context, builder, value, args)):
            builder.store(builder.load(builder.gep(lanes, [cgutils.int32_t(k)])), place)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, value), lower


@intrinsic
def lanes_in(context: Any, value: Any) -> Any:
    """How many floats a Real holds."""
    return types.intp(value), lambda *_: cgutils.intp_t(doubles_in(value))
