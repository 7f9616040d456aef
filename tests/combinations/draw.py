"""From a seed and an index to a model: a system, its numbers, and the options of its run."""

import math
import random
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from scipy.interpolate import PPoly

from tests.combinations.blocks import draw_input
from tests.combinations.invariances import INVARIANCES, Invariance
from tests.combinations.plants import PLANTS
from tests.combinations.reference import Reference, Unfit
from tests.combinations.system import FAMILIES, HORIZON, SPLITTINGS, System

MODELS_PER_SYSTEM = 4  # They share its steppers, and compiling is most of the cost.
SPLIT_SHARE = 0.3
TOLERANCES = [{}, {}, {}, {"rtol": 1e-4}, {"rtol": 1e-8}, {"rtol": 1e-7, "atol": 1e-10}]


@dataclass(eq=False)
class Model:
    name: str
    system: System
    numbers: dict
    input: PPoly | None
    end: float  # In a run to rest, the reference's.
    to_rest: bool
    options: dict
    invariance: Invariance
    in_any_units: bool  # Its stepper has the units and the origin of time as parameters.

    def value(self, formula):
        return float(sp.sympify(formula).xreplace(self.numbers))

    @property
    def start(self):
        return np.array([self.value(formula) for formula in self.system.start])

    @cached_property
    def reference(self):
        return Reference(self)

    def __str__(self):
        options = [f"{name}={value:.3g}" for name, value in self.options.items()]
        options = [self.system.family.name, *options, *["to rest"] * self.to_rest]
        return f"{self.name} [{', '.join(self.system.blocks)}] [{', '.join(options)}]"


@lru_cache(maxsize=2)
def draw_system(seed, index):
    """A system, and the one invariance for which it may compile more."""
    rng = random.Random(f"system {seed} {index}")
    # Plants take turns, and each meets every family within four rounds.
    lap, place = divmod(index, len(PLANTS))
    family = FAMILIES[(random.Random(f"{seed} {place}").randrange(4) + lap) % len(FAMILIES)]
    system = System(family, blocks=[PLANTS[place].__name__])
    PLANTS[place](system, rng)
    split = random.Random(f"blocks {seed} {index}")
    if system.L is not None and not ("stiff" in family.options or system.stiff):
        choices = SPLITTINGS[2:] if system.L.is_anti_symmetric() else SPLITTINGS[:2]
        system.family = split.choice(choices) if split.random() < SPLIT_SHARE else family
    return system, rng.choice([i for i in INVARIANCES if i.compiles and i.suits(system)])


def fixed_step(model):
    """It resolves the model, and divides the spacing of knots and round times."""
    family = model.system.family
    shortest = min(map(model.value, model.system.time_scales))
    longest = min(family.longest_step, shortest / family.steps_per_time_scale)
    return 0.25 / math.ceil(0.25 / longest)


def draw_model(seed, index):
    """Numbers are drawn until the reference finds them fit, and at first until all events occur."""
    system, costly = draw_system(seed, index // MODELS_PER_SYSTEM)
    rng = random.Random(f"model {seed} {index}")
    in_any_units = costly.name == "units"
    fixed, to_rest = rng.random() < 0.35, system.settles and rng.random() < 0.3
    to_rest &= system.family not in SPLITTINGS or not any(
        system.forcing or ()
    )  # else it is refused
    free = [i for i in INVARIANCES if not i.compiles and i.suits(system)]
    free = [i for i in free if in_any_units or i.name != "origin of time"]
    invariance = costly if index % 2 else rng.choice(free)
    for attempt in range(40):
        model = Model(
            name=f"--seed {seed} --only {index}",
            system=system,
            numbers={symbol: draw(rng) for symbol, draw in system.numbers.items()},
            input=draw_input(system, rng),
            end=80.0 if to_rest else round(rng.uniform(4, HORIZON - 0.2), 2),
            to_rest=to_rest,
            options=rng.choice(TOLERANCES),
            invariance=invariance,
            in_any_units=in_any_units,
        )
        if fixed:
            model.options = {"h": fixed_step(model)}
        try:
            if system.refusal or all(model.reference.path.t_events) or attempt >= 3:
                return model
        except Unfit as error:
            reason = error
            to_rest &= attempt < 8
    raise Unfit(f"--seed {seed} --only {index} {system.blocks}: {reason}")
