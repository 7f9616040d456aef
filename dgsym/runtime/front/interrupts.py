"""Ctrl-C in the middle of a step, where one step may take seconds."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import numpy as np

from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.linking.linker import Entry
from dgsym.runtime.results import Array

# Of a factorisation or a sweep, in multiplications. Below it, a step is over before anyone notices.
_LONG_FACTORS, _LONG_SWEEP = 5e6, 2e5


def takes_long(factor_work: float, sweep_work: float) -> bool:
    return factor_work > _LONG_FACTORS or sweep_work > _LONG_SWEEP


def run_aside(entry: Entry, workspace: Array) -> None:
    """On another thread, so that this one stays free to see signals."""
    pool = ThreadPoolExecutor(1)
    try:
        running = pool.submit(entry, workspace)
        while wait([running], timeout=0.1).not_done:  # on Windows, an endless wait is deaf
            pass
        running.result()
    except BaseException:
        workspace.view(np.int64)[OFFSET["interrupted"]] = True
        raise
    finally:
        while True:  # even past a second Ctrl-C, since the caller's arrays are still being written
            with suppress(KeyboardInterrupt):
                pool.shutdown()
                break
