"""One trajectory against the peers, at equal measured error. Writes the tables and the plot."""

import math
import warnings
from dataclasses import dataclass
from statistics import geometric_mean

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from benchmarks.cases import SMOOTH, STIFF, Case, system_of
from benchmarks.solvers import (
    TOLERANCES,
    Ladder,
    Setting,
    exact_end_state,
    first_result_seconds,
    ladders,
)
from benchmarks.timing import DOCS, best_times, marked, write_table
from dgsym import StepError

ERRORS, STIFF_ERRORS = (1e-6, 1e-9), (1e-4, 1e-8)
SOLVERS = ("dgsym", "numbalsoda", "heyoka", "SciPy")
_PLOTTED = (1e-11, 1e-3)


@dataclass
class Run:
    solver: str
    setting: Setting
    error: float
    seconds: float = math.nan


def _climb(case: Case, solver: str, ladder: Ladder, exact: np.ndarray) -> list[Run]:
    runs = []
    for setting in ladder(TOLERANCES):
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                error = case.error(setting.end_state(), exact)
        except (StepError, RuntimeWarning, OverflowError):  # too rough to count
            continue
        if error < _PLOTTED[1]:
            runs.append(Run(solver, setting, error))
        if error < (0.1 * STIFF_ERRORS[1] if case.stiff else _PLOTTED[0]):
            break
    return runs


def _measure(case: Case) -> list[Run]:
    exact = exact_end_state(case)
    runs = [
        run
        for solver, offered in ladders(case).items()
        for ladder in offered
        for run in _climb(case, solver, ladder, exact)
    ]
    for slow, rounds in ((True, 2), (False, 12)):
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
    figure, axes = plt.subplots(2, 4, figsize=(12, 6), sharex=True, layout="constrained")
    for ax, (case, runs) in zip(axes.flat, results.items(), strict=False):
        for solver in SOLVERS:
            own = [run for run in runs if run.solver == solver]
            front = sorted(
                {(r.error, 1e6 * r.seconds) for r in own if _fastest(own, solver, r.error) is r}
            )
            ax.loglog(*zip(*front, strict=True), ".-", label=solver)
        ax.set(title=case.label, xlim=_PLOTTED[::-1])
    axes.flat[-1].set_axis_off()
    axes[0, -1].tick_params(labelbottom=True)
    figure.supxlabel("error of the end state")
    figure.supylabel("time (µs)")
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center")
    figure.savefig(DOCS / "images" / "work-precision.png", dpi=110)


def race_smooth() -> None:
    setup = {
        case: [first_result_seconds(ladders(case)[solver][0]) for solver in SOLVERS]
        for case in SMOOTH
    }
    results = {case: _measure(case) for case in SMOOTH}
    times, violations, over_heyoka = [], [], []
    for case, runs in results.items():
        for error in ERRORS:
            ours, dop853, taylor, scipy = (_fastest(runs, s, error).seconds for s in SOLVERS)
            ratios = marked(ours / taylor, 1), marked(ours / dop853, 1), f"{scipy / ours:.0f}"
            over_heyoka.append(ours / taylor)
            times.append([case.label, f"{error:.0e}", f"{1e6 * ours:.0f}", *ratios])
        best = (_fastest(runs, solver, ERRORS[0]).setting for solver in SOLVERS)
        cells = zip(best, setup[case], strict=True)
        texts = (f"{_violation(case, s):.0e}; {t:.2f} s".replace("0e+00", "0") for s, t in cells)
        violations.append([case.label, *texts])
    header = ["Case", "Error", "dgsym, µs", "÷ heyoka", "÷ numbalsoda", "SciPy ÷ dgsym"]
    write_table("race", header, times)
    print(f"Geometric mean over heyoka: {marked(geometric_mean(over_heyoka), 0.75)}")
    write_table("violations", ["Case", *SOLVERS], violations)
    _plot(results)


def race_stiff() -> None:
    rows = []
    for case in STIFF:
        runs, cells = _measure(case), [case.label]
        for error in STIFF_ERRORS:
            ours = _fastest(runs, "dgsym", error)
            peers = [r.seconds for r in runs if r.solver != "dgsym" and r.error <= error]
            cells += [f"{1e6 * ours.seconds:.0f} ({ours.setting.label})"]
            cells += [marked(ours.seconds / min(peers), 1) if peers else "LSODA fails"]
        rows.append(cells)
    header = ["Case", "To 1e-4, µs", "÷ LSODA", "To 1e-8, µs", "÷ LSODA"]
    write_table("stiff", header, rows)


def main() -> None:
    race_smooth()
    race_stiff()


if __name__ == "__main__":
    main()
