"""A state's unit changes nothing, and neither does a far larger system beside it."""

import numpy as np
import pytest

from tests.pitfalls.rescaled import (
    COPIED,
    COPY_ENERGY,
    COPY_PACE,
    PUBLISHED,
    Rescaled,
    distance,
    draw_units,
    published,
    seeded,
    with_copy,
)
from tests.systems import SYSTEMS

ROUNDING = 1e-12  # ten roundings in each of 400 steps
DRAWS = 10


def assert_same_paths(plain, rescaled, draws):
    ones, times = np.ones(plain.count), np.linspace(0, plain.end, 5)
    cases = [({"h": plain.system["h"]}, ROUNDING)]
    cases += [({"rtol": rtol, "t_eval": times}, rtol) for rtol in (1e-5, 1e-8)]
    sizes = np.abs(plain.path(ones, **cases[0][0])).max(axis=1)
    for steps, allowed in cases:
        expected = plain.path(ones, **steps)
        for units in draws:
            assert distance(rescaled.path(units, **steps), expected, sizes) <= allowed, units


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_state_may_have_its_own_unit(name):
    model, random = published(name), seeded("units", name)
    assert_same_paths(model, model, [draw_units(random, model.count) for _ in range(DRAWS)])


@pytest.mark.parametrize("name", ["hopfield_abe", "kepler", "mass_action"])
def test_units_may_be_floats_in_the_formulas(name):
    plain = published(name)
    units = draw_units(seeded("floats", name), plain.count)
    assert_same_paths(plain, Rescaled(plain.system, PUBLISHED[name], units), [units])


@pytest.mark.parametrize("name", COPIED)
def test_a_tiny_copy_is_as_accurate_as_it_is_alone(name):
    alone, both, random = published(name), with_copy(name), seeded("copy", name)
    ones, h, (exact, sizes) = np.ones(alone.count), alone.system["h"], alone.exact
    # Long steps too, where a high order's error is well above rounding.
    cases = [({"h": k * h}, {"h": k * h / COPY_PACE}, ROUNDING) for k in (1, 4)]
    cases += [({"rtol": rtol}, {"rtol": rtol}, rtol) for rtol in (1e-5, 1e-8)]
    for steps, quicker_steps, floor in cases:
        own = distance(alone.path(ones, **steps)[:, -1], exact, sizes)
        for size in [1e-15, *10 ** random.uniform(-15, -3, DRAWS - 1)]:
            # Its energy is that of a faint motion, or that of a light body.
            params = {COPY_ENERGY: size ** random.choice([1, 2])}
            end = both.path(np.r_[ones, size * ones], params, **quicker_steps)[alone.count :, -1]
            assert distance(end, exact, sizes) <= max(2 * own, floor), (steps, size, params)
