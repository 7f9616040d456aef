"""All that dgsym takes from numba and llvmlite beyond `numba.extending` and `numba.types`.

numba may change these in any version. So they are used only here, and checked before compiling.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from operator import attrgetter, gt, lt
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
from numba import types
from numba.extending import lower_builtin

TESTED_NUMBA = "0.68"  # the newest; pyproject.toml allows no later one

# By owner: what this file calls or replaces, and the helpers with which other files emit code.
_INTERNALS = {
    "core": """bytecode.ByteCode bytecode.FunctionIdentity.from_function compiler.Flags
        compiler._make_subtarget fastmathpass.rewrite_module imputils.lower_setattr_generic
        funcdesc.PythonFunctionDescriptor.from_specialized_function interpreter.Interpreter
        ir.Global ir_utils.build_definitions lowering.Lower runtime.rtsys.initialize
        ssa.reconstruct_ssa targetconfig.ConfigStack typed_passes.type_inference_stage
        typed_passes.PreLowerStripPhis._strip_phi_nodes typeconv.Conversion.safe
        types.Function.get_call_type event.trigger_event base._has_loc
        interpreter.peep_hole_delete_with_exit""",
    "misc.appdirs": "user_cache_dir",
    "core.typing.templates": "AbstractTemplate AttributeTemplate infer_getattr",
    "core.codegen.JITCodeLibrary": """_optimize_functions _get_module_for_linking _finalized
        add_ir_module add_linking_library finalize""",
    "core.codegen.ll": """ObjectFileRef.from_data add_symbol llvm_version_info parse_assembly
        parse_bitcode create_pass_builder create_pipeline_tuning_options""",
    "core.cgutils": """alloca_once alloca_once_value bool_t for_range get_or_insert_function
        global_constant int8_t int32_t intp_t is_not_null is_null make_anonymous_struct memset
        pack_array raw_memcpy true_bit unpack_tuple voidptr_t""",
    "core.pythonapi.PythonAPI": """call_function_objargs decref err_occurred err_set_string
        float_as_double float_from_double gil_ensure gil_release restore_thread save_thread""",
    "core.registry.cpu_target.typing_context": "refresh resolve_value_type unify_types",
    "core.registry.cpu_target.target_context": """add_dynamic_addr add_linking_libs cast codegen
        call_internal_no_propagate create_module get_dummy_value get_function get_python_api
        get_value_type make_array make_tuple push_code_library refresh typing_context
        call_conv call_conv.return_exc fndesc insert_const_string install_registry
        load_additional_registries get_abi_sizeof mangler post_lowering subtarget _registries""",
}
_GENERATOR_INTERNALS = """magic_tuple _check_llvm_bugs _tm.emit_object _engine._ee.add_object_file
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
def _replaced(kind: Any, name: str, method: Any) -> Iterator[None]:
    own = vars(kind).get(name)
    setattr(kind, name, method)
    try:
        yield
    finally:
        if own:
            setattr(kind, name, own)
        else:
            delattr(kind, name)


def _load_scalars(context: Any) -> None:
    """numba would also load what it has of numpy, text and containers, and SciPy with that."""
    for name in "builtins", "iterators", "numbers", "rangeobj", "tupleobj":
        import_module(f"numba.cpython.{name}")
    import_module("numba.np.arrayobj")  # for constant tables
    # Intrinsics go into whichever registry came first, so those already known are read again.
    for registry in [*context._registries, import_module("numba.cpython.mathimpl").registry]:
        context.install_registry(registry)
    numba.core.runtime.rtsys.initialize(context)


@contextmanager
def scalar_code(known: dict[Any, Any]) -> Iterator[Any]:
    """numba's context for lowering, while it compiles code that makes no arrays.

    numba types each `*` anew, by trying all that it can mean. That is a third of its time, so the
    results are kept in `known`. Under the lock, no one else's code is compiled meanwhile.
    """
    resolve, context = types.Function.get_call_type, target_context()

    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, args, keywords)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, context, args, keywords)
        return known[key]

    # It also inspects a signature for each operation, and searches each function for `with`.
    with (
        COMPILER_LOCK,
        _replaced(numba.core.base, "_has_loc", cache(numba.core.base._has_loc)),
        _replaced(numba.core.interpreter, "peep_hole_delete_with_exit", lambda code: code),
        _replaced(types.Function, "get_call_type", remembered),
        _replaced(type(context), "load_additional_registries", _load_scalars),
    ):
        context.refresh()
        yield context


