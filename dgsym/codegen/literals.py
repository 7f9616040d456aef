"""Values as Python literals. A user's text can leave neither its quotes nor its line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from dgsym.codegen.body import LINE_LENGTH

_PIECE = 84  # characters of a string that fit on a line


def _escaped(letter: str) -> str:
    if letter in '\\"':
        return "\\" + letter
    return letter if letter.isprintable() else ascii(letter)[1:-1]


def _pieces(text: str, width: int) -> list[str]:
    """`text` escaped, in pieces of about this width that end after a space where they can."""
    pieces = [""]
    for word in re.split("(?<= )", text):
        letters = [*map(_escaped, word)]
        whole = "".join(letters)
        for part in [whole] if _columns(whole) <= width else letters:
            if _columns(pieces[-1] + part) > width:
                pieces.append("")
            pieces[-1] += part
    return pieces


def _columns(text: str) -> int:
    """At least the width on screen, where some letters take two columns."""
    return len(text) + sum(letter >= "\u1100" for letter in text)


def docstring(text: str) -> str:
    """`text` in triple quotes. A line too long is continued with a backslash."""
    lines = ("\\\n".join(_pieces(line, LINE_LENGTH - 4)) for line in text.rstrip().split("\n"))
    return '"""' + "\n".join(line.rstrip() for line in lines) + '\n"""'


def _words(value: Any) -> list[str]:
    """The literal, split wherever a line may break."""
    if isinstance(value, str):
        return [f'"{piece}"' for piece in _pieces(value, _PIECE)]
    if isinstance(value, Mapping):
        pairs = [(_words(key), _words(entry)) for key, entry in value.items()]
        return _bracketed("{}", [[*key[:-1], f"{key[-1]}:", *entry] for key, entry in pairs])
    if isinstance(value, list | tuple):
        brackets = "[]" if isinstance(value, list) else "(,)" if len(value) == 1 else "()"
        return _bracketed(brackets, [*map(_words, value)])
    return [repr(value)]


def _bracketed(brackets: str, items: list[list[str]]) -> list[str]:
    for item in items[:-1]:
        item[-1] += ","
    words = [word for item in items for word in item] or [""]
    words[0] = brackets[0] + words[0]
    words[-1] += brackets[1:]
    return words


def definition(name: str, value: Any, through: str = "") -> str:
    """`name = value`, or `name = through(value)`, in lines that fit."""
    words = _words(value)
    whole = f"{name} = {through}({' '.join(words)})" if through else f"{name} = {' '.join(words)}"
    if _columns(whole) <= LINE_LENGTH:
        return whole
    opening, closing = f"{through}(", ")"
    if not through and not isinstance(value, str):
        opening, closing, words[0] = words[0][0], words[-1][-1], words[0][1:]
        words[-1] = words[-1][:-1]
    lines = ["   "]
    for word in words:
        if _columns(f"{lines[-1]} {word}") > LINE_LENGTH:
            lines.append("   ")
        lines[-1] += f" {word}"
    return "\n".join([f"{name} = {opening}", *lines, closing])
