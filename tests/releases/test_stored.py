"""What users stored with each release opens, gives its numbers, and works with today's adapters."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from dgsym.cli.run import run_arguments
from dgsym.cli.system_file import load
from tests.releases.folders import FOLDERS, imported, read
from tests.releases.freeze import SPAN, H

matplotlib.use("agg")
KINDS = ["unrolled", "collocation", "looped", "forced"]
LATER_KINDS = ["stiff", "events", "input", "constrained", "large"]  # from format 2 on


@pytest.fixture(scope="module", params=FOLDERS, ids=lambda folder: folder.name)
def stored(request):
    return partial(read, request.param)


@pytest.fixture(scope="module", params=[*KINDS, "pickled stepper"])
def stepper_and_numbers(request, stored, tmp_path_factory):
    if request.param not in KINDS:
        yield stored("stepper.pickle"), stored("numbers.json")["forced"]
        return
    with imported(stored, request.param, tmp_path_factory.mktemp("stored")) as module:
        yield module, stored("numbers.json")[request.param]


def assert_stored(found, expected):
    """To rounding: processors differ in fused multiply-adds."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


def test_a_stepper_gives_its_numbers(stepper_and_numbers):
    stepper, numbers = stepper_and_numbers
    run = stepper.solve(SPAN, np.array(numbers["y"])[:, 0], h=H)
    for name, expected in numbers.items():
        assert_stored(getattr(run, name), expected)


def test_a_stepper_works_with_scipy_solver(stepper_and_numbers):
    stepper, numbers = stepper_and_numbers
    y, solver = np.array(numbers["y"]), dgsym.scipy_solver(stepper)
    run = solve_ivp(stepper.rhs, SPAN, y[:, 0], method=solver, h=H, dense_output=True)
    assert_stored(run.y, y)
    assert_stored(run.sol(1.5 * H), stepper.step(y[:, 1], 0.5 * H, t=H))


def test_a_stepper_works_with_sweep(stepper_and_numbers):
    stepper, numbers = stepper_and_numbers
    y = np.array(numbers["y"])
    with ThreadPoolExecutor(2) as pool:
        batch = dgsym.sweep(stepper, SPAN, [y[:, 0]] * 3, executor=pool, chunk_size=2, h=H)
    assert_stored(batch.y[..., 0], [y[:, -1]] * 3)


def test_a_stepper_works_with_plots(stepper_and_numbers):
    stepper, numbers = stepper_and_numbers
    y = np.array(numbers["y"])
    run = stepper.solve(SPAN, y[:, 0], h=H)
    assert_stored(dgsym.plot.lyapunov(run, stepper).lines[0].get_ydata(), numbers["V"])
    assert_stored(dgsym.plot.phase_portrait(run, stepper).lines[0].get_xdata(), y[0])
    errors = dgsym.plot.convergence(stepper, SPAN, y[:, 0], [H, 2 * H]).lines[0].get_ydata()
    assert np.log2(errors[1] / errors[0]) == pytest.approx(stepper.ORDER, abs=0.3)
    matplotlib.pyplot.close("all")


def test_a_method_compiles_to_its_numbers(stored):
    numbers = stored("numbers.json")["forced"]
    run = stored("method.pickle").compile().solve(SPAN, np.array(numbers["y"])[:, 0], h=H)
    for name, expected in numbers.items():
        assert_stored(getattr(run, name), expected)


def test_a_solution_is_whole(stored):
    run, numbers = stored("solution.pickle"), stored("numbers.json")["forced"]
    assert isinstance(run, dgsym.Solution)
    assert {name: getattr(run, name).tolist() for name in numbers} == numbers
    assert (run["p"].tolist(), run.stats.steps, run.first_rise) == (numbers["y"][1], 16, None)
    assert_stored(run.V - run.V[0], run.work - run.dissipation)
    assert dgsym.plot.trajectory(run).lines[0].get_ydata().tolist() == numbers["y"][0]


