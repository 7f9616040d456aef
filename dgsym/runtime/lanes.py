"""Members of an ensemble side by side in SIMD lanes. A lane's numbers never depend on another's."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dgsym.runtime.arguments import Schedule
from dgsym.runtime.compilation import EPS, TINY, Vector, entry_point
from dgsym.runtime.control import (
    STRAIN_DECAY,
    STRAIN_LIMIT,
    adaptive_step,
    compensated,
    error_weights,
    first_size,
    fixed_step,
    in_domain,
    is_rise,
    next_size,
    strained,
)
from dgsym.runtime.driver import new_runs
from dgsym.runtime.model import (
    FORCED,
    LANES,
    MAY_RISE,
    UNKNOWNS,
    N,
    balance,
    energy,
    keeps_digits,
    keeps_sign,
    quick_step,
    step_error,
    vector,
)
from dgsym.runtime.packs import every, pack_access, where
from dgsym.runtime.results import Array
from dgsym.runtime.run import PARAMETER_SLOTS

_load_lanes, _store_lanes = pack_access(LANES)


@intrinsic
def _is_set(context: Any, flag: Any) -> Any:
    """Reads a flag that another thread writes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(flag)(context, builder, args[0]).data
        return builder.load_atomic(data, "monotonic", 8)

    return types.int64(flag), lower


def _lane_marcher(adaptive: bool) -> Any:
    def march_lanes(
        runs: Any, stops: Vector, states: Any, params: Any, samples: Any, alive: Any, cancel: Any
    ) -> None:
        """Takes quick steps only. A member that needs more is left with 0 in `alive`."""
        run, wanted = runs[0], samples.shape[1]
        zero = 0.0 * _load_lanes(states, 0)
        y, z, carry, weights = vector(N, zero), vector(N, zero), vector(N, zero), vector(N, zero)
        p, x = vector(PARAMETER_SLOTS, zero), vector(UNKNOWNS, zero)
        for block in range(len(states)):
            for i in range(N):
                y[i], carry[i] = _load_lanes(states, block * N + i), zero
            for k in range(PARAMETER_SLOTS):
                p[k] = _load_lanes(params, block * PARAMETER_SLOTS + k)
            if not adaptive:
                t = run.t
            else:
                t, last_error, foreseen, strain = run.t + zero, zero, np.inf + zero, zero
                size = first_size(t, y, p, run, stops[-1] - run.t)
            easy = in_domain(t, y, p)
            watched = MAY_RISE and not FORCED and stops[-1] > run.t and not every(keeps_sign(p))
            for index in range(len(stops)):
                stop, anchor, taken = stops[index], t, 0
                while not every((t == stop) | ~easy):
                    if _is_set(cancel):
                        return
                    easy = easy & keeps_digits(y, p)
                    if not adaptive:
                        h, end = fixed_step(t, anchor, taken, run.h, stop)
                    else:
                        active = easy & (t != stop)
                        h, end = adaptive_step(t, size, stop)
                        h = where(active, h, 0.0)
                    solved, _ = quick_step(t, y, h, p, x)
                    for i in range(N):
                        z[i] = y[i] + x[i]
                    if not adaptive:
                        accepted = easy = easy & solved
                    else:
                        possible = error_weights(y, z, run, weights)
                        error = step_error(t, y, z, h, p, x, weights, None)
                        resized, level, ahead = next_size(
                            h, size, error, last_error, foreseen, run.max_step
                        )
                        foreseen = where(active & solved, ahead, foreseen)
                        accepted = active & solved & (error <= 1.0)
                        size = where(active, where(solved, resized, 0.5 * abs(h)), size)
                        last_error = where(accepted, level, last_error)
                        strain = where(accepted, STRAIN_DECAY * strain, strain)
                        strain = where(active & ~solved, strained(strain, foreseen), strain)
                        going = (strain < STRAIN_LIMIT) & (size > 4.0 * EPS * abs(t) + TINY)
                        easy = easy & (~active | going & (possible | ~solved))
                    if watched:
                        _, loss, gross = balance(t, y, h, p, x)
                        if not every((loss >= 0.0) | ~accepted):
                            easy = easy & ~(accepted & is_rise(loss, gross, z, p))
                    for i in range(N):
                        moved, lost = compensated(y[i], carry[i], x[i])
                        y[i], carry[i] = (
                            where(accepted, moved, y[i]),
                            where(accepted, lost, carry[i]),
                        )
                    if not adaptive:
                        t, taken = end, taken + 1
                    else:
                        t = where(accepted, end, t)
                if index < wanted:
                    first = (block * wanted + index) * (N + 1)
                    _store_lanes(samples, first, energy(y, p))
                    for i in range(N):
                        _store_lanes(samples, first + 1 + i, y[i])
            _store_lanes(alive, block, where(easy, 1.0, 0.0))

    return entry_point(march_lanes)


LANE_MARCHES = {adaptive: _lane_marcher(adaptive) for adaptive in (False, True)}


def solve_in_lanes(
    schedule: Schedule, states: Array, params: Array, cancel: Any
) -> tuple[Array, Any]:
    """Samples (k, 1 + n, m) of V and the state, and which members were too hard to get any."""
    count, blocks = len(states), -(-len(states) // LANES)

    def in_blocks(rows: Array) -> Array:
        padded = np.concatenate([rows, np.repeat(rows[-1:], blocks * LANES - count, axis=0)])
        return padded.reshape(blocks, LANES, rows.shape[1]).transpose(0, 2, 1).copy()

    wanted, adaptive = schedule.wanted or 0, not schedule.h
    samples, alive = np.empty((blocks, wanted, N + 1, LANES)), np.zeros(blocks * LANES)
    if count:
        runs, inputs = new_runs(schedule, 0.0, 0.0), (in_blocks(states), in_blocks(params))
        LANE_MARCHES[adaptive](runs, schedule.stops, *inputs, samples, alive, cancel)
    by_member = samples.transpose(0, 3, 2, 1).reshape(blocks * LANES, N + 1, wanted)
    return by_member[:count], alive[:count] == 0.0
