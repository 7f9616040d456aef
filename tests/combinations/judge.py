"""Tells a fault from the error that a method may make.

Errors are relative to each quantity's size, and allowances grow with its measured sensitivity.
However much is allowed, a run passes only once its error, or that of a finer run, is under COARSE.
"""

import random
import re
import warnings
from dataclasses import dataclass, replace

import dgsym
from tests.combinations.draw import draw_model
from tests.combinations.reference import Unfit
from tests.combinations.runs import Runner
from tests.combinations.workers import Died

RIGHT, REFUSED, UNDECIDED = "right", "refused by name", "undecided"
SILENT, WARNED, HANG, FALSE_ERROR = (
    "wrong in silence",
    "wrong with a warning",
    "hang",
    "false error",
)
OUTCOMES = [RIGHT, REFUSED, SILENT, WARNED, HANG, FALSE_ERROR, UNDECIDED]

COARSE = 0.01
NOISE = 1e-7  # The reference is good to this.
DEFAULT_RTOL = 1e-6
# An estimate of a step's error is poor at a kink, so a run may spend this many tolerances more.
SPARE_STEPS = 100


@dataclass(frozen=True)
class Verdict:
    model: str
    outcome: str
    detail: str = ""

    @property
    def passed(self):
        return self.outcome in (RIGHT, REFUSED)

    def __str__(self):
        return f"{self.outcome}: {self.model} {self.detail}"


class Wrong(Exception):
    """A number is further from the truth than the method explains."""


def require(errors, allowed, reference, run, why):
    """Raises `Wrong` if any error is above its allowance."""
    faults = []
    for name, error in errors.items():
        if error > allowed[name]:
            faults.append(f"{name} is off by {error:.1e} (allowed {allowed[name]:.1e})")
    for k, (found, true) in enumerate(zip(run.t_events, reference.path.t_events, strict=True)):
        if faults and len(found) != len(true):
            faults.append(f"event {k} came {len(found)} times, not {len(true)}")
    if faults:
        raise Wrong(f"{'; '.join(faults)}; {why}")


def noise(reference):
    # Rest is found to the default tolerances, whatever the steps.
    level = SPARE_STEPS * DEFAULT_RTOL if reference.model.to_rest else NOISE
    return {name: level * factor for name, factor in reference.sensitivity.items()}


def judge_adaptive(solve, options, reference):
    """Each step may add an error of one tolerance, which the model then magnifies."""
    for _ in range(3):
        run, rtol = solve(options), options.get("rtol", DEFAULT_RTOL)
        spent = (run.steps + SPARE_STEPS) * (rtol + options.get("atol", 0) / reference.sizes.min())
        allowed = {k: v + spent * reference.sensitivity[k] for k, v in noise(reference).items()}
        errors = reference.errors(run)
        require(errors, allowed, reference, run, f"{run.steps} steps at rtol={rtol:.0e}")
        if max(errors.values()) < COARSE:
            return
        options = options | {"rtol": rtol / 30}
    raise Unfit("tighter tolerances leave a large error, though no more than they allow")


def judge_fixed(solve, options, reference, order):
    """Truncation error shrinks with h, and no faster than the order says. A fault does not."""
    floor, runs, errors = noise(reference), [], []
    for halvings in range(7):
        h = options["h"] / 2**halvings
        runs.append(solve(options | {"h": h}))
        errors.append(reference.errors(runs[-1]))
        if halvings == 0 and all(error <= floor[name] for name, error in errors[0].items()):
            return
        if halvings < 3:
            continue
        # Errors at kinks are erratic, so each bound rests on the worst quantity of two runs.
        finer = max(*errors[1].values(), *errors[2].values())
        allowed = {name: floor[name] + 10 * 2**order * finer for name in floor}
        require(errors[0], allowed, reference, runs[0], "half the step does far better")
        allowed = {k: floor[k] + max(errors[0][k], errors[1][k]) / 2 for k in errors[0]}
        if all(error <= min(allowed[name], COARSE) for name, error in errors[-1].items()):
            return
    require(errors[-1], allowed, reference, runs[-1], f"it stays so at h={h:.2g}")
    raise Unfit("shorter steps leave a large error, though it shrinks")


def judge_same_steps(run, plain, reference):
    if reference.path.stopped:
        ends = [[y[-1] for y in one.y_events if len(y)][-1] for one in (run, plain)]
    else:
        ends = run.y[:, -1], plain.y[:, -1]
    names = [state.name for state in reference.model.system.states]
    errors = dict(zip(names, abs(ends[0] - ends[1]) / reference.sizes, strict=True))
    require(errors, noise(reference), reference, run, "it ends apart from the plain run")


def checks(model):
    """Yields the name of each check, and then makes it. A new kind of check goes here."""

    def judge(solve):
        if "h" in model.options:
            judge_fixed(solve, model.options, model.reference, plain.stepper.ORDER)
        else:
            judge_adaptive(solve, model.options, model.reference)

    def varied(options):
        return model.invariance.run(model, options, random.Random(model.name))

    yield "plain run"
    plain = Runner(model)
    if model.system.refusal:
        plain.run(model.options)
        raise Wrong("it has no solution, and yet is not refused")
    judge(plain.run)

    yield model.invariance.name
    judge(varied)
    if "h" in model.options and model.invariance.same_steps(model.system):
        judge_same_steps(varied(model.options), plain.run(model.options), model.reference)
    if fault := model.invariance.check(model):
        raise Wrong(fault)


def examine(seed, index, announce):
    """A model's verdict. `announce` gets the one that stands if the next check never ends."""
    try:
        model = draw_model(seed, index)
    except Unfit as error:
        return Verdict(str(error), UNDECIDED)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for check in checks(model):
                caught.clear()
                announce(Verdict(str(model), HANG, check))
        except Wrong as error:
            said = [str(w.message) for w in caught if w.category is RuntimeWarning]
            detail = f"{check}: {error}" + (f"; it warned: {said[0]}" if said else "")
            return Verdict(str(model), WARNED if said else SILENT, detail)
        except Unfit as error:
            return Verdict(str(model), UNDECIDED, f"{check}: {error}")
        except Exception as error:
            refusal, text = model.system.refusal, " ".join(str(error).split())
            named = refusal and isinstance(error, ValueError | dgsym.StepError)
            outcome = REFUSED if named and re.search(refusal, text) else FALSE_ERROR
            return Verdict(str(model), outcome, f"{check}: {type(error).__name__}: {text}")
    return Verdict(str(model), RIGHT)


def verdict_of(worker, seed, index):
    try:
        return worker.call(examine, seed, index)
    except Died as death:
        if death.announced is None:  # dgsym was not yet called.
            raise
        if death.hung:
            return death.announced
        return replace(death.announced, outcome=FALSE_ERROR, detail=str(death))
