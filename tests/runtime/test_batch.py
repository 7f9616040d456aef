"""Ensembles, against `solve` on each member."""

import numpy as np
import pytest

import dgsym
from tests.runtime.small_systems import small
from tests.support import stepper_of, system_of

TIMES = [0, 0.35, 1]


def published(name, **options):
    return lambda: (stepper_of(name, **options), system_of(name)["y0"])


SCHEMES = {
    "linear": lambda: (small("oscillator"), [1, 0.5]),
    "quadratic": lambda: (small("blow_up"), [-1]),
    "newton": published("duffing"),
    "corrected gradient": published("kepler", gradient="gonzalez"),
    "kink": lambda: (stepper_of("contact_oscillator"), [-0.1, 0.3]),
    "collocation": published("duffing", order=8),
    "forced, with a varying L": lambda: (small("driven", order=6), [1, 0.5]),
}


def around(y0, count):
    return y0 + np.random.default_rng(0).uniform(-0.02, 0.02, (count, len(y0)))


@pytest.mark.parametrize(
    ("steps", "difference"),
    [({"h": 0.01}, 1e-12), ({"rtol": 1e-6}, 1e-9)],
    ids=["fixed", "adaptive"],
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_member_is_its_own_solve(scheme, steps, difference):
    stepper, y0 = SCHEMES[scheme]()
    members = around(y0, 37)
    batch = stepper.solve_batch((0, 1), members, t_eval=TIMES, **steps)
    runs = [stepper.solve((0, 1), member, t_eval=TIMES, **steps) for member in members]
    assert batch.t.tolist() == TIMES
    assert batch.status.tolist() == [0] * 37
    assert batch.y == pytest.approx(np.array([run.y for run in runs]), abs=difference)
    assert batch.V == pytest.approx(np.array([run.V for run in runs]), abs=difference)


def test_without_t_eval_only_the_end_is_kept():
    batch = stepper_of("duffing").solve_batch((1, 0), around([0.3, 0], 3), h=0.1)
    assert isinstance(batch, dgsym.BatchSolution)
    assert (batch.t.tolist(), batch.y.shape, batch.V.shape) == ([0], (3, 2, 1), (3, 1))
    assert np.array_equal(batch["p"], batch.y[:, 1])


@pytest.mark.parametrize("y0", [[0.3, 0], [[0.3, 0]] * 3])
def test_each_parameter_is_one_number_or_one_per_member(y0):
    stepper, dampings = stepper_of("duffing"), [0, 0.5, 2]
    batch = stepper.solve_batch((0, 1), y0, h=0.01, params={"a": dampings, "b": 50})
    for end, a in zip(batch.y[..., 0], dampings, strict=True):
        run = stepper.solve((0, 1), [0.3, 0], h=0.01, params={"a": a, "b": 50})
        assert end == pytest.approx(run.y[:, -1], abs=1e-13)


@pytest.mark.parametrize("steps", [{"h": 0.1}, {}])
def test_no_members_and_no_time(steps):
    stepper = stepper_of("duffing")
    assert stepper.solve_batch((0, 1), np.empty((0, 2)), **steps).y.shape == (0, 2, 1)
    assert stepper.solve_batch((1, 1), [0.3, 0], **steps).y.tolist() == [[[0.3], [0]]]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"params": {"a": [1, 2]}}, r"params\['a'\] has shape \(2,\)"),
        ({"y0": np.zeros((2, 3))}, "y0 has shape"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
        ({"y0": np.zeros((10**5, 2)), "t_eval": np.linspace(0, 1, 10**5)}, "shorter t_eval"),
    ],
)
def test_a_bad_ensemble_is_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        stepper_of("duffing").solve_batch((0, 1), **{"y0": np.zeros((3, 2)), "h": 0.1} | wrong)


@pytest.mark.parametrize(("options", "steps"), [({}, {"h": 0.1}), ({"order": 8}, {})])
def test_a_member_depends_neither_on_threads_nor_on_its_neighbours(options, steps):
    stepper, members = stepper_of("duffing", **options), around([0.3, 0], 301)
    members[::7] *= 10
    alone = stepper.solve_batch((0, 3), members, threads=1, **steps).y
    for threads in (2, 5):
        assert np.array_equal(
            stepper.solve_batch((0, 3), members, threads=threads, **steps).y, alone
        )
    assert np.array_equal(stepper.solve_batch((0, 3), members[:40:-1], **steps).y, alone[:40:-1])


def test_a_hard_member_gets_the_careful_solver():
    stepper, members = stepper_of("duffing"), around([0.3, 0], 9)
    members[4] = 300, 0
    batch = stepper.solve_batch((0, 1), members, h=0.1)
    for end, member in zip(batch.y[..., 0], members, strict=True):
        assert end == pytest.approx(stepper.solve((0, 1), member, h=0.1).y[:, -1], rel=1e-10)


@pytest.mark.parametrize("steps", [{"h": 0.01}, {}])
def test_a_failed_member_is_nan_from_there_on_and_costs_the_others_nothing(steps):
    stepper, members = small("blow_up"), np.array([-1, 2, 0.1, 4, 0.5])
    with pytest.warns(RuntimeWarning, match="2 of 5 members .*member 1.* failed") as caught:
        batch = stepper.solve_batch((0, 1), members, t_eval=TIMES, **steps)
    assert len(caught) == 1
    assert (batch.status != 0).tolist() == [False, True, False, True, False]
    reached = members[:, None] * TIMES < 1
    assert np.array_equal(np.isfinite(batch["x"]), reached)
    assert np.array_equal(np.isfinite(batch.V), reached)
    assert batch["x"][1, 1] == pytest.approx(2 / 0.3, rel=1e-2)
    others = stepper.solve_batch((0, 1), members[::2], t_eval=TIMES, **steps)
    assert np.array_equal(batch.y[::2], others.y)


def test_a_split_in_one_member_is_reported():
    with pytest.warns(RuntimeWarning, match="Split steps of 1 of 2 members"):
        batch = small("blow_up").solve_batch((0, 7), [-0.01, -1], h=7)
    assert not batch.status.any()


@pytest.mark.parametrize("steps", [{"h": 0.1}, {}])
def test_a_rise_in_one_member_is_reported(steps):
    with pytest.warns(RuntimeWarning, match="V rose in 1 of 3 members .*member 2"):
        stepper_of("duffing").solve_batch((0, 1), [0.3, 0], params={"a": [0.1, 0, -0.1]}, **steps)
