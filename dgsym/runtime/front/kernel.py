"""`step_kernel`: one step, for the user's own compiled loops."""

import math
from functools import partial
from operator import itemgetter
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
from dgsym.runtime.contracts import Real, Run, Vector
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.front.notice import notice_if_slow
from dgsym.runtime.front.program import Program, Variant, put
from dgsym.runtime.functions.special import calls_python, raise_if_set
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.linking.linker import (
    ROOT,
    define_slot,
    inlined_module,
    inlined_origin,
    linked_root,
    ready_context,
    stack_array,
)
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.solve.branch import MOST_CONTINUATIONS
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.boundaries import ABSENT, LIFT, Boundary
from dgsym.runtime.stepping.inputs import PIECE_END, PIECE_LENGTH, PIECE_START, PIECE_VALUE
from dgsym.runtime.stepping.loop import Loop
from dgsym.runtime.stepping.status import (
    CANCELLATION,
    FINISHED,
    NEEDS_SOLVER,
    NO_SOLUTION,
    WRONG_LENGTH,
)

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
    x, may_be_easy = Solver(run).x, Solver(run).solves_easy_steps
    if may_be_easy and Solver(run).solve_easy_step(run.t, run.y, run.h, x)[0]:
        run.status = FINISHED
        return
    Boundary(run).leave_boundary()
    solved = Solver(run).newton_step(MOST_CONTINUATIONS)
    run.status = FINISHED if solved else NO_SOLUTION if run.has_newton else NEEDS_SOLVER


@inlined
def _hold_inputs(p: Real, first: int, held: Vector) -> None:
    for k in range(len(p) - first):
        piece = shifted(held, k * PIECE_LENGTH)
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


def _inlined_attempt(program: Program) -> tuple[Any, Any]:
    """`new_space()` gives a zeroed workspace on the stack, and `attempt` takes its step."""

    @late_intrinsic
    def new_space(context: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            workspace = stack_array(builder, len(program.template))
            cgutils.memset(builder, workspace, cgutils.intp_t(8 * len(program.template)), 0)
            return workspace

        return types.CPointer(types.float64)(), lower

    @late_intrinsic
    def attempt(context: Any, workspace: Any) -> Any:
        known = program.known(Variant(bare=True))
        name = f"dgsym_{inlined_origin(_kernel, known)}"
        with notice_if_slow():
            module = inlined_module(_kernel, known, partial(define_slot, name, ROOT))
            library = optimised(module, name)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs([library])
            kind = ir.FunctionType(cgutils.voidptr_t, [HANDLE])
            handle = cgutils.make_anonymous_struct(builder, [args[0]] * 3, HANDLE)
            root = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(root, [handle])

        return types.none(workspace), lower

    return new_space, attempt


def _linked_attempt(program: Program) -> tuple[Any, Any, Any]:
    """As `_inlined_attempt`, in an array. Its addresses are this process's own, so numba will not
    cache a caller, which would go on running an old system after the module has changed."""
    kept: list[Any] = []

    def prepared() -> list[Any]:
        if not kept:
            functions = program.functions_for(Variant(has_newton=True, bare=True))
            with notice_if_slow():
                constants = program.constants | program.offsets
                address, slots, more = linked_root(_kernel, functions, constants, False)
            start, size = program.template.copy(), program.offsets["scratch_start"] + more
            put(start, slots=slots, has_newton=True, scratch_end=size)
            kept.extend([start, address, size])
            # The caller's machine code is never freed, so neither is what it points to.
            shared_by_modules("kernels", list).append((program, start, slots))
        return kept

    @late_intrinsic
    def length(context: Any) -> Any:
        size = prepared()[2] + REGISTER  # so that it can be aligned
        return types.intp(), lambda *_: cgutils.intp_t(size)

    @late_intrinsic
    def new_space(context: Any, array: Any) -> Any:
        start, number = prepared()[0], cgutils.intp_t

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(array)(context, builder, args[0]).data
            raised = builder.add(builder.ptrtoint(data, number), number(8 * REGISTER - 1))
            workspace = builder.inttoptr(builder.and_(raised, number(-8 * REGISTER)), ADDRESS)
            source = context.add_dynamic_addr(builder, start.ctypes.data, "start")
            cgutils.raw_memcpy(builder, workspace, source, number(len(start)), 8)
            return workspace

        return types.CPointer(types.float64)(array), lower

    @late_intrinsic
    def attempt(context: Any, workspace: Any) -> Any:
        address = prepared()[1]

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            free = builder.gep(args[0], [cgutils.intp_t(program.offsets["scratch_start"])])
            handle = cgutils.make_anonymous_struct(builder, [args[0], args[0], free], HANDLE)
            kind = ir.FunctionType(cgutils.voidptr_t, [HANDLE]).as_pointer()
            root = builder.bitcast(context.add_dynamic_addr(builder, address, "root"), kind)
            builder.call(root, [handle])
            return context.get_dummy_value()

        return types.none(workspace), lower

    return length, new_space, attempt


def make_step_kernel(program: Program) -> Any:
    n, params, inputs = program.n, len(program.params), len(program.inputs)
    y_at, p_at, held_at, move_at = itemgetter("y", "params", "held", "move")(program.offsets)
    t_at, h_at, status_at = OFFSET["t"], OFFSET["h"], OFFSET["status"]
    inline = not program.has("large")
    inlined_workspace, inlined_step = _inlined_attempt(program)
    linked_length, linked_workspace, linked_step = _linked_attempt(program)

    @inlined
    def load(workspace: Vector, t: float, y: Real, h: float, p: Real) -> None:
        workspace[t_at], workspace[h_at] = t, h
        for i in range(n):
            workspace[y_at + i] = y[i]
        for k in range(params):
            workspace[p_at + k] = p[k]
        _hold_inputs(p, params, shifted(workspace, held_at))

    @inlined
    def store(workspace: Vector, z: Real) -> int:
        status = int(workspace[status_at])
        for i in range(n if status == FINISHED else 0):
            moved = workspace[y_at + i] + workspace[move_at + i]
            z[i] = 0.0 if workspace[y_at + i] == LIFT and abs(moved) < ABSENT else moved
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
            workspace = inlined_workspace()
            load(workspace, t, y, h, p)
            inlined_step(workspace)
            if workspace[status_at] != NEEDS_SOLVER:
                raise_any_error()
                return store(workspace, z)
        array = np.empty(linked_length())
        block = linked_workspace(array)
        load(block, t, y, h, p)
        linked_step(block)
        status = store(block, z)
        array[0] = 0.0  # keeps it alive until here
        raise_any_error()
        return status

    step_kernel.__doc__ = _KERNEL_HELP
    return numba.njit(step_kernel, error_model="numpy", no_cfunc_wrapper=True)
