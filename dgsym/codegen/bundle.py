"""Copies into a module the definitions of `dgsym.runtime` that it needs, and no others."""

from __future__ import annotations

import ast
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources

from dgsym.codegen.body import LINE_LENGTH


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


def _global_reads(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_referenced() and symbol.is_global():
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_reads(child)


def analysed(text: str) -> Definition:
    table = symtable.symtable(text, "<stepper>", "exec")
    names = frozenset(symbol.get_name() for symbol in table.get_symbols() if symbol.is_assigned())
    return Definition(text, names, frozenset(_global_reads(table)))


@cache
def section(name: str) -> Section:
    source = resources.files("dgsym.runtime").joinpath(f"{name}.py").read_text("utf-8")
    tree, lines = ast.parse(source), source.split("\n")
    definitions, imports = [], {}
    for before, statement in zip(tree.body, tree.body[1:], strict=False):
        if isinstance(statement, ast.Import):
            for alias in statement.names:
                imports[alias.asname or alias.name] = ast.unparse(alias), ""
        elif not isinstance(statement, ast.ImportFrom):
            text = "\n".join(lines[before.end_lineno : statement.end_lineno])
            definitions.append(analysed(text.strip("\n")))
        elif (module := statement.module or "").partition(".")[0] != "dgsym":
            imports |= {alias.name: (module, alias.name) for alias in statement.names}
    return Section(ast.get_docstring(tree) or "", tuple(definitions), imports)


def names_in(files: Iterable[str]) -> set[str]:
    """Every global name that these files can bring into a module."""
    sections = [*map(section, files)]
    defined = {name for part in sections for item in part.definitions for name in item.names}
    return defined.union(*(part.imports for part in sections))


@dataclass(frozen=True)
class Bundle:
    imports: str
    # By file: the title, and the definitions that are needed.
    sections: dict[str, tuple[str, list[str]]]


def bundle(files: Sequence[str], printed: Iterable[str], exported: Iterable[str]) -> Bundle:
    """What the `printed` code and the `exported` names need. A printed definition wins a clash."""
    own = [*map(analysed, printed)]
    providers = {name: d for file in files for d in section(file).definitions for name in d.names}
    providers |= {name: definition for definition in own for name in definition.names}
    needed, waiting = set(), [*exported, *(name for item in own for name in item.needs)]
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting.extend(providers[name].needs if name in providers else ())
    kept = {providers[name] for name in needed if name in providers}
    sections = {
        file: (section(file).title, texts)
        for file in files
        if (texts := [item.text for item in section(file).definitions if item in kept])
    }
    known = {name: place for file in files for name, place in section(file).imports.items()}
    return Bundle(_import_block({known[name] for name in needed if name in known}), sections)


def _import_block(imports: set[tuple[str, str]]) -> str:
    """In the order that isort gives."""
    taken = defaultdict(list)
    for module, name in imports:
        taken[bool(name), module].append(name)
    groups: dict[bool, list[str]] = {True: [], False: []}
    for (is_from, module), names in sorted(taken.items()):
        names.sort(key=lambda name: (not name.isupper(), not name[:1].isupper(), name.lower()))
        line = f"from {module} import {', '.join(names)}" if is_from else f"import {module}"
        if len(line) > LINE_LENGTH:
            line = f"from {module} import (\n" + "".join(f"    {name},\n" for name in names) + ")"
        groups[module.partition(".")[0] in sys.stdlib_module_names].append(line)
    return "\n\n".join("\n".join(group) for group in groups.values())
