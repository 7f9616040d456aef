"""The state of a run, which compiled code and Python share."""

import numpy as np

from dgsym.runtime.model import FACTOR_SIZE, FACTOR_TYPE, FACTORS, PARAMS, N

# Why the compiled loop returned. The failures are also the codes of solve_batch's status.
FINISHED, NO_SOLUTION, STEP_TOO_SMALL, TOLERANCE_TOO_TIGHT, OUTSIDE_DOMAIN = range(5)
WRONG_LENGTH, OUT_OF_ROOM, CANCELLATION = range(5, 8)
PAUSED, NEEDS_SOLVER = -1, -2

PARAMETER_SLOTS = max(1, len(PARAMS))

RUN = np.dtype(
    [
        ("y", float, (N,)),
        ("params", float, (PARAMETER_SLOTS,)),
        ("atol", float, (N,)),
        *[(name, float) for name in ("t", "h", "rtol", "max_step")],
        ("carry", float, (N,)),  # what rounding took from y, to be given back
        ("anchor", float),  # fixed steps count from here
        ("piece", float),  # the size of the steps that replace one with no solution
        *[(name, float) for name in ("last_error", "foreseen_error")],
        ("strain", float),  # how often the quick step failed of late
        *[(name, float) for name in ("start_V", "work", "loss", "work_carry", "loss_carry")],
        *[(name, float) for name in ("first_split", "first_rise", "factored_h")],
        *[(name, np.int64) for name in ("steps", "rejections", "splits", "iterations", "rises")],
        *[(name, np.int64) for name in ("stop", "taken", "pieces", "retries", "count", "recorded")],
        *[(name, np.int64) for name in ("stubborn", "negative_pivots")],
        ("jacobian", float, (FACTOR_SIZE,)),
        ("factors", FACTOR_TYPE, (FACTORS, FACTOR_SIZE)),
        ("swaps", np.int64, (FACTORS, N)),
        ("pivots", float, (FACTORS, N)),
    ],
    align=True,
)
# Python reads and writes a record several times quicker as plain words than by field.
WORD = {name: field[1] // 8 for name, field in (RUN.fields or {}).items()}
