"""`sweep`: an ensemble in chunks, on an executor or a Dask cluster."""

from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, as_completed
from numbers import Integral
from typing import Any

import numpy as np

from dgsym.any_stepper import as_stepper, module_of
from dgsym.runtime.results import Array, BatchSolution
from dgsym.stepper import Stepper

_DEFAULT_CHUNKS = 128


def sweep(
    stepper: Any,
    t_span: Any,
    y0: Any,
    *,
    executor: Any,
    chunk_size: int | None = None,
    threads: int | None = None,
    h: float | None = None,
    rtol: float | None = None,
    atol: Any = None,
    max_step: float | None = None,
    t_eval: Any = None,
    params: Any = None,
    progress: bool = False,
) -> BatchSolution:
    """`stepper.solve_batch` spread over workers, with the same options and the same result.

    stepper: a Stepper, or an imported stepper module. Its source travels with each chunk, so
        workers need dgsym but no shared disk, and compile once each.
    executor: a `concurrent.futures` executor or a Dask client. It is left running. Dask redoes
        the chunks of a lost worker; a process pool that loses one raises BrokenProcessPool.
    chunk_size: members per task. By default there are up to 128 tasks.
    threads: threads within each task, 1 by default.
    """
    stepper, submit = as_stepper(stepper), _as_executor(executor).submit
    module, threads = module_of(stepper), _as_count(threads, "threads", 1)
    schedule, states, values = module.prepare_batch(
        t_span, y0, h, rtol, atol, max_step, t_eval, params
    )
    size = _as_count(chunk_size, "chunk_size", _share(module, len(states), _DEFAULT_CHUNKS))
    # A worker cannot unpickle the module's own Schedule class before it has loaded the module.
    options, cancel = schedule._asdict(), np.zeros(1, np.int64)
    futures: list[Future[Any]] = []
    try:
        for chunk in _chunks(states, values, size):
            futures.append(submit(_solve_on_worker, stepper, options, *chunk, threads, cancel))
        with module.progress_bar(len(futures), progress) as show:
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                show(done)
    except BaseException as error:
        cancel[0] = 1  # reaches the workers that share this memory
        for future in futures:
            future.cancel()
        if isinstance(error, BrokenExecutor):
            error.add_note(
                "A worker of the sweep died. Start a new executor, with a smaller chunk_size if "
                "memory ran out, or use a Dask client, which redoes a lost worker's chunks."
            )
        raise
    return module.finish_batch(schedule, [part for future in futures for part in future.result()])


def _solve_on_worker(
    stepper: Stepper,
    options: dict[str, Any],
    states: Array,
    values: Array,
    threads: int,
    cancel: Any,
) -> list[Any]:
    module = module_of(stepper)
    # Arrays may arrive read-only, for which numba would compile a second time.
    stops, cancel = (np.require(array, None, ["A", "W"]) for array in (options["stops"], cancel))
    schedule = module.Schedule(**options | {"stops": stops})
    parts = _chunks(states, values, _share(module, len(states), threads))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda part: module.solve_chunk(schedule, *part, cancel), parts))


def _share(module: Any, members: int, parts: int) -> int:
    """The members in each of at most so many parts, with no SIMD lane left idle."""
    return max(1, -(-members // (parts * module.LANES))) * module.LANES


def _chunks(states: Array, values: Array, size: int) -> list[tuple[Array, Array]]:
    starts = range(0, max(1, len(states)), size)
    return [(states[k : k + size], values[k : k + size]) for k in starts]


def _as_executor(executor: Any) -> Any:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ValueError(
            "executor must be a running concurrent.futures executor, such as "
            f"ProcessPoolExecutor(), or a Dask client, not {executor!r:.80}."
        )
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor


def _as_count(value: Any, name: str, default: int) -> int:
    if value is None:
        return default
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r:.80}.")
    return int(value)
