"""How functions are compiled and cached."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache

from dgsym.runtime.model import FINGERPRINT, LOOPED

Real = Any
Vector = Any

EPS = sys.float_info.epsilon
TINY = 1e-290


def jit(function: Any, **options: Any) -> Any:
    # numba names machine code and cache files after the function alone, so the name must tell
    # this module from an earlier one at the same path, and one closure from another.
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    variant = "".join(f"_{getattr(value, '__name__', value)}" for value in captured)
    named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = f"{function.__name__}{variant}_{FINGERPRINT}"
    named.__doc__ = function.__doc__
    # Full fastmath would drop the NaN checks and undo the compensated sums.
    safe = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": LOOPED}
    return numba.njit(named, no_cfunc_wrapper=True, **safe, **options)


def compiled(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls."""
    return jit(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, merged into its callers so that small vectors stay in registers."""
    return jit(function, no_cpython_wrapper=True, forceinline=not LOOPED)


class _CheckedCache(FunctionCache):
    """numba's disk cache, with a checksum. Anything wrong with it only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            entry = self._cache_file.load(self._index_key(signature, context.codegen()))
            if entry and entry[0] == self._checksum(signature, context.codegen(), entry[1]):
                return self._impl.rebuild(context, pickle.loads(entry[1]))
        except Exception:
            with suppress(OSError):
                self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals:
                data = numba.core.serialize.dumps(self._impl.reduce(result))
                entry = self._checksum(signature, result.codegen, data), data
                self._impl.locator.ensure_cache_path()
                self._cache_file.save(self._index_key(signature, result.codegen), entry)

    def _checksum(self, signature: Any, codegen: Any, data: bytes) -> str:
        # Code is valid for one function and one processor, and loading it imports its module.
        owner = __name__, self._py_func.__qualname__, len(signature), codegen.magic_tuple()
        return hashlib.sha256(ascii(owner).encode() + data).hexdigest()


def entry_point(function: Callable[..., Any]) -> Any:
    """For a function that Python calls, always with the same types. It is cached on disk."""
    dispatcher = jit(function, nogil=True)
    with suppress(Exception):  # no file, or nowhere to write
        dispatcher._cache = _CheckedCache(dispatcher.py_func)
    return dispatcher
