"""All that dgsym takes from numba and llvmlite beyond `numba.extending` and `numba.types`.

numba may change these in any version. So they are used only here, and checked before compiling.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import attrgetter
from typing import Any

import numba
from numba import types

TESTED_NUMBA = "0.68"  # the newest; pyproject.toml allows no later one

# By owner: what this file calls or replaces, and the helpers with which other files emit code.
_INTERNALS = {
    "core": """compiler.compile_extra compiler.Flags imputils.lower_setattr_generic
        typeconv.Conversion.safe types.Function.get_call_type""",
    "misc.appdirs": "user_cache_dir",
    "core.typing.templates": "AbstractTemplate AttributeTemplate infer_getattr",
    "core.codegen.JITCodeLibrary": """_optimize_functions _optimize_final_module
        _finalize_final_module _finalized add_ir_module finalize""",
    "core.codegen.ll": """ObjectFileRef.from_data add_symbol llvm_version_info parse_assembly
        parse_bitcode""",
    "core.cgutils": """alloca_once alloca_once_value bool_t for_range get_or_insert_function
        global_constant int8_t int32_t intp_t is_not_null is_null make_anonymous_struct memset
        pack_array raw_memcpy true_bit unpack_tuple voidptr_t""",
    "core.pythonapi.PythonAPI": """call_function_objargs decref err_occurred err_set_string
        float_as_double float_from_double gil_ensure gil_release restore_thread save_thread""",
    "core.registry.cpu_target.typing_context": "refresh resolve_value_type",
    "core.registry.cpu_target.target_context": """add_dynamic_addr add_linking_libs cast codegen
        call_internal_no_propagate create_module get_dummy_value get_function get_python_api
        get_value_type make_array make_tuple push_code_library refresh typing_context
        call_conv call_conv.return_exc fndesc insert_const_string""",
}
_GENERATOR_INTERNALS = """magic_tuple _tm.emit_object _engine._ee.add_object_file
    _engine._ee.finalize_object _engine._ee.get_function_address"""


def _internal(path: str, owner: Any = numba) -> Any:
    try:
        return attrgetter(path)(owner)
    except AttributeError:
        label = "numba" if owner is numba else type(owner).__name__
        raise RuntimeError(
            f"numba {numba.__version__} lacks {label}.{path}, which this stepper uses. Install "
            f"numba {TESTED_NUMBA}, or generate the stepper again with a newer dgsym."
        ) from None


cgutils = _internal("core.cgutils")
ir = _internal("core.cgutils.ir")
llvm = _internal("core.codegen.ll")
# All that is built on first use is built under this lock, which a thread may take again.
COMPILER_LOCK = _internal("core.compiler_lock.global_compiler_lock")


def check_numba() -> None:
    """Raises an error that says why there can be no compiling, if so."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but a stepper exists only as machine code. Unset it."
        )
    with COMPILER_LOCK:
        for owner, names in _INTERNALS.items():
            for name in names.split():
                _internal(f"{owner}.{name}")
        for name in _GENERATOR_INTERNALS.split():
            _internal(name, _generator())


def typing_context() -> Any:
    return _internal("core.registry.cpu_target.typing_context")


def target_context() -> Any:
    with COMPILER_LOCK:  # numba makes it on first use, and a second one would free the first's code
        return _internal("core.registry.cpu_target.target_context")


def _generator() -> Any:
    return target_context().codegen()


def user_cache_folder() -> str:
    return _internal("misc.appdirs.user_cache_dir")("dgsym", False)


def processor() -> tuple[str, str, str]:
    """The platform, the processor's name and its features."""
    return _internal("magic_tuple", _generator())()


def safe_conversion() -> Any:
    return numba.core.typeconv.Conversion.safe


def call_template(name: Any, signature_for: Callable[[Any, Any], Any]) -> Any:
    """Types a call by `signature_for(template, argument types)`. `lower_builtin` takes the name."""

    class Template(numba.core.typing.templates.AbstractTemplate):
        key = name

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return signature_for(self, kinds)

    return Template


def register_attributes(kind: Any, type_of: Callable[[Any, str], Any], write: Any) -> None:
    """`type_of(instance, name)` types each attribute of a numba type, and `write` sets one."""
    numba.core.imputils.lower_setattr_generic(kind)(write)

    @numba.core.typing.templates.infer_getattr
    class Attributes(numba.core.typing.templates.AttributeTemplate):
        key = kind

        def generic_resolve(self, instance: Any, name: str) -> Any:
            return type_of(instance, name)


@contextmanager
def remembering_calls(known: dict[Any, Any]) -> Iterator[None]:
    """numba types each `*` anew, by trying all that it can mean. That is a third of its time.

    The caller holds the compiler's lock, so no one else's code is typed meanwhile.
    """
    kind = types.Function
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


@cache
def _unfinished_library() -> Any:
    class Unfinished(numba.core.codegen.JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            pass

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    return Unfinished


def new_library(name: str) -> Any:
    """One that neither optimises its code nor makes machine code of it."""
    return _unfinished_library()(_generator(), name)


def module_in(library: Any) -> Any:
    return _internal("_final_module", library)


def compile_function(source: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Any:
    """numba's result for these types of arguments, in a library of `new_library`."""
    flags, library = numba.core.compiler.Flags(), new_library(source.__name__)
    options = dict.fromkeys(
        "no_compile no_cpython_wrapper no_cfunc_wrapper no_rewrites".split(), True
    )
    # Full fastmath would drop the NaN checks and undo the compensated sums.
    others = {"forceinline": inline, "error_model": "numpy", "fastmath": {"contract"}}
    for name, value in (options | others).items():
        _internal(name, flags)  # setting one that has gone would pass in silence
        setattr(flags, name, value)
    contexts = typing_context(), target_context()
    return numba.core.compiler.compile_extra(*contexts, source, kinds, None, flags, {}, library)


def optimise(library: Any) -> None:
    numba.core.codegen.JITCodeLibrary._optimize_final_module(library)


def object_code(library: Any) -> bytes:
    return _generator()._tm.emit_object(module_in(library))


def load_object_code(code: bytes, name: str) -> int:
    """The address of its function of this name. The code stays as long as the process."""
    engine = _generator()._engine._ee
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(name)
