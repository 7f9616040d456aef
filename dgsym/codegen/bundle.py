"""Copies into a module the definitions of `dgsym.runtime` that it needs, and no others."""

from __future__ import annotations

import ast
import builtins
import pickle
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path

from dgsym.codegen.body import LINE_LENGTH
from dgsym.runtime.compiler.store import digest, stored

_RUNTIME = Path(__file__).parents[1] / "runtime"


@dataclass(frozen=True, eq=False)
class Definition:
    text: str
    names: frozenset[str]
    needs: frozenset[str]


@dataclass(frozen=True)
class Section:
    """One file of the runtime."""

    title: str
    definitions: tuple[Definition, ...]
    # Each name that it imports from outside dgsym: the module, and what is taken from it.
    imports: dict[str, tuple[str, str]]
    # The files of the runtime that it imports.
    after: tuple[str, ...]


def _global_reads(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_referenced() and symbol.is_global():
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_reads(child)


def _bound(node: ast.AST, comprehensions: bool) -> Iterator[str]:
    """The names that top-level code defines; with `comprehensions`, their variables too."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif comprehensions or not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _bound(child, comprehensions)


def analysed(text: str) -> Definition:
    """The same on every Python, though their symbol tables differ."""
    table = symtable.symtable(text, "<stepper>", "exec")
    names = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned()}
    needs = {name for name in _global_reads(table) if not name.startswith("__")}
    if len(names) > 1:  # from Python 3.12 on, these include the variables of comprehensions
        tree = ast.parse(text)
        names = set(_bound(tree, False))
        needs -= set(_bound(tree, True)) - names
    return Definition(text, frozenset(names), frozenset(needs))


def _in_annotations(statement: ast.AST) -> set[str]:
    """From Python 3.14 on, the symbol table leaves out those of local variables."""
    if sys.version_info < (3, 14):
        return set()
    parts = (node.annotation for node in ast.walk(statement) if isinstance(node, ast.AnnAssign))
    return {node.id for part in parts for node in ast.walk(part) if isinstance(node, ast.Name)}


def _section(source: str) -> Section:
    tree, lines = ast.parse(source), source.split("\n")
    definitions, imports, after = [], {}, []
    for before, statement in zip(tree.body, tree.body[1:], strict=False):
        if isinstance(statement, ast.Import):
            for alias in statement.names:
                imports[alias.asname or alias.name] = ast.unparse(alias), ""
        elif not isinstance(statement, ast.ImportFrom):
            text = "\n".join(lines[before.end_lineno : statement.end_lineno])
            found = analysed(text.strip("\n"))
            definitions.append(replace(found, needs=found.needs | _in_annotations(statement)))
        elif (module := statement.module or "").partition(".")[0] != "dgsym":
            imports |= {alias.name: (module, alias.name) for alias in statement.names}
        else:
            after.append(module.removeprefix("dgsym.runtime."))
    return Section(ast.get_docstring(tree) or "", tuple(definitions), imports, tuple(after))


@cache
def _sources() -> dict[str, str]:
    paths = sorted(path for path in _RUNTIME.rglob("*.py") if path.stem != "__init__")
    names = (".".join(path.relative_to(_RUNTIME).with_suffix("").parts) for path in paths)
    return {name: path.read_text("utf-8") for name, path in zip(names, paths, strict=True)}


@cache
def sections() -> dict[str, Section]:
    """By file, each after those that it imports."""

    def parsed() -> bytes:  # which takes longer than all else in a warm start
        return pickle.dumps({name: _section(text) for name, text in _sources().items()})

    key = digest(_sources(), Path(__file__).read_bytes(), sys.version)
    found, ordered = pickle.loads(stored(key, parsed)), {}

    def visit(name: str) -> None:
        for before in (other for other in found[name].after if other not in ordered):
            visit(before)
        ordered[name] = found[name]

    for name in sorted(found, key=lambda name: name.startswith("front")):
        visit(name)
    return ordered


@cache
def runtime_hash() -> str:
    return digest(_sources())[:16]


def runtime_names() -> set[str]:
    """Every global name that the runtime can bring into a module."""
    parts = sections().values()
    defined = {name for part in parts for item in part.definitions for name in item.names}
    return defined.union(*(part.imports for part in parts))


def slots_of(part: str) -> set[str]:
    """Those that a set of the runtime's functions fills."""
    files = sections().items()
    (file,) = (file for file, s in files if any(part in d.names for d in s.definitions))
    return set(getattr(import_module(f"dgsym.runtime.{file}"), part))


@dataclass(frozen=True)
class Bundle:
    imports: str
    # By file: the title, and the definitions that are needed.
    sections: dict[str, tuple[str, list[str]]]


def bundle(printed: Iterable[str], exported: Iterable[str]) -> Bundle:
    """What the `printed` code and the `exported` names need. A printed definition wins a clash."""
    own, files = [*map(analysed, printed)], sections()
    providers = {name: d for file in files for d in files[file].definitions for name in d.names}
    providers |= {name: definition for definition in own for name in definition.names}
    needed, waiting = set(), [*exported, *(name for item in own for name in item.needs)]
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting.extend(providers[name].needs if name in providers else ())
    kept = {providers[name] for name in needed if name in providers}
    texts_by_file = {
        file: (files[file].title, texts)
        for file in files
        if (texts := [item.text for item in files[file].definitions if item in kept])
    }
    known = _outside_imports()
    if undefined := needed - providers.keys() - known.keys() - vars(builtins).keys():
        raise AssertionError(f"Nothing in the module defines {', '.join(sorted(undefined))}.")
    return Bundle(_import_block({known[name] for name in needed if name in known}), texts_by_file)


def whole_runtime() -> Bundle:
    """Every definition but `RUNTIME`, which each module states for itself."""
    parts = sections().values()
    return bundle(["RUNTIME = None"], (n for p in parts for d in p.definitions for n in d.names))


def direct_needs(printed: Iterable[str], exported: Iterable[str]) -> tuple[str, list[str]]:
    """The imports that the `printed` code itself needs, and the names it takes from the runtime."""
    own, known = [*map(analysed, printed)], _outside_imports()
    needed = set(exported).union(*(item.needs for item in own))
    needed = needed.difference(*(item.names for item in own))
    taken = needed & runtime_names() - known.keys()
    imports = _import_block({known[name] for name in needed if name in known})
    return imports, sorted(taken, key=_import_order)


def _outside_imports() -> dict[str, tuple[str, str]]:
    return {name: place for part in sections().values() for name, place in part.imports.items()}


def _import_order(name: str) -> tuple[bool, bool, str]:
    """Constants, then classes, then the rest."""
    return not name.isupper(), not name[:1].isupper(), name.lower()


def _import_block(imports: set[tuple[str, str]]) -> str:
    """In the order that isort gives."""
    taken = defaultdict(list)
    for module, name in imports:
        taken[bool(name), module].append(name)
    groups: dict[bool, list[str]] = {True: [], False: []}
    for (is_from, module), names in sorted(taken.items()):
        names.sort(key=_import_order)
        line = f"from {module} import {', '.join(names)}" if is_from else f"import {module}"
        if len(line) > LINE_LENGTH:
            line = f"from {module} import (\n" + "".join(f"    {name},\n" for name in names) + ")"
        groups[module.partition(".")[0] in sys.stdlib_module_names].append(line)
    return "\n\n".join("\n".join(group) for group in groups.values() if group)
