"""Prints an algorithm from its template in `templates/steps/`, with formulas from the graph.

A template is Python text, in which `{{ name }}` marks a place for one of three things:

- Text, such as the name of a variable.
- `Definitions`: a line for each of some variables, with its formula.
- A call of a function, which may print statements there, and may return text.

The last two are filled in line by line. The body then knows which blocks are open, and uses no
subexpression outside the block that computed it.
"""

from __future__ import annotations

import re
from contextlib import ExitStack
from functools import cache, partial
from typing import Any

from dgsym.codegen.body import Body
from dgsym.codegen.module_text import template_folder, template_named
from dgsym.graph.nodes import Kind, Node

_PLACE = re.compile(r"@(\d+)@")
_NOT_CODE = re.compile(r"(?s:{#.*?#}|{%.*?%}|{{.*?}})|#.*")


class Definitions(dict[Node, Node]):
    """Variables with their formulas, in the order in which they are assigned."""


@cache
def template_words() -> frozenset[str]:
    """The names that the templates use, which no symbol of the user's may take."""
    texts = (path.read_text("utf-8") for path in template_folder().glob("steps/*.jinja"))
    return frozenset(word for text in texts for word in re.findall(r"\w+", _NOT_CODE.sub("", text)))


def follow(body: Body, template: str, **context: Any) -> None:
    places: list[Any] = []

    def place_for(content: Any) -> str:
        places.append(content)
        return f"@{len(places) - 1}@"

    def marked(value: Any) -> Any:
        if isinstance(value, Definitions):
            return place_for(value)
        if callable(value):
            return lambda *args: place_for(partial(value, *args))
        return {k: marked(v) for k, v in value.items()} if isinstance(value, dict) else value

    def filled(place: re.Match[str]) -> str:
        content = places[int(place[1])]
        if not isinstance(content, Definitions):
            return content() or ""
        rest = (places[int(k)] for k in _PLACE.findall(text.partition(place[0])[2]))
        body.define(content, [v for d in rest if isinstance(d, Definitions) for v in d.values()])
        return ""

    text = template_named(f"steps/{template}").render(marked(context))
    blocks: list[ExitStack] = []
    for line in filter(str.strip, text.splitlines()):
        while 4 * len(blocks) > len(line) - len(line.lstrip()):
            blocks.pop().close()
        code = _PLACE.sub(filled, line.strip())
        if code.endswith(":"):
            changing = (Kind.MOVE, Kind.SLOT) if code.startswith("for ") else ()
            blocks.append(ExitStack())
            blocks[-1].enter_context(body.block(code, changing))
        elif code:
            body.statement(code)
    while blocks:
        blocks.pop().close()
