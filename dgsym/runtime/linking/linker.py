"""Puts a system's functions and the runtime's together into entry points that Python can call.

numba compiles each function once per machine, to a unit of LLVM's intermediate form. For a new
system, only its printed functions go through numba.
"""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from dgsym.runtime.compiler.bounds import enable_bounds
from dgsym.runtime.compiler.functions import Function, shared_by_modules
from dgsym.runtime.compiler.handle import (
    CONSTANT,
    HANDLE,
    SLOT,
    RunType,
    array_data,
    enable_runs,
    function_type,
    word_at,
)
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
from dgsym.runtime.compiler.store import digest
from dgsym.runtime.contracts import FIELDS, SLOTS, WORD, Column, Table
from dgsym.runtime.linking.bindings import (
    SLOT_PLACES,
    bind_inlined,
    bind_linked,
    declared,
    defined,
    slot_place,
)
from dgsym.runtime.simd.columns import enable_columns
from dgsym.runtime.simd.pack_math import Lanewise, enable_packs
from dgsym.runtime.simd.packs import REGISTER

Functions = Mapping[str, Function]
# Takes the block of words, and lets other threads run meanwhile. It raises any exception that was
# set during the run, such as by a special function.
Entry = Callable[[Any], None]

ROOT = "root.1"  # the slot that an entry point calls
_ENTRY = ctypes.PYFUNCTYPE(None, ctypes.py_object)
_STAGE_FIELDS = frozenset(name for name, kind in FIELDS.items() if kind in (Column, Table))


class Inlined(NamedTuple):
    """All that an inlined run knows at compile time."""

    constants: dict[str, Any]  # with the place of each vector
    functions: Functions
    rows: int
    members: int
    words: int  # of the block, up to the last vector that it uses
    longest: int  # of the vectors that it borrows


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
    return digest(identity([_extend_numba, _compile_unit, Function, Lanewise])[0], FIELDS, SLOTS)


@cache
def _binders() -> str:
    return digest(_foundation(), identity([inlined_module, _linked_module, optimised])[0])


def _signature(need: str, rows: int, members: int) -> Any:
    slot, _, own_rows = need.partition(".")
    return RunType(rows, members).slot_signature(slot, int(own_rows))


def _compile_unit(need: str, function: Function, signature: Any) -> Any:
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


def _with_bindings(module: Any, members: int, bind: Callable[..., None], entry: Any) -> Any:
    """`entry(module, type)` defines the one visible function, given the types of slots."""
    context = target_context()
    shared_by_modules("extensions", _extend_numba)
    needs, bindings = declared(module, SLOT), context.create_module("bindings")

    def type_of(need: str) -> Any:
        return function_type(context, _signature(need, 1, members))

    bind(bindings, declared(module, CONSTANT), {need: type_of(need) for need in needs})
    entry(bindings, type_of)
    module.link_in(llvm.parse_assembly(str(bindings)))
    return module


def stack_words(builder: Any, count: int) -> Any:
    room = cgutils.alloca_once(builder, ir.DoubleType(), count)
    room.align = 8 * REGISTER
    return room


def _define_entry(name: str, known: Inlined | None, module: Any, type_of: Any) -> None:
    """An inlined run works on a copy of its state, which nothing else can then be writing."""
    builder, (array,) = defined(module, name, ir.FunctionType(ir.VoidType(), [cgutils.intp_t]))
    words = state = builder.load(array_data(builder, array))
    free = builder.gep(words, [builder.load(word_at(builder, words, WORD["free"], cgutils.intp_t))])
    spans = []
    if known:
        state = stack_words(builder, known.words * known.members)
        vectors = known.constants["y"], known.constants["state_words"]
        spans = [(WORD["t"], WORD["y"]), vectors] * (known.members == 1)

    def copy(target: Any, source: Any) -> None:
        for start, end in spans:
            ends = (builder.gep(block, [cgutils.intp_t(start)]) for block in (target, source))
            cgutils.raw_memcpy(builder, *ends, cgutils.intp_t(end - start), 8)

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
    bind = partial(bind_inlined, constants=known.constants, longest=known.longest)
    return _with_bindings(module, known.members, bind, entry)


def inlined_origin(root: Function, known: Inlined) -> str:
    """It leaves out the functions whose slots `root` cannot come to name."""
    found: dict[str, Function] = {}
    while new := (identity([root, *found.values()])[1] & known.functions.keys()) - found.keys():
        found |= {slot: known.functions[slot] for slot in sorted(new)}
    texts = {slot: identity([function])[0] for slot, function in found.items()}
    return digest(
        _binders(), identity([root, _define_entry])[0], texts, known._replace(functions={})
    )


def inlined_entry(root: Function, known: Inlined) -> Entry:
    """With the system's constants and functions compiled in."""

    def make(name: str) -> tuple[Any, list[str]]:
        return inlined_module(root, known, partial(_define_entry, name, known)), []

    return _ENTRY(machine_code(inlined_origin(root, known), make).address)


def _linked_module(
    need: str, load: Callable[[], Any], for_python: bool, name: str
) -> tuple[Any, list[str]]:
    module = load()
    needs = declared(module, SLOT)
    entry = partial(_define_entry, name, None) if for_python else partial(define_slot, name, need)
    return _with_bindings(module, 1, bind_linked, entry), needs


def _linked_code(need: str, function: Function, rows: int, for_python: bool = False) -> Code:
    origin, load = _unit(need, function, rows, 1)
    make = partial(_linked_module, need, load, for_python)
    return machine_code(digest(_binders(), origin, for_python), make)


def linked_root(
    root: Function, functions: Functions, rows: int, for_python: bool
) -> tuple[int, Any]:
    """The address of code that serves every system, and the table by which it reaches this one.

    Unless it is `for_python`, it takes a run's handle.
    """
    code, table = _linked_code(ROOT, root, rows, for_python), np.zeros(SLOT_PLACES, np.uintp)
    waiting = [*code.needs]
    while waiting:
        need = waiting.pop()
        function = functions.get(need.partition(".")[0])
        if function and not table[slot_place(need)]:
            table[slot_place(need)], more = _linked_code(need, function, rows)
            waiting += more
    return code.address, table


def linked_entry(root: Function, functions: Functions, rows: int) -> tuple[Entry, Any]:
    address, table = linked_root(root, functions, rows, True)
    return _ENTRY(address), table
