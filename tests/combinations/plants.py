"""The plants: each fills an empty `System`, and takes blocks at random. Add a new one to PLANTS."""

import numpy as np
import sympy as sp

from tests.combinations.blocks import (
    CONTINUOUS,
    JUMPING,
    crossing,
    schedule,
    signal,
    threshold,
)
from tests.combinations.system import TIME, Event


def canonical(n):
    return sp.Matrix(np.kron([[0, 1], [-1, 0]], np.eye(n, dtype=int)))


def fast_rate(s):
    """Only the damped family is meant for a rate that its steps do not resolve."""
    s.stiff = "stiff" in s.family.options
    rate = s.number("rate", 1e4, 1e7) if s.stiff else s.number("rate", 10, 100)
    s.time_scales.append(0.025 if s.stiff else 1 / rate)
    return rate


def oscillator(s, rng):
    q = s.state("q", s.number("q0", 0.3, 1.5, zero=0.4))
    p = s.state("p")
    k, edge = s.number("k", 1, 6), s.number("edge", 0.1, 0.5)
    spring = {"spring": q**2 / 2, "quartic": q**2 / 2 + q**4 / 4, "cosine": 1 - sp.cos(q)}
    kink = {"": 0, "wall": 50 * sp.Max(-q - edge, 0) ** 2, "notch": abs(q - edge) / 10}
    s.V = p**2 / 2 + k * s.choose(rng, spring) + s.choose(rng, kink)
    s.settles = "notch" not in s.blocks  # It would rattle in the notch ever faster.
    s.time_scales.append(0.1)
    s.L = sp.Matrix([[0, 1], [-1, -s.one_of("friction", 0.0, 0.1, 0.7, 1.0, 1.5)]])
    if s.choose(rng, {"": False, "time in V": True}):
        s.V, s.forcing = s.V - q * signal(s, rng, CONTINUOUS), [0, 0]
    else:
        s.forcing = [0, signal(s, rng)]
    threshold(s, rng, q, 0.05, 0.6)
    schedule(s, rng, {p: p + s.number("kick", 0.2, 1)})


def ball(s, rng):
    q, p = s.state("q", s.number("q0", 1, 3)), s.state("p", s.number("p0", 0.1, 1, zero=0.5))
    s.V = p**2 / 2 + s.number("g", 2, 5) * q
    s.L = sp.Matrix([[0, 1], [-1, -s.number("drag", 0.01, 0.1, zero=0.5)]])
    s.forcing = [0, signal(s, rng) / 2]
    crossing(s, rng, "floor", q, -1, reset={p: -s.one_of("e", 0.85, 0.95, 1.0) * p})
    threshold(s, rng, q, 0.3, 1)


def puck(s, rng):
    """Free flight invites a step that is longer than the obstacle."""
    x, y = s.state("x", -s.number("x0", 3, 8)), s.state("y", s.number("y0", 0.02, 0.15))
    u, v = s.state("u", s.number("u0", 2.5, 4)), s.state("v")
    depth = sp.Max(s.number("radius", 0.2, 0.6) - sp.sqrt(x**2 + y**2), 0)
    k = s.number("k", 300, 1e4)
    s.V = (u**2 + v**2) / 2 + k * depth ** s.choose(rng, {"linear contact": 2, "Hertz": 2.5})
    s.L, s.forcing = canonical(2), [0] * 4
    s.time_scales.append(0.3 / sp.sqrt(k))
    threshold(s, rng, y, 0.5, 2, directions=[0, 1])


def collision(s, rng):
    """The second mass is at zero, and at rest, until the first meets it."""
    x, y = s.state("x", -s.number("x0", 1.5, 3)), s.state("y")
    u, v = s.state("u", s.number("u0", 0.7, 2, zero=0.2)), s.state("v")
    k = s.number("k", 30, 1000)
    s.V = u**2 / 2 + v**2 / (2 * s.number("mass", 0.5, 2)) + k * sp.Max(x - y + 1, 0) ** 2
    s.L, s.forcing = canonical(2), [0, 0, signal(s, rng), 0]
    s.time_scales.append(0.3 / sp.sqrt(k))
    threshold(s, rng, y, 0.2, 1, directions=[0, 1])


def cradle(s, rng):
    """Balls that touch: one reset pushes the next event through its zero."""
    starts = [-s.number("distance", 0.3, 2), 1, 2 + s.one_of("gap", 0.0, 0.0, 0.25)]
    x = [s.state(f"x{i}", start) for i, start in enumerate(starts)]
    v = [s.state("v0", s.number("speed", 0.8, 2)), s.state("v1"), s.state("v2")]
    s.V, s.L, s.forcing = sum(speed**2 for speed in v) / 2, canonical(3), [0] * 6
    for i in range(2):
        gap, swap = x[i + 1] - x[i] - 1, {v[i]: v[i + 1], v[i + 1]: v[i]}
        # The reference leaves a hair between the balls.
        forms = [(gap, -1), (sp.tanh(gap), -1)]
        s.events.append(Event(forms, gap + 1e-9, -1, reset=swap, may_touch=True))


