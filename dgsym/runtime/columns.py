"""Packs as columns of stage values: products with the method's tables, loads and stores."""

from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dgsym.runtime.model import STAGES, N
from dgsym.runtime.packs import DOUBLES, REGISTER, Pack, ir, llvm_call, registers_of, splat


def _members(kind: Any) -> int:
    return kind.members if isinstance(kind, Pack) else 1


def _padded(values: list[Any]) -> list[list[Any]]:
    """One member's rows, register by register."""
    values = values + values[-1:] * (-len(values) % REGISTER)
    return [values[start : start + REGISTER] for start in range(0, len(values), REGISTER)]


def _weighted_sum(builder: Any, pairs: list[tuple[list[float], Any]], chains: int) -> Any:
    """Several short chains of multiply-adds finish sooner than one long one."""

    def chain(terms: list[tuple[Any, Any]]) -> Any:
        total = builder.fmul(*terms[0], flags=("contract",))
        for term in terms[1:]:
            total = llvm_call(builder, "fmuladd", *term, total)
        return total

    terms = [(DOUBLES(weights), x) for weights, x in pairs if any(weights)]
    if not terms:
        return DOUBLES([-0.0] * REGISTER)  # adding -0.0 compiles to nothing
    sums = [chain(terms[c::chains]) for c in range(min(chains, len(terms)))]
    return reduce(lambda a, b: builder.fadd(a, b, flags=("contract",)), sums)


def _folded(builder: Any, row: list[float], parts: list[Any]) -> list[tuple[float, Any]]:
    """Gauss points are symmetric, so most weights come in pairs that can share one product."""
    terms = []
    for left, right in ((j, len(row) - 1 - j) for j in range((len(row) + 1) // 2)):
        if left != right and row[left] and abs(row[left]) == abs(row[right]):
            join = builder.fadd if row[left] == row[right] else builder.fsub
            terms.append((row[left], join(parts[left], parts[right])))
        else:
            terms += [(row[j], parts[j]) for j in sorted({left, right})]
    return terms


def linear_map(rows: list[list[float]]) -> Any:
    """The compiled function that multiplies a column by this matrix."""
    width = len(rows[0])

    def one_member(builder: Any, parts: list[Any]) -> list[Any]:
        entries = [splat(builder, parts[j // REGISTER], j % REGISTER) for j in range(width)]
        columns = [_padded([row[j] for row in rows]) for j in range(width)]
        return [
            _weighted_sum(builder, list(zip(weights, entries, strict=True)), (width + 2) // 3)
            for weights in zip(*columns, strict=True)
        ]

    def many_members(builder: Any, parts: list[Any]) -> list[Any]:
        terms = (_folded(builder, row, parts) for row in rows)
        return [_weighted_sum(builder, [([w] * REGISTER, x) for w, x in row], 1) for row in terms]

    @intrinsic
    def apply(context: Any, column: Any) -> Any:
        members = _members(column)
        result = types.float64 if len(rows) == members == 1 else Pack(len(rows), members)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            parts = registers_of(context, builder, args[0], column, Pack(width, members).registers)
            products = (one_member if members == 1 else many_members)(builder, parts)
            if result == types.float64:
                return builder.extract_element(products[0], cgutils.int32_t(0))
            return cgutils.pack_array(builder, products)

        return result(column), lower

    return apply


def _mode_addresses(builder: Any, pointer: Any, i: Any) -> list[Any]:
    return [builder.gep(pointer, [builder.add(i, i.type(j * N))]) for j in range(STAGES)]


@intrinsic
def load_modes(context: Any, x: Any, i: Any) -> Any:
    """State i's modes, from among the unknowns."""
    members = _members(x.dtype)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        modes = [builder.load(at) for at in _mode_addresses(builder, *args)]
        if members > 1:
            return cgutils.pack_array(builder, [builder.extract_value(mode, 0) for mode in modes])
        register = ir.Constant(DOUBLES, None)
        for lane, mode in enumerate(_padded(modes)[0]):
            register = builder.insert_element(register, mode, cgutils.int32_t(lane))
        return cgutils.pack_array(builder, [register])

    return Pack(STAGES, members)(x, types.intp), lower


@intrinsic
def store_modes(context: Any, x: Any, i: Any, column: Any) -> Any:
    """Writes state i's modes among the unknowns."""
    members = _members(x.dtype)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = registers_of(context, builder, args[2], column, Pack(STAGES, members).registers)
        for j, at in enumerate(_mode_addresses(builder, *args[:2])):
            if members == 1:
                builder.store(builder.extract_element(parts[0], cgutils.int32_t(j)), at)
            else:
                builder.store(cgutils.pack_array(builder, [parts[j]]), at)
        return context.get_dummy_value()

    return types.none(x, types.intp, column), lower
