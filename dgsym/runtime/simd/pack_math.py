"""Functions of packs. sin, cos, exp and log are vectorised here; the rest go lane by lane."""

import math
from collections.abc import Callable
from typing import Any, Self

from numba import types

from dgsym.runtime.compiler.functions import Function
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.simd.packs import (
    Pack,
    all_true,
    common_type,
    extend,
    extend_operators,
    registers_of,
)

_INTEGERS, _DOUBLES, _TESTS = ir.IntType(64), ir.DoubleType(), ir.IntType(1)
# Each constant in pieces short enough that a piece times a small integer is exact.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _call(context: Any, builder: Any, function: Any, kinds: Any, values: list[Any]) -> Any:
    callee = context.typing_context.resolve_value_type(function)
    exact = callee.get_call_type(context.typing_context, kinds, {})
    return context.get_function(callee, exact)(builder, values)


def _each_lane(context: Any, builder: Any, function: Any, columns: list[list[Any]]) -> list[Any]:
    """Registers of `function`'s values, from a loop of scalar calls."""
    count, kinds = len(columns[0]), (types.float64,) * len(columns)
    buffers = [cgutils.alloca_once_value(builder, cgutils.pack_array(builder, c)) for c in columns]
    lanes = [builder.bitcast(buffer, ir.DoubleType().as_pointer()) for buffer in buffers]
    with cgutils.for_range(builder, cgutils.intp_t(count * columns[0][0].type.count)) as loop:
        places = [builder.gep(start, [loop.index]) for start in lanes]
        values = [builder.load(at) for at in places]
        builder.store(_call(context, builder, function, kinds, values), places[0])
    return cgutils.unpack_tuple(builder, builder.load(buffers[0]), count)


def _lane_by_lane(function: Any) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack, pairs = signature.return_type, zip(args, signature.args, strict=True)
        columns = [registers_of(context, builder, value, kind, pack) for value, kind in pairs]
        return cgutils.pack_array(builder, _each_lane(context, builder, function, columns))

    return lower


class Lanewise(Function):
    """A function of floats, which takes packs too."""

    def result_type(self, kinds: tuple[Any, ...]) -> Any:
        return common_type(kinds)

    def call(self, context: Any, builder: Any, kinds: tuple[Any, ...], values: Any) -> Any:
        if isinstance(result := common_type(kinds), Pack):
            return _lane_by_lane(self)(context, builder, result(*kinds), values)
        value = super().call(context, builder, kinds, values)
        return context.cast(builder, value, super().result_type(kinds), result)


def lanewise(function: Callable[..., float]) -> Any:
    """For a function of floats that branches: compiles it, and lets it take packs."""
    return Lanewise(function, inline=False)


class _Lanes:
    """A register, with operators that emit instructions."""

    def __init__(self, builder: Any, value: Any):
        self.builder, self.value = builder, value

    def op(self, name: str, *others: Any, **options: Any) -> Self:
        operands = [x.value if isinstance(x, _Lanes) else self.like(x) for x in others]
        emit = getattr(self.builder, name)
        return type(self)(self.builder, emit(self.value, *operands, **options))

    def like(self, given: Any) -> Any:
        """The vector of this number, or the vector type of this element."""
        if isinstance(given, ir.Type):
            return ir.VectorType(given, self.value.type.count)
        return self.value.type([given] * self.value.type.count)

    def __add__(self, other: Any) -> Self:
        return self.op("fadd", other, flags=("contract",))

    def __sub__(self, other: Any) -> Self:
        return self.op("fsub", other, flags=("contract",))

    def __mul__(self, other: Any) -> Self:
        return self.op("fmul", other, flags=("contract",))

    def series(self, coefficients: list[Any]) -> Self:
        """The polynomial with these coefficients, by Estrin's scheme for its short latency."""
        if len(coefficients) == 1:
            return coefficients[0]
        even, odd = coefficients[::2], coefficients[1::2]
        pairs = [self * b + a for a, b in zip(even, odd, strict=False)]
        return (self * self).series(pairs + even[len(odd) :])

    def reduced(self, period: tuple[float, ...]) -> tuple[Self, Self]:
        """(k, r) with self = k period + r; k as integer bits."""
        shifted = self * (1 / sum(period)) + _ROUNDER
        k, rest = shifted - _ROUNDER, self
        for piece in period:
            rest = rest - k * piece
        return shifted.op("bitcast", _INTEGERS), rest


