"""Packs as columns of stage values: products with the method's tables, sums, and polynomials."""

import operator
from functools import partial, reduce
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dgsym.runtime.compiler.functions import shared_type
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.simd.packs import REGISTER, Pack, llvm_call, register_type, shuffled, splat_value

_FUSED = {"flags": ("contract",)}


@shared_type
class Matrix(types.Type):
    """The address of a square table: column by column, each in a register's room."""

    def __init__(self) -> None:
        super().__init__("Matrix")


class _MatrixModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


def _load_register(builder: Any, pack: Any, address: Any, first: int) -> Any:
    """Rows from the first on, for one member; or that one row, for all members."""
    address = builder.gep(address, [cgutils.int32_t(first)])
    if pack.members > 1:
        row = splat_value(builder, Pack(1, pack.members), builder.load(address))
        return builder.extract_value(row, 0)
    return builder.load(builder.bitcast(address, register_type(pack).as_pointer()), align=8)


def load_column(builder: Any, pack: Any, address: Any) -> Any:
    parts = [_load_register(builder, pack, address, k) for k in range(pack.registers)]
    return cgutils.pack_array(builder, parts)


def _rows(builder: Any, pack: Any, value: Any, lanes: int) -> list[Any]:
    """Each row in a register of its own."""
    parts = cgutils.unpack_tuple(builder, value, pack.registers)
    if pack.members > 1:
        return parts
    return [shuffled(builder, parts[0], [j] * lanes) for j in range(pack.rows)]


def _weighted_sum(builder: Any, terms: list[tuple[Any, Any]], chains: int) -> Any:
    """Several short chains of multiply-adds finish sooner than one long one."""

    def chain(part: list[tuple[Any, Any]]) -> Any:
        total = builder.fmul(*part[0], **_FUSED)
        for term in part[1:]:
            total = llvm_call(builder, "fmuladd", *term, total)
        return total

    sums = [chain(terms[c::chains]) for c in range(min(chains, len(terms)))]
    return reduce(lambda a, b: builder.fadd(a, b, **_FUSED), sums)


def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pack, sums = signature.return_type, []
    rows = _rows(builder, pack, args[1], pack.lanes)
    for k in range(pack.registers):
        load = partial(_load_register, builder, pack, args[0])
        terms = [(load(j * REGISTER + k), x) for j, x in enumerate(rows)]
        sums.append(_weighted_sum(builder, terms, (pack.rows + 3) // 4 if pack.members == 1 else 1))
    return cgutils.pack_array(builder, sums)


def enable_columns() -> None:
    register_model(Matrix)(_MatrixModel)

    def typer(matrix: Any, column: Any) -> Any:
        return column if isinstance(matrix, Matrix) and isinstance(column, Pack) else None

    type_callable(operator.matmul)(lambda context: typer)
    lower_builtin(operator.matmul, Matrix, Pack)(_multiply)


@intrinsic
def total(context: Any, column: Any) -> Any:
    """The sum of the rows, for each member. A float is a column of one row."""
    if not isinstance(column, Pack):
        return column(column), lambda context, builder, signature, args: args[0]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0], column.registers)
        if column.members > 1:
            return cgutils.pack_array(builder, [reduce(builder.fadd, parts)])
        rest = parts[0]
        while half := rest.type.count // 2:
            halves = (shuffled(builder, rest, [*range(k, k + half)]) for k in (0, half))
            rest = builder.fadd(*halves)
        return builder.extract_element(rest, cgutils.int32_t(0))

    return (types.float64 if column.members == 1 else Pack(1, column.members))(column), lower


@intrinsic
def polynomial(context: Any, powers: Any, x: Any) -> Any:
    """At each row of x, the polynomial whose coefficients are the rows of `powers`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *rest, highest = _rows(builder, powers, args[0], x.lanes)
        values = [
            reduce(lambda a, c, at=at: llvm_call(builder, "fmuladd", a, at, c), rest[::-1], highest)  # type: ignore[misc]
            for at in cgutils.unpack_tuple(builder, args[1], x.registers)
        ]
        return cgutils.pack_array(builder, values)

    return x(powers, x), lower
