"""What a way of printing a system hands to the template."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layout:
    """Between them, the layouts of a module fill what the parts of a run declare."""

    # The fields that are declared `Constant`.
    constants: dict[str, Any] = field(default_factory=dict)
    # The printed functions, in reading order. Each fills the slot of its name.
    functions: list[str] = field(default_factory=list)
    # Names of the runtime's own sets of slots.
    parts: list[str] = field(default_factory=list)

    def __or__(self, other: Layout) -> Layout:
        constants = self.constants | other.constants
        return Layout(constants, self.functions + other.functions, self.parts + other.parts)
