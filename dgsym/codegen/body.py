"""The statements of one generated function, with each shared subexpression computed once."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count

from dgsym.codegen.expressions import Text, text_of
from dgsym.codegen.names import Names
from dgsym.errors import MAX_OPERATIONS, DerivationError
from dgsym.graph.nodes import Kind, Node, make
from dgsym.graph.walk import postorder

LINE_LENGTH = 100
# In characters: from an expression longer than the first, parts longer than the second move out.
_LONGEST_EXPRESSION, _LONGEST_KEPT = 76, 28
_MOST_TERMS = 50  # Python's compiler recurses once for each
_SOURCES = {
    Kind.STATE: "state[{}]",
    Kind.NEW: "new[{}]",
    Kind.MOVE: "move[{}]",
    Kind.VECTOR: "vector[{}]",
    Kind.PARAMETER: "run.params[{}]",
}


def wrapped(text: str, indent: str) -> list[str]:
    """Code that holds no string, filled into lines."""
    width = LINE_LENGTH - len(indent)
    lines = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
    return [indent + line for line in lines]


class Body:
    """Variables are loaded at the top, from `_SOURCES` unless `sources` says otherwise.

    Inputs are taken at the time `moment`.
    """

    def __init__(
        self, names: Names, lower: Callable[[Node], Node], sources: Mapping[Kind, str], moment: str
    ):
        self.names, self._lower, self._moment = names, lower, moment
        self._sources = _SOURCES | dict(sources)
        self._lines: list[str] = []
        self._indent = "    "
        self._known: dict[Node, Text] = {}
        self._loaded: set[Node] = set()
        self._temporaries = count(1)
        self._operations = 0

    def local(self, stem: str) -> Node:
        return make("var", data=(Kind.SLOT, self.names.fresh(stem)))

    def let(self, stem: str, value: Node) -> Node:
        """A local that holds the present value of an expression."""
        self.assign({self.local(stem): value})
        return self.local(stem)

    def line(self, code: str) -> None:
        self._lines.append(self._indent + code)

    def bind(self, variable: Node, code: str) -> None:
        """Until the end of this block, `code` (a name or an element) stands for `variable`."""
        self._known[variable] = Text(code)

    @contextmanager
    def block(self, header: str, changing: Iterable[Kind] = ()) -> Iterator[None]:
        """An indented block. For a loop, `changing` has the kinds of variable that it assigns."""
        self._forget(changing)
        self.line(header)
        outside, self._indent = dict(self._known), self._indent + "    "
        yield
        self._known = {node: text for node, text in outside.items() if node in self._known}
        self._indent = self._indent[4:]

    def assign(
        self,
        values: Mapping[Node, Node] | Mapping[str, Node],
        operator: str = "=",
        later: Iterable[Node] = (),
    ) -> None:
        """Assigns all at once, to variables or to code. What `later` will need is kept for it."""
        targets = [key if isinstance(key, str) else self.names(key) for key in values]
        texts, overwritten = self._texts(values.values(), later), set[str]()
        for k, target in enumerate(targets):
            if overwritten.intersection(re.findall(r"\w+", texts[k].code)):
                texts[k] = self._stored(texts[k])
            overwritten.add(target)
        for target, text in zip(targets, texts, strict=True):
            self.statement(f"{target} {operator}", text.signed())
        self._forget({key.data[0] for key in values if isinstance(key, Node)})

    def write(self, *values: Node) -> list[str]:
        """The code for each value, once what they share has been computed."""
        return [text.signed() for text in self._texts(values, ())]

    def returns(self, *values: Node) -> None:
        self.statement("return", ", ".join(self.write(*values)))

    def statement(self, start: str, code: str) -> None:
        if len(self._indent + start + code) < LINE_LENGTH:
            self.line(f"{start} {code}")
        else:
            self.line(f"{start} (")
            self._lines += [*wrapped(code, self._indent + "    "), f"{self._indent})"]

    def function(self, signature: str, purpose: str = "", decorator: str = "") -> str:
        """The whole definition."""
        loaded = sorted(self._loaded, key=lambda node: ([*Kind].index(node.data[0]), node.data))
        loads = [f"    {self.names(variable)} = {self._source(variable)}" for variable in loaded]
        head = [f"def {signature}:"]
        if len(head[0]) > LINE_LENGTH:
            name, _, arguments = signature.removesuffix(")").partition("(")
            head = [f"def {name}(", *wrapped(arguments, "    "), "):"]
        docstring = [f'    """{purpose}"""'] if purpose else []
        lines = [*docstring, *loads, *self._lines] or ["    pass"]
        return "\n".join([*[f"@{decorator}"] * bool(decorator), *head, *lines])

    def _source(self, variable: Node) -> str:
        kind, index = variable.data
        if kind == Kind.TIME:
            return f"signal(run, {index - 1}, {self._moment})"
        return self._sources[kind].format(index)

    def _forget(self, kinds: Iterable[Kind]) -> None:
        stale = [node for node in self._known if node.args and node.has(*kinds)]
        for node in stale:
            del self._known[node]

    def _stored(self, text: Text) -> Text:
        name = f"_{next(self._temporaries)}"
        self.statement(f"{name} =", text.code)
        return Text(name, negative=text.negative)

    def _texts(self, values: Iterable[Node], later: Iterable[Node]) -> list[Text]:
        roots, known = [*map(self._lower, values)], self._known
        wanted = [*roots, *map(self._lower, later)]
        parts = (node.args for node in postorder(wanted, known) if node.op != "negative")
        used = (arg for args in (wanted, *parts) for arg in args)
        uses = Counter(arg.args[0] if arg.op == "negative" else arg for arg in used)
        texts = dict(known)
        for node in list(postorder(roots, known)):
            text = self._text(node, [texts[arg] for arg in node.args])
            if node.args and node.op != "negative" and uses[node] > 1:
                text = known[node] = self._stored(text)
            texts[node] = text
        return [texts[root] for root in roots]

    def _text(self, node: Node, args: list[Text]) -> Text:
        if node.op == "var":
            if self._sources.get(node.data[0]) or (node.has(Kind.TIME) and node.data[1]):
                self._loaded.add(node)
            return Text(self.names(node))
        self._operations += max(0, len(args) - 1)
        if self._operations > MAX_OPERATIONS:
            raise DerivationError(
                f"One function of the stepper would take over {MAX_OPERATIONS:,} operations, which "
                "numba cannot compile in reasonable time. Write V as a sum of short terms of a few "
                "kinds, or use the default gradient and L_tilde."
            )
        while node.op == "add" and len(args) > _MOST_TERMS + 1:
            args = [self._stored(text_of(node, args[:_MOST_TERMS])), *args[_MOST_TERMS:]]
        while args and len(text_of(node, args).code) > _LONGEST_EXPRESSION:
            longest = max(range(len(args)), key=lambda k: len(args[k].code))
            if len(args[longest].code) <= _LONGEST_KEPT:
                break
            args[longest] = self._stored(args[longest])
        return text_of(node, args)
