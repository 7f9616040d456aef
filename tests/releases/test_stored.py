"""What users stored with each release opens, gives its numbers, and works with today's adapters."""

import gzip
import importlib.util
import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests.releases.freeze import SPAN, H

matplotlib.use("agg")
FOLDERS = sorted(Path(__file__).parent.glob("format_*"))
KINDS = ["unrolled", "collocation", "looped", "forced"]


@pytest.fixture(scope="module", params=FOLDERS, ids=lambda folder: folder.name)
def stored(request):
    def read(name):
        data = gzip.decompress((request.param / f"{name}.gz").read_bytes())
        return {".json": json.loads, ".pickle": pickle.loads, ".py": bytes}[Path(name).suffix](data)

    return read


@pytest.fixture(scope="module", params=[*KINDS, "pickled stepper"])
def stepper_and_numbers(request, stored, tmp_path_factory):
    if request.param not in KINDS:
        yield stored("stepper.pickle"), stored("numbers.json")["forced"]
        return
    path = tmp_path_factory.mktemp("stored") / f"{request.param}_stepper.py"
    path.write_bytes(stored(path.name))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    yield module, stored("numbers.json")[request.param]
    del sys.modules[path.stem]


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
