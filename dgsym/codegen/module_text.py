"""Lays out a printed system as a module: with the solver in it, or importing the solver."""

from __future__ import annotations

import hashlib
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from dgsym.codegen.body import LINE_LENGTH
from dgsym.codegen.bundle import Bundle, bundle, direct_needs, runtime_hash, whole_runtime
from dgsym.codegen.files import MARK
from dgsym.codegen.literals import docstring

# The lines around the solver. Later versions look for them in users' modules, so they never change.
_STARTS, _ENDS = "# The solver starts here.", "# The solver ends here."
_USAGE = "Call solve(t_span, y0), solve_batch(t_span, y0) or step(y, h); help() on each tells more."
_ORDER = "The system's own formulas come first. The solver follows, and is the same for all."


@dataclass(frozen=True)
class PrintedSystem:
    """A module's own top-level statements."""

    summary: str
    header: list[str]
    functions: list[str]
    ending: list[str]
    exported: list[str]

    def standalone(self) -> str:
        needed = bundle([*self.header, *self.functions, *self.ending], self.exported)
        usage, solver = f"{_USAGE}\n{_ORDER}", _solver(needed)
        return self._filled("stepper", usage, imports=needed.imports, solver=solver)

    def with_shared_runtime(self) -> str:
        """The module that imports the solver from the file of `runtime_source`."""
        imports, taken = direct_needs([*self.header, *self.functions, *self.ending], self.exported)
        solver = {"runtime": runtime_name(), "solver_starts": _STARTS, "solver_ends": _ENDS}
        template = "stepper_with_shared_runtime"
        return self._filled(template, _USAGE, imports=imports, taken=taken, **solver)

    def _filled(self, template: str, usage: str, **parts: Any) -> str:
        parts |= {"header": self.header, "functions": self.functions, "ending": self.ending}
        parts["docstring"] = docstring(f"{self.summary}\n\n{usage}")
        fingerprint = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
        return template_named(template).render(parts, mark=MARK, fingerprint=fingerprint)


def runtime_name(runtime: str | None = None) -> str:
    """Of the shared file of the runtime with this hash, by default today's."""
    return f"_dgsym_runtime_{runtime or runtime_hash()}"


@cache
def runtime_source() -> str:
    """A module with all of the solver, and no system."""
    whole = whole_runtime()
    parts = {"imports": whole.imports, "runtime_hash": runtime_hash(), "solver": _solver(whole)}
    return template_named("runtime").render(parts, mark=MARK)


def _solver(needed: Bundle) -> str:
    text = template_named("solver").render(sections=needed.sections) + "\n"
    return f"{_STARTS}{text}\n{_ENDS}{_checksum(text)}"


def _checksum(solver: str) -> str:
    text = f"{runtime_hash()}{solver}".encode()
    return f" Its checksum is {hashlib.sha256(text).hexdigest()[:16]}."


def without_solver(source: str) -> str | None:
    """With blank lines for the solver; or None, unless that is today's solver and is unedited."""
    before, _, rest = source.rpartition(f"\n{_STARTS}")
    solver, _, after = rest.partition(f"\n{_ENDS}")
    if not after.startswith(_checksum(solver)):
        return None
    return before + "\n" * (solver.count("\n") + 2) + _ENDS + after


def with_solver(source: str, runtime: str) -> str:
    """A module that imports its solver, made to stand alone with the text of the shared file."""
    before, _, rest = source.rpartition(f"\n{_STARTS}")
    return f"{before}\n{runtime}" + rest.partition(f"\n{_ENDS}")[2]


def _statements(texts: Iterable[str]) -> str:
    """Top-level statements, spaced as a formatter would."""
    joined, after_block = [], False
    for text in texts:
        is_block = any(line.startswith(("def ", "class ")) for line in text.split("\n"))
        joined += ["\n\n\n" if is_block or after_block else "\n", text]
        after_block = is_block
    return "".join(joined[1:])


def _comment_lines(text: str) -> list[str]:
    """A docstring's, with each paragraph filled again if "# " would make a line too long."""
    width = LINE_LENGTH - len("# ")
    paragraphs = (
        part if max(map(len, part.split("\n"))) <= width else textwrap.fill(part, width)
        for part in text.split("\n\n")
    )
    return "\n\n".join(paragraphs).split("\n")


def template_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return (package if (package / "templates").is_dir() else package.parent) / "templates"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(template_folder()),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"statements": _statements, "comment_lines": _comment_lines}
    return environment


def template_named(name: str) -> jinja2.Template:
    return _environment().get_template(f"{name}.py.jinja")
