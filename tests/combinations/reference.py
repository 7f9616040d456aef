"""The true solution of a model, from sympy and SciPy alone. Nothing here may import dgsym."""

import math
import random
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from tests.combinations.system import HORIZON, INPUT, TIME

KICK = 1e-5  # The relative disturbance by which the sensitivity is measured.
MAX_SENSITIVITY = 300
CLEARANCE = 0.02  # An event's expression turns no nearer to zero than this part of its range.
MARGIN = 0.04  # A sample this near to a jump is not compared, as it may be on the other side.
# SciPy's trial states may lie a little outside the domain.
GUARDED = {"exp": lambda x: math.exp(min(x, 200)), "log": lambda x: math.log(max(x, 1e-300))}


class Unfit(Exception):
    """The numbers make no fair test: the model grazes, is chaotic or defeats SciPy."""


@dataclass
class Run:
    """A result in the system's own units, with the time counted from the start."""

    t: np.ndarray
    y: np.ndarray
    work: np.ndarray | None
    t_events: list
    y_events: list
    steps: int = 0


@lru_cache(maxsize=2)
def _functions(s):
    """A system's formulas as functions of the time, the states, the input and the numbers."""

    def function(formula):
        return sp.lambdify([TIME, s.states, INPUT, list(s.numbers)], formula, [GUARDED, "math"])

    def jump(reset):
        return function([reset.get(y, y) for y in s.states])

    f = s.f or s.right_hand_side()
    if s.lagrangian is None:
        V, loss = s.V, -s.gradient().dot(sp.Matrix(f) - sp.Matrix(s.forcing))
    else:
        V = sum(v * s.lagrangian.diff(v) for v in s.velocities) - s.lagrangian
        loss = sum(v * s.damping.diff(v) for v in s.velocities)
    return {
        "f": function([*f, loss]),
        "V": function(V),
        "levels": [event.level is not None and function(event.level) for event in s.events],
        "resets": [jump(event.reset) for event in s.events],
        "impulses": [jump(reset) for _, reset in s.impulses],
    }


class Path:
    """One integration. It starts again at each switch and reset, and sums the dissipation too."""

    def __init__(self, model, rtol, kicks=()):
        s = self.system = model.system
        self.model, self.rtol, self.functions = model, rtol, _functions(s)
        self.numbers, self.calls = list(model.numbers.values()), count()
        self.t, self.y = 0.0, np.append(model.start, 0.0)
        self.pieces, self.jumps, self.stopped = [], [], False
        self.t_events, self.y_events = [[] for _ in s.events], [[] for _ in s.events]

        stops = [(model.value(t), self._switch, None) for t in [*s.switches, HORIZON]]
        stops += [(model.value(t), self._impulse, k) for k, (t, _) in enumerate(s.impulses)]
        stops += [
            (model.value(t), self._fire, k) for k, e in enumerate(s.events) for t in e.times or []
        ]
        stops += [(t, self._kick, signs) for t, signs in kicks]
        if any(abs(stop[0] - model.end) < 2 * MARGIN for stop in stops):
            raise Unfit("a switch or an event is at the end")
        for time, act, argument in sorted(stops, key=lambda stop: stop[0]):
            if time < model.end and self._advance(time):
                act(argument)
        self._advance(model.end)

    def call(self, function, t, y):
        signal = 0.0 if self.model.input is None else float(self.model.input(min(t, HORIZON)))
        return function(t, y[: len(self.system.states)].tolist(), signal, self.numbers)

    def _advance(self, end):
        """Goes on to the end, and says whether it got there."""
        while end - self.t > 1e-11 and not self.stopped:
            self._piece(self.t, end)
        return not self.stopped

    def _piece(self, start, end):
        def f(t, y):
            if next(self.calls) > 60_000:
                raise Unfit("SciPy takes too long")
            # A switch at either end is seen from within.
            return self.call(self.functions["f"], min(max(t, start + 1e-13), end - 1e-13), y)

        sought = [k for k, event in enumerate(self.system.events) if event.times is None]
        run = solve_ivp(
            f,
            (start, end),
            self.y,
            "LSODA" if self.system.stiff else "DOP853",
            rtol=self.rtol,
            atol=[self.rtol / 1e3] * len(self.system.states) + [self.rtol],
            max_step=min(0.03 if start < HORIZON else 1, (end - start) / 4),
            events=[self._crossing(k) for k in sought],
            dense_output=True,
        )
        if not run.success:
            raise Unfit(run.message)
        if not np.isfinite(run.y).all():  # LSODA calls that a success
            raise Unfit("SciPy overflows")
        self.pieces.append(run)
        self.t, self.y = run.t[-1], run.y[:, -1].copy()
        for k, times, states in zip(sought, run.t_events, run.y_events, strict=True):
            if not self._crossing(k).terminal:
                self.t_events[k] += list(times)
                self.y_events[k] += [y[:-1] for y in states]
            elif len(times):
                self._fire(k)

    def _crossing(self, k):
        def level(t, y):
            return self.call(self.functions["levels"][k], t, y)

        event = self.system.events[k]
        level.direction, level.terminal = event.direction, event.terminal or bool(event.reset)
        return level

    def _fire(self, k):
        self.t_events[k].append(self.t)
        self.y_events[k].append(self.y[:-1].copy())
        self.stopped = self.system.events[k].terminal
        self._jump(self.functions["resets"][k])

    def _impulse(self, k):
        self._jump(self.functions["impulses"][k])

    def _jump(self, reset):
        self.jumps.append(self.t)
        self.y[:-1] = self.call(reset, self.t, self.y)

    def _switch(self, _):
        if self.system.stiff:  # A fast state all but jumps.
            self.jumps.append(self.t)

    def _kick(self, signs):
        """As a step's error would, it leaves alone a state that does not move."""
        moving = np.array(self.call(self.functions["f"], self.t, self.y)[:-1]) != 0
        self.y[:-1] *= 1 + KICK * np.array(signs) * moving

    def books(self, times):
        """The states, V and the dissipation at these times, as columns."""
        starts = [piece.t[0] for piece in self.pieces]
        columns = []
        for t in np.clip(times, 0, self.t):
            y = self.pieces[np.searchsorted(starts, t, "right") - 1].sol(t)
            columns.append([*y[:-1], self.call(self.functions["V"], t, y), y[-1]])
        columns = np.reshape(columns, (len(times), len(self.y) + 1)).T
        return columns[:-2], columns[-2], columns[-1]

    def run(self, times):
        """Work is whatever changes V and is not dissipation, so it covers resets and time in V."""
        y, V, dissipation = self.books([0, *times])
        work = V - V[0] + dissipation
        return Run(np.array(times), y[:, 1:], work[1:], self.t_events, self.y_events)


