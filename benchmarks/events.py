"""What events and sampled inputs cost: a Poincare section, and a diode circuit."""

from collections.abc import Callable

import heyoka
import numpy as np

import dgsym
from benchmarks.solvers import taylor_system
from benchmarks.timing import best_times, marked, write_table
from examples import diode_circuit as circuit
from examples import poincare_section as section

CROSSINGS, SAMPLES, RATE = 10_000, 1_000_000, 48_000
_END, _CHECKED, _ERROR = 67_000.0, 15, 1e-9  # so many crossings are right to this, before chaos


def _taylor_section(tol: float, end: float) -> Callable[..., np.ndarray]:
    system, found = taylor_system("henon_heiles"), []

    def keep(solver, t, _):
        found.append((t, *solver.update_d_output(t)))

    event = heyoka.nt_event(system[0][0], keep, direction=heyoka.event_direction.positive)
    y0 = np.array(section.y0, float)
    solver = heyoka.taylor_adaptive(system, y0, tol=tol, fast_math=True, nt_events=[event])

    def work(end=end):
        found.clear()
        solver.time, solver.state[:] = 0.0, y0
        solver.propagate_until(end)
        return np.array([row[0] for row in found if row[0] > 0.0])

    return work


def _section_rows() -> list[list[str]]:
    system, states = (section.f, section.V, section.L), section.states
    plain, watched = (
        dgsym.derive(*system, states=states, order=16, events=events).compile()
        for events in (None, section.options["events"])
    )
    exact = _taylor_section(1e-17, 200.0)()[:_CHECKED]

    def is_right(times: np.ndarray) -> bool:
        return np.abs(times[:_CHECKED] - exact).max() <= _ERROR

    def ours(stepper: dgsym.Stepper, rtol: float, end: float) -> dgsym.Solution:
        return stepper.solve((0, end), section.y0, rtol=rtol, atol=rtol, t_eval=[end])

    tolerances = [10.0**-k for k in range(7, 16)]
    rtol = next(tol for tol in tolerances if is_right(ours(watched, tol, 200).t_events[0]))
    end = ours(watched, rtol, 2 * _END).t_events[0][CROSSINGS - 1]
    peers = (_taylor_section(tol, end) for tol in tolerances)
    seconds = best_times(
        {
            "events": lambda: ours(watched, rtol, end),
            "plain": lambda: ours(plain, rtol, end),
            "heyoka": next(peer for peer in peers if is_right(peer(200.0))),
        }
    )
    label, time = "Poincaré section, 10,000 crossings", seconds["events"]
    return [
        [label, f"{1e3 * time:.0f}", peer, marked(time / seconds[key], target), target]
        for key, peer, target in [("plain", "no events", 2), ("heyoka", "heyoka's events", 1)]
    ]


def _circuit_row() -> list[str]:
    stepper = dgsym.derive(
        *(circuit.f, circuit.V, circuit.L),
        **{"states": circuit.states, "params": circuit.params, **circuit.options},
    ).compile()
    times = np.arange(SAMPLES) / RATE
    signals = {"sampled": (times, 2 * np.sin(2 * np.pi * 440 * times)), "constant": 2.0}
    seconds = best_times(
        {
            name: lambda u=u: stepper.solve((0, times[-1]), 0, h=1 / RATE, inputs={"u": u})
            for name, u in signals.items()
        },
        rounds=7,
    )
    ratio = marked(seconds["sampled"] / seconds["constant"], 1.5)
    label = "Diode circuit, a million samples"
    return [label, f"{1e3 * seconds['sampled']:.0f}", "a constant input", ratio, "1.5"]


def main() -> None:
    rows = [*_section_rows(), _circuit_row()]
    write_table("events", ["Work", "ms", "Against", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main()
