"""What rounding took from a sum or a product, exactly. Each takes the rounded result last."""

from typing import Any

from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import Real
from dgsym.runtime.simd.packs import elementwise, llvm_call


@intrinsic
def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c with one rounding, on any processor."""
    return elementwise([a, b, c], lambda builder, *parts: llvm_call(builder, "fma", *parts))


@inlined
def product_error(a: Real, b: Real, rounded: Real) -> Real:
    return _multiply_add(a, b, -rounded)


@inlined
def sum_error(a: Real, b: Real, rounded: Real) -> Real:
    """Knuth's TwoSum."""
    of_b = rounded - a
    return (a - (rounded - of_b)) + (b - of_b)
