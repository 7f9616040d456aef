"""One trajectory against the peers, at equal measured error. Writes the tables and the plot."""

import math
import warnings
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from benchmarks.solvers import (
    TOLERANCES,
    Case,
    Ladder,
    Setting,
    exact_end_state,
    first_result_seconds,
    ladders,
)
from benchmarks.timing import DOCS, best_times, write_table
from dgsym import StepError
from tests.support import system_of

CASES = [
    Case("duffing", "Duffing", 100.0),
    Case("kepler", "Kepler", 10 * math.pi),
    Case("henon_heiles", "Hénon–Heiles", 100.0),
    Case("rigid_body", "Rigid body", 100.0),
    Case("damped_pendulum", "Damped pendulum", 50.0),
    Case("rosenbrock", "Rosenbrock (stiff)", 30.0, stiff=True),
]
ERRORS = (1e-6, 1e-9)
SOLVERS = ("dgsym", "numbalsoda", "heyoka", "SciPy")
_PLOTTED = (1e-11, 1e-3)


@dataclass
class Run:
    solver: str
    setting: Setting
    error: float
    seconds: float = math.nan


def _climb(solver: str, ladder: Ladder, exact: np.ndarray) -> list[Run]:
    runs = []
    for setting in ladder(TOLERANCES):
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                error = np.abs(setting.end_state() - exact).max()
        except (StepError, RuntimeWarning, OverflowError):  # too rough to count
            continue
        if error < _PLOTTED[1]:
            runs.append(Run(solver, setting, error))
        if error < _PLOTTED[0]:
            break
    return runs


def _measure(case: Case) -> list[Run]:
    exact = exact_end_state(case)
    runs = [
        run
        for solver, offered in ladders(case).items()
        for ladder in offered
        for run in _climb(solver, ladder, exact)
    ]
    for slow, rounds in ((True, 2), (False, 25)):
        timed = {
            k: r.setting.end_state for k, r in enumerate(runs) if (r.solver == "SciPy") == slow
        }
        for k, seconds in best_times(timed, rounds).items():
            runs[k].seconds = seconds
    return runs


def _fastest(runs: list[Run], solver: str, error: float) -> Run:
    good = (run for run in runs if run.solver == solver and run.error <= error)
    return min(good, key=lambda run: run.seconds)


def _violation(case: Case, setting: Setting) -> float:
    """Over 200 samples: V's largest rise, or its largest change if conserved, over its size."""
    system = system_of(case.name)
    energy = sp.lambdify(system["states"], system["V"].subs(system["params"]))
    V = energy(*setting.states_at(np.linspace(0.0, case.end, 201)))
    wrong = np.abs(V - V[0]) if system["kind"] == "conservative" else V - np.minimum.accumulate(V)
    return wrong.max() / np.abs(V).max()


def _plot(results: dict[Case, list[Run]]) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(10, 6), sharex=True, layout="constrained")
    for ax, (case, runs) in zip(axes.flat, results.items(), strict=True):
        for solver in SOLVERS:
            own = [run for run in runs if run.solver == solver]
            front = sorted(
                {(r.error, 1e6 * r.seconds) for r in own if _fastest(own, solver, r.error) is r}
            )
            ax.loglog(*zip(*front, strict=True), ".-", label=solver)
        ax.set(title=case.label, xlim=_PLOTTED[::-1])
    figure.supxlabel("error of the end state")
    figure.supylabel("time (µs)")
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(DOCS / "images" / "work-precision.png", dpi=110)


def main() -> None:
    setup = {
        case: [first_result_seconds(ladders(case)[solver][0]) for solver in SOLVERS]
        for case in CASES
    }
    results = {case: _measure(case) for case in CASES}
    times, violations = [], []
    for case, runs in results.items():
        for error in ERRORS[:1] if case.stiff else ERRORS:
            ours, *peers = (_fastest(runs, solver, error) for solver in SOLVERS)
            lsoda, taylor, scipy = (peer.seconds / ours.seconds for peer in peers)
            adaptive = _fastest([r for r in runs if "adaptive" in r.setting.label], "dgsym", error)
            times.append(
                [case.label, f"{error:.0e}", f"{1e6 * ours.seconds:.0f} ({ours.setting.label})"]
                + [f"{1e6 * adaptive.seconds:.0f}"]
                + [_ratio(1 / lsoda, 1), _ratio(1 / taylor, math.inf if case.stiff else 2)]
                + [_ratio(scipy, 0 if case.stiff else 100, at_least=True)]
            )
        best = (_fastest(runs, solver, ERRORS[0]).setting for solver in SOLVERS)
        cells = zip(best, setup[case], strict=True)
        violations.append(
            [
                case.label,
                *(f"{_violation(case, s):.0e}; {t:.2f} s".replace("0e+00", "0") for s, t in cells),
            ]
        )
    header = ["Case", "Error", "dgsym, µs", "Adaptive only, µs"]
    write_table("race", [*header, "÷ numbalsoda", "÷ heyoka", "SciPy ÷ dgsym"], times)
    write_table("violations", ["Case", *SOLVERS], violations)
    _plot(results)


def _ratio(value: float, target: float, at_least: bool = False) -> str:
    text = f"{value:.0f}" if at_least else f"{value:.2f}"
    return text if (value >= target if at_least else value <= target) else f"**{text} (missed)**"


if __name__ == "__main__":
    main()
