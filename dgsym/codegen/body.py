"""The statements of one generated function, with each shared subexpression computed once."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count

from dgsym.codegen.expressions import Text, text_of
from dgsym.codegen.names import Names
from dgsym.errors import MAX_OPERATIONS, DerivationError
from dgsym.graph.nodes import Kind, Node, make
from dgsym.graph.walk import Fold, postorder

LINE_LENGTH = 100
# In characters: from an expression longer than the first, parts longer than the second move out.
_LONGEST_EXPRESSION, _LONGEST_KEPT = 76, 28
_LONGEST_REPEATED = 10
_MOST_TERMS = 50  # Python's compiler recurses once for each
_STATEMENT_START = re.compile(r"return |[^#=]+ \+?= ")
_SOURCES = {
    Kind.STATE: "state[{}]",
    Kind.NEW: "new[{}]",
    Kind.MOVE: "move[{}]",
    Kind.VECTOR: "vector[{}]",
    Kind.PARAMETER: "run.params[{}]",
}


def local(name: str) -> Node:
    """A variable of the printed code."""
    return make("var", data=(Kind.SLOT, name))


def wrapped(text: str, indent: str) -> list[str]:
    """Code that holds no string, filled into lines."""
    width = LINE_LENGTH - len(indent)
    lines = textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)
    return [indent + line for line in lines]


def _is_trivial(node: Node, text: Text) -> bool:
    """Such as `q * q`, which reads better than a temporary. LLVM computes it once all the same."""
    return (node.op in ("add", "mul") or node.data == "abs") and len(text.code) <= _LONGEST_REPEATED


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
        self._variables: dict[str, Node] = {}
        self._loaded: set[Node] = set()
        self._temporaries = count(1)
        self._operations = 0

    def line(self, code: str) -> None:
        self._lines.append(self._indent + code)

    def statement(self, code: str) -> None:
        """As `line`, but a long assignment or return is broken."""
        start = _STATEMENT_START.match(code)
        if start and len(self._indent + code) > LINE_LENGTH:
            self.line(f"{start[0]}(")
            self._lines += wrapped(code[start.end() :], self._indent + "    ")
            self.line(")")
        else:
            self.line(code)
        if start:
            self._overwrite(code.partition(" ")[0])

    def bind(self, variable: Node, code: str) -> None:
        """Until the end of this block, `code` (a name or an element) stands for `variable`."""
        self._known[variable] = Text(code)

    def recalled(self, stem: str, code: str) -> str:
        """A local that holds the value of `code`, which is evaluated once in a block."""
        if local(code) not in self._known:
            taken = {text.code for text in self._known.values()}
            names = (self.names.fresh(f"{stem}{k}") for k in count())
            self.bind(local(code), next(name for name in names if name not in taken))
            self.line(f"{self._known[local(code)].code} = {code}")
        return self._known[local(code)].code

    @contextmanager
    def block(self, header: str, changing: Collection[Kind] = ()) -> Iterator[None]:
        """An indented block. For a loop, `changing` has the kinds of variable that it assigns."""
        if changing:  # it may also assign again the names that `define` gave
            self._forget(lambda node, text: node.has(*changing) or text.code[0] != "_")
        self.line(header)
        outside, self._indent = dict(self._known), self._indent + "    "
        yield
        self._known = {k: text for k, text in outside.items() if self._known.get(k) is text}
        self._indent = self._indent[4:]

    def assign(
        self, values: Mapping[str, Node], operator: str = "=", later: Iterable[Node] = ()
    ) -> None:
        """To elements of arrays, or to totals. What `later` will need is kept for it."""
        for target, text in zip(values, self._texts(values.values(), later), strict=True):
            self.statement(f"{target} {operator} {text.signed()}")

    def define(self, values: Mapping[Node, Node], later: Iterable[Node] = ()) -> None:
        """Assigns variables in turn. Each then stands for its formula, until either changes."""
        formulas = [*values.values(), *later]
        for k, (variable, value) in enumerate(values.items()):
            name, root = self.names(variable), self._lower(value)
            unsigned = root.args[0] if root.op == "negative" else root
            code = self._texts([value], formulas[k + 1 :], defined=unsigned)[0].signed()
            if code != name:
                self.statement(f"{name} = {code}")
            worth_it = unsigned.has(Kind.MOVE) or len(code) > _LONGEST_REPEATED
            if worth_it and unsigned.args and variable not in postorder([root]):
                self._known.setdefault(unsigned, Text(name, negative=unsigned is not root))

    def write(self, *values: Node) -> list[str]:
        """The code for each value, once what they share has been computed."""
        return [text.signed() for text in self._texts(values, ())]

    def returns(self, *values: Node) -> None:
        self.statement(f"return {', '.join(self.write(*values))}")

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

    def _forget(self, is_stale: Callable[[Node, Text], bool]) -> None:
        known = self._known.items()
        self._known = {k: text for k, text in known if not (k.args and is_stale(k, text))}

    def _overwrite(self, name: str) -> None:
        """Forgets what this name held, and all that was computed from it."""
        if name.isidentifier() and name[0] != "_":
            variable = self._variables.get(name)
            holds: Fold[bool] = Fold(lambda node, args: node is variable or any(args))
            self._forget(lambda node, text: text.code == name or bool(variable and holds(node)))

    def _stored(self, text: Text) -> Text:
        name = f"_{next(self._temporaries)}"
        self.statement(f"{name} = {text.code}")
        return Text(name, negative=text.negative)

    def _texts(
        self, values: Iterable[Node], later: Iterable[Node], defined: Node | None = None
    ) -> list[Text]:
        """`defined` is the formula that is about to get a name of its own."""
        roots, known = [*map(self._lower, values)], self._known
        wanted = [*roots, *map(self._lower, later)]
        parts = (node.args for node in postorder(wanted, known) if node.op != "negative")
        used = (arg for args in (wanted, *parts) for arg in args)
        uses = Counter(arg.args[0] if arg.op == "negative" else arg for arg in used)
        texts = dict(known)
        for node in list(postorder(roots, known)):
            text = self._text(node, [texts[arg] for arg in node.args])
            repeated = defined and (node is defined or _is_trivial(node, text))
            if node.args and node.op != "negative" and uses[node] > 1 and not repeated:
                text = known[node] = self._stored(text)
            texts[node] = text
        return [texts[root] for root in roots]

    def _text(self, node: Node, args: list[Text]) -> Text:
        if node.op == "var":
            if self._sources.get(node.data[0]) or (node.has(Kind.TIME) and node.data[1]):
                self._loaded.add(node)
            self._variables[self.names(node)] = node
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