@cache
def _unfinished_library() -> Any:
    class Unfinished(numba.core.codegen.JITCodeLibrary):
        _finalized: bool

        def add_linking_library(self, library: Any) -> None:
            self._linking_libraries.append(library)

        def finalize(self) -> None:
            """Links all that it calls, once. numba would link each callee at every level."""
            self._codegen._check_llvm_bugs()
            waiting, seen = [*self._linking_libraries], set()
            while waiting:
                if (callee := waiting.pop()) not in seen:
                    seen.add(callee)
                    is_bare = isinstance(callee, Unfinished) and not callee._finalized
                    module = module_in(callee) if is_bare else callee._get_module_for_linking()
                    module_in(self).link_in(module, preserve=True)
                    waiting += callee._linking_libraries if is_bare else ()
            self._finalized = True

        def _optimize_functions(self, module: Any) -> None:
            pass

    return Unfinished


def new_library(name: str) -> Any:
    """One that neither optimises its code nor makes machine code of it."""
    return _unfinished_library()(_generator(), name)


def module_in(library: Any) -> Any:
    return _internal("_final_module", library)


class Compiled(NamedTuple):
    signature: Any
    fndesc: Any
    library: Any


def _builtin(name: str, result_type: Callable[..., Any], beats: Any = None) -> Any:
    """Casts its arguments to one type, and gives the first of them that no later one beats."""
    key = name, object()

    @lower_builtin(key, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best, kind = values[0], signature.return_type
        for value in values[1:]:
            test = context.get_function(beats, types.boolean(kind, kind))(builder, (value, best))
            best = builder.select(test, value, best)
        return best

    def signature_for(template: Any, kinds: Any) -> Any:
        kind = result_type(*map(types.unliteral, kinds))
        is_scalar = isinstance(kind, types.Number | types.Boolean)
        return kind(*[kind] * len(kinds)) if is_scalar else None

    return types.Function(call_template(key, signature_for))


@cache
def _builtins() -> dict[str, Any]:
    """numba would compile its own for each type of argument, through its whole pipeline."""
    common = typing_context().unify_types
    kinds = {
        "min": _builtin("min", common, lt),
        "max": _builtin("max", common, gt),
        "int": _builtin("int", lambda x: x if x in types.integer_domain else types.intp),
    }
    return {name: SimpleNamespace(_numba_type_=kind) for name, kind in kinds.items()}


@cache
def _size_of(kind: Any) -> int:
    """numba asks for each variable, and LLVM parses a module for each answer."""
    return target_context().get_abi_sizeof(kind)


def _flags(inline: bool) -> Any:
    flags = numba.core.compiler.Flags()
    # Full fastmath would drop the NaN checks and undo the compensated sums.
    options = {"forceinline": inline, "error_model": "numpy", "fastmath": {"contract"}}
    for name, value in options.items():
        _internal(name, flags)  # setting one that has gone would pass in silence
        setattr(flags, name, value)
    return flags


def compile_function(source: Callable[..., Any], kinds: tuple[Any, ...], inline: bool) -> Compiled:
    """For these types of arguments, in a library of `new_library`.

    It takes only the stages that scalar code needs. The rest of numba's pipeline, which is for
    closures, arrays and reference counts, would take as long again.
    """
    core, flags, library = numba.core, _flags(inline), new_library(source.__name__)
    context = core.compiler._make_subtarget(target_context(), flags).subtarget(
        post_lowering=lambda module, _: core.fastmathpass.rewrite_module(module, flags.fastmath),
        get_abi_sizeof=_size_of,
    )
    name = core.bytecode.FunctionIdentity.from_function(source)
    code = core.interpreter.Interpreter(name).interpret(core.bytecode.ByteCode(name))
    for statement in (each for block in code.blocks.values() for each in block.body):
        read = getattr(statement, "value", None)
        if isinstance(read, core.ir.Global) and read.name in _builtins():
            read.value = _builtins()[read.name]
    code = core.ssa.reconstruct_ssa(code)
    code._definitions = core.ir_utils.build_definitions(code.blocks)
    label = dict.fromkeys(("name", "qualname"), source.__qualname__)
    with (
        core.event.trigger_event("numba:run_pass", data=label),  # for those who watch numba
        core.targetconfig.ConfigStack().enter(flags),
        context.push_code_library(library),
    ):
        typed = core.typed_passes.type_inference_stage(typing_context(), context, code, kinds, None)
        code = core.typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
        context.refresh()
        fndesc = core.funcdesc.PythonFunctionDescriptor.from_specialized_function(
            code, *typed[:3], mangler=context.mangler, inline=inline, noalias=False, abi_tags=()
        )
        core.lowering.Lower(context, library, fndesc, code, metadata={}).lower()
    return Compiled(typed.return_type(*kinds), fndesc, library)


def optimise(library: Any) -> None:
    """LLVM's usual passes, once. numba runs others first, for its reference counts."""
    options = llvm.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(_generator()._tm, options)
    passes.getModulePassManager().run(module_in(library), passes)


def object_code(library: Any) -> bytes:
    return _generator()._tm.emit_object(module_in(library))


def load_object_code(code: bytes, name: str) -> int:
    """The address of its function of this name. The code stays as long as the process."""
    engine = _generator()._engine._ee
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(name)
