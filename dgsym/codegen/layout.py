"""What a way of printing a system hands to the template."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    """Together with the runtime's files, it supplies every name in `runtime/model.py`."""

    constants: dict[str, Any]
    # The printed functions, in reading order.
    functions: list[str]
    # The files of the runtime that are particular to this layout.
    runtime: list[str]
    # Statements for the end of the module: packed tables, and calls that must come last.
    ending: list[str] = field(default_factory=list)
