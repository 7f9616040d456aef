import importlib.util
import multiprocessing
import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

import dgsym
from tests.support import method_of, stepper_of

SPAN = (0, 5)
STARTS = np.random.default_rng(0).uniform(-0.3, 0.3, (203, 2))
FIXED = {"h": 0.05, "t_eval": [0, 1.01, 5], "params": {"a": np.linspace(0, 1, 203)}}


@pytest.fixture(scope="module")
def duffing():
    return stepper_of("duffing")


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def assert_same_bits(found, expected):
    assert type(found) is dgsym.BatchSolution and found.states == expected.states
    for name in ("t", "y", "V", "status"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)


@pytest.mark.parametrize("spread", [{}, {"chunk_size": 7}, {"chunk_size": 150, "threads": 2}])
@pytest.mark.parametrize("options", [FIXED, {"rtol": 1e-4, "atol": [1e-6, 1e-7], "max_step": 0.1}])
def test_threads_give_the_result_of_solve_batch(duffing, threads, options, spread):
    found = dgsym.sweep(duffing, SPAN, STARTS, executor=threads, **options, **spread)
    assert_same_bits(found, duffing.solve_batch(SPAN, STARTS, **options))


def test_no_members(duffing, threads):
    assert dgsym.sweep(duffing, SPAN, STARTS[:0], executor=threads, h=0.1).y.shape == (0, 2, 1)


def test_failed_members_give_one_warning_at_the_callers_line(duffing, threads):
    starts = STARTS.copy()
    starts[[77, 190]] = 1e200
    with pytest.warns(RuntimeWarning, match=r"2 of 203 members \(the first is member 77") as caught:
        found = dgsym.sweep(duffing, SPAN, starts, executor=threads, **FIXED)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.flatnonzero(found.status).tolist() == [77, 190]


def test_progress(duffing, threads, capsys):
    dgsym.sweep(duffing, SPAN, STARTS, executor=threads, progress=True, **FIXED)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options, message",
    [
        ({"executor": None}, "executor must be"),
        ({"executor": ThreadPoolExecutor}, "executor must be a running"),
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"threads": 1.5}, "threads must be"),
        ({"h": 0}, "h is 0"),
        ({"params": {"a": [1, 2]}}, "one for each of the 203"),
    ],
)
def test_bad_arguments_are_refused_before_any_task(duffing, options, message):
    with pytest.raises(ValueError, match=message):
        dgsym.sweep(duffing, SPAN, STARTS, **{"executor": Executor()} | options)


def test_an_interruption_stops_running_and_waiting_chunks(duffing):
    class Interrupted(ThreadPoolExecutor):
        futures = []

        def submit(self, *arguments):
            interrupted = Future()
            interrupted.set_exception(KeyboardInterrupt())
            self.futures.append(super().submit(*arguments) if self.futures else interrupted)
            return self.futures[-1]

    with Interrupted(1) as executor, pytest.raises(KeyboardInterrupt):
        dgsym.sweep(duffing, (0, 1e9), STARTS, executor=executor, h=0.01, params={"a": 0})
    assert executor.futures[-1].cancelled()


def test_an_imported_module_stands_for_a_stepper(duffing, threads, tmp_path):
    path = method_of("duffing").write(tmp_path / "duffing_stepper.py")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    found = dgsym.sweep(module, SPAN, STARTS, executor=threads, **FIXED)
    assert_same_bits(found, duffing.solve_batch(SPAN, STARTS, **FIXED))
    for change in (method_of("damped_pendulum").write, os.remove):
        change(path)
        with pytest.raises(ValueError, match="is gone, or has changed"):
            dgsym.sweep(module, SPAN, STARTS, executor=threads, **FIXED)


def test_a_process_with_no_cache_compiles_once_and_its_loss_is_explained(
    duffing, tmp_path, monkeypatch
):
    expected = duffing.solve_batch(SPAN, STARTS, **FIXED)
    (tmp_path / "file").touch()
    monkeypatch.setenv("DGSYM_CACHE_DIR", str(tmp_path / "file" / "no_folder"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_bits(dgsym.sweep(duffing, SPAN, STARTS, executor=pool, **FIXED), expected)
        assert pool.submit(compilations, duffing).result() == 1
        assert_solves_on(pool, duffing)
        pool.submit(os._exit, 1)
        with pytest.raises(BrokenProcessPool, match="A worker of the sweep died"):
            dgsym.sweep(duffing, SPAN, STARTS, executor=pool, **FIXED)


def assert_solves_on(executor, stepper):
    """A bound method goes out, and dense output comes back."""
    options = dict(h=0.05, dense_output=True)
    found = executor.submit(stepper.solve, SPAN, STARTS[0], **options).result()
    expected = stepper.solve(SPAN, STARTS[0], **options)
    assert type(found) is dgsym.Solution and np.array_equal(found.y, expected.y)
    assert np.array_equal(found.sol(1.234), expected.sol(1.234))


def compilations(stepper):
    return sum(lanes > 1 for *_, lanes in stepper._facade.program._entries)


def test_dask_redoes_the_chunks_of_a_worker_lost_mid_run(duffing, tmp_path):
    distributed = pytest.importorskip("distributed")
    expected = duffing.solve_batch(SPAN, STARTS, **FIXED)
    lost = tmp_path / "lost"

    class DieOnce(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 3 and not lost.exists():
                lost.touch()
                os._exit(1)

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DieOnce())
        found = dgsym.sweep(duffing, SPAN, STARTS, executor=client, chunk_size=20, **FIXED)
        compiled = client.run(compilations, duffing)
        assert_solves_on(client, duffing)
    assert lost.exists()
    assert list(compiled.values()) == [1]
    assert_same_bits(found, expected)
