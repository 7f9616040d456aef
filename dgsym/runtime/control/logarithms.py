"""A logarithm and an exponential to two or three digits, which is all that sizing a step needs.

Each step waits for both, and the C library's are slower. The bits of a positive float, read as an
integer, are a broken line through its logarithms at the powers of two. A parabola on each piece
does the rest.
"""

import math
from typing import Any

from numba.extending import intrinsic

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.compiler.internals import ir
from dgsym.runtime.contracts import Real
from dgsym.runtime.simd.packs import Pack, elementwise, round_down

_BITS_PER_OCTAVE, _OCTAVE_OF_ONE, _LOG_OF_TWO = 2.0**52, 1023.0, math.log(2.0)


def _through_integers(kind: Any, there: str, back: str) -> Any:
    """Converts to integers by the first instruction, and back by the second."""

    def convert(builder: Any, x: Any) -> Any:
        whole = ir.IntType(64)
        whole = ir.VectorType(whole, x.type.count) if isinstance(kind, Pack) else whole
        return getattr(builder, back)(getattr(builder, there)(x, whole), x.type)

    return elementwise([kind], convert)


@intrinsic
def _bits_of(context: Any, x: Any) -> Any:
    return _through_integers(x, "bitcast", "sitofp")


@intrinsic
def _with_bits(context: Any, bits: Any) -> Any:
    return _through_integers(bits, "fptosi", "bitcast")


@inlined
def rough_log(x: Real) -> Real:
    """Of a positive, normal number. It errs by under 0.006."""
    octaves = _bits_of(x) * (1.0 / _BITS_PER_OCTAVE) - _OCTAVE_OF_ONE
    part = octaves - round_down(octaves)
    return _LOG_OF_TWO * octaves + (0.24 * part) * (1.0 - part)


@inlined
def rough_exp(x: Real) -> Real:
    """For an x below 700 in size. It errs by under 0.3%."""
    octaves = x * (1.0 / _LOG_OF_TWO)
    part = octaves - round_down(octaves)
    return _with_bits((octaves + _OCTAVE_OF_ONE - (0.34 * part) * (1.0 - part)) * _BITS_PER_OCTAVE)
