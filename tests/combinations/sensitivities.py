"""Checks sensitivities against differences of the reference, by a few of a model's numbers.

A number may stand in the start as well as in the formulas, so initial values are checked too.
"""

import random
import warnings
from dataclasses import replace

import numpy as np
import sympy as sp

from tests.combinations.reference import Path
from tests.combinations.runs import Runner
from tests.combinations.system import HORIZON

PERTURBATION = 1e-5  # of a number
ALLOWED = 3e-3  # of the largest derivative. A fault stays above it however fine the steps are.
MOST_NUMBERS = 4


def numbers_of(system):
    rng = random.Random(" ".join(system.blocks))
    return rng.sample(list(system.numbers), min(MOST_NUMBERS, len(system.numbers)))


def sensitive_runner(model):
    plain = Runner(model).stepper
    names = [number.name for number in numbers_of(model.system) if number.name in plain.PARAMS]
    return Runner(model, sensitivities=(*names, *plain.STATES))


def _true_change(model, number, times):
    """Of the states and the events' times, by the number's logarithm. None if it has a kink."""

    def results(share):
        numbers = model.numbers | {number: model.numbers[number] * (1 + share)}
        path = Path(replace(model, numbers=numbers), 1e-11) if share else model.reference.path
        states = path.books(times)[0] / model.reference.sizes[:, None]
        return np.concatenate([states.ravel(), *path.t_events])

    less, same, more = results(-PERTURBATION), results(0), results(PERTURBATION)
    if not len(less) == len(same) == len(more):
        return None
    change, bend = (more - less) / (2 * PERTURBATION), abs(more - 2 * same + less) / PERTURBATION
    return change if bend.max() < ALLOWED * (1 + abs(change).max()) else None


def _found_change(model, runner, sol, number):
    weights = [float(name == number.name) for name in runner.stepper.SENSITIVITIES]
    starts = [model.value(sp.diff(start, number)) for start in model.system.start]
    weights[-len(starts) :] = starts
    weights = np.array(weights) * model.numbers[number]
    used = weights != 0  # The others may well be NaN.
    states = weights[used] @ sol.sensitivity[:, used] / model.reference.sizes[:, None]
    delays = (own[:, used] @ weights[used] for own in sol.t_events_sensitivity or ())
    return np.concatenate([states.ravel(), *delays])


def _may_be_lost(model):
    """Where the manual says that they are: at two jumps at one time, and in an empty tank."""
    path, knots = model.reference.path, model.input is not None
    jumps = [t for k, e in enumerate(model.system.events) if e.reset for t in path.t_events[k]]
    switches = {model.value(t) for t in model.system.switches}
    ties = any(abs(t - s) < 1e-9 for t in jumps for s in switches)
    return ties or (0 in switches and not knots) or "tank" in model.system.blocks


def fault(model):
    runner, reference = sensitive_runner(model), model.reference
    times = np.linspace(0.05, 0.999, 12) * min(reference.path.t, HORIZON)
    times = times[reference.clear_of_jumps(times)]
    numbers = [number for number in numbers_of(model.system) if model.numbers[number]]
    true = {number: _true_change(model, number, times) for number in numbers}
    for level in range(4 if "h" in model.options else 3):  # order 1 gains under a digit at each
        steps = {"rtol": 1e-7 / 30**level}
        if "h" in model.options:
            steps = {"h": model.options["h"] / 2 / 8**level}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sol = runner.solve(steps | {"t_eval": times})
        warned, faults = any("NaN" in str(w.message) for w in caught), []
        for number, change in ((n, c) for n, c in true.items() if c is not None):
            found = _found_change(model, runner, sol, number)
            errors = abs(found - change) if len(found) == len(change) else np.array([np.inf])
            errors = errors[~np.isnan(errors)] if warned and _may_be_lost(model) else errors
            if not (error := errors.max(initial=0) / (0.1 + abs(change).max())) < ALLOWED:
                faults.append(f"the sensitivity to {number} is off by {error:.1e}")
        if not faults:
            return None
    return "; ".join(faults + [f"it warned: {w.message}" for w in caught[:1]])
