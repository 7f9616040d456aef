"""Functions that are compiled for the types of each call, and merged into their callers.

numba's own would each be optimised and turned into machine code, and again within every caller.
These stay as LLVM's intermediate form until a whole entry point is put together.
"""

import sys
import weakref
from collections.abc import Callable
from functools import cached_property
from inspect import CO_VARARGS
from types import ModuleType
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin

from dgsym.runtime.compiler.internals import call_template, compile_function, typing_context

RUNTIME = "as imported"  # in a module, a hash of the runtime's text


def shared_by_modules(name: str, make: Callable[[], Any]) -> Any:
    """One for all modules of this runtime. numba slows down with each copy that it is taught."""
    home = sys.modules.setdefault("dgsym_runtimes", ModuleType("dgsym_runtimes"))
    made = vars(home).setdefault(RUNTIME, {})
    return made[name] if name in made else made.setdefault(name, make())


def shared_type(kind: Any) -> Any:
    return shared_by_modules(kind.__name__, lambda: kind)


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
            self._results[kinds] = compile_function(self.source, kinds, self.inline)
        return self._results[kinds]

    def result_type(self, kinds: tuple[Any, ...]) -> Any:
        return types.unliteral(self.compiled_for(kinds).signature.return_type)

    def call(self, context: Any, builder: Any, kinds: tuple[Any, ...], values: Any) -> Any:
        """Emits a call. Nothing here raises, so the status is not looked at."""
        result, values = self.compiled_for(kinds), [*values]
        if self.source.__code__.co_flags & CO_VARARGS:
            named = self.source.__code__.co_argcount
            rest = context.make_tuple(builder, result.signature.args[-1], values[named:])
            values[named:] = [rest]
        context.add_linking_libs([result.library])
        emit = context.call_internal_no_propagate
        return emit(builder, result.fndesc, result.signature, values)[1]

    @cached_property
    def _numba_type_(self) -> Any:
        # numba never forgets what it is taught. It must not keep a dropped stepper's functions.
        function, key = weakref.proxy(self), (self.__name__, object())

        @lower_builtin(key, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return function.call(context, builder, signature.args, values)

        def signature_for(template: Any, kinds: tuple[Any, ...]) -> Any:
            return function.result_type(kinds)(*map(types.unliteral, kinds))

        return types.Function(call_template(key, signature_for))


class SlotFunction(Function):
    """A printed function. Only its slot calls it, so numba's large result is not kept."""

    def call(self, context: Any, builder: Any, kinds: tuple[Any, ...], values: Any) -> Any:
        value = super().call(context, builder, kinds, values)
        self._results.clear()
        return value


class _LateIntrinsic:
    def __init__(self, define: Callable[..., Any]):
        self._define = define

    @cached_property
    def _numba_type_(self) -> Any:
        registered = intrinsic(self._define)
        typing_context().refresh()
        return typing_context().resolve_value_type(registered)


def late_intrinsic(define: Callable[..., Any]) -> Any:
    """An `intrinsic` that numba learns of, and so keeps for ever, only when code calls it."""
    return _LateIntrinsic(define)


def inlined(source: Callable[..., Any]) -> Any:
    """Merged into its callers, so that small vectors stay in registers."""
    return Function(source)


def compiled(source: Callable[..., Any]) -> Any:
    """Merged only where LLVM sees a gain."""
    return Function(source, inline=False)
