"""The compiled loop over the steps of one trajectory."""

import math
from typing import Any

from dgsym.runtime.compilation import EPS, TINY, Vector, entry_point, inlined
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
from dgsym.runtime.model import (
    FORCED,
    HAS_QUICK_STEP,
    MAY_RISE,
    UNKNOWNS,
    N,
    balance,
    constants,
    energy,
    keeps_digits,
    keeps_sign,
    quick_step,
    step_error,
    vector,
)
from dgsym.runtime.newton import MOST_CONTINUATIONS, careful_step
from dgsym.runtime.run import (
    CANCELLATION,
    FINISHED,
    NEEDS_SOLVER,
    NO_SOLUTION,
    OUTSIDE_DOMAIN,
    PAUSED,
    STEP_TOO_SMALL,
    TOLERANCE_TOO_TIGHT,
)

# A sample is t, V, y, and in a forced run the work and the dissipation.
SAMPLE_SIZE = N + (4 if FORCED else 2)
EVERY_STEP = -1
_MOST_RETRIES = 5
_MOST_PIECES = 100_000


@inlined
def _split(run: Any, h: float) -> bool:
    """Halves the pieces in which a fixed step is covered. Returns whether that can still help."""
    if run.piece == 0.0:
        run.first_split = run.first_split if run.splits else run.t
        run.splits += 1
    run.piece = 0.5 * h
    return (
        abs(run.piece) > 4.0 * EPS * abs(run.t) + 1e-20 * abs(run.h) and run.pieces < _MOST_PIECES
    )


def _marcher(adaptive: bool, careful: bool) -> Any:
    """numba drops the code that the flags rule out: an easy run never compiles Newton."""

    def march(
        runs: Any,
        tables: Any,
        stops: Vector,
        wanted: int,
        samples: Any,
        budget: int,
        may_split: bool,
    ) -> int:
        """Steps until the last stop, or until the `budget` of iterations or `samples` is used.

        Records the first `wanted` stops, or EVERY_STEP.
        """
        run = runs[0]
        p = constants(run.params, tables)
        y, z, carry, x = vector(N, 0.0), vector(N, 0.0), vector(N, 0.0), vector(UNKNOWNS, 0.0)
        weights, watched = vector(N, 0.0), MAY_RISE and not keeps_sign(p)
        for i in range(N):
            y[i], carry[i] = run.y[i], run.carry[i]
        if run.steps == 0:
            if not in_domain(run.t, y, p):
                return OUTSIDE_DOMAIN
            run.anchor, run.start_V, run.foreseen_error = run.t, energy(y, p), math.inf
            if adaptive and run.h == 0.0:
                run.h = first_size(run.t, y, p, run, stops[-1] - run.t)
        status, budget = PAUSED, budget + run.iterations + run.steps
        while run.iterations + run.steps < budget:
            t = run.t
            arrived = t == stops[run.stop]
            if run.recorded <= run.steps and (
                wanted == EVERY_STEP or (arrived and run.stop < wanted)
            ):
                row = run.count
                if row == len(samples):
                    break
                samples[row, 0], samples[row, 1] = t, energy(y, p)
                for i in range(N):
                    samples[row, 2 + i] = y[i]
                if FORCED:
                    samples[row, N + 2], samples[row, N + 3] = run.work, run.loss
                run.count, run.recorded = row + 1, run.steps + 1
            if arrived:
                if run.stop + 1 == len(stops):
                    status = FINISHED
                    break
                run.stop, run.anchor, run.taken = run.stop + 1, t, 0

            if not keeps_digits(y, p):
                status = CANCELLATION
                break
            whole = True
            if not adaptive:
                h, end = fixed_step(t, run.anchor, run.taken, run.h, stops[run.stop])
                if careful and run.piece != 0.0:
                    whole = abs(end - t) <= 1.01 * abs(run.piece)
                    end = end if whole else t + run.piece
                    h = end - t
            else:
                if not run.h > 4.0 * EPS * abs(t) + TINY:
                    status = STEP_TOO_SMALL
                    break
                h, end = adaptive_step(t, run.h, stops[run.stop])

            solved = quickly = False
            if HAS_QUICK_STEP and run.strain < STRAIN_LIMIT:
                quickly, iterations = quick_step(t, y, h, p, x)
                solved = quickly
                run.iterations += iterations
                if not quickly:
                    run.strain = strained(run.strain, run.foreseen_error)
            if not solved and (not adaptive or not HAS_QUICK_STEP or run.strain >= STRAIN_LIMIT):
                if not careful:
                    status = NEEDS_SOLVER
                    break
                # A shorter step is the cheap cure, unless failures alone hold the size down.
                persist = not adaptive or (run.stubborn != 0 and run.foreseen_error == math.inf)
                solved = careful_step(t, y, h, p, x, run, MOST_CONTINUATIONS if persist else 1)
                run.stubborn = persist or (run.steps > 0 and not solved)
            if not solved:
                if adaptive:
                    run.h, run.rejections = 0.5 * abs(h), run.rejections + 1
                elif careful and not (may_split and _split(run, h)):
                    status = NO_SOLUTION
                    break
                continue

            for i in range(N):
                z[i] = y[i] + x[i]
            if adaptive:
                if not error_weights(y, z, run, weights):
                    status = TOLERANCE_TOO_TIGHT
                    break
                if careful and not quickly:
                    error = step_error(t, y, z, h, p, x, weights, run)
                else:
                    error = step_error(t, y, z, h, p, x, weights, None)
                run.h, run.last_error, run.foreseen_error = next_size(
                    h, run.h, error, run.last_error, run.foreseen_error, run.max_step
                )
                if not error <= 1.0:
                    run.rejections += 1
                    continue
            if FORCED:
                work, loss, _ = balance(t, y, h, p, x)
                run.work, run.work_carry = compensated(run.work, run.work_carry, work)
                run.loss, run.loss_carry = compensated(run.loss, run.loss_carry, loss)
            elif watched and h > 0.0 and not run.rises:
                _, loss, gross = balance(t, y, h, p, x)
                if loss >= 0.0:  # a rise that a short step hid in rounding is not yet cured
                    run.retries = 0
                elif is_rise(loss, gross, z, p):
                    if adaptive and run.retries < _MOST_RETRIES:
                        run.h, run.rejections, run.retries = (
                            0.25 * h,
                            run.rejections + 1,
                            run.retries + 1,
                        )
                        continue
                    run.rises, run.first_rise = 1, t

            for i in range(N):
                y[i], carry[i] = compensated(y[i], carry[i], x[i])
            run.t, run.steps, run.taken = end, run.steps + 1, run.taken + whole
            run.strain = run.strain * STRAIN_DECAY if run.strain > 0.1 else 0.0
            if careful and not adaptive:
                run.piece, run.pieces = (0.0, 0) if whole else (1.5 * h, run.pieces + 1)
        for i in range(N):
            run.y[i], run.carry[i] = y[i], carry[i]
        return status

    return entry_point(march)


# By (adaptive, careful).
MARCHES = {(a, c): _marcher(a, c) for a in (False, True) for c in (False, True)}
