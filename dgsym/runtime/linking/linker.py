"""Puts a system's functions and the runtime's together into entry points that Python can call.

numba compiles each function once per machine, to a unit of LLVM's intermediate form. For a new
system, only its printed functions go through numba.
"""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np

from dgsym.runtime.compiler.bounds import enable_bounds
from dgsym.runtime.compiler.functions import Function, shared_by_modules
from dgsym.runtime.compiler.handle import CONSTANT, HANDLE, SLOT, RunType
from dgsym.runtime.compiler.identity import identity
from dgsym.runtime.compiler.internals import (
    cgutils,
    ir,
    llvm,
    module_in,
    new_library,
    scalar_code,
    target_context,
    typing_context,
)
from dgsym.runtime.compiler.machine_code import (
    Code,
    intermediate,
    keep_only,
    machine_code,
    optimised,
)
from dgsym.runtime.compiler.scratch import REQUEST, requested_doubles, requested_length
from dgsym.runtime.compiler.store import digest
from dgsym.runtime.contracts import Column, Table
from dgsym.runtime.linking.bindings import (
    SLOT_PLACES,
    bind_inlined,
    bind_linked,
    bind_scratch,
    declared,
    defined,
    slot_place,
)
from dgsym.runtime.linking.fields import (
    array_data,
    enable_runs,
    function_type,
    slot_signature,
    word_at,
)
from dgsym.runtime.linking.layout import FIELDS, OFFSET, SLOTS, STATE_START
from dgsym.runtime.simd.columns import enable_columns
from dgsym.runtime.simd.pack_math import Lanewise, enable_packs
from dgsym.runtime.simd.packs import REGISTER

Functions = Mapping[str, Function]
# Takes the block of words, and lets other threads run meanwhile. It raises any exception that was
# set during the run, such as by a special function.
Entry = Callable[[Any], None]

ROOT = "root.1"  # the slot that an entry point calls
_ENTRY = ctypes.PYFUNCTYPE(None, ctypes.py_object)
_STAGE_FIELDS = frozenset(name for name, field in FIELDS.items() if field.kind in (Column, Table))


class Inlined(NamedTuple):
    """All that an inlined run knows at compile time."""

    constants: dict[str, Any]  # with the place of each vector
    functions: Functions
    rows: int
    members: int
    words: int  # of the workspace, up to the last vector that it uses


def _extend_numba() -> None:
    enable_bounds()
    enable_packs()
    enable_columns()
    enable_runs()


def ready_context() -> Any:
    """numba's context for lowering, once it knows packs and runs."""
    shared_by_modules("extensions", _extend_numba)
    typing_context().refresh()
    target_context().refresh()
    return target_context()


@cache
def _foundation() -> str:
    """What all code depends on besides the functions that it names."""
    fields = {name: field[:3] for name, field in FIELDS.items()}
    return digest(identity([_extend_numba, _compile_unit, Function, Lanewise])[0], fields, SLOTS)


@cache
def _binders() -> str:
    return digest(_foundation(), identity([inlined_module, _linked_module, optimised])[0])


def _signature(need: str, rows: int, members: int) -> Any:
    slot, _, own_rows = need.partition(".")
    return slot_signature(RunType(rows, members), slot, int(own_rows))


def _compile_unit(need: str, function: Function, signature: Any) -> Any:
    try:
        return _scalar_unit(need, function, signature)
    except (NotImplementedError, numba.NumbaError):  # it may need more of numba than was loaded
        ready_context()
        return _scalar_unit(need, function, signature)


def _scalar_unit(need: str, function: Function, signature: Any) -> Any:
    shared_by_modules("extensions", _extend_numba)
    library, calls = new_library(need), shared_by_modules("calls", dict)
    with scalar_code(calls) as context, context.push_code_library(library):
        module = context.create_module(need)
        builder, args = defined(module, SLOT + need, function_type(context, signature))
        given = function.result_type(signature.args)
        result = function.call(context, builder, signature.args, args)
        builder.ret(context.cast(builder, result, given, signature.return_type))
    library.add_ir_module(module)
    library.finalize()
    return keep_only(module_in(library), SLOT + need)


def _unit(need: str, function: Function, rows: int, members: int) -> tuple[str, Callable[[], Any]]:
    """Its origin, and the function that loads it. Only code that reads the tables has rows."""
    text, names = identity([function])
    signature = _signature(need, rows if names & _STAGE_FIELDS else 1, members)
    origin = digest(_foundation(), text, need, str(signature))
    return origin, partial(intermediate, origin, partial(_compile_unit, need, function, signature))


def _with_bindings(module: Any, known: Inlined | None, entry: Any) -> Any:
    """`entry(module, type)` defines the one visible function, given the types of slots."""
    context = target_context()
    shared_by_modules("extensions", _extend_numba)
    needs, bindings = declared(module, SLOT), context.create_module("bindings")

    def type_of(need: str) -> Any:
        return function_type(context, _signature(need, 1, known.members if known else 1))

    bind: Any = partial(bind_inlined, constants=known.constants) if known else bind_linked
    bind(bindings, declared(module, CONSTANT), {need: type_of(need) for need in needs})
    requests = declared(module, REQUEST)
    lengths = {r: requested_length(r, known.constants) if known else 0 for r in requests}
    bind_scratch(bindings, lengths)
    entry(bindings, type_of)
    module.link_in(llvm.parse_assembly(str(bindings)))
    return module


