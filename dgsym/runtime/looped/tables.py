"""The tables that a large system's loops run over, as its module stores them."""

import base64
import lzma
from typing import Any

import numpy as np


def unpack_tables(fields: list[tuple[str, str, int]], text: str) -> dict[str, Any]:
    """Indices are stored as differences, which compress well."""
    data, start, tables = lzma.decompress(base64.b64decode(text)), 0, {}
    for name, kind, count in fields:
        stored = np.frombuffer(data, "<" + kind, count, start)
        tables[name] = stored.astype(float) if kind == "f8" else np.cumsum(stored, dtype=kind)
        start += stored.nbytes
    return tables
