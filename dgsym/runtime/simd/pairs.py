"""A pack as several complex numbers, each in two neighbouring lanes. A float is a real number."""

from collections.abc import Callable
from typing import Any

from numba.extending import intrinsic

from dgsym.runtime.simd.packs import Pack, elementwise, llvm_call, shuffled


def _in_pairs(builder: Any, register: Any, pair: tuple[int, int]) -> Any:
    lanes = [k + j for k in range(0, register.type.count, 2) for j in pair]
    return shuffled(builder, register, lanes)


def _repeated(register: Any, pair: list[float]) -> Any:
    return register.type(pair * (register.type.count // 2))


def _either(kinds: list[Any], of_packs: Callable[..., Any], of_floats: Callable[..., Any]) -> Any:
    return elementwise(kinds, of_packs if isinstance(kinds[0], Pack) else of_floats)


@intrinsic
def product(context: Any, a: Any, b: Any) -> Any:
    def of_packs(builder: Any, a: Any, b: Any) -> Any:
        turning = builder.fmul(_in_pairs(builder, a, (1, 1)), _repeated(a, [-1.0, 1.0]))
        turned = builder.fmul(turning, _in_pairs(builder, b, (1, 0)))
        return llvm_call(builder, "fmuladd", _in_pairs(builder, a, (0, 0)), b, turned)

    return _either([a, b], of_packs, lambda builder, a, b: builder.fmul(a, b, flags=("contract",)))


@intrinsic
def real_part(context: Any, a: Any) -> Any:
    """In both lanes of each pair."""
    return _either([a], lambda builder, a: _in_pairs(builder, a, (0, 0)), lambda _, a: a)


@intrinsic
def imaginary_part(context: Any, a: Any) -> Any:
    """In both lanes of each pair."""
    return _either([a], lambda builder, a: _in_pairs(builder, a, (1, 1)), lambda _, a: a.type(0.0))


@intrinsic
def unit(context: Any, like: Any) -> Any:
    return _either([like], lambda _, a: _repeated(a, [1.0, 0.0]), lambda _, a: a.type(1.0))