def circuit(s, rng):
    """A fast filter follows the source, and a slow one follows that."""
    s.settles = True
    v, w = s.state("v", s.number("v0", 0.2, 1, zero=0.6)), s.state("w")
    rate = fast_rate(s)
    s.V = (v**2 + (v - w) ** 2) / 2
    s.L = sp.diag(-rate, -s.number("slow", 1, 3))
    s.forcing = [rate * signal(s, rng, CONTINUOUS | JUMPING), 0]
    threshold(s, rng, v, 0.1, 0.6)
    schedule(s, rng, {w: 0})


def well(s, rng):
    """A double well, where a lost push ends on the wrong side."""
    s.settles = True
    x = s.state("x", s.number("x0", 0.2, 1.5, zero=0.2))
    rate = s.number("rate", 1, 20)
    s.V, s.L = x**4 / 4 - x**2 / 2, sp.Matrix([[-rate]])
    s.forcing = [-signal(s, rng)]
    s.time_scales.append(0.2 / rate)
    threshold(s, rng, x, 0.3, 0.9)
    schedule(s, rng, {x: x - s.number("kick", 0.5, 1.8)})


def doses(s, rng):
    """A drug passes from the gut to the blood. Both start empty, or nearly."""
    s.settles = True
    gut, blood = s.state("gut", s.one_of("first", 0.0, 1.0)), s.state("blood")
    uptake = s.number("uptake", 1, 4)
    s.V = (gut**2 + blood**2) / 2
    s.L = sp.Matrix([[-uptake, 0], [uptake, -s.number("clearance", 1, 2)]])
    s.forcing = [0, signal(s, rng)]
    threshold(s, rng, blood, 0.1, 0.6)
    while not any(event.reset for event in s.events):
        schedule(s, rng, {gut: gut + 1})


def rectifier(s, rng):
    """V holds the time under a steep exponential."""
    s.stiff = True
    v = s.state("v")
    source = s.number("volts", 2, 6) * sp.sin(s.number("w", 1, 3) * TIME)
    thermal = s.number("thermal", 0.025, 0.06)
    s.V = s.number("leak", 0.1, 0.5) * v**2 / 2 + 1e-9 * thermal * sp.exp((source - v) / thermal)
    s.L, s.forcing = sp.Matrix([[-1]]), [0]
    s.time_scales.append(0.004)
    threshold(s, rng, v, 0.7, 2)


def reactor(s, rng):
    """A ⇌ B under its free energy, whose gradient is infinite where a species is empty."""
    s.settles = s.one_unit = True
    A = s.state("A", s.number("A0", 0.3, 2, zero=0.6))
    B = s.state("B", s.number("B0", 0.3, 2, zero=0.6))
    net, feed = s.number("k", 0.5, 3) * (2 * A - B), signal(s, rng)
    s.V = A * (sp.log(A) - 1) + B * (sp.log(B / 2) - 1)
    s.rates, s.forcing = [feed - net, net], [feed, 0]
    s.time_scales.append(0.1)
    threshold(s, rng, B, 0.1, 0.8)
    schedule(s, rng, s.choose(rng, {"washout": {A: 0}, "top-up": {A: A + 1}}))


def equilibrium(s, rng):
    """A ⇌ B → C under its total mass, with rates so far apart that k + fast loses k."""
    s.settles = s.one_unit = True
    half = s.number("half", 0.3, 1)
    A, B, C = s.state("A", half), s.state("B", half), s.state("C")
    k = s.number("k", 0.8, 2)
    if "stiff" in s.family.options:
        fast = s.number("kf", 1e10, 1e19)
        s.f = [-k * B / 2, -k * B / 2, k * B]  # The limit, which is right to k / fast.
    else:
        fast = fast_rate(s)
    s.V, s.forcing = A + B + C, [0] * 3
    s.rates = [-fast * A + fast * B, fast * A - fast * B - k * B, k * B]
    threshold(s, rng, C, 0.1, 0.5, directions=[0, 1])
    schedule(s, rng, {C: 0})


def tank(s, rng):
    """It runs dry in finite time, and may be filled again."""
    level = s.state("level", s.number("level0", 0.2, 1, zero=0.3))
    outlet, feed = s.number("outlet", 0.7, 2), signal(s, rng, JUMPING)
    s.V, s.L, s.forcing = outlet * abs(level) ** 1.5 / 1.5, sp.Matrix([[-1]]), [feed]
    s.f = [feed - outlet * sp.sqrt(sp.Max(level, 0))]
    s.time_scales.append(0.05)
    threshold(s, rng, level, 0.05, 0.2)
    schedule(s, rng, {level: level + 0.3})


def spin(s, rng):
    """A damped magnet in a field that varies. L is quadratic in the states."""
    tilt = s.number("tilt", 0.3, 2.5)
    m = sp.Matrix([s.state("mx", sp.sin(tilt)), s.state("my"), s.state("mz", sp.cos(tilt))])
    s.V = -(m[2] ** 2) / 2 - signal(s, rng, CONTINUOUS) * m[0]
    s.L = m.hat() + s.number("alpha", 0.02, 0.3, zero=0.3) * m.hat() ** 2
    s.forcing = [0] * 3
    threshold(s, rng, m[1], 0.1, 0.5)


