"""Runs a system file, and derives the method that it describes."""

from __future__ import annotations

import codecs
import inspect
import io
import sys
import tokenize
import traceback
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any

import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.kinds import KINDS
from dgsym.lagrangian import from_lagrangian
from dgsym.method import Method, derive
from dgsym.report.text import printable
from dgsym.runtime.results import suggestion
from dgsym.schemes.options import STIFF_ORDERS
from dgsym.system.input.events import Event

_MODULE = "dgsym_system"
_OPTIONS = [name for name in inspect.signature(derive).parameters if name not in ("f", "V", "L")]
# Of a file with a Lagrangian: its arguments, and the options that may stand at its top level.
_LAGRANGIAN, _MECHANICAL = ("lagrangian", "coordinates"), ("constraints", "damping", "forces")
# These names have other uses, such as `import time`, so only a value of this type is an option.
_OPTION_TYPES = dict[str, type](gradient=str, order=Integral, time=sp.Symbol, stiff=bool)
_OPTION_TYPES["events"] = Event
# UTF-32 first, as its little-endian mark starts with that of UTF-16.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


class InputError(Exception):
    """Wrong input to the command. The message names the cause and the fix."""


def load(path: Path, flags: Mapping[str, Any]) -> tuple[Method, dict[str, Any]]:
    """The method, with `flags` overriding the file's options, and all that the file defines."""
    text = _text(path)
    with _as_module(path) as module:
        names = vars(module)
        try:
            exec(compile(text, names["__file__"], "exec", dont_inherit=True), names)
        except (Exception, SystemExit) as error:
            raise InputError(_explained(error, path, text)) from None
        mechanical = _has_lagrangian(names)
        arguments = _LAGRANGIAN if mechanical else ("f", "V", "L")
        if missing := [name for name in arguments if name not in names]:
            raise InputError(
                f"{path} does not define {' or '.join(missing)}. It needs f, V and L at its top "
                "level; either f or L may be None. Or it may define lagrangian and coordinates."
            )
        try:
            options = _options(names, flags, path, mechanical)
            make: Any = from_lagrangian if mechanical else derive
            method = make(*map(names.get, arguments), **options)
        except DerivationError as error:
            lines = _own_lines(error.__cause__, path, text) if error.__cause__ else ""
            raise InputError(f"{path}: {error}{lines}") from None
    return method, names


def _has_lagrangian(names: Mapping[str, Any]) -> bool:
    """f, V and L come first, since a file may have worked them out from its Lagrangian."""
    return "lagrangian" in names and not all(name in names for name in "fVL")


def _text(path: Path) -> str:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Give the Python file that defines f, V and L.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        raise InputError(
            f"{path} has null bytes: it is not text, or is UTF-16 without a byte-order mark. Save "
            "it as UTF-8."
        )
    try:
        # Only a declared encoding is looked for here; decoding reports bad bytes with their line.
        ascii_part = data.decode("ascii", "ignore").encode()
        encoding = encoding or tokenize.detect_encoding(io.BytesIO(ascii_part).readline)[0]
        is_utf8 = data.startswith(codecs.BOM_UTF8)
        return io.TextIOWrapper(io.BytesIO(data), "utf-8-sig" if is_utf8 else encoding).read()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{error.object[error.start]:02x} is not valid "
            f"{error.encoding.upper()}. Save the file as UTF-8."
        ) from None
    except (SyntaxError, LookupError):
        raise InputError(f"{path} declares an unknown encoding. Save it as UTF-8.") from None


@contextmanager
def _as_module(path: Path) -> Iterator[ModuleType]:
    """As in a script, modules beside the file can be imported. No bytecode is left among them."""
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    before = sys.path, sys.argv, sys.dont_write_bytecode
    sys.path, sys.argv = [str(path.resolve().parent), *sys.path], [str(path)]
    sys.dont_write_bytecode = True
    try:
        yield module
    finally:
        sys.path, sys.argv, sys.dont_write_bytecode = before
        del sys.modules[_MODULE]