def _sine(x: _Lanes, quarter_turns: int) -> _Lanes:
    k, r = x.reduced(_QUARTER_TURN)
    k, square = k.op("add", quarter_turns), r * r
    terms = [(-1) ** (j // 2) / math.factorial(j) for j in range(2, 18)]
    odd = r + r * square * square.series(terms[1::2])
    even = square * square.series(terms[::2]) + 1.0
    value = k.op("trunc", _TESTS).op("select", even, odd)
    flip = k.op("and_", 2).op("shl", 62)
    return value.op("bitcast", _INTEGERS).op("xor", flip).op("bitcast", _DOUBLES)


def _exponential(x: _Lanes, less: float) -> _Lanes:
    k, r = x.reduced(_LOG_2)
    growth = r + r * r * r.series([1 / math.factorial(j) for j in range(2, 15)])
    scale = k.op("add", 1023).op("shl", 52).op("bitcast", _DOUBLES)
    return scale * growth + (scale - less)


def _logarithm(x: _Lanes) -> _Lanes:
    bits = x.op("bitcast", _INTEGERS)
    exponent = bits.op("sub", 0x3FE6A09E667F3BCD).op("ashr", 52)  # the bits of sqrt(1/2)
    excess = bits.op("sub", exponent.op("shl", 52)).op("bitcast", _DOUBLES) - 1.0
    s = excess.op("fdiv", excess + 2.0)
    square, k = s * s, exponent.op("sitofp", _DOUBLES)
    tail = square * square.series([2 / (2 * j + 1) for j in range(1, 12)])
    return k * _LOG_2[0] + (excess - s * (excess - tail) + k * _LOG_2[1])


def _logarithm_of_one_plus(x: _Lanes) -> _Lanes:
    rounded = x + 1.0
    return _logarithm(rounded) + (x - (rounded - 1.0)).op("fdiv", rounded)


def _pinned(builder: Any, register: Any) -> Any:
    """The same values, which LLVM takes to be unknown until here.

    It would else move the C library's calls for a forcing out of their rare branch, and make them
    in every step.
    """
    opaque = ir.InlineAsm(ir.FunctionType(_INTEGERS, [_INTEGERS]), "", "=r,0")
    zero = builder.call(opaque, [_INTEGERS(0)], attrs=("readnone", "nounwind"))
    return builder.select(builder.trunc(zero, _TESTS), register.type(None), register)


def _vectorised(function: Any, formula: Callable[[_Lanes], _Lanes], low: float, high: float) -> Any:
    """`formula` between the bounds; outside them, which is rare, the C library."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0], signature.return_type.registers)
        above = [builder.fcmp_ordered(">", x, _Lanes(builder, x).like(low)) for x in parts]
        below = [builder.fcmp_ordered("<", x, _Lanes(builder, x).like(high)) for x in parts]
        inside = [*map(builder.and_, above, below)]
        quick = [formula(_Lanes(builder, x)).value for x in parts]
        result = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, quick))
        with builder.if_then(builder.not_(all_true(builder, inside)), likely=False):
            slow = _each_lane(context, builder, function, [[_pinned(builder, x) for x in parts]])
            mixed = [builder.select(*choice) for choice in zip(inside, quick, slow, strict=True)]
            builder.store(cgutils.pack_array(builder, mixed), result)
        return builder.load(result)

    return lower


def enable_packs() -> None:
    """Lets operators and the functions of `math` take packs."""
    extend_operators()
    for function, formula, low, high in [
        (math.sin, lambda x: _sine(x, 0), -1e6, 1e6),
        (math.cos, lambda x: _sine(x, 1), -1e6, 1e6),
        (math.exp, lambda x: _exponential(x, 0.0), -700.0, 700.0),
        (math.expm1, lambda x: _exponential(x, 1.0), -700.0, 700.0),
        (math.log, _logarithm, 1e-300, 1e300),
        (math.log1p, _logarithm_of_one_plus, -1.0, 1e300),
    ]:
        extend(function, 1, _vectorised(function, formula, low, high))
    for name in "tan sinh cosh tanh asin acos atan asinh acosh atanh erf erfc".split():
        extend(getattr(math, name), 1, _lane_by_lane(getattr(math, name)))
    for binary in (math.atan2, math.pow):
        extend(binary, 2, _lane_by_lane(binary))
