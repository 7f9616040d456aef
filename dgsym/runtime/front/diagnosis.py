"""Why a run is stuck, from a look at the state where it stopped."""

import numpy as np

from dgsym.runtime.front.evaluate import energies, evaluate, fields
from dgsym.runtime.front.program import Program
from dgsym.runtime.front.schedule import Schedule
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.boundaries import UNSEEN

_SUDDEN = 1e-6  # of the time so far: a change within it is what has stopped the run
_AHEAD = np.geomspace(1e-10, 1.0, 11)  # shares of that, at which the domain is tried
_LATE = 1e3  # times the run's length: a start so late has cost the time three digits


def diagnosis(program: Program, workspace: Array, plan: Schedule, y0: Array) -> str:
    """Empty if it sees no cause."""
    start, t, y = plan.start, float(workspace[OFFSET["t"]]), program.vector(workspace, "y").copy()
    n, soon = program.n, _SUDDEN * (t - start)
    with np.errstate(all="ignore"):
        f = evaluate(program, fields, workspace, t, y, n)[0]
        growth = np.where(np.abs(y) > 10.0 * np.abs(y0), soon * f / y, 0.0)
        growth[~(np.abs(y) >= np.maximum(program.vector(workspace, "peak"), UNSEEN))] = 0.0
        if (growth > 1.0).any() and np.abs(y).max() > 10.0 * np.abs(y0).max():
            i = int(np.nanargmax(growth))
            return (
                f"The solution seems to blow up here: {program.states[i]} is {y[i]:.3g} and grows "
                "ever faster. End the run before it"
            )
        times, points = t + soon * _AHEAD, y + soon * _AHEAD[:, None] * f
        rates = evaluate(program, fields, workspace, times, points, n)
        V = evaluate(program, energies, workspace, times, points, 1)
        if not (np.isfinite(rates).all() and np.isfinite(V).all()):
            return (
                "The state is about to leave the domain of V or f, which are not finite real "
                "numbers just ahead. End the run there with an event"
            )
    if abs(start) > _LATE * abs(plan.stops[-1] - start):
        return "The time is large beside the length of this run. Count it from the start"
    return ""
