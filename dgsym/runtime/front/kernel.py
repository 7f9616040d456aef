"""`step_kernel`: one step, for the user's own compiled loops."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from dgsym.runtime.compiler.bounds import DEBUG
from dgsym.runtime.compiler.functions import inlined, late_intrinsic, shared_by_modules
from dgsym.runtime.compiler.handle import ADDRESS, HANDLE, shifted
from dgsym.runtime.compiler.internals import cgutils, ir
from dgsym.runtime.compiler.machine_code import optimised
from dgsym.runtime.contracts import (
    CANCELLATION,
    FINISHED,
    NEEDS_SOLVER,
    NO_SOLUTION,
    WRONG_LENGTH,
    Real,
    Run,
    Vector,
)
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.front.notice import notice_if_slow
from dgsym.runtime.front.program import Program, Variant, put
from dgsym.runtime.functions.special import calls_python, raise_if_set
from dgsym.runtime.linking.layout import WORD
from dgsym.runtime.linking.linker import (
    ROOT,
    define_slot,
    inlined_module,
    inlined_origin,
    linked_root,
    ready_context,
    stack_words,
)
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.solve.branch import MOST_CONTINUATIONS
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.boundaries import ABSENT, LIFT, Boundary
from dgsym.runtime.stepping.inputs import PIECE_END, PIECE_START, PIECE_VALUE, PIECE_WORDS
from dgsym.runtime.stepping.loop import Loop

_KERNEL_HELP = """One step from y at time t, for use in your own `@njit` loops.

