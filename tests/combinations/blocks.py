"""Signals and events, which any plant can take. Each block adds its numbers to the system."""

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline, PPoly

from tests.combinations.system import HORIZON, INPUT, TIME, Event

KNOTS = np.arange(0, HORIZON + 0.25, 0.5)


def sine(s):
    s.settles = False
    s.time_scales.append(1 / (omega := s.number("omega", 1, 12)))
    return (1 - sp.cos(omega * TIME)) / 2


def early_pulse(s):
    """It is zero at the start, where a solver chooses its first step."""
    s.time_scales.append(width := s.number("width", 2e-3, 0.05))
    s.switches += [10 * width, 40 * width]
    return TIME / width**2 * sp.exp(-TIME / width)


def late_pulse(s):
    s.settles = False  # The manual says that a run to rest can miss it.
    centre, width = s.number("centre", 1, 3.5), s.number("width", 4e-3, 0.1)
    s.time_scales.append(width / 2)
    s.switches += [centre - 6 * width, centre + 6 * width]
    return sp.exp(-(((TIME - centre) / width) ** 2)) / (2 * width)


def window(s):
    on, length = s.one_of("on", 0.5, 1.0, 1.37, 2.9), s.number("length", 1e-3, 1)
    s.switches += [on, on + length]
    return (sp.Heaviside(TIME - on) - sp.Heaviside(TIME - on - length)) / sp.sqrt(length)


def ramp(s):
    on, length = s.one_of("on", 0.0, 1.0, 1.37, 2.9), s.number("length", 0.01, 2)
    s.switches += [on, on + length]
    return sp.Min(sp.Max((TIME - on) / length, 0), 1)


def square_wave(s):
    s.settles = False
    cycle, duty = s.one_of("cycle", 0.5, 0.7, 1.0, 1.9), s.number("duty", 0.05, 0.7)
    s.switches += [cycle * (k + part) for k in range(17) for part in (0, duty)]
    return sp.Piecewise((1, sp.Mod(TIME, cycle) < duty * cycle), (0, True))


def samples(s):
    s.switches += list(KNOTS)
    return INPUT


# None is negative, so that each can feed a species. V may hold only the continuous ones.
CONTINUOUS = {
    "sine": sine,
    "early pulse": early_pulse,
    "late pulse": late_pulse,
    "ramp": ramp,
    "input": samples,
}
JUMPING = {"window": window, "square wave": square_wave, "held input": samples}
SIGNALS = {"": lambda s: sp.S.Zero} | CONTINUOUS | JUMPING


def signal(s, rng, among=SIGNALS):
    return s.number("gain", 0.5, 2, zero=0.1) * s.choose(rng, among)(s)


def draw_input(s, rng):
    """The input as a SciPy `PPoly`, or None. It is often zero for a while."""
    values = np.array([rng.choice([0, rng.random()]) for _ in KNOTS])
    values[: rng.randrange(4)] = 0
    if "held input" in s.blocks:
        return PPoly([values[:-1]], KNOTS)
    if "input" not in s.blocks:
        return None
    if rng.random() < 0.3:
        return CubicSpline(KNOTS, 0.5 + values)
    return PPoly([np.diff(values) / np.diff(KNOTS), values[:-1]], KNOTS)


# Each has the zeros of g, and its sign near them.
FORMS = {
    "smooth": lambda g: g,
    "steep": lambda g: sp.tanh(40 * g),
    "kinked": lambda g: sp.Max(g, g / 20),
    "jumping": lambda g: sp.Piecewise((g + 1, g > 0), (g - 1, True)),
    "with a pole": lambda g: g / (1 - 7 * g),
}


def _two_forms(s, rng, name, forms):
    first, second = rng.sample(list(forms), 2)
    s.blocks.append(f"{name} ({first}, or {second})")
    return forms[first], forms[second]


def crossing(s, rng, name, level, direction, **options):
    forms = [(form(level), direction) for form in _two_forms(s, rng, name, FORMS)]
    s.events.append(Event(forms, level, direction, **options))


def threshold(s, rng, state, low, high, directions=(-1, 0, 0, 1)):
    """Most often, an event that only watches a state pass a value."""
    if rng.random() < 0.6:
        terminal = rng.random() < 0.15
        name = "terminal threshold" if terminal else "threshold"
        level = state - s.number("threshold", low, high)
        crossing(s, rng, name, level, rng.choice(directions), terminal=terminal)


def alarm(s, rng, reset):
    when = s.one_of("when", 1.0, 2.0, 2.63, 3.5)
    forms = [(form(TIME - when), 0) for form in _two_forms(s, rng, "alarm", FORMS)]
    s.events.append(Event(forms, times=[when], reset=reset))


def clock(s, rng, reset):
    s.settles = False
    period = s.one_of("period", 0.25, 0.5, 0.7, 1.0, 2.0)
    forms = {
        "Mod": (sp.Mod(TIME, period), 0),
        "sawtooth": (sp.Mod(TIME + period / 2, period) - period / 2, 1),
        "sin": (sp.sin(sp.pi * TIME / period), 0),
        "tan": (sp.tan(sp.pi * TIME / period), 0),
    }
    times = [k * period for k in range(1, 33)]
    s.events.append(Event(list(_two_forms(s, rng, "clock", forms)), times=times, reset=reset))


def schedule(s, rng, reset):
    """Half of the time, a reset at one time or at every tick of a clock."""
    if rng.random() < 0.5:
        rng.choice([alarm, clock, clock])(s, rng, reset)