class Reference:
    """The true path, the size of each quantity, and how much each magnifies a step's error."""

    def __init__(self, model):
        self.model, self.path = model, Path(model, rtol=1e-11)
        self.t = np.concatenate([piece.t for piece in self.path.pieces])
        self.y = np.hstack([piece.y for piece in self.path.pieces])
        self.sizes = np.array([size if size > 1e-9 else 1 for size in abs(self.y[:-1]).max(axis=1)])
        times = np.linspace(0, self.path.t, 40)
        self.work_size = max(abs(part).max() for part in self.path.books(times)[1:])
        self.work_size = self.work_size if self.work_size > 1e-9 else 1
        self.slopes = [self._slopes(k) for k in range(len(model.system.events))]
        if not self.path.stopped and not self.clear_of_jumps(np.array([model.end]))[0]:
            raise Unfit("a reset is at the end")
        if model.to_rest and not self.path.stopped:
            late = self.path.books([0.8 * model.end, model.end])[0]
            if (np.ptp(late, axis=1) > 1e-7 * self.sizes).any():
                raise Unfit("it does not come to rest")
        # Like a run's own samples, the reference's steps crowd into a pulse, where V is steep.
        steps = self.t[np.linspace(0, len(self.t) - 1, 40).astype(int)]
        self.sensitivity = self._sensitivity(np.union1d(times, steps))

    def _slopes(self, k):
        """How steeply an event crosses zero each time, in ranges of its expression, up to 1."""
        event, path = self.model.system.events[k], self.path
        if event.times is not None or event.may_touch:
            return np.ones(len(path.t_events[k]))

        def level(times, states):
            function = path.functions["levels"][k]
            return np.array([path.call(function, *at) for at in zip(times, states.T, strict=True)])

        values = level(self.t, self.y)
        moves = np.flatnonzero(np.diff(values))
        turns = moves[1:][np.diff(np.sign(np.diff(values)[moves])) != 0]
        jumps = np.flatnonzero(np.isin(self.t, path.jumps))
        nearest = abs(values[[0, *turns, *jumps, -1]])
        size = abs(values).max()
        if (nearest[nearest > 1e-9] < CLEARANCE * size).any() or len(path.t_events[k]) > 40:
            raise Unfit("an event grazes")
        before = np.array(path.t_events[k]) - 1e-6
        return np.minimum(abs(level(before, path.books(before)[0])) / (1e-6 * size), 1)

    def _sensitivity(self, times):
        """The largest error of two paths that are kicked on the way, in kicks; 1 at least."""
        rng, worst = random.Random(0), {}
        for _ in range(2):
            kicks = [
                (t, [rng.choice([-1, 1]) for _ in self.sizes])
                for t in np.array([0.013, 0.11, 0.31, 0.59]) * min(self.path.t, HORIZON)
            ]
            for name, error in self.errors(Path(self.model, 1e-9, kicks).run(times)).items():
                worst[name] = max(worst.get(name, 1), error / KICK)
        if max(worst.values()) > MAX_SENSITIVITY:
            raise Unfit("it is too sensitive")
        return worst

    def clear_of_jumps(self, times):
        jumps = np.array([0, *self.path.jumps])
        return abs(times[:, None] - jumps).min(axis=1) > MARGIN

    def errors(self, run):
        """Each quantity's largest error, over its size. For NaN or a wrong count it is 1."""
        errors = {}
        kept = np.linspace(0, len(run.t) - 1, min(len(run.t), 80)).round().astype(int)
        kept = kept[self.clear_of_jumps(run.t[kept])]
        if self.path.stopped:
            kept = kept[run.t[kept] < self.path.t]
        true = self.path.run(run.t[kept])
        for i, state in enumerate(self.model.system.states):
            errors[state.name] = abs(run.y[i, kept] - true.y[i]) / self.sizes[i]
        if run.work is not None:
            known = run.t[kept] < self.model.end + 1e-9  # A run to rest may go further.
            errors["work"] = abs(run.work[kept] - true.work)[known] / self.work_size
        for k, slopes in enumerate(self.slopes):
            errors[f"event {k}"] = np.ones(int(len(run.t_events[k]) != len(slopes)))
            if len(run.t_events[k]) == len(slopes) > 0:
                # The shallower a crossing, the further an error in the state moves it.
                late = np.subtract(run.t_events[k], true.t_events[k])
                off = np.subtract(run.y_events[k], true.y_events[k]) / self.sizes
                errors[f"event {k}"] = slopes * np.maximum(abs(late), abs(off).max(axis=1))
        return {name: np.nan_to_num(e, nan=1).max(initial=0) for name, e in errors.items()}
