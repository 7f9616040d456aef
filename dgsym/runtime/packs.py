"""Packs: small fixed tables of doubles in SIMD registers, with the arithmetic of a float.

Columns are the members of an ensemble, and rows are stages or quadrature nodes. A formula written
for floats thus compiles for packs as it stands, with no reliance on an auto-vectoriser.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

ir = cgutils.ir
REGISTER = 8  # doubles; LLVM splits it on narrower processors
DOUBLES = ir.VectorType(ir.DoubleType(), REGISTER)


class Pack(types.Type):
    """One member's rows share registers, the last row repeated; several members' rows do not."""

    def __init__(self, rows: int, members: int, element: Any = types.float64):
        self.rows, self.members, self.element = rows, members, element
        self.registers = -(-rows * members // REGISTER)
        super().__init__(f"Pack({rows}x{members} {element})")

    def unify(self, context: Any, other: Any) -> Any:
        same = (
            other.element if isinstance(other, Pack) else types.unliteral(other)
        ) == self.element
        return common_type([self, other], self.element) if same else None


class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack):
        element = ir.DoubleType() if pack.element == types.float64 else ir.IntType(1)
        super().__init__(
            manager, pack, ir.ArrayType(ir.VectorType(element, REGISTER), pack.registers)
        )


def common_type(operands: Any, element: Any = types.float64) -> Any:
    packs = [operand for operand in operands if isinstance(operand, Pack)]
    if not packs:
        return element
    return Pack(max(pack.rows for pack in packs), max(pack.members for pack in packs), element)


def splat(builder: Any, register: Any, lane: int) -> Any:
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), REGISTER), [lane] * REGISTER)
    return builder.shuffle_vector(register, register, lanes)


def registers_of(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    """`value` as `count` registers. A scalar or a single row is repeated to fill them."""
    if isinstance(kind, Pack):
        return cgutils.unpack_tuple(builder, value, kind.registers) * (count // kind.registers)
    if not isinstance(kind, types.Boolean):
        value = context.cast(builder, value, kind, types.float64)
    empty = ir.Constant(ir.VectorType(value.type, REGISTER), None)
    return [splat(builder, builder.insert_element(empty, value, cgutils.int32_t(0)), 0)] * count


def by_register(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The lowering that applies `operation(builder, *registers)` across packs."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = signature.return_type.registers
        pairs = zip(args, signature.args, strict=True)
        columns = [registers_of(context, builder, value, kind, count) for value, kind in pairs]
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


def llvm_call(builder: Any, name: str, *registers: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(registers))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{REGISTER}f64")
    return builder.call(function, registers)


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
        parts = registers_of(context, builder, value, source, target.registers)
        return cgutils.pack_array(builder, parts)

    for source in (Pack, types.Float, types.Boolean):
        lower_cast(source, Pack)(widen)


def _choice(operands: list[Any], choose: Callable[..., Any], takes_test: bool) -> Any:
    result = common_type(operands)
    values = [x if isinstance(x, Pack) else types.float64 for x in operands[takes_test:]]
    signature = result(*operands[:takes_test], *values)
    if isinstance(result, Pack):
        return signature, by_register(choose)
    return signature, lambda context, builder, _, args: choose(builder, *args)


@intrinsic
def where(context: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then if test else otherwise`. Both are evaluated; a NaN in the unused one does no harm."""
    return _choice([test, then, otherwise], lambda builder, *args: builder.select(*args), True)


@intrinsic
def maximum(context: Any, a: Any, b: Any) -> Any:
    """The larger; NaN if `a` is."""
    return _choice([a, b], lambda op, a, b: op.select(op.fcmp_ordered("<", a, b), b, a), False)


def all_true(builder: Any, masks: list[Any]) -> Any:
    merged = masks[0]
    for mask in masks[1:]:
        merged = builder.and_(merged, mask)
    bits = builder.bitcast(merged, ir.IntType(REGISTER))
    return builder.icmp_unsigned("==", bits, bits.type(2**REGISTER - 1))


@intrinsic
def every(context: Any, test: Any) -> Any:
    """Whether `test` holds in all rows and members."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(test, Pack):
            return args[0]
        return all_true(builder, cgutils.unpack_tuple(builder, args[0], test.registers))

    return types.boolean(test), lower


def _register_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, DOUBLES.as_pointer()), [index])


def pack_access(members: int) -> tuple[Any, Any]:
    """`load(array, k)` and `store(array, k, pack)`, for the k-th pack of a contiguous array."""
    pack = Pack(1, members)

    def addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
        first = builder.mul(args[1], args[1].type(pack.registers))
        start = _register_address(context, builder, signature.args[0], args[0], first)
        return [builder.gep(start, [cgutils.int32_t(r)]) for r in range(pack.registers)]

    @intrinsic
    def load(context: Any, array: Any, k: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            places = addresses(context, builder, signature, args)
            return cgutils.pack_array(builder, [builder.load(at, align=8) for at in places])

        return pack(array, types.intp), lower

    @intrinsic
    def store(context: Any, array: Any, k: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            parts = registers_of(context, builder, args[2], value, pack.registers)
            for part, at in zip(parts, addresses(context, builder, signature, args), strict=True):
                builder.store(part, at, align=8)
            return context.get_dummy_value()

        return types.none(array, types.intp, value), lower

    return load, store
