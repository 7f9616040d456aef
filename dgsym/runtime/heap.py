"""Memory for a large system, and the tables that its loops run over."""

import base64
import lzma
from functools import partial
from typing import Any

import numpy as np

from dgsym.runtime.compilation import Vector, compiled, jit
from dgsym.runtime.run import RUN


@compiled
def vector(size: int, like: Any) -> Vector:
    return np.full(size, like)


@partial(jit, inline="always")  # numba cannot return a record in a tuple
def constants(params: Vector, tables: Any) -> Any:
    return np.copy(params), tables[0]


@compiled
def scratch_runs() -> Any:
    return np.zeros(1, RUN)


def unpack_tables(fields: list[tuple[str, str, int]], text: str) -> Any:
    """One record with all tables. Indices are stored as differences, which compress well."""
    tables = np.zeros(1, np.dtype([(name, kind, (n,)) for name, kind, n in fields], align=True))
    data, start = lzma.decompress(base64.b64decode(text)), 0
    for name, kind, count in fields:
        stored = np.frombuffer(data, "<" + kind, count, start)
        tables[name][0] = stored if kind == "f8" else np.cumsum(stored, dtype=kind)
        start += stored.nbytes
    return tables
