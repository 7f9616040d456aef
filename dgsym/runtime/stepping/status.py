"""Ending a run, and ending a step early."""

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, GOING, TINY, Real, Run, Test
from dgsym.runtime.simd.packs import where


@inlined
def stop(run: Run, lanes: Test, status: int) -> None:
    """The first reason stands."""
    run.status = where(lanes & (run.status == GOING), status, run.status)


@inlined
def cut_step(run: Run, time: float) -> None:
    """Ends the planned step at this time, if it lies inside."""
    if (time - run.t) * run.h > 0.0 and (run.end - time) * run.h > 0.0:
        run.h, run.end, run.cut = time - run.t, time, 1.0


@inlined
def shortest_step(run: Run) -> Real:
    """Below it, the rounding of the time blurs a step's nodes."""
    return 32.0 * EPS * abs(run.t) + TINY
