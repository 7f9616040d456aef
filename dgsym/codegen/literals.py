"""Values as Python literals. A user's text can leave neither its quotes nor its line."""

from __future__ import annotations

import base64
import lzma
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dgsym.codegen.body import LINE_LENGTH

_PIECE = 84  # characters of a string that fit on a line
_LONGEST_SPELLED = 200  # entries of a table; a longer one is packed


class Code(str):
    """A name or an expression of our own, which is written without quotes."""


def compact(numbers: Sequence[int]) -> Any:
    """As a range, if they are one."""
    run = range(numbers[0], numbers[0] + len(numbers))
    return run if tuple(run) == tuple(numbers) else list(numbers)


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
    if isinstance(value, Code):
        return [value]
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


def _filled(words: list[str]) -> list[str]:
    lines = ["   "]
    for word in words:
        if _columns(f"{lines[-1]} {word}") > LINE_LENGTH:
            lines.append("   ")
        lines[-1] += f" {word}"
    return lines


def definition(name: str, value: Any, rows: bool = False) -> str:
    """`name = value`, in lines that fit. With `rows`, each item of a dict starts a line."""
    if rows:
        items = ([f"{_words(key)[0]}:", *_words(entry)] for key, entry in value.items())
        lines = (line for *words, last in items for line in _filled([*words, f"{last},"]))
        return "\n".join([f"{name} = {{", *lines, "}"])
    words = _words(value)
    if _columns(whole := f"{name} = {' '.join(words)}") <= LINE_LENGTH:
        return whole
    opening, closing = "(", ")"
    if not isinstance(value, str):
        opening, closing, words[0] = words[0][0], words[-1][-1], words[0][1:]
        words[-1] = words[-1][:-1]
    return "\n".join([f"{name} = {opening}", *_filled(words), closing])


def packed(name: str, values: Mapping[str, Any]) -> list[str]:
    """The statements that define a dict of numbers and tables, without its zeros.

    Long tables are compressed, for `unpack_tables` of runtime/looped/tables.py.
    """
    arrays = {key: np.asarray(value) for key, value in values.items()}
    long = {key: a for key, a in arrays.items() if a.ndim == 1 and len(a) > _LONGEST_SPELLED}
    short = {key: a.tolist() for key, a in arrays.items() if key not in long and (a.ndim or a)}
    if not long:
        return [definition(name, short, rows=True)]
    fields = [(key, "f8" if a.dtype.kind == "f" else "u4", len(a)) for key, a in long.items()]
    parts = (
        a.astype("<f8") if a.dtype.kind == "f" else np.diff(a, prepend=0).astype("<u4")
        for a in long.values()
    )
    data = lzma.compress(b"".join(part.tobytes() for part in parts), preset=1)
    text = base64.b64encode(data).decode()
    lines = (text[start : start + LINE_LENGTH] for start in range(0, len(text), LINE_LENGTH))
    return [
        definition(name, short, rows=True),
        definition("_TABLE_FIELDS", fields),
        "\n".join(['_PACKED_TABLES = """', *lines, '"""']),
        f"{name} |= unpack_tables(_TABLE_FIELDS, _PACKED_TABLES)",
    ]
