"""From LLVM's intermediate form to machine code. Both are kept on disk.

New code is loaded the same way as stored code, so the cache cannot change a result.
"""

import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba

from dgsym.runtime.compiler.functions import shared_by_modules
from dgsym.runtime.compiler.internals import (
    COMPILER_LOCK,
    check_numba,
    llvm,
    load_object_code,
    module_in,
    new_library,
    object_code,
    optimise,
    processor,
)
from dgsym.runtime.compiler.store import digest, stored


class Code(NamedTuple):
    address: int
    needs: list[str]  # the slots that it calls by address, and its requests for scratch space


@cache
def _tools() -> tuple[Any, ...]:
    versions = numba.__version__, llvm.llvm_version_info, sys.version
    return *versions, int(numba.config.OPT), processor()


def has_wide_registers() -> bool:
    return "+avx512f" in processor()[-1]


def _without_collection(make: Callable[[], bytes]) -> bytes:
    """numba makes millions of objects, and searching them for garbage would double its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return make()
    finally:
        if collecting:
            gc.enable()


def keep_only(module: Any, name: str) -> Any:
    """Makes all else that the module defines private to it."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    return module


def intermediate(origin: str, make: Callable[[], Any]) -> Any:
    """A fresh copy of the module that `make` gives."""
    name, kept = digest(origin, _tools()), shared_by_modules("intermediate", dict)
    with COMPILER_LOCK:
        if name not in kept:
            kept[name] = stored(name, lambda: _without_collection(lambda: make().as_bitcode()))
    return llvm.parse_bitcode(kept[name])


def optimised(module: Any, name: str) -> Any:
    """A library of the module, with only this function visible."""
    library = new_library(name)
    module_in(library).link_in(module)
    keep_only(module_in(library), name)
    optimise(library)
    return library


def machine_code(origin: str, make: Callable[[str], tuple[Any, list[str]]]) -> Code:
    """`make(name)` gives a module with a function of this name, and the slots that it needs."""
    check_numba()
    key, loaded = digest(origin, _tools()), shared_by_modules("code", dict)
    name = f"dgsym_{key}"

    def emitted() -> bytes:
        module, needs = make(name)
        return " ".join(needs).encode() + b"\n" + object_code(optimised(module, name))

    with COMPILER_LOCK:
        if name not in loaded:
            needs, _, code = stored(key, emitted).partition(b"\n")
            loaded[name] = Code(load_object_code(code, name), needs.decode().split())
        return loaded[name]
