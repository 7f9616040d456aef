"""The index and number tables of a module, and their packed form."""

from __future__ import annotations

import base64
import lzma

import numpy as np
from numpy.typing import ArrayLike

from dgsym.codegen.body import LINE_LENGTH
from dgsym.codegen.literals import definition


class Tables:
    """They become the fields of one record, which `runtime/heap.py` unpacks."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}
        self._shared: dict[tuple[str, bytes], str] = {}

    def put(self, **tables: ArrayLike) -> None:
        """Tables that the runtime reads by name."""
        self._arrays |= {name: _stored(values) for name, values in tables.items()}

    def name_of(self, values: ArrayLike, stem: str) -> str:
        """A table that printed code reads. Equal ones are kept once."""
        array = _stored(values)
        key = array.dtype.str, array.tobytes()
        name = self._shared.setdefault(key, f"{stem}_{len(self._shared)}")
        self._arrays[name] = array
        return name

    def statements(self) -> list[str]:
        fields = [(name, array.dtype.str[1:], len(array)) for name, array in self._arrays.items()]
        parts = (
            array if array.dtype.kind == "f" else np.diff(array, prepend=0).astype("<u4")
            for array in self._arrays.values()
        )
        data = lzma.compress(b"".join(part.tobytes() for part in parts), preset=1)
        text = base64.b64encode(data).decode()
        lines = (text[start : start + LINE_LENGTH] for start in range(0, len(text), LINE_LENGTH))
        return [
            definition("_TABLE_FIELDS", fields),
            "\n".join(['_PACKED_TABLES = """', *lines, '"""']),
            "TABLES = unpack_tables(_TABLE_FIELDS, _PACKED_TABLES)",
        ]


def _stored(values: ArrayLike) -> np.ndarray:
    """Indices are unsigned, which spares numba's test for negative ones."""
    array = np.asarray(values)
    return array.astype("<f8" if array.dtype.kind == "f" else "<u4")
