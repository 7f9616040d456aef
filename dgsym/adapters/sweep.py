"""`sweep`: an ensemble in chunks, on an executor or a Dask cluster."""

from concurrent.futures import BrokenExecutor, Future, as_completed
from typing import Any

import numpy as np

from dgsym.adapters.any_stepper import as_stepper
from dgsym.runtime.front.numbers import as_count
from dgsym.runtime.front.progress import progress_bar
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
    inputs: Any = None,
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
    facade, threads = stepper._facade, as_count(threads, "threads", 1)
    options = dict(h=h, rtol=rtol, atol=atol, max_step=max_step, t_eval=t_eval, inputs=inputs)
    plan, count, members = facade.divide(t_span, y0, params, **options)
    whole_lanes = max(1, -(-count // (_DEFAULT_CHUNKS * facade.lanes))) * facade.lanes
    size, cancel = as_count(chunk_size, "chunk_size", whole_lanes), np.zeros(1)
    futures: list[Future[Any]] = []
    try:
        for first in range(0, max(1, count), size):
            chunk = members(slice(first, first + size))
            futures.append(submit(_solve_on_worker, stepper, plan, chunk, threads, cancel))
        with progress_bar(len(futures), progress) as show:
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
    parts = [future.result() for future in futures]
    futures.clear()
    return facade.join(plan, parts)


def _solve_on_worker(stepper: Stepper, plan: Any, members: Any, threads: int, cancel: Array) -> Any:
    return stepper._facade.solve_members(plan, members, threads, np.require(cancel, None, "W"))


def _as_executor(executor: Any) -> Any:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ValueError(
            "executor must be a running concurrent.futures executor, such as "
            f"ProcessPoolExecutor(), or a Dask client, not {executor!r:.80}."
        )
    return executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
