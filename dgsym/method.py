"""`derive`, and the `Method` that it returns."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy as sp

from dgsym.codegen.files import write_generated
from dgsym.codegen.module_text import PrintedSystem, runtime_name, runtime_source
from dgsym.codegen.render import render
from dgsym.errors import deep_recursion
from dgsym.formulas import Formulas
from dgsym.kinds import MethodKind, choose
from dgsym.report import text
from dgsym.report.page import LATEX, MARKDOWN
from dgsym.report.prose import Prose
from dgsym.schemes.options import read_ranks
from dgsym.schemes.scheme import Scheme
from dgsym.stepper import Stepper
from dgsym.system.input.sensitivities import read_sensitivities
from dgsym.system.mechanics.constraints import check_idle, listed_constraints
from dgsym.system.mechanics.factors import Product
from dgsym.system.mechanics.lagrangians import Lagrangian
from dgsym.system.reading import read_system


@deep_recursion()
def derive(
    f: Any,
    V: Any,
    L: Any = None,
    *,
    states: Iterable[Any] | None = None,
    params: Any = None,
    gradient: str | None = None,
    L_tilde: str | Callable[..., Any] | None = None,
    coordinate_order: Iterable[Any] | None = None,
    order: int | None = None,
    forcing: Any = None,
    time: sp.Symbol | None = None,
    stiff: bool = False,
    events: Any = None,
    constraints: Any = None,
    splitting: Any = None,
    sensitivities: Any = None,
) -> Method:
    """The discrete gradient method for y' = f = L grad V, whose steps never raise V.

    f: the right-hand side, or None for L grad V.
    V: the Lyapunov function or energy.
    L: a square matrix, a scalar for that multiple of the identity, or None to have one found.
        It may be written with `inverse`.
    states: the state variables in order. By default they are found from f = L grad V.
    params: default values by symbol or name. Every other free symbol is a parameter.
    gradient: "itoh-abe" (default), "symmetric-itoh-abe", "gonzalez" or "avf".
    L_tilde: where L is taken: "start" (default), "midpoint", "end", "predictor", or a function
        (y, z, h) -> matrix.
    coordinate_order: the states in the order in which Itoh-Abe moves them.
    order: 2, 4, ..., 16 for the collocation method of that order, in place of the three above.
    forcing, time: for y' = L grad V + forcing, with `time` the symbol for t. f is then the whole
        right-hand side. V and L may hold `time` too. An undefined u(t) that is not a state is an
        input, whose values `solve` takes.
    stiff: True for the damped collocation methods, whose `order` is 1, 3, 5 (default), 7 or 9.
    events: expressions whose zeros a run finds, or `Event`s, which can also end it or reset states.
    constraints: expressions c that must stay zero, in y' = L (grad V + C^T multipliers), where C is
        their Jacobian. f is then the free right-hand side. With these, or with an `inverse` in L,
        the method is collocation, of order 4 by default.
    splitting: a list of parts that add up to L, or "blocks" for its diagonal blocks. A step then
        takes the parts in turn, and its `order` is 2 (default), or if all are skew, 4 or 6.
    sensitivities: parameters, whole arrays of them, and states, by symbol or name. Runs then give
        the solution's derivatives by these, where a state stands for its initial value.

    Raises DerivationError for input that cannot be right.
    """
    constraints = listed_constraints(constraints)
    choices: dict[str, Any] = {"stiff": stiff, "splitting": splitting, "order": order}
    choices |= {"gradient": gradient, "L_tilde": L_tilde, "coordinate_order": coordinate_order}
    kind, options = choose(choices, bool(constraints) or isinstance(L, Product | Lagrangian))
    parts = splitting if isinstance(splitting, list | tuple) else ()
    system = read_system(
        f, V, L, states, params, forcing, time, L_tilde, events, constraints, parts
    )
    check_idle(system, options.stiff)
    scheme = Scheme(system, options, read_ranks(coordinate_order, system))
    promise = kind.derivation.guarantee_of(scheme)
    variables = read_sensitivities(sensitivities, system.symbols)
    method = Method(kind.derivation(scheme, promise, variables), kind)
    # What is past the limits is refused now, and not when it is compiled.
    method._derivation.check_limits()
    if variables:
        method.source()
    return method


@dataclass(frozen=True, eq=False, repr=False)
class Method(Formulas):
    """A derived method: its formulas in sympy, its guarantee, and the stepper that it compiles to.

    Made by `derive`. Immutable and picklable; formulas are computed when first read.
    """

    _kind: MethodKind

    @property
    def order(self) -> int:
        """The order of accuracy."""
        return self._derivation.accuracy.order

    @property
    def is_explicit(self) -> bool:
        """Whether a step needs no iteration."""
        return self._derivation.plan.explicit

    @property
    def conservative(self) -> bool:
        """Whether the steps conserve V, forcing aside."""
        return self._derivation.conservative

    def _prose(self) -> Prose:
        return text.plain_prose(self._derivation, self._kind.page.prose_class)

    @cached_property
    @deep_recursion()
    def _printed(self) -> PrintedSystem:
        advice = text.advice(self._prose())
        return render(self._derivation, self._kind.step_layout, repr(self), advice)

    @cached_property
    @deep_recursion()
    def _source(self) -> str:
        return self._printed.standalone()

    def _files(self, path: Path, shared_runtime: bool) -> dict[Path, str]:
        """The text of each file that `write` makes."""
        if not shared_runtime:
            return {path: self._source}
        runtime = path.with_name(f"{runtime_name()}.py")
        if path == runtime:
            raise FileExistsError(f"{path} is the shared solver's file. Choose another name.")
        return {runtime: runtime_source(), path: self._printed.with_shared_runtime()}

    def source(self) -> str:
        """The standalone stepper module, as text."""
        return self._source

    def write(self, path: str | os.PathLike[str], *, shared_runtime: bool = False) -> Path:
        """Writes the stepper module. Raises FileExistsError rather than replace any other file.

        With `shared_runtime`, it holds only the system, and imports the solver from a file that is
        written beside it and serves all the modules there.
        """
        write_generated(self._files(Path(path), shared_runtime))
        return Path(path)

    def compile(self) -> Stepper:
        """The stepper, loaded through the disk cache. Each function compiles on its first call."""
        return Stepper(self._source)

    @deep_recursion()
    def latex(self) -> str:
        """The derivation that a notebook shows, as a LaTeX document."""
        return self._kind.page(self, LATEX).written()

    if not TYPE_CHECKING:  # or type checkers would accept every attribute

        def __getattr__(self, name: str) -> Any:
            if name in ("solve", "solve_batch", "step"):
                raise AttributeError(
                    f"A Method has no {name}, which belongs to its stepper. Use "
                    f"method.compile().{name}(...)."
                )
            return object.__getattribute__(self, name)  # raises the usual error

    @deep_recursion()
    def __repr__(self) -> str:
        return text.summary(self._prose())

    @deep_recursion()
    def _repr_markdown_(self) -> str:
        return self._kind.page(self, MARKDOWN).written()

    def __reduce__(self) -> tuple[Any, ...]:
        # The arguments of `derive` are the one form that every later version must understand.
        scheme = self._derivation.scheme
        typed = scheme.system.typed
        arguments: dict[str, Any] = {
            "f": typed.f,
            "V": _AsWritten(typed.V, {}),
            "L": typed.inverse.given if typed.inverse else None if typed.L is None else self.L,
            "states": self.states,
            "params": {**typed.array_defaults, **self.params},
            "forcing": typed.forcing,
            "time": self.time,
            "events": typed.events,
            **self._derivation.arguments,
        }
        if typed.constraints:
            arguments["constraints"] = [_AsWritten(c, {}) for c in typed.constraints]
        if variables := self._derivation.sensitivities:
            arguments["sensitivities"] = variables
        if typed.L_tilde is not None:
            arguments["L_tilde"] = sp.ImmutableSparseMatrix(len(self.z), len(self.z), typed.L_tilde)
        if scheme.ranks != tuple(sorted(scheme.ranks)):
            arguments["coordinate_order"] = self.coordinate_order
        return _restore, (arguments, self.z, self.h)


@dataclass(frozen=True, eq=False)
class _AsWritten:
    """Unpickles as the expression. sympy would sort a long sum anew, and so change the module."""

    expr: sp.Basic
    shared: dict[int, _AsWritten]

    def __reduce__(self) -> Any:
        if not isinstance(self.expr, sp.Add | sp.Mul | sp.Pow):
            return sp.sympify, (self.expr,)
        parts = (
            self.shared.setdefault(id(arg), _AsWritten(arg, self.shared)) if arg.args else arg
            for arg in self.expr.args
        )
        return partial(self.expr.func, evaluate=False), tuple(parts)


def _restore(arguments: dict[str, Any], old_z: sp.Matrix, old_h: sp.Symbol) -> Method:
    """Saved pickles name this function, so it keeps its place and its parameters."""
    matrix = arguments.get("L_tilde")
    if isinstance(matrix, sp.MatrixBase):

        def L_tilde(y: sp.Matrix, z: sp.Matrix, h: sp.Symbol) -> sp.Matrix:
            return matrix.xreplace(dict(zip([*old_z, old_h], [*z, h], strict=True)))

        arguments = arguments | {"L_tilde": L_tilde}
    return derive(**arguments)
