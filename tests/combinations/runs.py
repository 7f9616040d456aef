"""States a model to dgsym as a user would, runs it, and reads it back in the system's units."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.interpolate import PPoly

import dgsym
from tests.combinations.reference import Run
from tests.combinations.system import INPUT, TIME
from tests.combinations.workers import time_limit

t = sp.Symbol("t", real=True)


@dataclass(frozen=True)
class Statement:
    """A way to state a system. Each needs its own stepper."""

    in_any_units: bool = False
    idle_state: bool = False
    event_form: int = 0
    find_L: bool = False
    sensitivities: tuple = ()


@dataclass(frozen=True)
class Units:
    """dgsym's time at the start, and its numbers for 1 of the time, of V and of each state."""

    origin: float
    time: float
    V: float
    states: tuple

    @classmethod
    def of(cls, system, origin=0, time=1, V=1, state=lambda y: 1):
        if system.lagrangian is None:
            states = [V if system.one_unit else state(y) for y in system.states]
        else:
            states = [state(q) for q in system.coordinates]
            states += [unit / time for unit in states]
        return cls(origin, time, V, tuple(states))

    @classmethod
    def symbols(cls, system):
        def unit(name):
            return sp.Symbol(f"unit_{name}", positive=True)

        return cls.of(system, sp.Symbol("origin", real=True), unit("t"), unit("V"), unit)

    def as_params(self, system):
        names = Units.symbols(system)
        pairs = zip(
            (names.origin, names.time, names.V, *names.states),
            (self.origin, self.time, self.V, *self.states),
            strict=True,
        )
        return {str(name): value for name, value in pairs}


def arguments(s, statement):
    """The keywords for `derive`, or for `from_lagrangian`."""
    units = Units.symbols(s) if statement.in_any_units else Units.of(s)
    states = s.states
    if s.lagrangian is not None:
        states = [sp.Function(q.name, real=True)(t) for q in s.coordinates]
        states += [q.diff(t) for q in states]
    names = dict(zip(s.states, states, strict=True))
    unit = dict(zip(s.states, units.states, strict=True))
    change = {y: names[y] / unit[y] for y in s.states}
    change |= {TIME: (t - units.origin) / units.time, INPUT: sp.Function("signal", real=True)(t)}

    def stated(formula):
        return sp.sympify(formula).xreplace(change)

    def rates(formulas):
        return [unit[y] / units.time * stated(f) for y, f in zip(s.states, formulas, strict=True)]

    idle = int(statement.idle_state)
    if s.lagrangian is not None:
        z = sp.Function("idle", real=True)(t)
        forces = zip(s.coordinates, s.forcing, strict=True)
        given = {
            "lagrangian": units.V * stated(s.lagrangian) + idle * z.diff(t) ** 2 / 2,
            "coordinates": states[: len(s.coordinates)] + [z] * idle,
            "forces": [units.V / unit[q] * stated(force) for q, force in forces] + [0] * idle,
            "damping": units.V / units.time * stated(s.damping) if s.damping != 0 else None,
            "constraints": [stated(c) for c in s.constraints] or None,
        }
    else:
        given = {
            "f": None,
            "V": units.V * stated(s.V),
            "states": states + [sp.Symbol("idle", real=True)] * idle,
            "forcing": rates(s.forcing) + [0] * idle if any(f != 0 for f in s.forcing) else None,
            "time": t,
        }
        if s.L is None or statement.find_L:
            given["f"] = rates(s.right_hand_side()) + [0] * idle
        else:
            scale = sp.diag(*units.states)
            given["L"] = sp.diag(scale * stated(s.L) * scale / (units.V * units.time), *[0] * idle)

    events, params = [], set()
    for event in s.events:
        expression, direction = event.forms[statement.event_form]
        reset = {names[y]: unit[y] * stated(value) for y, value in event.reset.items()}
        options = {"direction": direction, "terminal": event.terminal, "reset": reset or None}
        events.append(dgsym.Event(stated(expression), **options))
        params |= stated(expression).free_symbols - {t, *states}
    params = dict.fromkeys(sorted(params, key=str))
    given["sensitivities"] = statement.sensitivities or None
    given |= {"events": events or None, "params": params} | s.family.options
    if given.get("splitting") == "by symmetry":
        L = given.get("L")
        given["splitting"] = "blocks" if L is None else [(L - L.T) / 2, (L + L.T) / 2]
    return given


@lru_cache(maxsize=2)
def stepper_of(system, statement):
    derive = dgsym.derive if system.lagrangian is None else dgsym.from_lagrangian
    with time_limit():
        return derive(**arguments(system, statement)).compile()


class Runner:
    """Runs one model, in one statement and one set of units."""

    def __init__(self, model, units=None, idle_at=None, **statement):
        s = model.system
        self.model, self.units = model, units or Units.of(s)
        self.stepper = stepper_of(
            s, Statement(model.in_any_units, idle_at is not None, **statement)
        )
        self.own = np.array([not name.startswith("idle") for name in self.stepper.STATES])
        self.scale = np.ones(len(self.own))
        self.scale[self.own] = self.units.states
        self.start = np.array([idle_at if n == "idle" else 0.0 for n in self.stepper.STATES])
        self.start[self.own] = model.start * self.scale[self.own]
        self.span = (0, np.inf if model.to_rest else model.end)

    def time(self, times):
        return self.units.origin + self.units.time * np.asarray(times, float)

    def keywords(self, options):
        """The keywords for `solve`, from options in the system's own units."""
        model, units = self.model, self.units
        values = {str(k): v for k, v in model.numbers.items()} | units.as_params(model.system)
        keywords = options | {"params": {name: values[name] for name in self.stepper.PARAMS}}
        for name, convert in {
            "h": lambda h: h * units.time,
            "atol": lambda atol: atol * self.scale,
            "t_eval": self.time,
        }.items():
            if name in options:
                keywords[name] = convert(options[name])
        if self.stepper.INPUTS:
            powers = np.arange(len(model.input.c))[::-1, None]
            signal = PPoly(model.input.c / float(units.time) ** powers, self.time(model.input.x))
            linear = len(powers) == 2
            keywords["inputs"] = {"signal": (signal.x, signal(signal.x)) if linear else signal}
        return keywords

    def solve(self, options, span=None, start=None):
        """dgsym's own `Solution`."""
        span, start = self.time(span or self.span), self.start if start is None else start
        with time_limit():
            return self.stepper.solve(tuple(span), start, **self.keywords(options))

    def run(self, options):
        return self.read(self.solve(options))

    def read(self, sol):
        def states(y):
            return (np.reshape(y, (-1, len(self.own))) / self.scale)[:, self.own]

        def times(values):
            return (np.asarray(values) - self.units.origin) / self.units.time

        y = states(sol.y.T).T
        # An idle state that moves spoils the sample, and so counts as an error.
        y[:, (abs(sol.y.T - self.start)[:, ~self.own] > 1e-9).any(axis=1)] = np.nan
        at, work = times(sol.t), None if sol.work is None else sol.work / self.units.V
        if sol.ending == "rest":  # It claims to stay there, while a steady force may go on working.
            at, y = np.append(at, np.inf), np.hstack([y, y[:, -1:]])
            work = None if work is None else np.append(work, np.nan)
        return Run(
            at,
            y,
            work,
            [times(found) for found in sol.t_events or []],
            [states(found) for found in sol.y_events or []],
            sol.stats.steps,
        )
