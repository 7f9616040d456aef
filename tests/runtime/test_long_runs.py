"""Ctrl-C, memory and the progress bar."""

import _thread
import signal
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from tests.support import stepper_of

STEPS = [{"h": 0.01}, {"max_step": 0.01}]


@pytest.fixture
def hears_ctrl_c():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("hears_ctrl_c")
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize(
    ("function", "y0"), [("solve", [0.3, 0]), ("solve_batch", [[0.3, 0]] * 99)]
)
def test_ten_billion_steps_take_no_memory_and_stop_on_ctrl_c(function, y0, steps):
    """Uninterrupted, the run would go on for minutes."""
    run = getattr(stepper_of("duffing"), function)
    before = run((0, 1), y0, t_eval=[1], **steps)
    threads, ctrl_c = threading.active_count(), threading.Timer(0.3, _thread.interrupt_main)
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            run((0, 1e8), y0, t_eval=[1e8], params={"a": 0}, **steps)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        ctrl_c.cancel()
        ctrl_c.join()
    assert peak < 1e6
    assert threading.active_count() <= threads
    assert np.array_equal(run((0, 1), y0, t_eval=[1], **steps).y, before.y)


@pytest.mark.parametrize("has_tqdm", [True, False])
@pytest.mark.parametrize("span", [(0, 1000), (1000, 0), (0, 0)])
@pytest.mark.parametrize("function", ["solve", "solve_batch"])
def test_progress_reaches_the_end_and_changes_no_number(
    function, span, has_tqdm, capsys, monkeypatch
):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    run, options = getattr(stepper_of("duffing"), function), {"h": 0.01, "params": {"a": 0}}
    quiet = run(span, [0.3, 0], **options)
    assert capsys.readouterr() == ("", "")
    assert np.array_equal(run(span, [0.3, 0], progress=True, **options).y, quiet.y)
    out, err = capsys.readouterr()
    assert not out
    assert "100%" in err or span == (0, 0)
