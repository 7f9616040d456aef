"""Memory for a large system, and the tables that its loops run over."""

import base64
import lzma
from typing import Any

import numpy as np

from dgsym.runtime.compilation import Vector, compiled
from dgsym.runtime.run import RUN


@compiled
def vector(size: int, like: Any) -> Vector:
    return np.full(size, like)


@compiled
def constants(params: Vector, tables: Any) -> Any:
    return np.copy(params), tables[0]


@compiled
def scratch_runs() -> Any:
    return np.zeros(1, RUN)


def unpack_tables(fields: list[tuple[str, str, tuple[int, ...]]], text: str) -> Any:
    """One record with all tables. Index tables are stored as differences from row to row."""
    tables = np.zeros(1, np.dtype(fields, align=True))
    data, start = lzma.decompress(base64.b64decode(text)), 0
    for name, kind, shape in fields:
        stored = np.frombuffer(data, "<" + kind, int(np.prod(shape)), start).reshape(shape)
        tables[name][0] = stored if kind == "f8" else np.cumsum(stored, axis=0, dtype=kind)
        start += stored.nbytes
    return tables
