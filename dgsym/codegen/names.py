"""Python names for variables: the user's own where they are legal, and never the user's code."""

from __future__ import annotations

import copy
import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, count

from dgsym.graph.nodes import Kind, Node, var
from dgsym.system.record import Symbols

_LONGEST = 20
_ARGUMENTS = ("run", "t", "h", "state", "new", "move", "vector", "out", "unknowns")
_AMBIGUOUS = ("l", "I", "O")
_PATTERNS = {Kind.NEW: "{}_new", Kind.MOVE: "d_{}", Kind.VECTOR: "g_{}"}
_USED_BUILTINS = ("abs", "complex", "len", "max", "range")


def identifier(name: str) -> str:
    """The nearest plain ASCII identifier. It never starts with `_`, as temporaries do."""
    letters = []
    for letter in unicodedata.normalize("NFKD", name[:200]):
        *kind, spelling = unicodedata.name(letter, "?").replace("LAMDA", "LAMBDA").split()
        greek = spelling.title() if "CAPITAL" in kind else spelling.lower()
        letters.append(greek if "GREEK" in kind else letter)
    plain = "_".join(re.findall("[A-Za-z0-9]+", "".join(letters)))[:_LONGEST]
    return plain if plain[:1].isalpha() else f"v{plain}"


class Names:
    """Gives each variable and each local a name that nothing else in the module has."""

    def __init__(self, symbols: Symbols, reserved: Iterable[str]):
        self._symbols = symbols
        self._taken = {*reserved, *keyword.kwlist, *_USED_BUILTINS, *_ARGUMENTS, *_AMBIGUOUS}
        self._given: dict[Hashable, str] = {var(Kind.TIME): "t", var(Kind.STEP): "h"}
        self._own: Mapping[Node, str] = {}

    def renamed(self, own: Mapping[Node, str]) -> Names:
        """For code in which these variables stand for others. It shares the taken names."""
        names = copy.copy(self)
        names._own = own
        return names

    def fresh(self, stem: str, key: Hashable = None) -> str:
        """A name like `stem`; the same one each time for the same `key`, by default the stem."""
        key = stem if key is None else key
        if key not in self._given:
            candidates = chain([stem, f"{stem}_"], (f"{stem}_{k}" for k in count(2)))
            self._given[key] = next(name for name in candidates if name not in self._taken)
            self._taken.add(self._given[key])
        return self._given[key]

    def __call__(self, variable: Node) -> str:
        kind, index = variable.data
        if variable in self._own:
            return self._own[variable]
        if variable in self._given:
            return self._given[variable]
        if kind == Kind.SLOT:
            return index if isinstance(index, str) else self.fresh(f"x{index}")
        if kind in _PATTERNS:
            state = self(var(Kind.STATE, index))
            return self.fresh(_PATTERNS[kind].format(state), (kind, state))
        symbols = self._symbols
        symbol = symbols.inputs[index - 1] if kind == Kind.TIME else symbols.of_kind(kind)[index]
        return self.fresh(identifier(self._symbols.names[symbol]), variable)