def test_a_batch_is_whole(stored):
    batch, y = stored("batch.pickle"), np.array(stored("numbers.json")["forced"]["y"])
    assert isinstance(batch, dgsym.BatchSolution)
    assert (batch.t.tolist(), batch.status.tolist()) == ([1, 2], [0, 0])
    assert_stored(batch["q"], [y[0, 8::8]] * 2)
    assert_stored(dgsym.plot.trajectory(batch, "q").lines[0].get_ydata()[:2], y[0, 8::8])


def test_an_error_keeps_the_part_before(stored):
    error = stored("error.pickle")
    assert isinstance(error, dgsym.StepError)
    assert "blow up" in str(error)
    assert error.solution.y[0, 4] == pytest.approx(1 / (1 - 4 * H), rel=0.02)


def test_a_formula_keeps_its_divided_difference(stored):
    slope = stored("formula.pickle")[0]
    old, new = sorted(slope.free_symbols, key=str)
    assert slope.subs({old: 1, new: 2}).equals(sp.cos(1) - sp.cos(2))
    assert slope.subs(new, old) == sp.sin(old)


def test_the_examples_of_its_manual_run(stored, tmp_path, monkeypatch):
    """They hold their own assertions."""
    monkeypatch.chdir(tmp_path)
    programs = stored("manual.json")
    assert len(programs) >= 8
    for page, program in programs.items():
        exec(compile(program, page, "exec"), {"__name__": "example"})


@pytest.fixture(scope="module", params=FOLDERS[1:], ids=lambda folder: folder.name)
def later(request):
    return partial(read, request.param)


def assert_same_run(run, numbers):
    """To the rounding of Newton's method and of an event's time, over 16 steps."""
    for name, expected in numbers.items():
        np.testing.assert_allclose(getattr(run, name), expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("kind", LATER_KINDS)
def test_a_later_stepper_gives_its_numbers_alone_and_in_a_sweep(later, kind, tmp_path):
    y0, options, numbers = later("runs.json")[kind].values()
    with imported(later, kind, tmp_path) as module, ThreadPoolExecutor(2) as pool:
        assert_same_run(module.solve(SPAN, y0, h=H, **options), numbers)
        batch = dgsym.sweep(module, SPAN, [y0] * 3, executor=pool, chunk_size=2, h=H, **options)
    assert_stored(batch.y[..., 0], [np.array(numbers["y"])[:, -1]] * 3)


@pytest.mark.parametrize("kind", LATER_KINDS)
def test_a_later_method_compiles_to_its_numbers(later, kind):
    y0, options, numbers = later("runs.json")[kind].values()
    stepper = later(f"{kind}_method.pickle").compile()
    assert_same_run(stepper.solve(SPAN, y0, h=H, **options), numbers)


def test_a_later_solution_is_whole(later):
    runs = {kind: later(f"{kind}_solution.pickle") for kind in LATER_KINDS}
    for kind, run in runs.items():
        numbers = later("runs.json")[kind]["numbers"]
        assert {name: getattr(run, name).tolist() for name in numbers} == numbers
        assert run.ending == "end"
    assert runs["events"].t_events[0][0] == pytest.approx(np.sqrt(0.2))
    assert runs["large"]["w"].shape == (1024, 1)
    rod = runs["constrained"]  # released level with its pivot, so its tension is -3 Y
    np.testing.assert_allclose(2 * rod.multipliers[0], -3 * rod["Y"], atol=1e-12)


def test_dense_output_follows_the_ball_through_its_bounce(later):
    fall = np.sqrt(0.2)
    before, after = 0.3, 0.8 - fall
    heights = [0.2 - before**2, 0.8 * 2 * fall * after - after**2]
    np.testing.assert_allclose(later("dense.pickle").sol([0.3, 0.8])[0], heights, rtol=1e-12)


def test_its_system_files_are_read(later, tmp_path):
    files = later("systems.json")
    assert len(files) >= 19
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
        method, names = load(tmp_path / name, {})
        assert len(method.states) == np.size(run_arguments(method, names)["y0"])
