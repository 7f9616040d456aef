"""What machine code is made from. Equal code has one name, whichever module it is written in."""

import dis
import re
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from dgsym.runtime.compiler.store import digest

_LOAD_GLOBAL = re.compile(b"\\x%02x*\\x%02x" % (dis.EXTENDED_ARG, dis.opmap["LOAD_GLOBAL"]))
_LIBRARIES = "numba", "llvmlite", "numpy"


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _global_names(code: CodeType) -> Iterator[str]:
    """As `dis` would find them, which takes too long for a warm start."""
    operations, arguments = code.co_code[::2], code.co_code[1::2]
    for found in _LOAD_GLOBAL.finditer(operations):
        yield code.co_names[int.from_bytes(arguments[found.start() : found.end()]) >> 1]


def _sources(value: Any) -> list[FunctionType]:
    """The Python functions behind a value. Those of libraries go by the libraries' versions."""
    if isinstance(value, type):
        found = [getattr(member, "func", member) for member in vars(value).values()]
    else:
        wrapped = getattr(value, "__wrapped__", None)  # of an intrinsic, or a cached function
        # Not by `isinstance`: a shared function may be of another module's copy of the class.
        found = [value.source] if hasattr(value, "compiled_for") else [wrapped, value]
    functions = (function for function in found if isinstance(function, FunctionType))
    homes = ((function, str(function.__globals__.get("__package__"))) for function in functions)
    return [function for function, home in homes if home.partition(".")[0] not in _LIBRARIES]


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, tuple):
        return repr([*map(_text, value)])
    if isinstance(value, int | float | complex | str | bytes | None):
        return repr(value)
    return repr(getattr(value, "__name__", None))


def _own_part(function: FunctionType) -> tuple[str, frozenset[str], list[FunctionType]]:
    """A hash of a function with the constants that it reads; its names; what it calls."""
    codes = [*_codes(function.__code__)]
    names = sorted({name for code in codes for name in _global_names(code)})
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [(c.co_code.hex(), repr(c.co_names), c.co_consts, c.co_argcount) for c in codes]
    mentioned = frozenset(name for code in codes for name in code.co_names)
    called = [source for value in used for source in _sources(value)]
    return digest(_text((function.__name__, *parts, *used))), mentioned, called


def identity(roots: Iterable[Any]) -> tuple[str, frozenset[str]]:
    """A hash of these functions and all that they call, and every name that those mention."""
    waiting, seen = [source for root in roots for source in _sources(root)], {}
    while waiting:
        if (function := waiting.pop()) not in seen:
            # It is kept on the function, since a cache would keep the function alive.
            if "identity" not in (notes := vars(function)):
                notes["identity"] = _own_part(function)
            seen[function] = notes["identity"]
            waiting += seen[function][2]
    text = "".join(dict.fromkeys(part[0] for part in seen.values()))
    return digest(text), frozenset().union(*(part[1] for part in seen.values()))