def crane(s, rng):
    """A pendulum whose pivot sways, and may stop dead, so that the speed jumps."""
    a, w = s.state("a", s.number("a0", 0.2, 1, zero=0.5)), s.state("w")
    g, speed = s.number("g", 2, 10), s.number("speed", 0.3, 1)
    stop = s.one_of("stop", 1.23, 2.9, 100.0)
    swaying = speed * sp.Heaviside(stop - TIME)
    pivot, acceleration = swaying * sp.cos(2 * TIME), -2 * swaying * sp.sin(2 * TIME)
    s.impulses.append((stop, {w: w + speed * sp.cos(2 * TIME) * sp.cos(a)}))
    s.lagrangian = (pivot**2 + 2 * pivot * w * sp.cos(a) + w**2) / 2 + g * sp.cos(a)
    friction, torque = s.number("friction", 0.1, 1, zero=0.5), signal(s, rng)
    s.damping, s.forcing = friction * w**2 / 2, [torque]
    s.f = [w, torque - g * sp.sin(a) - acceleration * sp.cos(a) - friction * w]
    threshold(s, rng, a, 0.05, 0.3)


def car(s, rng):
    """It coasts to rest, and nothing depends on where."""
    s.settles = True
    x, v = s.state("x"), s.state("v", s.number("v0", 0.5, 3, zero=0.3))
    mass, rolling, air = s.number("mass", 0.7, 1.2), s.number("c", 0.7, 2), s.number("air", 0.1, 1)
    push = signal(s, rng)
    s.lagrangian, s.forcing = mass * v**2 / 2, [push]
    # sympy would turn a whole power into v**2 * abs(v), which dgsym books as work.
    s.damping = rolling * v**2 / 2 + air * abs(v) ** 3.0 / 3
    s.f = [v, (push - rolling * v - air * v * abs(v)) / mass]
    s.time_scales.append(0.1)
    threshold(s, rng, x, 0.1, 0.8, directions=[0, 1])
    schedule(s, rng, {v: v + 1})


def rod(s, rng):
    """A pendulum in Cartesian coordinates."""
    s.settles = True
    angle = s.number("angle", 0.3, 2, zero=0.3)
    x, y = s.state("x", sp.sin(angle)), s.state("y", -sp.cos(angle))
    u, v = s.state("u"), s.state("v")
    g, friction = s.number("g", 2, 10), s.one_of("friction", 0.0, 0.7, 1.0, 1.5)
    push = signal(s, rng)
    s.lagrangian, s.constraints = (u**2 + v**2) / 2 - g * y, [x**2 + y**2 - 1]
    s.damping, s.forcing = friction * (u**2 + v**2) / 2, [push, 0]
    tension = (u**2 + v**2 + push * x - g * y) / (x**2 + y**2)
    s.f = [u, v, push - tension * x - friction * u, -g - tension * y - friction * v]
    s.time_scales.append(0.1)
    threshold(s, rng, x, 0.05, 0.4)
    schedule(s, rng, {u: u - y / 2, v: v + x / 2})


def parallelogram(s, rng):
    """A linkage in absolute angles. The coupler's angle stays zero, up to rounding."""
    start = -s.number("angle", 0.7, 1.3)
    a, b, c = s.state("a", start), s.state("b"), s.state("c", start)
    da, db, dc = s.state("da"), s.state("db"), s.state("dc")
    g, inertia = s.number("g", 2, 10), s.number("inertia", 1e-3, 1)
    kinetic = da**2 + 2 * db**2 + 2 * da * db * sp.cos(a - b) + inertia * dc**2 / 2
    s.lagrangian, s.forcing = kinetic - 2 * g * (sp.sin(a) + sp.sin(b)), [0] * 3
    s.constraints = [
        sp.cos(a) + 2 * sp.cos(b) - sp.cos(c) - 2,
        sp.sin(a) + 2 * sp.sin(b) - sp.sin(c),
    ]
    swing = -2 * g * sp.cos(a) / (2 + inertia)
    s.f = [da, 0, dc, swing, 0, swing]
    threshold(s, rng, da, 0.1, 0.5)


def corner(s, rng):
    """A bead reaches a corner of its track, which is an impact that the equations do not settle."""
    height = s.number("height", 0.5, 2)
    x, y, u, v = s.state("x", -height), s.state("y", height), s.state("u"), s.state("v")
    s.lagrangian, s.forcing = (u**2 + v**2) / 2 - s.number("g", 2, 10) * y, [0, 0]
    s.constraints = [y - s.choose(rng, {"Max": sp.Max(-x, 0), "Abs": abs(x)})]
    s.refusal = "corner|kink|impact"


PLANTS = [
    oscillator,
    doses,
    circuit,
    reactor,
    ball,
    crane,
    puck,
    well,
    rod,
    collision,
    oscillator,
    tank,
    equilibrium,
    car,
    circuit,
    rectifier,
    spin,
    cradle,
    reactor,
    parallelogram,
    oscillator,
    corner,
]
