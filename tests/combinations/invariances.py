"""What must not matter. Each is another way to run a model, which must give the same solution.

To add one, write a function of the model, the options of `solve` and a random generator, and
mark it `@invariance`. The `Run` that it returns is judged against the reference.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import sympy as sp

import dgsym
from tests.combinations.reference import Run
from tests.combinations.runs import Runner, Units
from tests.combinations.sensitivities import fault, sensitive_runner
from tests.combinations.system import HORIZON
from tests.combinations.workers import time_limit


@dataclass(frozen=True)
class Invariance:
    name: str
    run: Callable
    suits: Callable = lambda system: True
    compiles: bool = False  # A system gets only one of those that do.
    # If so, fixed steps must repeat the plain run, truncation error and all.
    same_steps: Callable = lambda system: True
    check: Callable = lambda model: None  # Names a fault in what else the run gives, if any.


INVARIANCES = []


def invariance(name, **options):
    def register(run):
        INVARIANCES.append(Invariance(name, run, **options))
        return run

    return register


@invariance("origin of time")
def origin(model, options, rng):
    return Runner(model, Units.of(model.system, rng.choice([-3.0, 64.0, 1000.3]))).run(options)


@invariance("units", compiles=True)
def units(model, options, rng):
    def unit(_=None):
        return 2.0 ** rng.randint(-30, 30)  # It rounds nothing, so what touches still does.

    return Runner(model, Units.of(model.system, 0, unit(), unit(), unit)).run(options)


@invariance("t_eval", same_steps=lambda s: False)
def t_eval(model, options, rng):
    last = min(model.end, HORIZON)
    times = sorted(rng.uniform(0, last) for _ in range(rng.choice([0, 3, 50])))
    return Runner(model).run(options | {"t_eval": [*times, model.end]})


@invariance("cut in two")
def cut(model, options, rng):
    """The cut is at a round time, which is often that of a switch or a reset."""
    runner, time = Runner(model), rng.choice([0.5, 1.0, 2.0, 3.5])
    first = runner.solve(options, span=(0, time))
    if first.ending == "event":
        return runner.read(first)
    second = runner.solve(options, (time, runner.span[1]), getattr(first, "y_end", first.y[:, -1]))
    a, b = runner.read(first), runner.read(second)
    so_far = first.work[-1] + second.V[0] - first.V[-1]  # A reset at the cut is work.
    return Run(
        np.append(a.t, b.t),
        np.hstack([a.y, b.y]),
        np.append(a.work, so_far + b.work),
        [np.append(*pair) for pair in zip(a.t_events, b.t_events, strict=True)],
        [np.vstack(pair) for pair in zip(a.y_events, b.y_events, strict=True)],
        a.steps + b.steps,
    )


@invariance("idle state", compiles=True, suits=lambda s: s.rates is None)
def idle_state(model, options, rng):
    return Runner(model, idle_at=rng.choice([0.0, 1e6])).run(options)


def _jumps_only_at_events(system):
    """Steps end on every jump of an expression, also on one that its direction leaves out."""
    forms = [form for event in system.events for form in event.forms]
    return not any(direction and form.has(sp.Piecewise) for form, direction in forms)


@invariance(
    "same zeros", compiles=True, suits=lambda s: bool(s.events), same_steps=_jumps_only_at_events
)
def same_zeros(model, options, rng):
    return Runner(model, event_form=1).run(options)


@invariance("L=None", compiles=True, suits=lambda s: s.L is not None, same_steps=lambda s: False)
def find_L(model, options, rng):
    return Runner(model, find_L=True).run(options)


@invariance(
    "sensitivities",
    compiles=True,
    suits=lambda s: not s.impulses,
    same_steps=lambda s: False,
    check=fault,
)
def sensitivities(model, options, rng):
    return sensitive_runner(model).run(options)


@invariance("solve_batch", compiles=True)
def batch(model, options, rng):
    """The model is one member of five. The others start elsewhere, if no constraint forbids it."""
    runner, member = Runner(model), rng.randrange(5)
    spread = 0 if model.system.constraints else 0.002
    starts = np.outer(1 + spread * (np.arange(5) - member), runner.start)
    with time_limit():
        many = runner.stepper.solve_batch(
            runner.span, starts, threads=1, **runner.keywords(options)
        )
    if many.status[member]:
        raise dgsym.StepError(f"The member has status {many.status[member]}.")
    one = SimpleNamespace(
        t=many.t_end[[member]],
        y=many.y[member],
        work=None,
        ending=many.ending[member],
        t_events=many.t_events and many.t_events[member],
        y_events=many.y_events and many.y_events[member],
        stats=runner.solve(options).stats,
    )
    return runner.read(one)
