"""Reads the command line, and does what it asks."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from dgsym.calculus.gradients import GRADIENTS
from dgsym.cli import outputs
from dgsym.cli.outputs import Output
from dgsym.cli.run import account, run, run_arguments
from dgsym.cli.system_file import InputError, load
from dgsym.errors import DerivationError
from dgsym.schemes.options import L_TILDES, ORDERS, STIFF_ORDERS
from dgsym.version import __version__

_NAME = "dgsym-codegen"
_FAILED, _WRONG_INPUT, _INTERRUPTED = 1, 2, 130
_FLAGS = ("gradient", "L_tilde", "order", "stiff", "splitting", "sensitivities")
_KINDS = dict(latex=outputs.is_our_latex, csv=outputs.is_our_table, plot=outputs.is_our_picture)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command with these arguments, and returns its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    args = _arguments(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return _generate(args)
    except (InputError, DerivationError, OSError) as error:
        _say(f"error: {error}")
        return _WRONG_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED


def _say(message: str) -> None:
    print(f"{_NAME}: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_WRONG_INPUT, f"{_NAME}: error: {message}. See {_NAME} --help.\n")


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        _NAME,
        description="Writes a system's discrete gradient method as a standalone numba module.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("system", type=Path, help="a Python file that defines f, V and L")
    add("-o", "--output", metavar="PATH", help="the module or its folder (./<stem>_stepper.py)")
    add("--gradient", choices=list(GRADIENTS), metavar="NAME", help="one of %(choices)s")
    add("--L-tilde", choices=L_TILDES, metavar="NAME", help="where L is taken: %(choices)s")
    orders = sorted([*ORDERS, *STIFF_ORDERS])
    add("--order", type=int, choices=orders, metavar="N", help="collocation of order %(choices)s")
    add("--stiff", action="store_true", help="the damped family, which has the odd orders")
    add("--splitting", choices=["blocks"], help="take the diagonal blocks of L in turn")
    add("--sensitivities", nargs="+", metavar="NAME", help="differentiate runs by these")
    add("--shared-runtime", action="store_true", help="put the solver in a file beside the module")
    add("--latex", type=Path, metavar="PATH", help="write the derivation as a LaTeX document")
    action = parser.add_mutually_exclusive_group().add_argument
    action(
        "--check", action="store_true", help="write nothing; exit 1 if the output is out of date"
    )
    action("--run", action="store_true", help="solve from the file's y0 over its t_span")
    add("--plot", type=Path, metavar="PATH", help="with --run: draw it as .png, .pdf or .svg")
    add("--csv", type=Path, metavar="PATH", help="with --run: write t, the states and V")
    add("--version", action="version", version=f"{_NAME} {__version__}")
    args = parser.parse_args(argv)
    if (args.plot or args.csv) and not args.run:
        parser.error(f"--{'plot' if args.plot else 'csv'} needs --run")
    if args.splitting and (args.gradient or args.L_tilde or args.stiff):
        parser.error("--splitting cannot be combined with --gradient, --L-tilde or --stiff")
    if (args.order or args.stiff) and (args.gradient or args.L_tilde):
        flag = "--order" if args.order else "--stiff"
        parser.error(f"{flag} chooses a collocation method, which has no --gradient or --L-tilde")
    if args.stiff and args.order in ORDERS:
        parser.error(f"--stiff has the orders {', '.join(map(str, STIFF_ORDERS))}")
    return args


def _module_path(args: argparse.Namespace) -> Path:
    name, given = f"{args.system.stem}_stepper.py", args.output or "."
    is_folder = given.endswith(("/", os.sep)) or Path(given).is_dir()
    return Path(given, name) if is_folder else Path(given)


def _generate(args: argparse.Namespace) -> int:
    module = _module_path(args)
    extra = {kind: Output(path, _KINDS[kind]) for kind in _KINDS if (path := getattr(args, kind))}
    paths = [args.system, module, *(output.path for output in extra.values())]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The system file and each output need a path of their own.")
    if args.plot:
        outputs.check_can_plot(args.plot)
    for output in () if args.check else extra.values():
        output.check()
    flags = {name: getattr(args, name) for name in _FLAGS}
    method, names = load(args.system, {name: value for name, value in flags.items() if value})
    if args.check:
        files = method._files(module, args.shared_runtime)
        return _check(files | ({args.latex: method.latex()} if args.latex else {}))

    arguments = run_arguments(method, names) if args.run else None
    method.write(module, shared_runtime=args.shared_runtime)
    print(f"{method!r}\n\nWrote {module}")
    if args.latex:
        extra["latex"].write(method.latex().encode())
    if arguments is None:
        return 0
    solution, failure = run(method, arguments)
    print("\n" + account(solution, method, arguments.get("h") is not None, failure is not None))
    if args.csv:
        extra["csv"].write(outputs.table(solution))
    if args.plot:
        extra["plot"].write(outputs.picture(solution, args.plot.suffix))
    if failure:
        _say(f"error: {failure}")
    return _FAILED if failure else 0


def _check(texts: dict[Path, str]) -> int:
    status = 0
    for path, text in texts.items():
        # Read as text, so that a checkout with other line endings is not out of date.
        if path.is_file() and path.read_text("utf-8-sig", "replace") == text:
            print(f"{path} is up to date.")
        else:
            state = "out of date" if path.exists() else "missing"
            _say(f"{path} is {state}. Run this command without --check to write it.")
            status = _FAILED
    return status
