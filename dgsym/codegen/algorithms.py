"""Prints an algorithm from its template, with formulas from the graph where it names them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from dgsym.codegen.body import Body
from dgsym.codegen.module_text import template_named
from dgsym.graph.nodes import Kind, Node


class Assignment(NamedTuple):
    """Of several variables at once. What it shares with the `later` formulas is computed once."""

    values: Mapping[Node, Node]
    later: Sequence[Node] = ()


def follow(
    body: Body,
    template: str,
    formulas: Mapping[str, Assignment],
    names: Mapping[str, str],
    changing: Iterable[Kind] = (),
) -> None:
    """`changing` has the kinds of variable that the template's loops assign.

    The body must know the blocks, so that it uses no subexpression outside the one that has it.
    """
    text = template_named(template).render({name: f"<{name}>" for name in formulas}, **names)
    blocks: list[ExitStack] = []
    for line in text.splitlines():
        code = line.lstrip()
        while 4 * len(blocks) > len(line) - len(code):
            blocks.pop().close()
        if code.endswith(":"):
            blocks.append(ExitStack())
            blocks[-1].enter_context(body.block(code, changing if code.startswith("for") else ()))
        elif code.startswith("<"):
            values, later = formulas[code[1:-1]]
            body.assign(values, later=later)
        else:
            body.line(code)
    while blocks:
        blocks.pop().close()
