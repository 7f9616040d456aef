"""The text of a stepper module: printed functions and the runtime, laid out by the template."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import jinja2

from dgsym.codegen.bundle import bundle, names_in
from dgsym.codegen.common import constants_of, keeps_digits, keeps_sign, method_tables
from dgsym.codegen.files import MARK
from dgsym.codegen.layout import Layout
from dgsym.codegen.literals import definition, docstring
from dgsym.codegen.names import Names
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled.model import unrolled_layout
from dgsym.runtime import model
from dgsym.schemes.derivation import Derivation
from dgsym.system.rewrite.overflow import without_overflow

# The runtime's files, in an order in which they can be executed.
RUNTIME = """
    compilation results packs pack_math columns elementary general_slopes slopes pivots dense_lu
    sparse_lu one_stage stages run stack heap control looped long_sums no_long_sums looped_one_stage
    looped_stages newton march kernels arguments driver lanes no_lanes batch api
""".split()
# Of these, a module has those that its layout and its scheme ask for.
_PARTICULAR = """
    dense_lu sparse_lu one_stage stages stack heap looped long_sums no_long_sums looped_one_stage
    looped_stages lanes no_lanes
""".split()
PUBLIC = """
    ORDER PARAMS STATES BatchSolution Solution StepError discrete_gradient lyapunov rhs solve
    solve_batch step step_kernel
""".split()
_MOST_STATES_AT_TOP = 64
_USAGE = """\
Call solve(t_span, y0), solve_batch(t_span, y0) or step(y, h); help() on each tells more.
The system's own formulas come first in this file, and the solver follows them."""


def render(derivation: Derivation, summary: str, rise_advice: str) -> str:
    """The same bytes for the same derivation."""
    scheme, constants = derivation.scheme, constants_of(derivation, rise_advice)
    system = without_overflow(scheme.system)  # after the constants: its kinks are not V's own
    if system is not scheme.system:
        derivation = replace(derivation, scheme=replace(scheme, system=system))
    printer = Printer(Names(system.symbols, _reserved_names()))
    layout = _layout(derivation, printer)
    functions = [
        *layout.functions,
        *(test(derivation, printer) for test in (keeps_sign, keeps_digits)),
    ]

    constants |= layout.constants
    ending = [*method_tables(derivation, printer), *printer.definitions, *layout.ending]
    if system.n > _MOST_STATES_AT_TOP:
        ending.append(definition("STATES", constants.pop("STATES")))
    header = [definition("__all__", PUBLIC), *(definition(*item) for item in constants.items())]
    own = [*layout.runtime, "stages" if scheme.stages > 1 else "one_stage"]
    files = [file for file in RUNTIME if file in own or file not in _PARTICULAR]
    parts = {
        "mark": MARK,
        "docstring": docstring(f"{summary}\n\n{_USAGE}"),
        "header": header,
        "functions": functions,
        "runtime": bundle(files, [*header, *functions, *ending], PUBLIC),
        "ending": ending,
    }
    fingerprint = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
    return _template().render(parts, fingerprint=fingerprint)


def _layout(derivation: Derivation, printer: Printer) -> Layout:
    if not derivation.scheme.looped:
        return unrolled_layout(derivation, printer)
    from dgsym.codegen.looped.model import looped_layout  # a small system need not wait for it

    return looped_layout(derivation, printer)


@cache
def _reserved_names() -> frozenset[str]:
    return frozenset({*names_in(RUNTIME), *model.__annotations__})


def _statements(texts: Iterable[str]) -> str:
    """Top-level statements, spaced as a formatter would."""
    joined, after_block = "", False
    for text in texts:
        is_block = any(line.startswith(("def ", "class ")) for line in text.split("\n"))
        joined += ("\n\n\n" if is_block or after_block else "\n") + text
        after_block = is_block
    return joined.lstrip("\n")


@cache
def _template() -> jinja2.Template:
    package = Path(__file__).parents[1]
    folders = [package / "templates", package.parent / "templates"]  # in a wheel; in a checkout
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["statements"] = _statements
    return environment.get_template("stepper.py.jinja")
