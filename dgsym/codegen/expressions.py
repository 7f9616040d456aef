"""One lowered operation as Python text. The order of evaluation is exactly the graph's."""

from __future__ import annotations

from typing import NamedTuple

from dgsym.graph.nodes import Node, nearest_double

# How tightly an expression binds. Tests are joined by & and |, which also take packs.
COMPARISON, OR, AND, SUM, PRODUCT, ATOM = range(6)


class Text(NamedTuple):
    """Stands for `code`, or for its negative, so that a sum can subtract it."""

    code: str
    binding: int = ATOM
    negative: bool = False

    def within(self, binding: int) -> str:
        """The code without its sign, fit for a place that needs this binding."""
        return self.code if self.binding >= binding else f"({self.code})"

    def signed(self, binding: int = COMPARISON) -> str:
        return f"-{self.within(PRODUCT)}" if self.negative else self.within(binding)


def text_of(node: Node, args: list[Text]) -> Text:
    match node.op:
        case "const":
            value = nearest_double(node.data)
            return Text(repr(abs(value)), ATOM, value < 0)
        case "truth":
            return Text(str(node.data))
        case "underflow":
            return Text("TINY")
        case "negative":
            return args[0]._replace(negative=not args[0].negative)
        case "add":
            if args[0].negative and not args[1].negative:
                args = [args[1], args[0], *args[2:]]
            rest = (f" {'-' if arg.negative else '+'} {arg.within(PRODUCT)}" for arg in args[1:])
            return Text(args[0].signed(SUM) + "".join(rest), SUM)
        case "mul" | "div":
            (a, b), sign = args, "*" if node.op == "mul" else "/"
            code = f"{a.within(PRODUCT)} {sign} {b.within(ATOM)}"
            return Text(code, PRODUCT, a.negative != b.negative)
        case "compare":
            return Text(f"{args[0].signed()} {node.data} {args[1].signed()}", COMPARISON)
        case "and":
            return Text(" & ".join(arg.within(AND) for arg in args), AND)
        case "or":
            return Text(" | ".join(arg.within(SUM) for arg in args), OR)
        case "not":
            return Text(f"~{args[0].within(ATOM)}")
    name = "where" if node.op == "where" else node.data
    return Text(f"{name}({', '.join(arg.signed() for arg in args)})")