def _explained(error: BaseException, path: Path, text: str) -> str:
    cause = error.msg if isinstance(error, SyntaxError) else error
    lines = _own_lines(error, path, text)
    return f"{path} failed with {type(error).__name__}: {brief(cause, 600)}{lines}"


def _own_lines(error: BaseException, path: Path, text: str) -> str:
    """The last few places, in the file and the modules beside it, that led to the error."""
    places = [(f.filename, f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, error.text))
    shown, lines, own = [], ["", *text.split("\n"), ""], path.resolve()
    for name, number, line in places:
        if Path(name) == own:
            line = lines[min(number or 0, len(lines) - 1)]
        if Path(name).parent == own.parent:
            shown.append(f"\n  {Path(name).name}, line {number}: {printable(brief(line or ''))}")
    return "".join(list(dict.fromkeys(shown))[-3:])


def _ignored(names: Mapping[str, Any], used: Collection[str]) -> Iterator[str]:
    """A notice for each top-level name that looks like a setting, but has no effect."""
    for name in (name for name in _OPTIONS if name in names and name not in used):
        is_list = name == "events" and isinstance(names[name], list | tuple)
        values = names[name] if is_list else [names[name]]
        if any(isinstance(value, _OPTION_TYPES.get(name, object)) for value in values):
            yield f"{name} is ignored unless it is in options, as in options = {{{name!r}: ...}}."
    dt = names.get("dt")
    if dt is not None and dt is not names.get("h") and not isinstance(dt, sp.Symbol):
        yield "dt is ignored. The step size of --run is named h."
    if "t_eval" in names:
        yield "t_eval is ignored, as --run keeps every step. Pass it to the module's solve."


def _options(
    names: Mapping[str, Any], flags: Mapping[str, Any], path: Path, mechanical: bool
) -> dict[str, Any]:
    given = {} if names.get("options") is None else names["options"]
    if not isinstance(given, Mapping):
        raise InputError(f"{path}: options must be a dict, such as {{'gradient': 'avf'}}.")
    known = [*dict.fromkeys([*_OPTIONS, *_MECHANICAL])] if mechanical else _OPTIONS
    for key in (key for key in given if key not in known):
        hint = suggestion(str(key), known, 0.6) or f"It takes {', '.join(known)}."
        raise InputError(f"{path}: options has {key!r}, which derive does not take. {hint}")
    at_top = ("params", *_MECHANICAL) if mechanical else ("states", "params")
    options = {name: names[name] for name in at_top if name in names}
    for name in (name for name in options if given.get(name, options[name]) is not options[name]):
        raise InputError(f"{path} gives {name} twice, once in options. Remove one.")
    for notice in _ignored(names, options.keys() | given.keys()):
        warnings.warn(f"{path}: {notice}", stacklevel=1)
    displaced = _displaced(given, flags)
    options |= {k: v for k, v in given.items() if k not in displaced} | dict(flags)
    if flags.get("order") in STIFF_ORDERS and not options.get("stiff"):
        raise InputError(f"--order {flags['order']} belongs to the damped family. Add --stiff.")
    return options


def _displaced(given: Mapping[str, Any], flags: Mapping[str, Any]) -> set[str]:
    """The file's options that the flags cannot be combined with."""
    chosen = {name: value for name, value in flags.items() if _is_choice(name, value)}
    fitting = [kind for kind in KINDS if all(kind.takes(*item) for item in chosen.items())]
    if not (chosen and fitting):
        return set()
    selected = (k for k in fitting if k.selector and given.get(k.selector) is not None)
    kind = next(selected, fitting[0])
    displaced = {k for k, v in given.items() if _is_choice(k, v) and not kind.takes(k, v)}
    if not flags.get("gradient", "itoh-abe").endswith("itoh-abe"):
        displaced.add("coordinate_order")
    return displaced


def _is_choice(name: str, value: Any) -> bool:
    """Whether some kind of method takes it."""
    return any(kind.takes(name, value) for kind in KINDS)