`p` holds the parameters in the order of PARAMS, then the inputs, each held over the step. Writes z,
which may be y, and returns 0. Else z is left alone: 1 means no solution, 5 an array of the wrong
length, 7 that L grad V cancels.
"""


@inlined
def _kernel(run: Run) -> None:
    if Loop(run).loses_digits(run.y):
        run.status = CANCELLATION
        return
    Solver(run).find_speeds()
    Tolerances(run).find_negligible()
    if Solver(run).has_quick_step and Solver(run).quick_step(run.t, run.y, run.h, Solver(run).x)[0]:
        run.status = FINISHED
        return
    Boundary(run).leave_boundary()
    solved = Solver(run).newton_step(MOST_CONTINUATIONS)
    run.status = FINISHED if solved else NO_SOLUTION if run.careful else NEEDS_SOLVER


@inlined
def _hold_inputs(p: Real, first: int, held: Vector) -> None:
    for k in range(len(p) - first):
        piece = shifted(held, k * PIECE_WORDS)
        piece[PIECE_START], piece[PIECE_END], piece[PIECE_VALUE] = -math.inf, math.inf, p[first + k]


@intrinsic
def _require_arrays(context: Any, y: Any, p: Any, z: Any) -> Any:
    """Refuses at compile time a z that would truncate the step, and lists."""
    readable = all(isinstance(x, types.Array | types.BaseTuple) for x in (y, p))
    if not (readable and isinstance(z, types.Array) and z.dtype == types.float64):
        raise numba.TypingError(
            "step_kernel needs numpy arrays, and z must be float64. Use np.array(..., dtype=float)."
        )
    ready_context()
    return types.none(y, p, z), lambda context, *_: context.get_dummy_value()


def _quick_attempt(program: Program) -> tuple[Any, Any]:
    """`room()` gives a zeroed block on the stack, and `attempt(block)` takes its step."""

    @late_intrinsic
    def room(context: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            words = stack_words(builder, len(program.template))
            cgutils.memset(builder, words, cgutils.intp_t(8 * len(program.template)), 0)
            return words

        return types.CPointer(types.float64)(), lower

    @late_intrinsic
    def attempt(context: Any, words: Any) -> Any:
        known = program.known(Variant(bare=True))
        name = f"dgsym_{inlined_origin(_kernel, known)}"
        with notice_if_slow():
            module = inlined_module(_kernel, known, partial(define_slot, name, ROOT))
            library = optimised(module, name)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs([library])
            kind = ir.FunctionType(cgutils.voidptr_t, [HANDLE])
            handle = cgutils.make_anonymous_struct(builder, [args[0]] * 3, HANDLE)
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), [handle]
            )

        return types.none(words), lower

    return room, attempt


def _careful_attempt(program: Program) -> tuple[Any, Any, Any]:
    """As `_quick_attempt`, in an array. Its addresses are this process's own, so numba will not
    cache a caller, which would go on running an old system after the module has changed."""
    kept: list[Any] = []

    def prepared() -> list[Any]:
        if not kept:
            functions = program.functions_for(Variant(careful=True, bare=True))
            with notice_if_slow():
                constants = program.constants | program.places
                address, slots, scratch = linked_root(_kernel, functions, constants, False)
            start, size = program.template.copy(), program.places["scratch_start"] + scratch
            put(start, slots=slots, careful=True, scratch_end=size)
            kept.extend([start, address, size])
            # The caller's machine code is never freed, so neither is what it points to.
            shared_by_modules("kernels", list).append((program, start, slots))
        return kept

    @late_intrinsic
    def length(context: Any) -> Any:
        size = prepared()[2] + REGISTER  # so that it can be aligned
        return types.intp(), lambda *_: cgutils.intp_t(size)

    @late_intrinsic
    def room(context: Any, array: Any) -> Any:
        start = prepared()[0]

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = builder.ptrtoint(
                context.make_array(array)(context, builder, args[0]).data, cgutils.intp_t
            )
            raised = builder.add(data, data.type(8 * REGISTER - 1))
            words = builder.inttoptr(builder.and_(raised, data.type(-8 * REGISTER)), ADDRESS)
            source = builder.bitcast(
                context.add_dynamic_addr(builder, start.ctypes.data, "start"), ADDRESS
            )
            cgutils.raw_memcpy(builder, words, source, cgutils.intp_t(len(start)), 8)
            return words

        return types.CPointer(types.float64)(array), lower

    @late_intrinsic
    def attempt(context: Any, words: Any) -> Any:
        address = prepared()[1]

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            free = builder.gep(args[0], [cgutils.intp_t(program.places["scratch_start"])])
            handle = cgutils.make_anonymous_struct(builder, [args[0], args[0], free], HANDLE)
            kind = ir.FunctionType(cgutils.voidptr_t, [HANDLE]).as_pointer()
            root = builder.bitcast(context.add_dynamic_addr(builder, address, "root"), kind)
            builder.call(root, [handle])
            return context.get_dummy_value()

        return types.none(words), lower

    return length, room, attempt


def make_step_kernel(program: Program) -> Any:
    n, params, inputs = program.n, len(program.params), len(program.inputs)
    y_at, p_at, held_at, move_at = (
        program.places[name] for name in ("y", "params", "held", "move")
    )
    t_at, h_at, status_at, inline = WORD["t"], WORD["h"], WORD["status"], not program.has("large")
    quick_room, quick = _quick_attempt(program)
    careful_length, careful_room, careful = _careful_attempt(program)

    @inlined
    def load(words: Vector, t: float, y: Real, h: float, p: Real) -> None:
        words[t_at], words[h_at] = t, h
        for i in range(n):
            words[y_at + i] = y[i]
        for k in range(params):
            words[p_at + k] = p[k]
        _hold_inputs(p, params, shifted(words, held_at))

    @inlined
    def store(words: Vector, z: Real) -> int:
        status = int(words[status_at])
        for i in range(n if status == FINISHED else 0):
            moved = words[y_at + i] + words[move_at + i]
            z[i] = 0.0 if words[y_at + i] == LIFT and abs(moved) < ABSENT else moved
        return status

    @late_intrinsic
    def raise_any_error(context: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if DEBUG or calls_python(program.functions.values()):
                raise_if_set(context, builder)
            return context.get_dummy_value()

        return types.none(), lower

    def step_kernel(t: float, y: Real, h: float, p: Real, z: Real) -> int:
        _require_arrays(y, p, z)
        if len(y) != n or len(z) != n or len(p) != params + inputs:
            return WRONG_LENGTH
        if inline:
            words = quick_room()
            load(words, t, y, h, p)
            quick(words)
            if words[status_at] != NEEDS_SOLVER:
                raise_any_error()
                return store(words, z)
        array = np.empty(careful_length())
        block = careful_room(array)
        load(block, t, y, h, p)
        careful(block)
        status = store(block, z)
        array[0] = 0.0  # keeps it alive until here
        raise_any_error()
        return status

    step_kernel.__doc__ = _KERNEL_HELP
    return numba.njit(step_kernel, error_model="numpy", no_cfunc_wrapper=True)
