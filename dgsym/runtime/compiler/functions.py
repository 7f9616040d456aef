"""Functions that are compiled for the types of each call, and merged into their callers.

numba's own would each be optimised and turned into machine code, and again within every caller.
These stay as LLVM's intermediate form until a whole entry point is put together.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from inspect import CO_VARARGS
from operator import attrgetter
from types import ModuleType
from typing import Any

import numba
from numba import types
from numba.extending import lower_builtin

RUNTIME = "as imported"  # in a module, a hash of the runtime's text

_INTERNALS = """
    core.compiler.compile_extra core.compiler_lock.global_compiler_lock core.registry.cpu_target
    core.codegen.JITCodeLibrary._optimize_final_module core.typing.templates.AttributeTemplate
    core.codegen.JITCodeLibrary._finalize_final_module core.imputils.lower_setattr_generic
    types.Function.get_call_type
""".split()


def shared_by_modules(name: str, make: Callable[[], Any]) -> Any:
    """One for all modules of this runtime. numba slows down with each copy that it is taught."""
    home = sys.modules.setdefault("dgsym_runtimes", ModuleType("dgsym_runtimes"))
    made = vars(home).setdefault(RUNTIME, {})
    return made[name] if name in made else made.setdefault(name, make())


def shared_type(kind: Any) -> Any:
    return shared_by_modules(kind.__name__, lambda: kind)


def numba_target() -> Any:
    """numba's contexts for the processor, or an error that says why there can be no compiling."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but a stepper exists only as machine code. Unset it."
        )
    for name in _INTERNALS:
        try:
            attrgetter(name)(numba)
        except AttributeError:
            raise RuntimeError(
                f"numba {numba.__version__} lacks numba.{name}, which this stepper uses. Install "
                "numba 0.68, or generate the stepper again with a newer dgsym."
            ) from None
    return numba.core.registry.cpu_target


@cache
def _unfinished_library() -> Any:
    class Unfinished(numba.core.codegen.JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    return Unfinished


def new_library(name: str) -> Any:
    return _unfinished_library()(numba_target().target_context.codegen(), name)


@contextmanager
def remembering_calls() -> Iterator[None]:
    """numba types each `*` anew, by trying all that it can mean. That is a third of its time.

    The caller holds the compiler's lock, so no one else's code is typed meanwhile.
    """
    kind, known = types.Function, shared_by_modules("calls", dict)
    resolve, inherited = kind.get_call_type, "get_call_type" not in vars(kind)

    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, args, keywords)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, context, args, keywords)
        return known[key]

    kind.get_call_type = remembered
    try:
        yield
    finally:
        if inherited:
            del kind.get_call_type
        else:
            kind.get_call_type = resolve


class Function:
    """For compiled code to call."""

    def __init__(self, source: Callable[..., Any], inline: bool = True):
        self.source, self.inline, self.__name__ = source, inline, source.__name__
        self._results: dict[tuple[Any, ...], Any] = {}

    def compiled_for(self, kinds: tuple[Any, ...]) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        if self.source.__code__.co_flags & CO_VARARGS:
            named = self.source.__code__.co_argcount
            kinds = (*kinds[:named], types.StarArgTuple.from_types(kinds[named:]))
        if kinds not in self._results:
            target, flags = numba_target(), numba.core.compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.no_rewrites, flags.forceinline, flags.error_model = True, self.inline, "numpy"
            # Full fastmath would drop the NaN checks and undo the compensated sums.
            flags.fastmath = {"contract"}
            self._results[kinds] = numba.core.compiler.compile_extra(
                target.typing_context,
                target.target_context,
                *(self.source, kinds, None, flags, {}, new_library(self.__name__)),
            )
        return self._results[kinds]

    def result_type(self, kinds: tuple[Any, ...]) -> Any:
        return types.unliteral(self.compiled_for(kinds).signature.return_type)

    def call(self, context: Any, builder: Any, kinds: tuple[Any, ...], values: Any) -> Any:
        """Emits a call. Nothing here raises, so the status is not looked at."""
        result, values = self.compiled_for(kinds), [*values]
        if self.source.__code__.co_flags & CO_VARARGS:
            named = self.source.__code__.co_argcount
            values[named:] = [
                context.make_tuple(builder, result.signature.args[-1], values[named:])
            ]
        context.add_linking_libs([result.library])
        return context.call_internal_no_propagate(builder, result.fndesc, result.signature, values)[
            1
        ]

    @cached_property
    def _numba_type_(self) -> Any:
        function = self

        class Template(numba.core.typing.templates.AbstractTemplate):
            key = function

            def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
                return function.result_type(kinds)(*map(types.unliteral, kinds))

        @lower_builtin(self, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return self.call(context, builder, signature.args, values)

        return types.Function(Template)


def inlined(source: Callable[..., Any]) -> Any:
    """Merged into its callers, so that small vectors stay in registers."""
    return Function(source)


def compiled(source: Callable[..., Any]) -> Any:
    """Merged only where LLVM sees a gain."""
    return Function(source, inline=False)