def stack_array(builder: Any, count: int) -> Any:
    room = cgutils.alloca_once(builder, ir.DoubleType(), count)
    room.align = 8 * REGISTER
    return room


def _define_entry(name: str, known: Inlined | None, module: Any, type_of: Any) -> None:
    """An inlined run works on a copy of its state, which nothing else can then be writing."""
    builder, (array,) = defined(module, name, ir.FunctionType(ir.VoidType(), [cgutils.intp_t]))
    words = state = builder.load(array_data(builder, array))
    start = word_at(builder, words, OFFSET["scratch_start"], cgutils.intp_t)
    free = builder.gep(words, [builder.load(start)])
    if known:
        state = stack_array(builder, known.words * known.members)

    def copy(target: Any, source: Any) -> None:
        if known and known.members == 1:
            ends = (builder.gep(block, [cgutils.intp_t(STATE_START)]) for block in (target, source))
            count = known.constants["state_end"] - STATE_START
            cgutils.raw_memcpy(builder, *ends, cgutils.intp_t(count), 8)

    python = target_context().get_python_api(builder)
    thread = python.save_thread()
    copy(state, words)
    root = ir.Function(module, type_of(ROOT), SLOT + ROOT)
    builder.call(root, [cgutils.make_anonymous_struct(builder, [words, state, free], HANDLE)])
    copy(words, state)
    python.restore_thread(thread)
    builder.ret_void()


def define_slot(name: str, need: str, module: Any, type_of: Any) -> None:
    builder, args = defined(module, name, type_of(need))
    builder.ret(builder.call(ir.Function(module, type_of(need), SLOT + need), args))


def inlined_module(root: Function, known: Inlined, entry: Any) -> Any:
    module = _unit(ROOT, root, known.rows, known.members)[1]()
    while filled := [n for n in declared(module, SLOT) if n.partition(".")[0] in known.functions]:
        for need in filled:
            function = known.functions[need.partition(".")[0]]
            module.link_in(_unit(need, function, known.rows, known.members)[1]())
    return _with_bindings(module, known, entry)


def inlined_origin(root: Function, known: Inlined) -> str:
    """It leaves out the functions whose slots `root` cannot come to name."""
    found: dict[str, Function] = {}
    while new := (identity([root, *found.values()])[1] & known.functions.keys()) - found.keys():
        found |= {slot: known.functions[slot] for slot in sorted(new)}
    texts = {slot: identity([function])[0] for slot, function in found.items()}
    own = identity([root, _define_entry])[0]
    return digest(_binders(), own, texts, known._replace(functions={}))


def inlined_entry(root: Function, known: Inlined) -> Entry:
    """With the system's constants and functions compiled in."""

    def make(name: str) -> tuple[Any, list[str]]:
        return inlined_module(root, known, partial(_define_entry, name, known)), []

    return _ENTRY(machine_code(inlined_origin(root, known), make).address)


def _linked_module(
    need: str, load: Callable[[], Any], for_python: bool, name: str
) -> tuple[Any, list[str]]:
    module = load()
    needs = declared(module, SLOT) + [REQUEST + request for request in declared(module, REQUEST)]
    entry = partial(_define_entry, name, None) if for_python else partial(define_slot, name, need)
    return _with_bindings(module, None, entry), needs


def _linked_code(need: str, function: Function, rows: int, for_python: bool = False) -> Code:
    origin, load = _unit(need, function, rows, 1)
    make = partial(_linked_module, need, load, for_python)
    return machine_code(digest(_binders(), origin, for_python), make)


def linked_root(
    root: Function, functions: Functions, constants: Mapping[str, Any], for_python: bool
) -> tuple[int, Any, int]:
    """The address of code that serves every system; the table by which it reaches this one; and the
    scratch space of its deepest chain of calls. Unless it is `for_python`, it takes a run's handle.
    """
    rows, table = constants["width"], np.zeros(SLOT_PLACES, np.uintp)
    depths: dict[str, int] = {}

    def scratch_of(code: Code) -> int:
        own, deepest = 0, 0
        for need in code.needs:
            if need.startswith(REQUEST):
                own += requested_doubles(need.removeprefix(REQUEST), constants)
            elif function := functions.get(need.partition(".")[0]):
                if need not in depths:
                    called = _linked_code(need, function, rows)
                    table[slot_place(need)], depths[need] = called.address, scratch_of(called)
                deepest = max(deepest, depths[need])
        return own + deepest

    code = _linked_code(ROOT, root, rows, for_python)
    return code.address, table, scratch_of(code)


def linked_entry(
    root: Function, functions: Functions, constants: Mapping[str, Any]
) -> tuple[Entry, Any, int]:
    address, table, scratch = linked_root(root, functions, constants, True)
    return _ENTRY(address), table, scratch
